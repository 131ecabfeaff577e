"""A model with its data, experiments and assumptions, ready for any number of questions."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from causal_frontend import textbook
from causal_frontend.answer import answer, check
from causal_frontend.assumptions import Mechanisms
from causal_frontend.batch import answer_all
from causal_frontend.explain import explainable
from causal_frontend.inputs import Experiment, gather, listed
from causal_frontend.model import CausalModel
from causal_frontend.model_files import read_model
from causal_frontend.ranking import cause_queries, ranked
from causal_frontend.routes import Options
from credalnet import Bounds, CredalNetwork, DataWarning
from credalnet.toolkit import Deadline, limits, unknown, warn_about

DEFAULT_SECONDS = limits.DEFAULT_SECONDS


class Study:
    """Reads the inputs once. The arguments are those of `causal_frontend.bounds`."""

    def __init__(
        self,
        model: object,
        data: object,
        *,
        count: str | None = None,
        states: Mapping[str, int | Iterable[Hashable]] | None = None,
        assume: str | Mechanisms | Iterable[str | Mechanisms] = (),
        experiments: Experiment | Iterable[Experiment] = (),
        on_incompatible: str = "error",
        drop_missing: bool = False,
        missing: Iterable[Hashable] = (),
        encoding: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
    ) -> None:
        deadline = Deadline(time_limit)
        if on_incompatible not in ("error", "nearest"):
            raise unknown("on_incompatible", on_incompatible, ("error", "nearest"))
        self._refit = on_incompatible == "nearest"
        self.model = read_model(model)
        observed = Experiment(data, (), count=count, encoding=encoding, sheet=sheet, decimal=decimal)
        self._knowledge = gather(
            self.model, observed, experiments, states, assume, drop_missing, listed(missing), deadline
        )
        for doubt in self._knowledge.doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)

    def states(self, variable: str) -> tuple[Hashable, ...]:
        self.model.parents(variable)
        return self._knowledge.states[variable]

    def bounds(
        self,
        query: str,
        *,
        confidence: float | None = None,
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        runs: int | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> Bounds:
        options = Options(self._refit, confidence, method, runs, seed)
        return warn_about(
            explainable(answer(self._knowledge, query, options, Deadline(time_limit), executor))
        )

    def batch(
        self,
        queries: Iterable[str],
        *,
        confidence: float | None = None,
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        runs: int | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> list[Bounds]:
        """Bounds for each query in turn, or on an executor. Each has the time limit to itself."""
        options = Options(self._refit, confidence, method, runs, seed)
        answers = answer_all(self._knowledge, listed(queries), options, time_limit, executor)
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
        fit = self._knowledge.fit(Deadline(DEFAULT_SECONDS), refit=self._refit)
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
) -> Bounds:
    """The tightest interval for a counterfactual query that a model and data allow.

    `model` is graph text, a file (a graph, or `CAUSAL` UAI), a networkx graph or a `CausalModel`. `data` is
    a file or a frame, or None with experiments alone; `count` names its column of counts, if it has one.
    Raises `IncompatibleDataError` if the model cannot produce the data.

    Zaffalon, Antonucci, Cabañas, Huber and Azzimonti, "Efficient computation of counterfactual bounds".
    """
    deadline = Deadline(time_limit)
    study = Study(
        model,
        data,
        count=count,
        states=states,
        assume=assume,
        experiments=experiments,
        on_incompatible=on_incompatible,
        drop_missing=drop_missing,
        missing=missing,
        encoding=encoding,
        sheet=sheet,
        decimal=decimal,
        time_limit=time_limit,
    )
    options = Options(study._refit, confidence, method, runs, seed)
    return warn_about(explainable(answer(study._knowledge, query, options, deadline, executor)))
