"""Thin evidence: an end that rests on few effective rows, or on few events, has a larger error than they
show.

The residuals of an arm without events have no spread. So, as in Wilson's interval, the variance is also taken
at a risk that the data cannot rule out. The degrees of freedom follow the rows that the variance rests on.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.cells import FEW_STATES, Factor
from causal_frontend.compile.forms import starts_of
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.estimates import Ends, Estimate, critical
from causal_frontend.sampling.sources import Sheet, batches
from credalnet.backend import Floats, Ints

_FEW_UNITS = 15
_MOST_PROBED = 16  # contexts, each of which costs a pass over the rows
_FEWEST_DEGREES = 5  # that a few heavy rows leave. With fewer events than that, their variance is raised
_WIDER = 1.1  # times the usual margin, from which a note says why


class Support(NamedTuple):
    """What one end has of the data on one context."""

    factor: Factor
    context: int
    rows: Ints
    slopes: Floats  # of the end, along the frequency of each probed state
    individuals: float  # effective ones
    units: float
    counts: Floats | None  # effective ones, of each state of a discrete outcome


def _probed(estimator: Estimator, factor: Factor) -> Ints:
    """All of a few states, and otherwise the extremes that occur."""
    size = estimator.factors.sizes[factor.variable]
    if size <= FEW_STATES:
        return np.arange(factor.counts.shape[1])
    return np.flatnonzero(factor.counts[:, :size].any(axis=0))[[0, -1]]


def needs(estimator: Estimator, ends: Ends, sheet: Sheet, factor: Factor, context: int) -> Floats:
    """By (end, row, probed state): the slope of a row's bound as probability moves from the first to it."""
    scorer, states = estimator.scorer, _probed(estimator, factor)
    cells = starts_of(estimator.family.factors)[factor] + context * factor.counts.shape[1] + states
    found = np.zeros((2, len(sheet.base), len(states)))
    for number, cell in enumerate(cells[1:], start=1):
        changes = np.zeros(sheet.frequencies.shape)
        changes[:, cell] += 1
        changes[:, cells[0]] -= 1
        inputs = scorer.inputs(
            sheet.probing(changes * sheet.frequencies[:, cells].any(axis=1, keepdims=True))
        )
        found[:, :, number] = [scorer.response(end, inputs) for end in ends]
    return found


def _support(estimator: Estimator, factor: Factor, context: int, rows: Ints, weights: Floats) -> Support:
    factors = estimator.factors
    individuals, units = factors.people.design.effective(rows, weights)
    grid, counts = factors.grids.get(factor.variable), None
    if factors.sizes[factor.variable] <= FEW_STATES and not (grid and grid.spreads) and individuals:
        totals = np.bincount(factors.states(factor, rows)[0], weights, factor.counts.shape[1])
        counts = totals.astype(float) * (individuals / totals.sum())
    return Support(factor, context, rows, np.zeros(0), individuals, units, counts)


def arms(estimator: Estimator) -> list[Support]:
    """Every context that has rows, whatever the ends need of it."""
    found = []
    for factor in estimator.family.factors:
        if factor.table is not None:
            weights = estimator.scorer.source.weights(factor)
            for context, rows in estimator.factors.grouped(factor).items():
                found.append(_support(estimator, factor, context, rows, weights[rows]))
    return found


def _supports(estimator: Estimator, ends: Ends, thin: list[Support]) -> tuple[list[Support], list[Support]]:
    """Those contexts again, as each end weighs their rows."""
    scorer, source = estimator.scorer, estimator.scorer.source
    found: tuple[list[Support], list[Support]] = [], []
    if not isinstance(source, CrossFitted):
        (sheet,), starts = source.sheets(), starts_of(estimator.family.factors)
        for end, supports in zip(ends, found, strict=True):
            gradient = scorer.response(end, scorer.inputs(sheet.probing(sheet.changes)))[1:]
            for arm in thin:
                first = starts[arm.factor] + arm.context * arm.factor.counts.shape[1]
                supports.append(arm._replace(slopes=gradient[first + _probed(estimator, arm.factor)]))
        return found
    population = source.shares * (estimator.factors.people.source == 0)
    for factor, context, rows, *_ in sorted(thin, key=lambda arm: arm.units)[:_MOST_PROBED]:
        sheets = map(source.sheet, batches(source.size, source.width))
        needed = np.concatenate([needs(estimator, ends, each, factor, context) for each in sheets], axis=1)
        for slopes, supports in zip(needed, found, strict=True):
            weights = source.weights(factor)[rows] * np.ptp(slopes[rows], axis=1)
            arm = _support(estimator, factor, context, rows, weights)
            supports.append(arm._replace(slopes=population @ slopes))
    return found


