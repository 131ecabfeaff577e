"""A query that the graph identifies, answered from the variables that it needs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from statistics import NormalDist

import numpy as np

from causal_frontend.emcc.batches import quick_fit
from causal_frontend.emcc.contraction import SumProduct
from causal_frontend.emcc.models import whole_model
from causal_frontend.identification.factors import MOST_CELLS, ROUNDING, Factors, cells_of
from causal_frontend.identification.formula import written
from causal_frontend.identification.noise import exact_interval, standard_errors
from causal_frontend.identification.terms import Identified, identified
from causal_frontend.identification.values import Observed
from causal_frontend.knowledge.frequencies import Sample
from causal_frontend.knowledge.linear import Members
from causal_frontend.language.graph import reachable
from causal_frontend.language.query import quote_name
from causal_frontend.mapping.floor import limits_of
from causal_frontend.mapping.independence import known_of
from causal_frontend.routes.fitted import require_counts
from causal_frontend.routes.run import Run, noted
from causal_frontend.routes.testing import COLUMNS, FEW_COLUMNS, is_small, named, untested_note
from credalnet import Bounds, TooLargeError
from credalnet.engine.solve import solve
from credalnet.limits import Deadline
from credalnet.result import EXACT, no_witnesses

_FEW_CELLS = 2**6  # up to which EMCC decides quickly whether a component has a model, and can refit it
_MOST_WORK = 2**22
_FEW_VARIABLES = 4
_METHOD = "identification"
_POOLED = (
    "The frequencies are the whole model's fit, pooled wherever it says that a variable does not matter."
)


def by_identification(run: Run) -> Bounds | None:
    """None also for a model that is small enough to be fitted whole, which uses all that is known."""
    knowledge, options = run.knowledge, run.options
    if options.asymptotic:
        return from_formula(run, run.deadline)
    if options.method != "auto" or options.runs is not None or knowledge.model.structure.equations:
        return None
    if _is_tiny(run) or not (found := _formulas(run, run.deadline)):
        return None
    read = _read(run, found[0])
    several = [members for members in read if len(knowledge.model.structure.causes(members)) > 1]
    cells = max((cells_of(members, knowledge.graph, knowledge.sizes) for members in several), default=0)
    if cells <= MOST_CELLS and not (several and options.confidence) and _fits(run, {*read} - {*several}):
        if not several or (cells <= _FEW_CELLS and (knowledge.assumptions or len(knowledge.samples) > 1)):
            return None
        factors = {m: Factors(knowledge.components[m], knowledge.graph, run.deadline) for m in several}
        if all(each.disagreement <= ROUNDING for each in factors.values()):
            if (bounds := _from_components(run, found[0], factors)) or cells <= _FEW_CELLS:
                return bounds
        elif cells <= _FEW_CELLS or not (knowledge.refit or _may_be_noise(run, factors)):
            return None
    # Nothing is refitted on this way, so a test could only refute.
    if tested := [] if run.may_refit else _testable(run):
        knowledge.fit(run.deadline, refit=False, only=tested)
    return noted(_evaluated(run, *found, run.deadline), _untested(run, tested, ()))


def from_formula(run: Run, deadline: Deadline) -> Bounds | None:
    """Whatever the model's size, and without any test of it."""
    found = _formulas(run, deadline)
    return found and noted(_evaluated(run, *found, deadline), _untested(run, [], ()))


def with_formula(run: Run, bounds: Bounds) -> Bounds:
    """Says why the answer of a route over the whole model is a point. In a small graph that is no news."""
    knowledge = run.knowledge
    if (
        bounds.method == _METHOD
        or not (bounds.plain or bounds).identified
        or knowledge.model.structure.equations
    ):
        return bounds
    if len(knowledge.graph.parents) <= _FEW_VARIABLES or not (found := _formulas(run, run.deadline)):
        return bounds
    return noted(replace(bounds, plan=(_POOLED, *bounds.plan)), words(found[0]))


def _formulas(run: Run, deadline: Deadline) -> tuple[Identified, Sample] | None:
    """From the observations if they are enough, or else from one experiment."""
    knowledge, condition = run.knowledge, run.query.condition
    for sample in sorted(knowledge.samples, key=lambda each: bool(each.do)):
        found = identified(run.query, knowledge.graph, sample, knowledge.sizes, deadline)
        if found is None:
            continue
        # A formula need not read the condition, which may still be impossible.
        counts = sample.counts
        seen = np.ones(len(counts.weights), bool)
        for event in condition:
            seen &= counts.codes[:, counts.columns.index(event.outcome.variable)] == event.state
        if (counts.weights[seen] > 0).any():
            return found, sample
    return None


def _read(run: Run, query: Identified) -> list[Members]:
    parents = run.knowledge.graph.parents
    reached = {
        v for e in query.estimands for v in reachable([*e.outcomes, *e.given], parents, e.do).difference(e.do)
    }
    return [members for members in run.knowledge.components if reached.intersection(members)]


def _is_tiny(run: Run) -> bool:
    """Whether the model would be fitted whole anyway, so that no formula need be looked for."""
    knowledge = run.knowledge
    return (
        len(knowledge.graph.parents) <= _FEW_VARIABLES
        and all(len(knowledge.model.structure.causes(members)) <= 1 for members in knowledge.components)
        and _fits(run, set(knowledge.components))
    )


