"""The credal sets of a table's rows, as arrays wherever they can be. A `CredalSet` is made only on demand."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from credalnet.arrays import Floats, dense
from credalnet.geometry.intervals import Intervals, binary_ends
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.limits import Deadline
from credalnet.sets import CredalSet

_ROOMY = 1e-9  # limits with less slack than this need `CredalSet`'s care about rounding
_ROUNDING = 1e-14
_BASES = 3_000  # of one row; a set with more is left to linear programs


class Form(IntEnum):
    """What the two arrays hold. native/source/packed.hpp reads them."""

    SPREAD = 0  # (row, state) lower limits, and for each row a mass that may go to any state
    LISTED = 1  # the number of each row's first vertex and one past the last, and all the vertices
    WHOLE = 2  # the number of tables, and the tables
    BOXED = 3  # (row, state) lower and upper limits, all of which some member reaches


class Arrays(NamedTuple):
    form: Form
    first: Floats
    second: Floats


class Rows:
    """One set for each parent configuration, last parent fastest. Without `arrays`, some need listing."""

    def __init__(
        self,
        arrays: Arrays | None,
        sets: Sequence[CredalSet] = (),
        limits: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.arrays, self._sets, self._limits = arrays, tuple(sets), limits
        self.uncontaminated: Rows | None = None  # what these were made from, if by contamination

    @classmethod
    def precise(cls, table: Floats) -> Rows:
        return cls(Arrays(Form.SPREAD, table, np.zeros(len(table))))

    @classmethod
    def within(cls, lower: Floats, upper: Floats, checked: Callable[[int], CredalSet]) -> Rows:
        """`checked` makes one row's set, or says what is wrong with it."""
        return cls(_from_limits(lower, upper, checked), limits=(lower, upper))

    @classmethod
    def of(cls, sets: Sequence[CredalSet]) -> Rows:
        polytopes = [each.polytope for each in sets]
        points = [polytope.points for polytope in polytopes if isinstance(polytope, Hull)]
        if len(points) == len(sets):
            return cls(_from_vertices(points), sets)
        if any(len(own) > 1 for own in points) or not all(isinstance(p, Hull | Intervals) for p in polytopes):
            return cls(None, sets)
        limits = [
            (p.points[0],) * 2 if isinstance(p, Hull) else s.arguments
            for p, s in zip(polytopes, sets, strict=True)
        ]
        lower, upper = np.array(limits).swapaxes(0, 1)
        return cls(_from_limits(lower, upper, sets.__getitem__), sets)

    @cached_property
    def sets(self) -> tuple[CredalSet, ...]:
        return self._sets or tuple(
            map(self.set_of, range(len(self._limits[0] if self._limits else self.table)))
        )

    def set_of(self, row: int) -> CredalSet:
        if self._sets:
            return self._sets[row]
        if self._limits:
            return CredalSet.from_intervals(self._limits[0][row], self._limits[1][row])
        return CredalSet.from_vertices(self.table[row])

    @property
    def is_precise(self) -> bool:
        return self.arrays is not None and self.arrays.form == Form.SPREAD and not self.arrays.second.any()

    @property
    def table(self) -> Floats:
        """Of precise rows."""
        assert self.arrays is not None
        return self.arrays.first

    def intervals(self) -> tuple[Floats, Floats]:
        """(row, state): the least and the greatest value of each probability."""
        if self.arrays is None:
            ends = np.array([[row.expectation(unit) for unit in np.eye(row.size)] for row in self.sets])
            return ends[..., 0], ends[..., 1]
        form, first, second = self.arrays
        if form == Form.LISTED:
            starts = first[:-1].astype(np.intp)
            return np.minimum.reduceat(second, starts), np.maximum.reduceat(second, starts)
        if form == Form.BOXED:
            return first, second
        upper = np.minimum(first + second[:, None], 1)
        return first if first.shape[1] > 1 else upper, upper

    def contaminated(self, epsilon: float) -> Rows:
        if self.arrays is not None and self.arrays.form == Form.SPREAD:
            lower, mass = (1 - epsilon) * self.arrays.first, (1 - epsilon) * self.arrays.second + epsilon
            rows = Rows(
                Arrays(Form.SPREAD, lower, mass), limits=(lower, np.minimum(lower + mass[:, None], 1))
            )
        elif self.arrays is not None and self.arrays.second.shape[1] == 2:  # a segment stays one
            least, most = self.intervals()
            lower, upper = (1 - epsilon) * least, np.minimum((1 - epsilon) * most + epsilon, 1)
            rows = Rows.within(lower, upper, lambda row: CredalSet.from_intervals(lower[row], upper[row]))
        else:
            rows = Rows.of([row.contaminated(epsilon) for row in self.sets])
        rows.uncontaminated = self.uncontaminated or self
        return rows

    def listed(self, deadline: Deadline) -> Arrays | None:
        """The arrays, unless some set has too many vertices to list in time."""
        if self.arrays is not None:
            return self.arrays
        points = []
        for row in self.sets:
            polytope = row.polytope
            if deadline.passed:
                return None
            binary = polytope.size == 2 and isinstance(polytope, Polytope)
            vertices = _segment(polytope) if binary else polytope.vertices(_BASES, deadline)  # type: ignore[arg-type]
            if vertices is None:
                return None
            points.append(vertices)
        return _from_vertices(points)