def _unseen_events(arm: Support, fewest: float) -> float:
    """The further standard error if every state had at least the `fewest` events."""
    if arm.counts is None:
        return 0.0
    unit = np.ptp(arm.slopes)

    def variance(counts: Floats) -> float:
        slopes = arm.slopes / unit
        return float(np.average((slopes - np.average(slopes, weights=counts)) ** 2, weights=counts))

    raised = np.maximum(arm.counts, fewest)
    return unit * math.sqrt(max(variance(raised) - variance(arm.counts), 0) / arm.individuals)


def steadied(end: Estimate) -> Estimate:
    """With no more degrees of freedom than the rows that its variance rests on."""
    if end.design is None or not isinstance(end.influence, np.ndarray) or not end.error:
        return end
    unsteadiness = end.design.unsteadiness(end.influence / end.error)
    return replace(
        end, freedom=min(end.freedom, max(1 / unsteadiness, _FEWEST_DEGREES) if unsteadiness else math.inf)
    )


def _allowing_for(end: Estimate, supports: list[Support], fewest: float) -> tuple[Estimate, Support | None]:
    """The end with its larger error, and the context that is most to blame."""
    scale = max([end.error, *(np.ptp(arm.slopes) for arm in supports)])
    supports = [arm for arm in supports if np.ptp(arm.slopes) > 1e-9 * scale]
    if not supports or end.design is None or not isinstance(end.influence, np.ndarray):
        return steadied(end), None
    small, rare, welch = np.zeros((3, len(supports)))  # variances, in units of the scale
    for number, arm in enumerate(supports):
        if arm.units < 2 - 1e-9:  # there is no spread to see, so the outcome may be anything
            small[number] = (np.ptp(arm.slopes) / scale) ** 2 / 4
            continue
        rare[number] = (_unseen_events(arm, fewest) / scale) ** 2
        if arm.units < _FEW_UNITS:
            seen = end.design.squares(arm.rows, end.influence[arm.rows] / scale)
            small[number], welch[number] = seen / (arm.units - 1), seen**2 / (arm.units - 1)
    # A few more events are plausible in any one context, but not in all of them.
    wider = replace(end, unseen=scale * math.sqrt(small.sum() + rare.max()))
    if welch.any():
        wider = replace(wider, freedom=max((wider.error / scale) ** 4 / welch.sum(), 1))
    return steadied(wider), supports[int(np.argmax(small + rare))] if (small + rare).any() else None


def allowing_for_thin_evidence(
    estimator: Estimator, ends: Ends, confidence: float, states: Mapping[str, tuple]
) -> tuple[Ends, list[str]]:
    """The ends, and notes."""
    fewest = critical(confidence) ** 2
    subgroup = any(factor.table is None for factor in estimator.family.factors)
    thin = [
        arm
        for arm in arms(estimator)
        if subgroup or arm.units < _FEW_UNITS or (arm.counts is not None and arm.counts.min() < fewest)
    ]
    supports = _supports(estimator, ends, thin) if thin else ([], [])
    (low, first), (high, second) = (_allowing_for(*each, fewest) for each in zip(ends, supports, strict=True))
    notes = [*_subgroup_note(estimator, supports[0] + supports[1], states)] if subgroup else []
    for before, after, arm in zip(ends, (low, high), (first, second), strict=True):
        if after.margin(confidence) > _WIDER * before.margin(confidence):
            reason = "a few rows carry much of it" if arm is None else _shortage(estimator, arm, states)
            notes.append(f"The evidence is thin, and the sampling error allows for that: {reason}.")
    return (low, high), notes[: 1 + subgroup]


def _shortage(estimator: Estimator, arm: Support, states: Mapping[str, tuple]) -> str:
    where, name = estimator.factors.words(arm.factor, arm.context, states), arm.factor.variable
    text = f"the rows{' with ' * bool(where)}{where} that the answer rests on count as {arm.individuals:.3g}"
    if estimator.factors.people.design.clustered:
        text += f", in {arm.units:.3g} clusters"
    if arm.counts is not None and name not in estimator.factors.grids:
        counts = arm.counts[: len(states[name])]
        text += f", and {counts.min():.2g} of them have {name}={states[name][counts.argmin()]}"
    return text


def _subgroup_note(
    estimator: Estimator, supports: list[Support], states: Mapping[str, tuple]
) -> Iterator[str]:
    counts = {
        estimator.factors.words(arm.factor, arm.context, states): arm.individuals
        for arm in supports
        if arm.factor.given and np.ptp(arm.slopes)
    }
    if counts:
        listed = ", ".join(f"{count:,.0f} with {where}" for where, count in sorted(counts.items()))
        yield f"The query is about some of the rows only. Effectively it rests on {listed}."
