"""Feasibility restoration and local search for a programme, which trust no solver's point.

Steps and misses are relative, since a constraint among tiny probabilities matters as much as any other.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from credalnet import linalg
from credalnet.arrays import Floats, Matrix, dense, matrix_of, stacked
from credalnet.compound.fractions import Fraction
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Side
from credalnet.compound.reduction import Block, Reduced
from credalnet.errors import NumericalError
from credalnet.geometry.polytope import Polytope
from credalnet.geometry.scaled import LinearProgram
from credalnet.limits import Deadline

_ACCEPTED, _PERFECT = 1e-9, 1e-13
_FAINT = 1e-10  # the least share of its largest value that counts as positive
_POOR_GAIN = 0.25
_QUICK_CELLS, _DENSE_CELLS = 10_000, 500_000
# For each attempt: below what a coordinate is zero, and how much of it one step may take.
_ATTEMPTS = ((1e-9, 1.0), (0.0, 0.7), (1e-7, 1.0), (1e-5, 1.0))


# From a model, and the corner, widths and allowed shares of a box: a better point and the slope, if any.
Step = Callable[[Floats, Floats, Floats, Polytope], tuple[Floats, Floats] | None]


class _Values(NamedTuple):
    sums: np.ndarray
    sizes: np.ndarray  # the same sums of the terms' magnitudes
    slopes: Matrix  # by (polynomial, column)


class _Polynomials:
    """Several polynomials as functions of a block's point."""

    def __init__(self, polynomials: Sequence[Polynomial], reduced: Reduced, block: Block) -> None:
        atoms = {atom: n for n, atom in enumerate(sorted(set().union(*(each.atoms for each in polynomials))))}
        self._image = reduced.rows([*(Polynomial({(atom,): 1.0}) for atom in atoms), Polynomial({})], block)
        terms = [(row, *term) for row, each in enumerate(polynomials) for term in each.terms.items()]
        degree = max(1, *(len(monomial) for _, monomial, _ in terms), 1)
        self._count = len(polynomials)
        self._rows = np.array([row for row, _, _ in terms], np.intp)
        self._weights = np.array([weight for _, _, weight in terms])
        # A further atom, which is always one, pads the shorter products.
        padded = [[*map(atoms.get, m), *[len(atoms)] * (degree - len(m))] for _, m, _ in terms]
        self._factors = np.array(padded, np.intp).reshape(len(terms), degree)

    def at(self, point: Floats) -> _Values:
        factors = np.append((self._image @ point)[:-1], 1)[self._factors]
        terms = self._weights * factors.prod(axis=1)
        others = np.array([np.delete(factors, n, axis=1).prod(axis=1) for n in range(factors.shape[1])])
        places = np.tile(self._rows, len(others)), self._factors.T.ravel()
        by_atom = matrix_of(*places, (self._weights * others).ravel(), (self._count, self._image.shape[0]))
        sums, sizes = (np.bincount(self._rows, each, self._count) for each in (terms, abs(terms)))
        return _Values(sums, sizes, by_atom @ self._image)


