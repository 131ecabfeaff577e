"""A paragraph of methods for a paper, which says what was done for this study and nothing else."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Confounding, Statement
from causal_frontend.reports.findings import Findings
from causal_frontend.reports.page.adjusted import Adjusted
from causal_frontend.reports.page.figures import counted, in_words, is_point, level
from causal_frontend.reports.page.inputs import sampling_design
from causal_frontend.reports.page.markup import Markup, tag
from causal_frontend.reports.page.references import REFERENCES
from causal_frontend.sampling.diagnostics import EstimatedBounds
from causal_frontend.sampling.nuisance import FOLDS
from causal_frontend.sampling.strength import QUANTILE
from credalnet import Bounds
from credalnet.backend import Probabilities, quality_of

_MOST_LISTED = 12
Sentences = Iterator[str]


def methods(
    knowledge: Knowledge, findings: Findings, adjusted: Mapping[str, Adjusted], seed: int
) -> Iterator[Markup]:
    from importlib.metadata import version

    writer, results = _Writer(knowledge), findings.results
    usual = [each.found for each in adjusted.values() if isinstance(each.found, Bounds)]
    sentences = [
        *writer.data(),
        *writer.model(results),
        *writer.adjustment([*usual, *results]),
        *_for_each(results, writer.solution),
        *_for_each(results, writer.interval),
        *writer.sensitivity(findings, adjusted),
        f"The analysis used credalnet {version('credalnet')}, with the random seed {seed}.",
    ]
    yield tag("p", " ".join(sentences))
    yield tag("ul", (tag("li", REFERENCES[key]) for key in sorted(writer.cited)), class_="references")


def _for_each(results: Sequence[Bounds], told: Callable[[Bounds], Iterable[str]]) -> Sentences:
    """Each sentence once, with its queries unless it is true of them all."""
    about: dict[str, dict[str, None]] = {}
    for result in results:
        for sentence in told(result):
            about.setdefault(sentence, {})[result.query] = None
    for sentence, queries in about.items():
        if len(queries) == len({result.query for result in results}):
            yield sentence
        else:
            yield f"For {_few(list(queries), 'other')}, {sentence[0].lower()}{sentence[1:]}"


def _few(names: list[str], noun: str) -> str:
    if len(names) <= _MOST_LISTED:
        return in_words(names)
    return in_words([*names[:5], counted(len(names) - 5, noun)])


class _Writer:
    """`cited` gathers the works that its sentences cite."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge = knowledge
        self.cited: set[str] = set()

    def _cite(self, *works: str) -> str:
        self.cited.update(works)
        return f"({'; '.join(works)})"

    def data(self) -> Sentences:
        knowledge, parts = self._knowledge, []
        if not knowledge.tables:
            yield "We used stated figures, and no table of data."
            return
        if any(isinstance(sample.counts, Probabilities) for sample in knowledge.tables):
            yield "We took the probabilities from a given network."
            return
        people = knowledge.people
        for number, sample in enumerate(knowledge.tables):
            kind = (
                f"an experiment that set {in_words(list(sample.do))}" if sample.do else "observational data"
            )
            size = people.design.individuals[people.source == number].sum()
            parts.append(
                kind + f" on {size:,.0f} individuals" * (people.weighted or sample.counts.whole_counts)
            )
        yield f"We analysed {in_words(parts)}."
        if not people.is_simple:
            yield sampling_design(people)

    def model(self, results: Sequence[Bounds]) -> Sentences:
        knowledge, graph = self._knowledge, self._knowledge.graph
        targets = [f"the {each.words}" if each.words[:1].isalpha() else each.query for each in results]
        subject = "quantities of interest were" if targets[1:] else "quantity of interest was"
        yield f"The {subject} {_few(targets, 'other')}."
        arrows = [f"{parent} → {name}" for name, parents in graph.parents.items() for parent in parents]
        shape = f"the arrow{'s' * (len(arrows) > 1)} {in_words(arrows)}"
        if not 0 < len(arrows) <= _MOST_LISTED:
            shape = counted(len(arrows), "arrow")
        hidden = [f"of {in_words(list(children))}" for children in graph.hidden.values()]
        causes = f"a hidden common cause {', and one '.join(hidden)}" if hidden else "no hidden common cause"
        if len(hidden) > 3:
            causes = counted(len(hidden), "hidden common cause")
        given = ", given the covariates" * bool(knowledge.covariates)
        yield f"We assumed a causal graph with {shape} and {causes}{given}."
        if knowledge.model.structure.equations:
            yield "Structural equations were given."
        if knowledge.assumptions:
            yield f"We also assumed: {'; '.join(each.text for each in knowledge.assumptions)}."

    def adjustment(self, results: Sequence[Bounds]) -> Sentences:
        fits = [
            fit for each in results if isinstance(each, EstimatedBounds) and (fit := each.diagnostics.fit)
        ]
        if (covariates := self._knowledge.covariates) is None or not fits:
            return
        yield f"We adjusted for {_few(list(covariates.names), 'other covariate')}."
        if gappy := [name for name in covariates.names if name in covariates.encoding.gappy]:
            yield f"Missing values of {_few(gappy, 'other')} were marked by indicators."
        models = in_words(sorted({name for fit in fits for name in fit.models})) or "plain frequencies"
        folds = f"{FOLDS}-fold cross-fitting {self._cite('Chernozhukov et al. 2018')}"
        if self._knowledge.people.design.clustered and not covariates.nested:
            folds += " that kept clusters whole"
        repeats = f", and the predictions of {fits[0].splits} random splits were averaged" * (
            fits[0].splits > 1
        )
        yield f"Propensities and outcomes were modelled by {models}, with {folds}{repeats}."
        if covariates.learner.classifier is not None:
            yield "Fitted probabilities were recalibrated where held-out rows showed the need."
        yield "Propensities were truncated away from zero."
        if self._knowledge.bounds_poor_overlap:
            yield (
                "Where the covariates all but ruled out a treatment, its outcome was bounded, not "
                "extrapolated."
            )

    def solution(self, result: Bounds) -> Sentences:
        if isinstance(result, EstimatedBounds) and (fit := result.diagnostics.fit):
            if fit.is_formula and is_point(result):
                yield (
                    "Estimation was by augmented inverse probability weighting "
                    f"{self._cite('Robins et al. 1994')}."
                )
            else:
                yield (
                    "Bounds were estimated by solving the problem at each individual's covariates and "
                    "averaging "
                    "the inverse-probability-corrected scores of its dual solutions "
                    f"{self._cite('Ji et al. 2023')}."
                )
            return
        plain = result.plain or result
        quality = quality_of(plain)
        if quality == "identified":
            yield "The data and these assumptions determined a single value, which was computed exactly."
            return
        works = self._cite("Balke and Pearl 1997", "Zaffalon et al. 2024")
        search = f"Bounds were sought over all causal models that fit the data and the assumptions {works}"
        yield search + {
            "exact": ", and are sharp: models attain both ends, and none goes beyond them.",
            "approximate": "; the search did not close, so the interval that models attain is reported "
            "within a "
            "wider one that is proved to contain the sharp bounds.",
        }.get(
            quality, "; the interval is proved to contain the sharp bounds, but may be wider than they are."
        )

    def interval(self, result: Bounds) -> Sentences:
        if (result.plain or result).refitted:
            yield (
                "The model could not produce the observed frequencies, so the likeliest that it allows "
                "were used."
            )
        if result.confidence is None:
            yield from ["No allowance was made for sampling error."] * bool(self._knowledge.tables)
            return
        name = f"The {level(result.confidence)} confidence interval"
        if not result.estimated:
            yield (
                f"{name} holds at any sample size: it bounds the quantity over simultaneous Clopper–Pearson "
                f"intervals {self._cite('Clopper and Pearson 1934')} for the observed frequencies, with a "
                "Bonferroni correction."
            )
            return
        source = "the influence function"
        if result.method == "resampling":
            source = f"solving again under perturbed weights {self._cite('Hong and Li 2018')}"
        errors = f"standard errors from {source}"
        if result.method == "dual bounds" and not is_point(result):
            errors += f" and an allowance for ties between formulas {self._cite('Chernozhukov et al. 2013')}"
        ends = "" if is_point(result) else " for the bounds, which gives each end half of the error rate"
        yield f"{name} is a large-sample one{ends}, with {errors}."
        people = self._knowledge.people
        if not people.is_simple:
            robust = " and are robust to clustering" * people.design.clustered
            yield f"The errors were linearised under the sampling design {self._cite('Binder 1983')}{robust}."

    def sensitivity(self, findings: Findings, adjusted: Mapping[str, Adjusted]) -> Sentences:
        sweeps, knowledge = findings.sweeps.values(), self._knowledge
        if pairs := dict.fromkeys(" and ".join(pair) for each in adjusted.values() for pair in each.pairs):
            ruled_out = f"no hidden confounding of {', or of '.join(pairs)}"
            if any(isinstance(each, Statement) for each in knowledge.assumptions):
                ruled_out += ", and without the assumed relations between probabilities or means"
            yield f"For comparison, we repeated the analysis with {ruled_out}."
        spans: dict[str, list[float]] = {}
        for sweep in sweeps:
            assumed = in_words(list(sweep.assumptions)) + " (t = Γ)" * sweep.over_confounding
            spans.setdefault(assumed, []).extend((sweep.curve[0].t, sweep.curve[-1].t))
        for assumed, ts in spans.items():
            yield f"As a sensitivity analysis, we assumed {assumed} for t from {min(ts):g} to {max(ts):g}."
        varied = [sweep for sweep in sweeps if sweep.over_confounding]
        if varied or any(isinstance(each, Confounding) for each in knowledge.assumptions):
            alike = ", among individuals with the same covariates" * bool(knowledge.covariates)
            yield (
                f"A limit Γ on confounding is the marginal sensitivity model {self._cite('Tan 2006')}: a "
                "hidden "
                f"cause changes the odds of treatment by at most a factor Γ{alike}."
            )
        if varied and knowledge.covariates:
            works = self._cite("Ji et al. 2023", "Dorn et al. 2025")
            yield f"Its bounds were estimated from the same models, by the scores of dual solutions {works}."
        if varied:
            yield (
                "The breakdown point is the least Γ at which the bounds, or their interval, hold the null "
                "value."
            )
        if any(sweep.calibration for sweep in varied):
            yield (
                "Each covariate was placed on that scale by leaving it out of a logistic model of the "
                "treatment, "
                f"and taking the {100 * QUANTILE:g}th percentile of the changes in the odds, net of "
                "sampling noise."
            )
        if any(sweep.e_value for sweep in varied):
            yield f"For risk ratios we also gave E-values {self._cite('VanderWeele and Ding 2017')}."