def _fits(run: Run, single: set[Members]) -> bool:
    """Whether the components with one hidden cause, and the sum over the query's tables, are small."""
    if not all(is_small(run.knowledge, members, COLUMNS, run.deadline) for members in single):
        return False
    try:
        layout = run.layout
    except TooLargeError:
        return False
    scopes = [*((*each.given, *each.variables) for each in layout.readings.values()), layout.scope]
    return len(scopes) < 8 or SumProduct(scopes, layout.sizes).work <= _MOST_WORK


def _may_be_noise(run: Run, factors: Mapping[Members, Factors]) -> bool:
    """A rough judgement, which only decides whether the full test is worth its time."""
    levels = {m: run.knowledge.components[m].levels for m in factors}
    return all(
        all(level.sample.counts.whole_counts for level in levels[m])
        and each.disagreement**2 * min(level.counts.sum(axis=1).min() for level in levels[m]) <= 9
        for m, each in factors.items()
    )


def _testable(run: Run) -> list[Members]:
    return [m for m in run.knowledge.components if is_small(run.knowledge, m, FEW_COLUMNS, run.deadline)]


def _from_components(run: Run, query: Identified, factors: Mapping[Members, Factors]) -> Bounds | None:
    """The value in every model of the components' tables. None if one has an empty cell, or may not fit."""
    knowledge, layout, deadline = run.knowledge, run.layout, run.deadline
    tables = []
    for members, reading in layout.readings.items():
        component, kernels = knowledge.components[members], {}
        if len(members) > 1:
            kernels = (factors.get(members) or Factors(component, knowledge.graph, deadline)).kernels()
        known = known_of(component, knowledge.graph, kernels, reading.events)
        if np.isnan(known).any():
            return None
        tables.append(reading.factor(known))
    tested = _testable(run)
    fit = knowledge.fit(deadline, refit=knowledge.refit, only=tested)
    tiny = [m for m in factors if cells_of(m, knowledge.graph, knowledge.sizes) <= _FEW_CELLS // 2]
    if fit.misfits.keys() & layout.readings or not all(
        quick_fit(knowledge, knowledge.components[members], deadline) for members in tiny
    ):
        return None
    witness = partial(whole_model, knowledge, fit.components, knowledge.refit, {})
    value = solve(layout.problem(tables), dict, method="auto", deadline=deadline).lower
    notes = [*(misfit.note() for misfit in fit.misfits.values()), *words(query)]
    return Bounds(
        lower=value,
        upper=value,
        outer=(value, value),
        method=_METHOD,
        notes=(*notes, *_untested(run, tested, tiny)),
        plan=(_POOLED,),
        refitted=bool(fit.misfits),
        attained=len(tiny) == len(factors),
        _witnesses=(witness, witness),
    )


def _evaluated(run: Run, query: Identified, sample: Sample, deadline: Deadline) -> Bounds:
    counts, confidence, (least, most) = sample.counts, run.options.confidence, limits_of(run.query)

    def between(low: float, high: float) -> Bounds:
        low, high = (min(max(end, least), most) for end in (low, high))
        why = no_witnesses("it comes from a formula in the frequencies")
        return Bounds(
            lower=low, upper=high, outer=(low, high), method=_METHOD, attained=False, _witnesses=why
        )

    plain = between(*query.ends(Observed(counts.table)))
    notes = list(words(query))
    if plain.upper - plain.lower > EXACT:
        notes.append(
            "Some cells that the formula reads have no data; nothing was filled in, so it is a range."
        )
    if len(run.knowledge.samples) > 1 or run.knowledge.assumptions:
        notes.append(
            f"The formula reads {sample.label or 'the observations'} alone, and needs no assumption."
        )
    used = f"The formula reads the frequencies of {len(query.variables):,} variables, as they are."
    plain = replace(plain, notes=tuple(notes), plan=(used,))
    if confidence is None:
        return plain
    require_counts(run.knowledge)
    if run.options.asymptotic:
        errors = standard_errors(query, counts, counts.weights, int(run.options.seed), deadline)
        reach = NormalDist().inv_cdf((1 + confidence) / 2)
        wide = between(plain.lower - reach * errors[0], plain.upper + reach * errors[1])
        wide = replace(wide, estimated=True, plan=(used, "The standard errors are the delta method's."))
    else:
        wide = between(*exact_interval(query, counts, confidence))
        wide = replace(wide, plan=(used, "Each frequency has an exact interval, and all hold together."))
    return replace(wide, confidence=confidence, plain=plain, notes=plain.notes)


def words(query: Identified) -> Iterator[str]:
    """The adjustment set or the formula of each effect."""
    for (outcomes, do, given), (formula, adjusted) in query.estimands.items():
        if not (do and outcomes):
            continue
        names = [", ".join(map(quote_name, own)) for own in (outcomes, do, given, adjusted or ())]
        effect = f"P({names[0]} | do({names[1]}){', ' * bool(given)}{names[2]})"
        if adjusted is None:
            yield f"Identified by the do-calculus: {effect} = {written(formula, (*outcomes, *do, *given))}."
        else:
            yield f"{effect} is identified " + (
                f"by adjusting for {names[3]}." if adjusted else "as it stands."
            )


def _untested(run: Run, tested: list[Members], fitted: list[Members] | tuple[()]) -> Iterator[str]:
    yield from untested_note(run.knowledge, tested)
    causes = run.knowledge.model.structure.causes
    if merged := [members for members in tested if len(causes(members)) > 1 and members not in fitted]:
        yield f"The data of {named(merged)} were tested only with their hidden causes merged."
