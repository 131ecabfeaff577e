"""Constraints on multilinear rows, and the nearest points that meet them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from credalnet.arrays import Floats, matrix_of
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline
from credalnet.local.gauss_newton import Loss, gauss_newton
from credalnet.local.simplices import Simplices, Terms

Constraint: TypeAlias = tuple[Terms, float, float]  # with its lower and its upper limit

TOLERANCE = 1e-9  # how far an accepted point may miss a probability
_RARE = 1e-3  # below this probability, the tolerance shrinks in proportion
_DUST = 1e-11  # a coordinate below this is made zero, if the constraints then still hold
_FEW_ROWS = 24  # with fewer, redundant equations are not looked for
_NEAR = 1e-6


class Batch(NamedTuple):
    points: Floats
    accepted: np.ndarray


class Constraints:
    """The rows of `extra` come first, and have no limits."""

    def __init__(
        self, space: Simplices, constraints: Sequence[Constraint], extra: Sequence[Terms] = ()
    ) -> None:
        self.space, self._constraints, self._extra = space, constraints, len(extra)
        scaled = [_scaled(constraint) for constraint in constraints] or [({}, 0.0, 0.0)]
        self.rows = space.rows([*extra, *(terms for terms, _, _ in scaled)])
        ends = [
            *[(-np.inf, np.inf)] * len(extra),
            *(each[1:] for each in scaled),
            *[(0, 0)] * space.excludes,
        ]
        lower, upper = np.array(ends, dtype=float).T
        size = np.where(lower == upper, np.abs(lower), 0.1)
        self.loss = Loss(lower, upper, np.clip(size, _RARE, 1))
        self._tolerance = TOLERANCE * np.where(size > 0, np.clip(size / _RARE, 1e-3, 1), 0.1)

    def independent(self, point: Floats) -> list[Constraint]:
        """The constraints, without the equations that follow from the others near this point.

        Independent distributions imply many equalities, so these are often most.
        """
        from scipy.linalg.lapack import dpstrf

        constraints, space = self._constraints, self.space
        equal = [row for row, (_, lower, upper) in enumerate(constraints) if lower == upper]
        if not equal:
            return list(constraints)
        slopes = self.rows.jacobian(point[None])[0, self._extra :][equal]
        slopes = (slopes - space.totals(slopes * point)) * space.allowed
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)
        _, order, rank, _ = dpstrf(slopes @ slopes.T, tol=1e-12)
        implied = {equal[row - 1] for row in order[rank:]}
        # A row that must be zero has no slope where it is met, and yet it binds.
        return [each for row, each in enumerate(constraints) if row not in implied or each[1] == 0]

    @cached_property
    def _reduced(self) -> "Constraints | None":
        if self._extra or len(self._constraints) < _FEW_ROWS:
            return None
        space = self.space
        kept = self.independent(space.normalised(np.random.default_rng(0).gamma(0.5, size=space.size), 0.01))
        return Constraints(space, kept) if len(kept) < len(self._constraints) else None

    def misses(self, points: Floats) -> Floats:
        """By (run, row)."""
        return np.abs(self.loss.misses(self.rows.values(points)))

    def met_by(self, points: Floats) -> np.ndarray:
        return np.asarray((self.misses(points) <= self._tolerance).all(axis=1))

    def largest_miss(self, points: Floats) -> Floats:
        return np.asarray(self.misses(points).max(axis=1))

    def approached(self, points: Floats, steps: int, deadline: Deadline) -> Floats:
        return gauss_newton(self.space, self.rows, self.loss, points, deadline, steps=steps, stall=0.003)

    def restored(self, points: Floats, deadline: Deadline) -> Batch:
        """Nearby points that meet the constraints, where some are found."""
        points, left = points.copy(), np.ones(len(points), bool)
        if self._reduced is not None:
            # Redundant equations slow the steps down, though without them there can be more roots.
            near = self._reduced.approached(points, 40, deadline)
            left, close = ~self.met_by(near), self.largest_miss(near) < _NEAR
            points[close] = near[close]
        if left.any():
            points[left] = self.approached(points[left], 120 if self._reduced is None else 30, deadline)
        swept = self.space.normalised(np.where(points > _DUST, points, 0), 0)
        clean = self.met_by(swept)
        points[clean] = swept[clean]
        return Batch(points, clean | self.met_by(points))

    def section(self, point: Floats, block: slice) -> Polytope:
        """The values of one block that leave every row as it is, or within its limits."""
        matrix = self.rows.jacobian(point[None])[0, :, block]
        matrix = np.where(np.abs(matrix) > 1e-13, matrix, 0)
        values, of_block = self.rows.values(point[None])[0], matrix @ point[block]
        equal = self.loss.lower == self.loss.upper
        lower = of_block + np.where(equal, 0, np.minimum(self.loss.lower - values, 0))
        upper = of_block + np.where(equal, 0, np.maximum(self.loss.upper - values, 0))
        groups = np.searchsorted(self.space.starts, np.arange(block.start, block.stop), side="right")
        groups, columns = groups - groups[0], np.arange(len(groups))
        ones = np.ones(groups[-1] + 1)
        sums = matrix_of(groups, columns, np.ones(len(groups)), (len(ones), len(groups)))
        return Polytope(sums, ones, ones).restricted(
            np.vstack([matrix, 1 - self.space.allowed[block]]), np.append(lower, 0), np.append(upper, 0)
        )


def _scaled(constraint: Constraint) -> Constraint:
    terms, lower, upper = constraint
    scale = max(map(abs, terms.values()), default=0) or 1.0
    return {event: weight / scale for event, weight in terms.items()}, lower / scale, upper / scale
