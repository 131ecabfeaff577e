"""A model with its data, experiments and assumptions, ready for any number of questions."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from causal_frontend.estimation.prepare import prepare
from causal_frontend.knowledge.assumptions import Mechanisms
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.mapping import textbook
from causal_frontend.models.model import CausalModel
from causal_frontend.models.model_files import read_model
from causal_frontend.options import AnswerOptions, Experiment, InputOptions, keywords_for, listed, takes
from causal_frontend.reports.explain import explainable
from causal_frontend.reports.ranking import cause_queries, ranked
from causal_frontend.routes.answer import answer, check
from causal_frontend.routes.batch import answer_all
from credalnet import Bounds, CredalNetwork, DataWarning
from credalnet.limits import DEFAULT_SECONDS, Deadline
from credalnet.result import warn_about


class Study:
    """Reads the inputs once. The arguments are those of `causal_frontend.bounds`.

    `notes` says what reading did to the data, and `doubts` repeats the notes that were also warned of.
    """

    @takes(InputOptions)
    def __init__(self, model: object, data: object, **options: Any) -> None:
        chosen = InputOptions(**options)
        self._knowledge = _gathered(model, data, chosen, Deadline(chosen.time_limit))
        self.model = self._knowledge.model
        self.notes, self.doubts = tuple(self._knowledge.notes), tuple(self._knowledge.doubts)

    def states(self, variable: str) -> tuple[Hashable, ...]:
        self.model.parents(variable)
        return self._knowledge.states[variable]

    @takes(AnswerOptions)
    def bounds(self, query: str, **options: Any) -> Bounds:
        chosen = AnswerOptions(**options)
        return warn_about(explainable(answer(self._knowledge, query, chosen, Deadline(chosen.time_limit))))

    @takes(AnswerOptions)
    def batch(self, queries: Iterable[str], **options: Any) -> list[Bounds]:
        """Bounds for each query in turn, or on an executor. Each has the time limit to itself."""
        answers = answer_all(self._knowledge, listed(queries), AnswerOptions(**options), explainable)
        for each in answers:
            warn_about(each)
        return answers

    def rank_causes(
        self, effect: str, causes: Iterable[str] | None = None, *, measure: str = "PNS", **options: Any
    ) -> list[Bounds]:
        """A measure of each cause of an effect, by default its ancestors, with the highest lower bound first.

        The effect and the causes are written as in a query, as in "Death=home". The options are `batch`'s.
        """
        queries = cause_queries(self._knowledge, effect, None if causes is None else listed(causes), measure)
        return ranked(self.batch(queries, **options))

    def check(self, *, time_limit: float | None = DEFAULT_SECONDS) -> None:
        """The M-compatibility test alone: raises `IncompatibleDataError` if no model gives the data."""
        check(self._knowledge, Deadline(time_limit))

    def embeds(self, submodel: CausalModel | Mechanisms | Iterable[Mechanisms]) -> bool:
        """Whether some model that fits the data uses only the mechanisms of a sub-model."""
        return textbook.embeds(self._knowledge, submodel, Deadline(DEFAULT_SECONDS))

    def endogenous_network(self) -> CredalNetwork:
        """The Bayesian network of the observed frequencies. A context without data gets the vacuous set."""
        return textbook.endogenous_network(self._knowledge)

    def max_log_likelihood(self) -> float:
        """The log-likelihood of the observational data under `endogenous_network`, which no model exceeds."""
        return textbook.max_log_likelihood(self._knowledge)

    def credal_network(self, *worlds: Mapping[str, Hashable]) -> CredalNetwork:
        """The model as a credal network, with a copy of each variable that a world's settings can change.

        The copy of Y in the world `{"X": 1}` is named `"Y(X=1)"`. Two worlds give a twin network.
        """
        fit = self._knowledge.fit(Deadline(DEFAULT_SECONDS), refit=self._knowledge.refit)
        return textbook.credal_network(self._knowledge, fit.components, worlds)


def bounds(
    model: object,
    data: object,
    query: str,
    *,
    count: str | None = None,
    states: Mapping[str, int | Iterable[Hashable]] | None = None,
    assume: str | Mechanisms | Iterable[str | Mechanisms] = (),
    experiments: Experiment | Iterable[Experiment] = (),
    on_incompatible: str = "error",
    confidence: float | None = None,
    method: str = "auto",
    time_limit: float | None = DEFAULT_SECONDS,
    runs: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    drop_missing: bool = False,
    missing: Iterable[Hashable] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    keep_missing: bool = False,
    covariates: Iterable[str] = (),
    learner: Any = None,
    asymptotic: bool = False,
    weights: str | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    bins: Mapping[str, Sequence[float]] | None = None,
) -> Bounds:
    """The tightest interval for a counterfactual query that a model and data allow.

    `model` is graph text, a file (a graph, or `CAUSAL` UAI), a networkx graph or a `CausalModel`. `data` is
    a file or a frame, or None with experiments alone; `count` names its column of counts, if it has one.
    Raises `IncompatibleDataError` if the model cannot produce the data.

    Zaffalon, Antonucci, Cabañas, Huber and Azzimonti, "Efficient computation of counterfactual bounds".
    """
    given, deadline = locals(), Deadline(time_limit)
    answering = AnswerOptions(**keywords_for(AnswerOptions, given))
    knowledge = _gathered(model, data, InputOptions(**keywords_for(InputOptions, given)), deadline)
    return warn_about(explainable(answer(knowledge, query, answering, deadline)))


def _gathered(model: object, data: object, options: InputOptions, deadline: Deadline) -> Knowledge:
    knowledge = prepare(read_model(model), data, options, deadline)
    for doubt in knowledge.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return knowledge
