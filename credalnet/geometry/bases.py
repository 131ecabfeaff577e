"""Very many linear programs with one matrix, answered from the few bases that turn out to be optimal.

A basis turns weights and targets into a value. Wherever its reduced costs are non-negative that value is a
lower bound on the minimum, whatever the targets are, and for the optimal basis it is the minimum.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from credalnet import linalg
from credalnet.arrays import Floats, Ints, distinct_rows
from credalnet.errors import NumericalError
from credalnet.geometry.lp import InfeasibleError, Solver
from credalnet.limits import Deadline

_MOST_BASES = 600
_ZERO = 1e-9
_BATCH, _CELLS = 24, 2**21
_NEVER = Deadline(None)
_INACCURATE = "a linear program could not be solved accurately; rescale the data"


class _Basis(NamedTuple):
    duals: Floats  # (cost, row)
    reduced: Floats  # (cost, distinct column)
    inverse: Floats  # from the targets to the basic coordinates
    columns: Ints  # of those


class Bases:
    """The programs `min (weights @ costs) @ x` with `matrix @ x = targets` and `x >= 0`.

    `noise` says how uncertain each target is, and is zero for those that hold for sure. Targets that leave
    no point are moved to the nearest that do, which serves only to find a basis.
    """

    def __init__(self, matrix: Floats, costs: Floats, noise: Floats, seed: int) -> None:
        from scipy.linalg import qr

        self._whole, self._costs, self._noise = matrix, costs, noise
        self._rng = np.random.default_rng(seed)
        gram = matrix @ matrix.T
        triangle, order = qr(gram, mode="r", pivoting=True)
        sizes = np.abs(np.diag(triangle))
        rows = np.sort(order[: np.count_nonzero(sizes > 1e-10 * sizes[0])])
        self._matrix = matrix[rows]
        # Rows that repeat others are averaged with them, the surest counting most.
        spread = np.maximum(noise, 1e-3 * (noise.max() or 1))
        repeats = linalg.solve_linear(gram[np.ix_(rows, rows)], gram[rows]).T
        self._merge = linalg.pinv(repeats / spread[:, None]) / spread
        # A step into the interior makes the optimal duals a vertex, with no part of a ray in them.
        self._nudge = self._matrix @ self._rng.uniform(1e-8, 3e-8, matrix.shape[1])
        self._known: list[_Basis] = []
        self._keys: set[bytes] = set()
        self._solver = Solver(self._matrix, np.zeros(len(rows)), np.zeros(len(rows)))

    def __len__(self) -> int:
        return len(self._known)

    def duals(self, basis: int) -> Floats:
        """(cost, row)."""
        return self._known[basis].duals

    def times(self, matrix: Floats, basis: int) -> Floats:
        """The linear map from the targets to `matrix @ x`, at the basis's point.

        Further columns count as 0.
        """
        columns, inverse = self._known[basis].columns, self._known[basis].inverse
        inside = columns < matrix.shape[1]
        return matrix[:, columns[inside]] @ inverse[inside]

    @cached_property
    def distance(self) -> "Bases":
        """The programs for how far in all the uncertain targets are from any that leave a point."""
        slack = np.eye(len(self._noise))[:, self._noise > 0]
        matrix = np.hstack([self._whole, slack, -slack])
        costs = (np.arange(matrix.shape[1]) >= self._whole.shape[1]).astype(float)[None]
        return Bases(matrix, costs, self._noise, int(self._rng.integers(2**32)))

    def values(self, weights: Floats, targets: Floats, start: int = 0) -> Floats:
        """(program, basis) for the bases from `start` on; minus infinity where one gives no bound."""
        bases = self._known[start:]
        found = np.full((len(targets), len(bases)), -np.inf)
        if not bases:
            return found
        sizes, reduced = np.abs(self._costs).max(axis=1), np.hstack([basis.reduced for basis in bases])
        owners = np.repeat(np.arange(len(bases)), [basis.reduced.shape[1] for basis in bases])
        slack = _ZERO * np.abs(weights) @ sizes
        # The range of the weights settles the sign of most reduced costs for all the programs at once.
        ends = weights.min(axis=0)[:, None] * reduced, weights.max(axis=0)[:, None] * reduced
        usable = np.setdiff1d(owners, owners[np.maximum(*ends).sum(axis=0) < -slack.max()])
        unsure = np.minimum(*ends).sum(axis=0) < -slack.min()
        for part in np.array_split(usable, 1 + usable.size * weights.size // _CELLS) if len(usable) else ():
            duals = np.vstack([bases[number].duals for number in part])
            priced = (targets @ duals.T).reshape(len(targets), len(part), len(sizes))
            found[:, part] = (priced @ weights[:, :, None])[:, :, 0]
        for number in np.intersect1d(usable, owners[unsure]):
            found[(weights @ reduced[:, unsure & (owners == number)]).min(axis=1) < -slack, number] = -np.inf
        return found

    def choose(self, weights: Floats, targets: Floats, deadline: Deadline) -> Ints:
        """For each program, the best basis of those known. More are found where none gives a bound."""
        chosen, best = np.zeros(len(targets), np.intp), np.full(len(targets), -np.inf)
        seen, open_rows = 0, np.arange(len(targets))
        while len(open_rows):
            if seen == len(self):
                deadline.check("solving linear programs")
                self.learn(weights[open_rows[0]], targets[open_rows[0]], deadline)
                if seen == len(self):
                    raise NumericalError(_INACCURATE)
            values = self.values(weights, targets, seen)
            better = values.max(axis=1) > best
            chosen[better], best[better] = seen + values[better].argmax(axis=1), values[better].max(axis=1)
            seen, open_rows = len(self), np.flatnonzero(best == -np.inf)
        return chosen

    def improve(self, weights: Floats, targets: Floats, deadline: Deadline, tolerance: float) -> None:
        """Solves programs whose best known basis is not optimal, until a batch gains next to nothing.

        `tolerance` is a share of the largest cost.
        """
        pending = self._rng.permutation(len(targets))
        enough = tolerance * np.abs(weights.mean(axis=0) @ self._costs).max()
        while len(pending) and len(self) < _MOST_BASES:
            deadline.check("solving linear programs")
            window, known = pending[: 40 * _BATCH], len(self)
            chosen = self.choose(weights[window], targets[window], deadline)
            bases, unsettled = self._known, np.zeros(len(window), bool)
            for number in np.unique(chosen):
                served = chosen == number
                unsettled[served] = (targets[window[served]] @ bases[number].inverse.T).min(axis=1) < -_ZERO
            batch, pending = (
                window[unsettled][:_BATCH],
                np.r_[pending[len(window) :], window[unsettled][_BATCH:]],
            )
            if not len(batch):
                if tolerance:
                    break
                continue
            before = self.values(weights[batch], targets[batch]).max(axis=1)
            left = batch
            while len(left):
                count = len(self)
                self.learn(weights[left[0]], targets[left[0]], deadline)
                left = left[1:]
                if len(left) and len(self) > count:  # the new basis may be the best one for others too
                    bounds = np.isfinite(self.values(weights[left], targets[left], count)[:, 0])
                    left = left[~bounds | ((targets[left] @ self._known[-1].inverse.T).min(axis=1) < -_ZERO)]
            gain = self.values(weights[batch], targets[batch]).max(axis=1) - before
            if known and gain.mean() * unsettled.mean() <= enough:
                break

    def learn(self, weights: Floats, targets: Floats, deadline: Deadline = _NEVER) -> None:
        """Solves one program, and keeps its basis."""
        cost = weights @ self._costs
        if self._minimiser(cost, self._merge @ targets, deadline) is None:
            nearest = self.distance.nearest(targets, deadline)[: len(cost)]
            if self._minimiser(cost, self._matrix @ nearest, deadline) is None:
                raise NumericalError(_INACCURATE)
        basic = self._solver.basis()
        if basic.tobytes() in self._keys:
            return
        columns, rows = basic[basic >= 0], -1 - basic[basic < 0]  # HiGHS may keep a row's own slack
        square = np.hstack([self._matrix[:, columns], np.eye(len(basic))[:, rows]])
        try:
            inverse = linalg.inv(square)[: len(columns)]
        except NumericalError:
            if self._known:  # their bounds hold for this program too
                return
            raise
        self._keys.add(basic.tobytes())
        duals = self._costs[:, columns] @ inverse
        reduced = self._costs - duals @ self._matrix
        reduced[np.abs(reduced) < 1e-12 * np.abs(self._costs).max(axis=1, keepdims=True)] = 0
        reduced = reduced[:, (reduced != 0).any(axis=0) | (np.arange(len(cost)) == 0)]
        self._known.append(
            _Basis(duals @ self._merge, reduced[:, distinct_rows(reduced.T)], inverse @ self._merge, columns)
        )

    def nearest(self, targets: Floats, deadline: Deadline) -> Floats:
        """For `distance`: a best point."""
        if (point := self._minimiser(self._costs[0], self._merge @ targets, deadline)) is None:
            raise InfeasibleError("the rows that hold for sure leave no point")
        return np.maximum(point, 0)

    def _minimiser(self, cost: Floats, targets: Floats, deadline: Deadline) -> Floats | None:
        for row, target in enumerate((targets + self._nudge).tolist()):
            self._solver.limit_row(row, target, target)
        try:
            return self._solver.maximise(-cost / (np.abs(cost).max() or 1), deadline).point
        except NumericalError:
            return None


def living_columns(matrix: Floats, zero: np.ndarray) -> np.ndarray:
    """The columns that can be positive, as far as single rows show, if the rows marked `zero` add up to 0."""
    alive, rows = np.ones(matrix.shape[1], bool), matrix[zero]
    while True:
        rows = rows * alive
        dead = rows[(rows >= 0).all(axis=1) | (rows <= 0).all(axis=1)].any(axis=0)
        if not dead.any():
            return alive
        alive &= ~dead
