"""Credal sets: polytopes of distributions over one variable."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from credalnet.arrays import Floats, distinct_rows, numbers
from credalnet.errors import DataWarning, InputError, NumericalError
from credalnet.geometry.concave import maximise_concave
from credalnet.geometry.conversion import distance_to_hull, simplex_part, to_halfspaces, to_vertices
from credalnet.geometry.intervals import Intervals, binary_ends
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.limits import Deadline

_ROUNDED_SUM = 5e-3  # tables are often printed with three digits
_ROUNDED_HALFSPACE = 5e-5  # and equalities as two inequalities with five


def not_distributions(values: Floats) -> np.ndarray:
    """Whether each row, along the last axis, is further from a distribution than rounding explains."""
    return np.asarray((values.min(axis=-1) < -1e-9) | (np.abs(values.sum(axis=-1) - 1) > _ROUNDED_SUM))


def distributions(values: Floats, what: str) -> Floats:
    """Checks that the last axis holds distributions, and rescales sums that are off by rounding."""
    if values.size == 0:
        raise InputError(f"{what} has no probabilities; give at least one distribution")
    sums = values.sum(axis=-1, keepdims=True)
    miss = np.abs(sums - 1)
    if values.min() < -1e-9 or miss.max() > _ROUNDED_SUM:
        row = values[not_distributions(values)][0]
        shown = ", ".join(f"{value:g}" for value in row[:8]) + (", …" if len(row) > 8 else "")
        raise InputError(
            f"{what} has a row that is not a distribution: ({shown}) sums to {row.sum():g}; "
            "its entries must be non-negative and sum to 1"
        )
    # Rows that are right to the last digits stay as typed, so that files round-trip exactly.
    return np.maximum(values, 0) / np.where(miss > 1e-12, sums, 1)


class CredalSet:
    """A polytope of distributions. Build one with `from_vertices`, `from_halfspaces` or `from_intervals`.

    >>> CredalSet.from_intervals([0.2, 0.6], [0.4, 0.8]).expectation([0, 10])
    (6.0, 8.0)
    """

    def __init__(self, _form: str, _arguments: tuple[Floats, ...], _polytope: Hull | Polytope) -> None:
        for array in _arguments:
            array.flags.writeable = False
        self.form = _form  # "vertices", "halfspaces" or "intervals"
        self.arguments = _arguments  # of the matching constructor
        self.polytope = _polytope

    @classmethod
    def from_vertices(cls, vertices: ArrayLike) -> CredalSet:
        """The hull of one distribution or several. Repeated and redundant ones do no harm."""
        points = np.atleast_2d(numbers(vertices, "the vertices"))
        if points.ndim != 2:
            raise InputError("the vertices must be a list of distributions")
        points = distributions(points, "the set")
        return cls("vertices", (points,), Hull(points))

    @classmethod
    def from_halfspaces(cls, matrix: ArrayLike, bounds: ArrayLike) -> CredalSet:
        """The distributions `p` with `matrix @ p <= bounds`."""
        matrix, bounds = numbers(matrix, "the half-spaces"), numbers(bounds, "the half-spaces' bounds")
        if matrix.ndim != 2 or not matrix.shape[1] or bounds.shape != matrix.shape[:1]:
            raise InputError("half-spaces need a matrix with one column a state, and one bound for each row")
        scale = np.abs(matrix).max(axis=1)
        scale[scale == 0] = 1
        rows = matrix / scale[:, None]
        ends = np.clip(bounds, -2 * scale, 2 * scale) / scale  # a distribution keeps each row within [-1, 1]
        polytope = simplex_part(rows, ends)
        if not polytope.has_point(Deadline(None)):
            polytope = simplex_part(rows, _widened(rows, ends))
        return cls("halfspaces", (matrix, bounds), polytope.fresh())

    @classmethod
    def from_intervals(cls, lower: ArrayLike, upper: ArrayLike) -> CredalSet:
        """The distributions with each probability between its two limits."""
        lower, upper = numbers(lower, "the lower limits"), numbers(upper, "the upper limits")
        if lower.ndim != 1 or lower.shape != upper.shape or not len(lower):
            raise InputError("intervals need one lower and one upper limit for each state")
        if lower.min() < -1e-9 or upper.max() > 1 + 1e-9 or (lower - upper).max() > 1e-9:
            raise InputError("intervals need 0 <= lower <= upper <= 1 for each state")
        low = np.maximum(lower, 0)
        high, least, most = np.maximum(upper, low), low.sum(), upper.sum()
        if least > 1 + _ROUNDED_HALFSPACE or most < 1 - _ROUNDED_HALFSPACE:
            raise InputError(
                f"the set is empty: the lower limits sum to {least:g} and the upper ones to {most:g}; "
                "1 must lie between the two sums"
            )
        polytope: Hull | Polytope
        if len(low) == 2 and least <= 1 <= high.sum() and (low < high).any():
            polytope = Hull(binary_ends(low[None], high[None])[0])
        elif math.fsum([*low, -1]) >= 0:  # a plain sum would lose a limit of 1e-20 beside a limit of 1
            polytope = Hull((low / least)[None])
        elif math.fsum([*high, -1]) <= 0:
            polytope = Hull((high / high.sum())[None])
        else:
            polytope = Intervals(low, high)
        return cls("intervals", (lower, upper), polytope)

    @property
    def size(self) -> int:
        """The number of states."""
        return self.polytope.size

    @cached_property
    def vertices(self) -> Floats:
        """One distribution a row. A set that was given by vertices keeps its redundant ones."""
        polytope = self.polytope
        points = polytope.points if isinstance(polytope, Hull) else to_vertices(polytope)
        points = points[distinct_rows(points)]
        points.flags.writeable = False
        return points

    @cached_property
    def halfspaces(self) -> tuple[Floats, Floats]:
        """`(A, b)` such that the set is the distributions with `A @ p <= b`."""
        if self.form == "vertices":
            return to_halfspaces(self.vertices)
        first, second = self.arguments
        if self.form == "halfspaces":
            return first, second
        return np.vstack([-np.eye(self.size), np.eye(self.size)]), np.concatenate([-first, second])

    def contains(self, distribution: ArrayLike, *, tolerance: float = 1e-8) -> bool:
        point = self._per_state(distribution, "the distribution")
        if point.min() < -tolerance or abs(point.sum() - 1) > tolerance:
            return False
        polytope = self.polytope
        if isinstance(polytope, Hull):
            return distance_to_hull(polytope.points, point) <= tolerance
        reached = polytope.matrix @ point
        return bool(np.maximum(polytope.lower - reached, reached - polytope.upper).max() <= tolerance)

    def expectation(self, values: ArrayLike) -> tuple[float, float]:
        """The least and the greatest expectation of one value for each state."""
        cost = self._per_state(values, "the values")
        polytope = self.polytope if isinstance(self.polytope, Hull) else self.polytope.fresh()
        least, most = (float(cost @ polytope.maximise(sign * cost, Deadline(None))[0]) for sign in (-1, 1))
        return least, most

    def max_entropy(self) -> Floats:
        """The member with the greatest entropy."""
        import cvxpy

        polytope = self.polytope
        if isinstance(polytope, Hull):
            weights = cvxpy.Variable(len(polytope.points))
            member, constraints = polytope.points.T @ weights, [weights >= 0, cvxpy.sum(weights) == 1]
        else:
            member = cvxpy.Variable(self.size)
            constraints = polytope.as_constraints(member)

        maximise_concave(cvxpy.sum(cvxpy.entr(member)), constraints, Deadline(None))
        point = np.maximum(member.value, 0)
        point /= point.sum()
        if not self.contains(point, tolerance=1e-6):
            raise NumericalError(
                "the maximum-entropy member could not be found accurately; rescale the half-spaces"
            )
        return point

    def contaminated(self, epsilon: float) -> CredalSet:
        """Every mixture of a member, with weight `1 - epsilon`, and any distribution at all."""
        mixed = (1 - contamination(epsilon)) * self.vertices
        if len(mixed) == 1:
            return CredalSet.from_intervals(mixed[0], np.minimum(mixed[0] + epsilon, 1))
        return CredalSet.from_vertices((mixed[:, None] + epsilon * np.eye(self.size)).reshape(-1, self.size))

    def _per_state(self, values: ArrayLike, what: str) -> Floats:
        array = numbers(values, what)
        if array.shape != (self.size,):
            raise InputError(f"{what} must have one number for each of the {self.size} states")
        return array

    def __repr__(self) -> str:
        return f"CredalSet.from_{self.form}({', '.join(str(array.tolist()) for array in self.arguments)})"


def contamination(epsilon: float) -> float:
    if not (isinstance(epsilon, Real) and 0 <= epsilon <= 1):
        raise InputError(f"epsilon must be a number from 0 to 1, not {epsilon!r}")
    return float(epsilon)


def _widened(rows: Floats, ends: Floats) -> Floats:
    """Bounds that admit the nearest distribution, if rounding can explain why there is none."""
    simplex = simplex_part(rows[:0], ends[:0])
    reached = rows @ simplex.nearest(rows, np.full(len(ends), -np.inf), ends, Deadline(None))[0]
    miss = (reached - ends).max()
    if miss > _ROUNDED_HALFSPACE:
        raise InputError(
            f"the set is empty: the nearest distribution misses half-space {(reached - ends).argmax() + 1} "
            f"by {miss:.3g}; check the signs, which mean A·p <= b"
        )
    message = (
        f"half-spaces that miss each other by {miss:.1g}, as if by rounding, were widened until they meet"
    )
    warnings.warn(message, DataWarning, stacklevel=3)
    return np.maximum(ends, reached + 1e-12)