def _from_vertices(points: Sequence[Floats]) -> Arrays:
    stacked = np.concatenate(points)
    if len(stacked) == len(points):
        return Arrays(Form.SPREAD, stacked, np.zeros(len(points)))
    return Arrays(Form.LISTED, np.cumsum([0.0, *map(len, points)]), stacked)


def _from_limits(lower: Floats, upper: Floats, checked: Callable[[int], CredalSet]) -> Arrays | None:
    low, high = lower.copy(), upper.copy()
    slack, excess = 1 - low.sum(axis=1), high.sum(axis=1) - 1
    valid = ((low >= 0) & (low <= high) & (high <= 1)).all(axis=1)
    point = valid & (low == high).all(axis=1) & (np.abs(slack) < _ROUNDING)
    roomy, odd = valid & (slack > _ROOMY) & (excess > _ROOMY), {}
    for row in (~(roomy | point)).nonzero()[0].tolist():
        odd[row] = checked(row).polytope
    for row, polytope in odd.items():
        if not isinstance(polytope, Hull):
            return None
        low[row], high[row] = polytope.points.min(axis=0), polytope.points.max(axis=0)
    slack, excess = (np.where(roomy, amount, 0)[:, None] for amount in (slack, excess))
    if lower.shape[1] == 2 and (low != high).any():
        ends = binary_ends(low, high)
        return Arrays(Form.LISTED, 2 * np.arange(len(low) + 1, dtype=float), ends.reshape(-1, 2))
    if (high - low >= slack - _ROUNDING).all():
        return Arrays(Form.SPREAD, low, slack[:, 0])
    least = np.where(roomy[:, None] & (high - excess > low + _ROUNDING), high - excess, low)
    return Arrays(Form.BOXED, least, np.maximum(np.minimum(high, low + slack), least))


def _segment(polytope: Polytope) -> Floats:
    """The ends of a binary set of half-spaces. An LP's tolerance would lose tiny probabilities."""
    lows, highs = [(0.0, 1.0)], [(1.0, 0.0)]
    # As p sums to one, each half-space reads a·p[0] + b·p[1] <= 0.
    matrix = dense(polytope.matrix)
    sides = np.vstack([matrix - polytope.upper[:, None], polytope.lower[:, None] - matrix])
    for a, b in sides.tolist():
        if max(a, b) > 0 and abs(a - b) > 1e-12:  # else it holds everywhere, up to rounding
            if a > b:
                highs.append((max(-b, 0), a))
            else:
                lows.append((b, max(-a, 0)))
    rays = np.array([max(lows, key=_log_odds), min(highs, key=_log_odds)])
    return rays / rays.sum(axis=1, keepdims=True)


def _log_odds(ray: tuple[float, float]) -> float:
    zero, one = (math.log(weight) if weight else -math.inf for weight in ray)
    return zero - one
