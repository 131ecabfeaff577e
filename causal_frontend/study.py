"""A model with its data, experiments and assumptions, ready for any number of questions."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from causal_frontend.compile import textbook
from causal_frontend.knowledge.assumptions import Mechanisms
from causal_frontend.knowledge.reading import prepare
from causal_frontend.models.model import CausalModel
from causal_frontend.models.model_files import read_model
from causal_frontend.notes import Doubt, warn_of_doubts
from causal_frontend.options import AnswerOptions, Experiment, InputOptions, keywords_for, listed, takes
from causal_frontend.reports.explain import explainable
from causal_frontend.reports.findings import Findings
from causal_frontend.reports.formulas.derivation import formula_of
from causal_frontend.reports.formulas.formula import Formula
from causal_frontend.reports.individuals import Individuals, individuals_of
from causal_frontend.reports.page.recipe import call
from causal_frontend.reports.page.sections import page, page_path
from causal_frontend.reports.ranking import cause_queries, ranked
from causal_frontend.reports.sensitivity.confounding import confounding_of, with_interval
from causal_frontend.reports.sensitivity.curve import Sensitivity
from causal_frontend.reports.sensitivity.sweep import sensitivity_of
from causal_frontend.routes.batch import answer_all
from causal_frontend.routes.planner import answer, check
from causal_frontend.sampling.strength import strengths
from credalnet import Bounds, CredalNetwork, InputError
from credalnet.backend import DEFAULT_SECONDS, Deadline, FilePath, warn_about, write_text

if TYPE_CHECKING:
    from pandas import DataFrame


class Study:
    """Reads the inputs once. The arguments are those of `causal_frontend.bounds`.

    `notes` says what reading did to the data, and `doubts` repeats the notes that were also warned of.
    """

    @takes(InputOptions)
    def __init__(self, model: object, data: object, **options: Any) -> None:
        chosen = InputOptions(**options)
        self._knowledge = prepare(read_model(model), data, chosen, Deadline(chosen.time_limit))
        self._recipe = call("study = cf.Study", [model, data], options)
        self._data = data if self._knowledge.covariates else None
        self._reading = InputOptions(
            missing=listed(chosen.missing),
            encoding=chosen.encoding,
            sheet=chosen.sheet,
            decimal=chosen.decimal,
            bins=chosen.bins,
        )
        self.model = self._knowledge.model
        self.notes = self._knowledge.notes
        self.doubts = tuple(note for note in self.notes if isinstance(note, Doubt))
        warn_of_doubts(self.doubts)

    def states(self, variable: str) -> tuple[Hashable, ...]:
        self.model.parents(variable)
        return self._knowledge.states[variable]

    @takes(AnswerOptions)
    def bounds(self, query: str, **options: Any) -> Bounds:
        chosen = AnswerOptions(**options)
        found = answer(self._knowledge, self._knowledge.parse(query), chosen, Deadline(chosen.time_limit))
        warn_of_doubts(found.notes, self.doubts)
        return warn_about(explainable(found))

    @takes(AnswerOptions)
    def batch(self, queries: Iterable[str], **options: Any) -> list[Bounds]:
        """Bounds for each query in turn, or on an executor. Each has the time limit to itself."""
        answers = answer_all(self._knowledge, listed(queries), AnswerOptions(**options), explainable)
        for each in answers:
            warn_of_doubts(each.notes, self.doubts)
            warn_about(each)
        return answers

    def individuals(
        self, query: str, people: object = None, *, seed: int = 0, time_limit: float | None = DEFAULT_SECONDS
    ) -> "DataFrame":
        """The bounds for each row of `people`, a table with the covariates, or else of the study's own table.

        They are estimates from fitted models. `unlike` marks those who are unlike anybody in the data, and
        `poor_overlap` those for whom a needed treatment is all but ruled out. `attrs["notes"]` says more.
        """
        import pandas as pd

        found = self._individuals(query, people, AnswerOptions(seed=seed, time_limit=time_limit))
        source = self._data if people is None else people
        frame = pd.DataFrame(found.columns, index=source.index if isinstance(source, pd.DataFrame) else None)
        frame.attrs["notes"] = [str(note) for note in (*found.cautions, *found.notes)]
        return frame

    def _individuals(self, query: str, people: object, options: AnswerOptions) -> Individuals:
        reading = self._reading if people is None else replace(self._reading, sheet=None)
        found = individuals_of(
            self._knowledge, query, self._data if people is None else people, reading, options
        )
        warn_of_doubts(found.notes, self.doubts)
        return found

    def rank_causes(
        self, effect: str, causes: Iterable[str] | None = None, *, measure: str = "PNS", **options: Any
    ) -> list[Bounds]:
        """A measure of each cause of an effect, by default its ancestors, with the highest lower bound first.

        The effect and the causes are written as in a query, as in "Death=home". The options are `batch`'s.
        """
        queries = cause_queries(self._knowledge, effect, None if causes is None else listed(causes), measure)
        return ranked(self.batch(queries, **options))

    def formula(self, query: str, *, time_limit: float | None = DEFAULT_SECONDS) -> Formula:
        """Each end as the greatest or least of some expressions in observed and experimental probabilities.

        Raises `InputError`, with the reason, if the query has no such formula or too long a one.
        """
        return formula_of(self._knowledge, query, Deadline(time_limit))

    @takes(AnswerOptions)
    def sensitivity(
        self,
        query: str,
        assumption: str | Iterable[str],
        start: float,
        stop: float,
        *,
        points: int = 11,
        **options: Any,
    ) -> Sensitivity:
        """The bounds under one more assumption, as the `t` in it runs from `start` to `stop`.

        Several assumptions may share the `t`. The curve has `points` evenly spaced values, and the corners
        and edges between them. The options are those of `bounds`, and the time limit is for the whole curve.
        """
        chosen = AnswerOptions(**options)
        sweep = sensitivity_of(self._knowledge, query, listed(assumption), (start, stop), points, chosen)
        warn_of_doubts(sweep.notes, self.doubts)
        return sweep

    @takes(AnswerOptions)
    def confounding(
        self, query: str, largest: float | None = None, *, breakdown: float | None = None, **options: Any
    ) -> Sensitivity:
        """How much hidden confounding of the query's cause and effect would overturn it.

        This is the curve over `confounding(cause, effect) <= t`, from 1 to `largest` or else past the
        breakdown point of `breakdown`, by default no effect. The graph gets the hidden cause if it lacks it.
        The options are those of `bounds`, but `confidence` is 0.95 and `asymptotic` true unless given.
        """
        chosen = AnswerOptions(**with_interval(self._knowledge, options))
        sweep = confounding_of(self._knowledge, query, largest, breakdown, chosen)
        warn_of_doubts(sweep.notes, self.doubts)
        return sweep

    def calibration(
        self, variable: str, *, seed: int = 0, time_limit: float | None = DEFAULT_SECONDS
    ) -> "DataFrame":
        """Each `covariate`, and the `strength` of the confounding of a variable that hiding it would bring.

        The scale is that of Γ in `confounding(variable, Y) <= Γ`, and the strongest comes first.
        """
        import pandas as pd

        chosen = AnswerOptions(seed=seed, time_limit=time_limit)
        found = strengths(self._knowledge, variable, int(chosen.seed), Deadline(chosen.time_limit))
        return pd.DataFrame(list(found), columns=["covariate", "strength"])

    @takes(AnswerOptions)
    def report(
        self,
        path: FilePath,
        queries: str | Iterable[str],
        *,
        formula: bool = False,
        sensitivity: tuple[str | Iterable[str], float, float] | None = None,
        breakdown: float | None = None,
        confounding: bool | float = False,
        **options: Any,
    ) -> list[Bounds]:
        """Answers the queries, writes them with the whole study as one HTML page, and returns the results.

        `formula` adds their formulas. `sensitivity`, as (assumption, start, stop), adds their curves, with
        the breakdown point of the value `breakdown`. `confounding`, as True or the largest Γ, adds that
        method's curves instead. The other options are those of `bounds`.
        """
        confounded = confounding not in (False, None)
        options = with_interval(self._knowledge, options) if confounded else options
        name, asked, chosen = page_path(path), listed(queries), AnswerOptions(**options)
        if not asked:
            raise InputError("a report needs at least one query; give one")
        if confounded and sensitivity is not None:
            raise InputError("a report has one curve for each query", "give sensitivity or confounding")
        if len(listed(sensitivity)) != 3 and (sensitivity, breakdown) != (None, None) and not confounded:
            raise InputError("give sensitivity=(assumption, start, stop), which breakdown needs too")
        formulas = [self.formula(query, time_limit=chosen.time_limit) for query in asked if formula]
        results = self.batch(asked, **options)
        sweeps = [self.sensitivity(query, *sensitivity, **options) for query in asked if sensitivity]
        if confounded:
            largest = None if confounding is True else confounding
            sweeps = [self.confounding(query, largest, breakdown=breakdown, **options) for query in asked]
        findings = Findings(results, {f.query: f for f in formulas}, {s.query: s for s in sweeps}, breakdown)
        extras: dict[str, Any] = {
            "formula": formula or None,
            "sensitivity": sensitivity,
            "breakdown": breakdown,
        }
        extras["confounding"] = confounding or None
        given = {
            key: value for key, value in (extras | options).items() if value is not None or key in options
        }
        recipe = ["import causal_frontend as cf", self._recipe, call("study.report", [name, asked], given)]
        write_text(name, [page(self._knowledge, findings, chosen, "\n".join(recipe))])
        return results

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
        fit = self._knowledge.components.fit(Deadline(DEFAULT_SECONDS), refit=self._knowledge.refit)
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
    clusters: str | None = None,
    strata: str | None = None,
    on_poor_overlap: str = "warn",
) -> Bounds:
    """The tightest interval for a counterfactual query that a model and data allow.

    `model` is graph text, a file (a graph, or `CAUSAL` UAI), a networkx graph or a `CausalModel`. `data` is
    a file or a frame, or None with experiments or published figures alone; `count` names its column of
    counts, if it has one. Raises `IncompatibleDataError` if the model cannot produce the data.

    Zaffalon, Antonucci, Cabañas, Huber and Azzimonti, "Efficient computation of counterfactual bounds".
    """
    given, deadline = locals(), Deadline(time_limit)
    answering = AnswerOptions(**keywords_for(AnswerOptions, given))
    knowledge = prepare(read_model(model), data, InputOptions(**keywords_for(InputOptions, given)), deadline)
    warn_of_doubts(knowledge.notes)
    found = answer(knowledge, knowledge.parse(query), answering, deadline)
    warn_of_doubts(found.notes, knowledge.notes)
    return warn_about(explainable(found))
