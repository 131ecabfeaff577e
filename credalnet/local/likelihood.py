"""Local maxima of a multinomial likelihood whose cells are multilinear."""

from collections.abc import Sequence

import numpy as np

from credalnet.arrays import Floats
from credalnet.limits import Deadline
from credalnet.local.constraints import TOLERANCE, Constraint, Constraints
from credalnet.local.gauss_newton import Loss, gauss_newton
from credalnet.local.simplices import Simplices, Terms

_STATIONARY = 1e-10  # a gain in log-likelihood for each observation


class Likelihood:
    """`shares @ log(cells)`, under constraints."""

    def __init__(
        self, space: Simplices, cells: Sequence[Terms], shares: Floats, constraints: Sequence[Constraint]
    ) -> None:
        self._space, self._constraints = space, Constraints(space, constraints, cells)
        self._constrained = bool(constraints) or space.excludes
        self.shares = np.pad(shares, (0, len(self._constraints.loss.lower) - len(shares)))

    def em(self, points: Floats, steps: int, deadline: Deadline) -> Floats:
        """Expectation-maximisation, which ignores the constraints, until every run is stationary."""
        before, patience = np.full(len(points), -np.inf), deadline.share(0.4)
        for _ in range(steps if self.shares.any() else 0):
            deadline.check("fitting models")
            expected, values = self._constraints.rows.expected(points, self.shares)
            # A distribution that no observation draws from has no expected counts, and stays as it is.
            points = self._space.normalised(expected + 1e-14 * points, 1e-30)
            after = self._of(values)
            if (after - before).max() < _STATIONARY or patience.passed:
                break
            before = after
        return points

    def maximised(self, points: Floats, deadline: Deadline) -> tuple[Floats, Floats]:
        """By a quadratic penalty: local maxima, and their log-likelihoods, or -inf against a constraint."""
        rows, penalty = self._constraints.rows, self._constraints.loss
        for softness in (1e-2, 1e-6) if self._constrained else (1.0,):
            loss = Loss(penalty.lower, penalty.upper, penalty.softness * softness, self.shares)
            points = gauss_newton(self._space, rows, loss, points, deadline, steps=150, stall=1e-15)
        points, allowed = self._constraints.restored(points, deadline)
        values, seen = rows.values(points), self.shares > 0
        allowed &= (values[:, seen] > 10 * TOLERANCE * self.shares[seen]).all(axis=1)
        return points, np.where(allowed, self._of(values), -np.inf)

    def _of(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, 1e-300)) @ self.shares
