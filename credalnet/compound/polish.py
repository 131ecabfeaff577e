"""Moves a solver's point onto its constraints, and checks it without trusting the solver.

Steps and misses are relative, since a constraint among tiny probabilities matters as much as any other.
"""

from collections.abc import Sequence

import numpy as np

from credalnet.arrays import Floats, Matrix, dense
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Side
from credalnet.compound.reduction import Block, Reduced
from credalnet.limits import Deadline

_ACCEPTED, _PERFECT = 1e-9, 1e-13
_DENSE_CELLS = 1_000_000
# For each attempt: below what a coordinate is zero, and how much of it one step may take.
_ATTEMPTS = ((1e-9, 1.0), (0.0, 0.7), (1e-7, 1.0), (1e-5, 1.0))


class Polisher:
    def __init__(
        self, reduced: Reduced, block: Block, sides: Sequence[Side], positive: Sequence[Polynomial]
    ) -> None:
        from scipy.sparse import csr_array

        polynomials = [*(side.polynomial for side in sides), *positive]
        atoms = {atom: n for n, atom in enumerate(sorted(set().union(*(each.atoms for each in polynomials))))}
        self._image = csr_array(reduced.rows([Polynomial({(atom,): 1.0}) for atom in atoms], block))
        self._matrix = csr_array(block.polytope.matrix)
        self._lower = np.concatenate([block.polytope.lower, [side.lower for side in sides]])
        self._upper = np.concatenate([block.polytope.upper, [side.upper for side in sides]])
        terms = [(row, *term) for row, each in enumerate(polynomials) for term in each.terms.items()]
        degree = max((len(monomial) for _, monomial, _ in terms), default=1)
        self._count, self._sides = len(polynomials), len(sides)
        self._rows = np.array([row for row, _, _ in terms], np.intp)
        self._weights = np.array([weight for _, _, weight in terms])
        # A further atom, which is always one, pads the shorter products.
        padded = [[*map(atoms.get, m), *[len(atoms)] * (degree - len(m))] for _, m, _ in terms]
        self._factors = np.array(padded, np.intp).reshape(len(terms), degree)

    def polished(self, start: Floats, deadline: Deadline) -> Floats | None:
        """A model beside the point, if one is found."""
        for zero, fall in _ATTEMPTS:
            point = self._descended(np.where(start > zero, start, 0), fall, deadline)
            if point is not None and (self._sums(point)[0][self._sides :] > 0).all():
                return point
        return None

    def _sums(self, point: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
        factors = np.append(self._image @ point, 1)[self._factors]
        terms = self._weights * factors.prod(axis=1)
        return (
            np.bincount(self._rows, terms, self._count),
            np.bincount(self._rows, abs(terms), self._count),
            factors,
        )

    def _descended(self, point: Floats, fall: float, deadline: Deadline) -> Floats | None:
        from scipy.sparse import csr_array, vstack

        held, best, least = self._lower == self._upper, None, _ACCEPTED
        for step in range(40):
            sums, sizes, factors = self._sums(point)
            if not (sums[self._sides :] > 0).all():
                break
            reached = np.concatenate([self._matrix @ point, sums[: self._sides]])
            sizes = np.concatenate([abs(self._matrix) @ point, sizes[: self._sides]])
            wanted = np.clip(reached, self._lower, self._upper)
            sizes = np.maximum(np.maximum(sizes, abs(wanted)), 1e-300)
            misses = (wanted - reached) / sizes
            if (worst := abs(misses).max(initial=0)) <= least:
                best, least = point, worst
            if worst <= _PERFECT or (step >= 12 and worst > 1e-3) or (step >= 3 and deadline.passed):
                break
            held = held | (misses != 0)
            others = [np.delete(factors, n, axis=1).prod(axis=1) for n in range(factors.shape[1])]
            slopes = (self._weights * np.array(others)).ravel()
            places = np.tile(self._rows, len(others)), self._factors.T.ravel()
            by_atom = csr_array((slopes, places), shape=(self._count, self._image.shape[0] + 1))
            rows, support = np.flatnonzero(held), np.flatnonzero(point)
            jacobian = vstack([self._matrix, by_atom[: self._sides, :-1] @ self._image], format="csr")
            system = jacobian[rows][:, support] * point[support] * (1 / sizes[rows, None])
            change = _least_squares(csr_array(system), misses[rows])
            point = point.copy()
            point[support] *= np.where(change < 1e-7 - 1, 1 - fall, 1 + np.clip(change, -fall, 10))
        return best


def _least_squares(system: Matrix, wanted: Floats) -> np.ndarray:
    from scipy.sparse.linalg import lsmr

    if np.prod(system.shape) <= _DENSE_CELLS:
        return np.linalg.lstsq(dense(system), wanted, rcond=1e-11)[0]
    return np.asarray(lsmr(system, wanted, atol=1e-12, btol=1e-12, maxiter=2000)[0])
