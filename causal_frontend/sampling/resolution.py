"""Which grid a numeric outcome needs, and whether its range matters, judged from the unadjusted problem."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError
from causal_frontend.compile.forms import starts_of
from causal_frontend.data.grids import Grid, Use, grid_for, quantile_marks
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Confounding, Expression
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.estimates import Ends
from causal_frontend.sampling.sources import Sheet
from credalnet import ImpossibleEvidenceError, TimeLimitError, TooLargeError
from credalnet.backend import Deadline, figure

_SPLITS, _MOST_ROUNDS = 12, 12


def grids_to_estimate(knowledge: Knowledge, expression: Expression, deadline: Deadline) -> dict[str, Grid]:
    """The two ends of its range serve for a mean, unless a condition or confounding picks among values."""
    uses, count = knowledge.uses(expression), int(np.clip(2 * len(knowledge.people) ** (1 / 3), 8, 32))
    coarse = knowledge.grids(uses)
    if any(use.compared for use in uses.values()):
        return _by_quantiles(knowledge, uses, count)
    if not any(uses[name].mean for name in knowledge.outcomes):
        return coarse
    if knowledge.limits_confounding:
        # Each arm is trimmed in its own tails, where the quantiles of all the rows lie far apart.
        return _by_quantiles(knowledge, uses, count // 2, even=count // 2 + 2)
    rough = Estimator(knowledge, expression, coarse, deadline)
    if not rough.fractions.conditional or not rough.family.free or not (width := _width(rough)):
        return coarse
    with suppress(BeyondOnePolytopeError, TooLargeError):
        if (
            _width(Estimator(knowledge, expression, fine := _by_quantiles(knowledge, uses, count), deadline))
            < 0.95 * width
        ):
            return fine
    return coarse


def _by_quantiles(
    knowledge: Knowledge, uses: Mapping[str, Use], count: int, even: int = 0
) -> dict[str, Grid]:
    """With `even` more points at equal steps, over all but the farthest values."""
    grids = knowledge.grids(uses)
    for name, use in uses.items():
        if use.compared or (use.mean and name in knowledge.outcomes):
            marks = quantile_marks(knowledge.people.cells[name], count, uses[name])
            if even and len(marks) > 2:
                low, high = np.nanquantile(knowledge.people.cells[name], [0.005, 0.995])
                marks += np.linspace(low, high, even).tolist()
            grids[name] = grid_for(uses[name], knowledge.ranges[name], marks)
    return grids


def _width(estimator: Estimator) -> float:
    low, high = (end.value for end in estimator.ends())
    return 0.0 if np.isclose(low, high, rtol=1e-7) else high - low


def refined(knowledge: Knowledge, expression: Expression, deadline: Deadline) -> dict[str, Grid] | None:
    """Grids with every value near the points at which an end trims a distribution, if those can be found.

    What a row adds to an end is linear in its outcome except at those points, so no others need be kept.
    """
    uses = knowledge.uses(expression)
    grids = first = _by_quantiles(knowledge, uses, _SPLITS)
    for _ in range(_MOST_ROUNDS):
        try:
            estimator = Estimator(knowledge, expression, grids, deadline)
            ends = estimator.ends()
        except (BeyondOnePolytopeError, TooLargeError):
            return None
        except TimeLimitError:
            break
        finer = {}
        for name, bends in _bends(estimator, ends, grids).items():
            values, points = knowledge.people.cells[name], grids[name].points
            marks, kept = [], first[name].points.tolist()
            for bend in bends.tolist():
                near = values[(points[bend - 1] < values) & (values < points[bend + 1])]
                marks += quantile_marks(near, _SPLITS, uses[name])
                kept += points[max(bend - 2, 0) : bend + 3].tolist()
            if not np.isin(marks, points).all():
                finer[name] = grid_for(uses[name], knowledge.ranges[name], kept + marks)
        if not finer:
            break
        grids = grids | finer
    return grids


def _bends(estimator: Estimator, ends: Ends, grids: Mapping[str, Grid]) -> dict[str, np.ndarray]:
    """The points of each grid at which the slope of an end's dual solution changes."""
    scorer, found = estimator.scorer, {}
    (sheet,) = scorer.source.sheets()
    changes = np.eye(sheet.frequencies.shape[1])[:-1]
    frequencies, zeros = np.tile(sheet.frequencies[0], (len(changes), 1)), np.zeros(len(changes))
    inputs = scorer.inputs(Sheet(zeros, frequencies, changes, zeros.astype(np.intp)))
    gradients = [scorer.response(end, inputs) for end in ends]
    for factor, start in starts_of(estimator.family.factors).items():
        if (grid := grids.get(factor.variable)) is None or not grid.spreads:
            continue
        bent = np.zeros(len(grid.points), bool)
        for gradient in gradients:
            rows = gradient[start : start + factor.counts.size].reshape(factor.counts.shape)
            for row, counts in zip(rows, factor.counts, strict=True):
                seen = np.flatnonzero(counts[: len(bent)])
                x, y = grid.points[seen], row[seen]
                chords = y[:-2] + (y[2:] - y[:-2]) * ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))
                bent[seen[1:-1]] |= np.abs(y[1:-1] - chords) > 1e-10 * np.abs(gradient).max()
        if len(bent) > 2:
            bent[[1, -2]] = True  # at the first or the last point, a bend would not show
            found[factor.variable] = np.flatnonzero(bent)
    return found


def estimate_range_notes(
    knowledge: Knowledge, expression: Expression, grids: dict[str, Grid], deadline: Deadline
) -> list[str]:
    uses = knowledge.uses(expression)
    if not (names := unlimited(knowledge, guessed_in(knowledge, uses))):
        return []
    if any(use.compared for use in uses.values()):
        grids = _by_quantiles(knowledge, uses, 6)
    with suppress(BeyondOnePolytopeError, ImpossibleEvidenceError):
        narrow, wide = (
            _width(Estimator(knowledge, expression, each, deadline))
            for each in (grids, widened(grids, names, uses))
        )
        if np.isclose(narrow, wide, rtol=1e-3):
            return []
    return range_notes(knowledge, names)


def guessed_in(knowledge: Knowledge, uses: Mapping[str, Use]) -> list[str]:
    """The outcomes without a given range that the question reads."""
    return [name for name in knowledge.outcomes if name in knowledge.guessed and uses[name] != Use()]


def unlimited(knowledge: Knowledge, names: list[str]) -> list[str]:
    """Limited confounding gives an outcome without gaps no values but those that were seen."""
    limited = {each.effect for each in knowledge.assumptions if isinstance(each, Confounding)}
    return [name for name in names if name not in limited or np.isnan(knowledge.people.cells[name]).any()]


def widened(grids: Mapping[str, Grid], names: list[str], uses: Mapping[str, Use]) -> dict[str, Grid]:
    """The grids with room beyond the observed values, to see whether the bounds depend on that."""
    wider = dict(grids)
    for name in names:
        known = [grids[name].points[0], grids[name].top, *uses[name].cuts]
        room = max(known) - min(known) or 1.0
        wider[name] = grid_for(
            uses[name], (min(known) - room, max(known) + room), grids[name].points.tolist()
        )
    return wider


def range_notes(knowledge: Knowledge, names: list[str]) -> list[str]:
    return [
        f"The bounds depend on the range of {name}, taken to be the observed "
        f"{' to '.join(map(figure, knowledge.ranges[name]))}; give what is possible in ranges (--range)."
        for name in names
    ]