class Polisher:
    def __init__(
        self, reduced: Reduced, block: Block, sides: Sequence[Side], positive: Sequence[Polynomial]
    ) -> None:
        self._reduced, self._block, self._matrix = reduced, block, block.polytope.matrix
        self._sides = _Polynomials([side.polynomial for side in sides], reduced, block)
        self._positive = _Polynomials(positive, reduced, block)
        self._least = _FAINT * np.array([min(each.span(reduced.ranges)[1], 1) for each in positive])
        self._lower = np.concatenate([block.polytope.lower, [side.lower for side in sides]])
        self._upper = np.concatenate([block.polytope.upper, [side.upper for side in sides]])
        self._frozen = np.zeros(block.polytope.size, dtype=bool)
        # Blocks are frozen, the commonest first, until no product has two free factors.
        products = [[*map(reduced.block_of, m)] for side in sides for m in side.polynomial.terms]
        while products := [blocks for blocks in products if len(blocks) > 1]:
            commonest = Counter(each for blocks in products for each in blocks).most_common(1)[0][0]
            products = [[each for each in blocks if each is not commonest] for blocks in products]
            start = block.starts[next(iter(commonest.starts))]
            self._frozen[start : start + commonest.polytope.size] = True
        self.is_quick = len(self._lower) * block.polytope.size <= _QUICK_CELLS
        """Then a few steps may be taken past the deadline."""
        self.is_large = not (self._frozen.all() or self.is_quick)
        """Then a linear program gets to a model sooner than steps along the slopes do."""

    def completed(self, point: Floats, slope: Floats, deadline: Deadline) -> Floats | None:
        """The best model that keeps the point of the blocks without which the constraints are linear."""
        free = np.flatnonzero(~self._frozen)
        start = np.where(self._frozen, point, 0)
        reached, _, jacobian = self._rows(start)
        rows = np.flatnonzero(abs(jacobian[:, free]).sum(axis=1))
        try:
            program = LinearProgram(
                jacobian[rows][:, free], *((end - reached)[rows] for end in (self._lower, self._upper))
            )
            start[free] = program.maximise(slope[free], deadline)[0]
        except NumericalError:
            return None
        return self._restored(start, 1.0, deadline)

    def polished(self, start: Floats, deadline: Deadline) -> Floats | None:
        """A model beside the point, if one is found."""
        for zero, fall in _ATTEMPTS:
            if (point := self._restored(np.where(start > zero, start, 0), fall, deadline)) is not None:
                return point
        return None

    def sequential_lp(self, point: Floats, goal: Fraction, deadline: Deadline) -> Iterator[Floats]:
        """Sequential linear programming: models at which the fraction is ever larger."""
        parts = _Polynomials(goal, self._reduced, self._block)

        def score(point: Floats) -> float:
            top, bottom = parts.at(point).sums
            return float(top / bottom) if bottom else -np.inf

        def step(point: Floats, least: Floats, width: Floats, box: Polytope) -> tuple[Floats, Floats] | None:
            (top, bottom), _, slopes = parts.at(point)
            slope = np.array([1 / bottom, -top / bottom**2]) @ dense(slopes)
            moved = least + width * box.maximise(slope * width, deadline)[0]
            return (moved, slope) if slope @ (moved - point) > 1e-10 * max(1, abs(top / bottom)) else None

        return self.trust_region(point, score, step, 1e-5, deadline) if score(point) > -np.inf else iter(())

    def trust_region(
        self, point: Floats, score: Callable[[Floats], float], step: Step, finest: float, deadline: Deadline
    ) -> Iterator[Floats]:
        """Models with ever higher scores, each from a step within a box that shrinks when a step fails."""
        radius, zeros_held = 0.9, False
        for _ in range(80):
            if radius < finest or deadline.passed:
                return
            reached, _, jacobian = self._rows(point)
            least = point * (1 - radius)
            width = np.where(point > 0, point * 2 * radius, 0 if zeros_held else 0.2 * radius)
            start = reached + jacobian @ (least - point)
            limits = np.minimum(self._lower, reached) - start, np.maximum(self._upper, reached) - start
            try:
                taken = step(point, least, width, Polytope(jacobian * width, *limits))
            except NumericalError:
                return
            if taken is None and not zeros_held:
                return
            moved = self.completed(*taken, deadline) if taken and self.is_large else None
            if taken and moved is None:
                moved = self._restored(taken[0], 0.95, deadline)
            if taken and moved is not None and (gain := score(moved) - score(point)) > 0:
                # A step that gains far less than it promised has overshot, and the next would swing back.
                overshot = gain < _POOR_GAIN * (score(taken[0]) - score(point))
                point, radius = moved, radius / 3 if overshot else min(0.9, 1.5 * radius)
                yield point
            elif zeros_held or point.all():
                radius, zeros_held = radius / 4, False
            else:
                # Where two factors of a product are zero, its slope does not stop both from growing.
                zeros_held = True

    def _rows(self, point: Floats) -> _Values:
        sums, sizes, slopes = self._sides.at(point)
        linear = self._matrix @ point, abs(self._matrix) @ point
        return _Values(
            np.append(linear[0], sums), np.append(linear[1], sizes), stacked([self._matrix, slopes])
        )

    def _restored(self, point: Floats, fall: float, deadline: Deadline) -> Floats | None:
        """Levenberg–Marquardt steps on the violated rows. One takes at most `fall` of a coordinate."""
        held = self._lower == self._upper
        best, least = None, _ACCEPTED
        for step in range(40):
            if (self._positive.at(point).sums <= self._least).any():
                break
            reached, sizes, jacobian = self._rows(point)
            wanted = np.clip(reached, self._lower, self._upper)
            sizes = np.maximum(np.maximum(sizes, abs(wanted)), 1e-200)
            misses = (wanted - reached) / sizes
            if (worst := abs(misses).max(initial=0)) <= least:
                best, least = point, worst
            late = deadline.passed and (step >= 3 or not self.is_quick)
            if worst <= _PERFECT or (step >= 15 and worst > 1e-3) or late:
                break
            held = held | (misses != 0)
            rows, support = np.flatnonzero(held), np.flatnonzero(point)
            change = _least_squares(
                jacobian[rows][:, support] * point[support] * (1 / sizes[rows, None]), misses[rows]
            )
            point = point.copy()
            point[support] *= np.where(change < 1e-7 - 1, 1 - fall, 1 + np.clip(change, -fall, 10))
        return best


def _least_squares(system: Matrix, wanted: Floats) -> np.ndarray:
    """Damped (Levenberg and Marquardt): equations that agree on the solutions differ slightly beside them."""
    damping = float(np.clip(np.abs(wanted).max(initial=0), 1e-11, 0.3))
    if np.prod(system.shape) <= _DENSE_CELLS:
        with suppress(NumericalError):
            left, sizes, right = linalg.svd(dense(system), full_matrices=False)
            return np.asarray((wanted @ left * sizes / (sizes**2 + damping**2)) @ right)
    from scipy.sparse.linalg import lsmr

    return np.asarray(lsmr(system, wanted, damp=damping, atol=1e-12, btol=1e-12, maxiter=2000)[0])
