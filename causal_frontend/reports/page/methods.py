"""A paragraph of methods for a paper, which says what was done for this study and nothing else."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Confounding, Statement
from causal_frontend.reports.findings import Findings
from causal_frontend.reports.page.adjusted import Adjusted
from causal_frontend.reports.page.figures import counted, in_words, is_point, level, subject_of
from causal_frontend.reports.page.inputs import sampling_design
from causal_frontend.reports.page.markup import Markup, tag
from causal_frontend.reports.page.references import REFERENCES
from causal_frontend.sampling.diagnostics import EstimatedBounds
from causal_frontend.sampling.nuisance import FOLDS
from causal_frontend.sampling.strength import QUANTILE
from credalnet import Bounds
from credalnet.backend import Probabilities, quality_of

_MOST_LISTED = 12
_SEARCH = (
    "Bounds were sought over all causal models that fit the data and the assumptions (Balke and Pearl 1997; "
    "Zaffalon et al. 2024)"
)
_SOLUTIONS = {
    "identified": "The data and these assumptions determined a single value, which was computed exactly.",
    "exact": f"{_SEARCH}, and are sharp: models attain both ends, and none goes beyond them.",
    "approximate": f"{_SEARCH}; the search did not close, so the interval that models attain is reported "
    "within a wider one that is proved to contain the sharp bounds.",
    "outer only": f"{_SEARCH}; the interval is proved to contain the sharp bounds, but may be wider.",
    "estimated": f"{_SEARCH}, and are estimates.",
}
Sentences = Iterator[str]


def methods(
    knowledge: Knowledge, findings: Findings, adjusted: Mapping[str, Adjusted], seed: int
) -> Iterator[Markup]:
    from importlib.metadata import version

    results = findings.results
    sentences = [
        *_data(knowledge),
        *_model(knowledge, results),
        *_adjustment(knowledge, results),
        *_for_each(knowledge, results, _solution),
        *_for_each(knowledge, results, _interval),
        *_comparison(knowledge, adjusted),
        *_sensitivity(knowledge, findings),
        f"The analysis used credalnet {version('credalnet')}, with the random seed {seed}.",
    ]
    text = " ".join(sentences)
    yield tag("p", text, class_="whole")
    if cited := [tag("li", reference) for key, reference in REFERENCES.items() if key in text]:
        yield tag("ul", cited, class_="references")


def _for_each(
    knowledge: Knowledge, results: Sequence[Bounds], told: Callable[[Knowledge, Bounds], Sentences]
) -> Sentences:
    """Each sentence once, with its queries unless it is true of them all."""
    about: dict[str, dict[str, None]] = {}
    for result in results:
        for sentence in told(knowledge, result):
            about.setdefault(sentence, {})[result.query] = None
    for sentence, queries in about.items():
        if len(queries) == len({result.query for result in results}):
            yield sentence
        else:
            yield f"For {_few(list(queries))}, {sentence[0].lower()}{sentence[1:]}"


def _few(names: Sequence[str], noun: str = "other") -> str:
    return in_words(names if len(names) <= _MOST_LISTED else [*names[:5], counted(len(names) - 5, noun)])


def _data(knowledge: Knowledge) -> Sentences:
    if not knowledge.tables:
        yield "We used stated figures, and no table of data."
        return
    if any(isinstance(sample.counts, Probabilities) for sample in knowledge.tables):
        yield "We took the probabilities from a given network."
        return
    people, parts = knowledge.people, []
    for number, sample in enumerate(knowledge.tables):
        kind = f"an experiment that set {in_words(sample.do)}" if sample.do else "observational data"
        size = people.design.individuals[people.source == number].sum()
        parts.append(kind + f" on {size:,.0f} individuals" * (people.weighted or sample.counts.whole_counts))
    yield f"We analysed {in_words(parts)}."
    if knowledge.complete_cases:
        yield "Only complete cases were used."
    elif any(sample.counts.has_gaps for sample in knowledge.tables):
        yield "Rows with missing values were kept, and the bounds allow for what those values may be."
    if not people.is_simple:
        yield sampling_design(people)


def _model(knowledge: Knowledge, results: Sequence[Bounds]) -> Sentences:
    graph, targets = knowledge.graph, list(map(subject_of, results))
    subject = "quantities of interest were" if targets[1:] else "quantity of interest was"
    yield f"The {subject} {_few(targets)}."
    arrows = [f"{parent} → {name}" for name, parents in graph.parents.items() for parent in parents]
    shape = f"the arrow{'s' * (len(arrows) > 1)} {in_words(arrows)}"
    if not 0 < len(arrows) <= _MOST_LISTED:
        shape = counted(len(arrows), "arrow")
    hidden = [f"of {_few(children)}" for children in graph.hidden.values()]
    causes = f"a hidden common cause {', and one '.join(hidden)}" if hidden else "no hidden common cause"
    if len(hidden) > 3:
        causes = counted(len(hidden), "hidden common cause")
    given = ", given the covariates" * bool(knowledge.covariates)
    yield f"We assumed a causal graph with {shape} and {causes}{given}."
    yield from (f"{name} was not measured." for name in graph.latent)
    yield from (f"Only individuals with {name}=1 were observed." for name in graph.selected)
    if knowledge.model.structure.equations:
        yield "Structural equations were given."
    if knowledge.assumptions:
        yield f"We also assumed: {'; '.join(each.text for each in knowledge.assumptions)}."
    for name in () if all(map(is_point, results)) else knowledge.outcomes:
        low, high = knowledge.ranges[name]
        observed = ", its observed range" * (name in knowledge.guessed)
        yield f"We took {name} to lie between {low:.4g} and {high:.4g}{observed}."


def _adjustment(knowledge: Knowledge, results: Sequence[Bounds]) -> Sentences:
    fits = [fit for each in results if isinstance(each, EstimatedBounds) and (fit := each.diagnostics.fit)]
    if (covariates := knowledge.covariates) is None or not fits:
        return
    yield f"We adjusted for {_few(covariates.names, 'other covariate')}."
    if gappy := [name for name in covariates.names if name in covariates.encoding.gappy]:
        yield f"Missing values of {_few(gappy)} were marked by indicators."
    models = in_words(sorted({name for fit in fits for name in fit.models})) or "plain frequencies"
    folds = f"{FOLDS}-fold cross-fitting (Chernozhukov et al. 2018)"
    if knowledge.people.design.clustered and not covariates.nested:
        folds += " that kept clusters whole"
    if (splits := fits[0].splits) > 1:
        folds += f", and the predictions of {splits} random splits were averaged"
    yield f"Propensities and outcomes were modelled by {models}, with {folds}."
    if covariates.learner.classifier is not None:
        yield "Fitted probabilities were recalibrated where held-out rows showed the need."
    yield "Propensities were truncated away from zero."
    if knowledge.bounds_poor_overlap:
        yield "Where the covariates all but ruled out a treatment, its outcome was bounded, not extrapolated."
    if len(knowledge.tables) > 1:
        yield "The other samples were weighted to resemble the first."


def _solution(knowledge: Knowledge, result: Bounds) -> Sentences:
    fit = result.diagnostics.fit if isinstance(result, EstimatedBounds) else None
    if fit is None:
        yield _SOLUTIONS[quality_of(result.plain or result)]
    elif fit.is_formula and is_point(result):
        yield "Estimation was by augmented inverse probability weighting (Robins et al. 1994)."
    else:
        yield (
            "Bounds were estimated by solving the problem at each individual's covariates, and averaging its "
            "dual solutions with an inverse probability correction (Ji et al. 2023)."
        )
    if (result.plain or result).refitted:
        yield "The model could not produce the observed frequencies, so the likeliest it allows were used."


def _interval(knowledge: Knowledge, result: Bounds) -> Sentences:
    if result.confidence is None:
        if knowledge.tables:
            yield "No allowance was made for sampling error."
        return
    name = f"The {level(result.confidence)} confidence interval"
    if not result.estimated:
        rounded = ", after numeric outcomes were rounded at random" * bool(knowledge.outcomes)
        yield (
            f"{name} holds at any sample size: it bounds the quantity over exact binomial intervals (Clopper "
            f"and Pearson 1934) for the observed frequencies, with a Bonferroni correction{rounded}."
        )
        return
    errors = "the influence function"
    if result.method == "resampling":
        errors = "solving again under perturbed weights (Hong and Li 2018)"
    elif result.method == "dual bounds" and not is_point(result):
        errors += " and an allowance for ties between formulas (Chernozhukov et al. 2013)"
    target = "" if is_point(result) else " for the bounds"
    yield f"{name}{target} is a large-sample one, with standard errors from {errors}."
    if not is_point(result):
        yield "Each end was given half of the error rate."
    if not (people := knowledge.people).is_simple:
        robust = ", and are robust to clustering" * people.design.clustered
        yield f"The standard errors follow the sampling design (Binder 1983){robust}."


def _comparison(knowledge: Knowledge, adjusted: Mapping[str, Adjusted]) -> Sentences:
    found = [each for each in adjusted.values() if isinstance(each.found, Bounds)]
    if pairs := dict.fromkeys(" and ".join(pair) for each in found for pair in each.pairs):
        changes = f"no hidden confounding of {', or of '.join(pairs)}"
        if any(isinstance(each, Statement) for each in knowledge.assumptions):
            changes += ", and without the assumed relations between probabilities or means"
        yield f"For comparison, we repeated the analysis with {changes}."


def _sensitivity(knowledge: Knowledge, findings: Findings) -> Sentences:
    spans: dict[str, list[float]] = {}
    for sweep in findings.sweeps.values():
        spans.setdefault(in_words(sweep.assumptions), []).extend((sweep.curve[0].t, sweep.curve[-1].t))
    for assumed, ts in spans.items():
        yield f"As a sensitivity analysis, we assumed {assumed} for t from {min(ts):g} to {max(ts):g}."
    varied = [sweep for sweep in findings.sweeps.values() if sweep.over_confounding]
    if varied or any(isinstance(each, Confounding) for each in knowledge.assumptions):
        alike = ", among individuals with the same covariates" * bool(knowledge.covariates)
        yield (
            "A limit Γ on the confounding of a cause and an outcome is the marginal sensitivity model (Tan "
            f"2006): hidden variables change the odds of the cause by at most a factor Γ{alike}."
        )
    if not varied:
        return
    if knowledge.covariates:
        yield (
            "The bounds at each Γ were estimated with the same fitted models, from dual solutions (Ji et al. "
            "2023), as has been done for means (Dorn et al. 2025)."
        )
    values = " or ".join(dict.fromkeys(f"{findings.value(sweep.query):g}" for sweep in varied))
    interval = ", or their confidence interval," * any(sweep.confidence for sweep in varied)
    yield f"We report the least Γ at which the bounds{interval} include {values}."
    if any(sweep.calibration for sweep in varied):
        yield (
            "Each covariate was placed on that scale by leaving it out of a logistic model of the cause, and "
            f"taking the {100 * QUANTILE:g}th percentile of the changes in the odds, net of sampling noise."
        )
    if any(sweep.e_value for sweep in varied):
        yield "For risk ratios we also give E-values (VanderWeele and Ding 2017)."
