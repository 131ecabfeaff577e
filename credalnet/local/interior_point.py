"""An interior-point method for a multilinear programme, in which all the distributions move together.

It keeps only the barrier's curvature, and measures a step as EM does, relative to each coordinate's size. So
a step solves one equation for each row, however many coordinates there are. The caller starts the barrier
high and lowers it, which carries a point past most of the corners where block coordinate ascent gets stuck.
"""

from collections.abc import Hashable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from credalnet.arrays import Floats
from credalnet.local.constraints import Constraint, Constraints
from credalnet.local.simplices import Simplices

_MOMENTUM = 0.8
_SOFTNESS = 0.03  # of a constraint, for each unit of the barrier
_STRAY = 10  # an equation joins the working set when it is missed by this many times that set's miss
_LEAST = 1e-13
_TRIES, _CORRECTIONS = 6, 2

Space = TypeVar("Space", bound=Simplices)


class LocalProblem(Generic[Space]):
    """The events that a cost weighs, the constraints, and a working set of those, which solves share."""

    def __init__(self, space: Space, constraints: Sequence[Constraint], events: Sequence[Hashable]) -> None:
        self.space, self._all = space, constraints
        self.constraints = Constraints(space, constraints)
        self.events, self._count = space.rows([{event: 1.0} for event in events]), len(events)
        self._working_set: Constraints | None = None

    def probabilities(self, point: Floats) -> Floats:
        return self.events.values(point[None])[0, : self._count]

    def gradient(self, point: Floats, cost: Floats) -> Floats:
        return self.events.gradient(point[None], np.append(cost, [0] * self.space.excludes)[None])[0]

    def working_set(self, feasible: Floats) -> Constraints:
        """The constraints that matter near a feasible point, each an equation or with one limit."""
        if self._working_set is None:
            self._kept: list[Constraint] = [
                (terms, *limits)
                for terms, lower, upper in self.constraints.independent(feasible)
                for limits in ([(lower, upper)] if lower == upper else [(lower, np.inf), (-np.inf, upper)])
                if np.isfinite(limits).any()
            ]
            self._working_set = Constraints(self.space, self._kept)
        return self._working_set

    def strayed(self, point: Floats) -> bool:
        """Whether the point is leaving for another root of the working set. The missed rows then join it."""
        assert self._working_set is not None
        misses = self.constraints.misses(point[None])[0, : len(self._all)]
        limit = _STRAY * (self._working_set.largest_miss(point[None])[0] + 1e-6)
        worst = [self._all[row] for row in np.argsort(-misses)[:2] if misses[row] > limit]
        if worst := [each for each in worst if each[1] == each[2] and each not in self._kept]:
            self._kept += worst
            self._working_set = Constraints(self.space, self._kept)
        return bool(worst)


class _Penalty(NamedTuple):
    """The constraints' penalty, each row's wanted change, and the inverse of its penalty's curvature."""

    value: float
    wanted: Floats
    softness: Floats


class InteriorPoint(Generic[Space]):
    def __init__(
        self, problem: LocalProblem[Space], feasible: Floats, random: np.random.Generator, noise: float
    ) -> None:
        """`noise` is the share of a random point that is mixed in, which also breaks symmetries."""
        self.problem, self._space = problem, problem.space
        self._constrain(problem.working_set(feasible))
        self._group = np.repeat(np.arange(len(self._space.starts)), self._space.lengths)
        self.point = (1 - noise) * feasible + noise * self._space.drawn(random, near_face=False)
        self._step_size, self._velocity = 0.3, np.zeros(len(feasible))
        self._bound_multipliers = np.zeros(len(feasible))

    def _constrain(self, constraints: Constraints) -> None:
        self._rows = constraints.rows
        lower, upper = constraints.loss.lower, constraints.loss.upper
        self._side = np.where(lower == upper, 0, np.where(np.isfinite(lower), 1, -1))
        self._limit, self._multipliers = np.where(np.isfinite(lower), lower, upper), np.zeros(len(lower))

    def update_working_set(self) -> None:
        if self.problem.strayed(self.point):
            self._constrain(self.problem.working_set(self.point))

    def step(self, cost: Floats, barrier: float) -> None:
        """Raises `cost @ probabilities`, with the barrier and the constraints' penalty, or stays."""
        from scipy.linalg.lapack import dpotrf, dpotrs

        space, point = self._space, self.point
        safe, masses = np.maximum(point, _LEAST), np.maximum(space.masses(point), 1e-20)
        weights = barrier * masses * space.allowed / space.lengths[self._group]
        slope = self.problem.gradient(point, cost) + weights / safe
        jacobian, values = self._rows.jacobian(point[None])[0], self._rows.values(point[None])[0]
        penalty = self._penalty(values, barrier)
        before = cost @ self.problem.probabilities(point) - penalty.value
        for _ in range(_TRIES):
            damping = masses / self._step_size
            metric = point / (damping + np.maximum(self._bound_multipliers * masses, weights / safe))
            rows = self._centred(jacobian, metric)
            root = np.sqrt(metric)
            rows *= root
            system = rows @ rows.T  # NumPy sees that this is symmetric
            system[np.diag_indices(len(rows))] += penalty.softness + 1e-13 * system.diagonal()
            factor, failed = dpotrf(system)
            if failed:
                break
            direction = self._centred(slope + _MOMENTUM * self._velocity * damping, metric)
            multipliers = dpotrs(factor, rows @ (root * direction) - penalty.wanted)[0]
            direction -= multipliers @ rows / np.maximum(root, 1e-150)
            change = rows @ (root * direction)
            self._bound_multipliers = np.maximum(weights / safe - direction, 0) / masses
            trial = space.normalised(point * np.maximum(1 + metric * direction / safe, 0.1), _LEAST)
            # Second-order correction: the rows are brought back to their linearised values.
            aim = values + change
            for _ in range(_CORRECTIONS):
                back = dpotrs(factor, aim - self._rows.values(trial[None])[0])[0] @ rows * root
                trial = space.normalised(trial * np.maximum(1 + back / safe, 0.3), _LEAST)
            after = cost @ self.problem.probabilities(trial) + weights @ np.log(
                np.maximum(trial, _LEAST) / safe
            )
            after -= self._penalty(self._rows.values(trial[None])[0], barrier).value
            if after >= before - 1e-14:
                promised = slope @ (metric * direction) - multipliers @ change
                self._step_size = min(self._step_size * (1.5 if after - before > 0.5 * promised else 1), 1e5)
                self._velocity = np.clip(trial / safe - 1, -0.9, 1)
                self.point, self._multipliers = trial, multipliers
                return
            self._step_size, self._velocity = max(self._step_size / 2, 1e-4), 0 * self._velocity

    def _centred(self, rows: Floats, metric: Floats) -> Floats:
        """Projected, so that every step keeps each distribution's sum."""
        centred = np.empty_like(rows)
        for block in self._space.blocks:
            shape = -1, self._space.lengths[self._group[block.start]]
            grouped, shares = rows[..., block].reshape(*rows.shape[:-1], *shape), metric[block].reshape(shape)
            shares = shares / shares.sum(axis=1, keepdims=True)
            # NumPy is slow along a short last axis.
            if shape[1] <= 4:
                means = sum(grouped[..., state] * shares[:, state] for state in range(shape[1]))
                for state in range(shape[1]):
                    centred[..., block.start + state : block.stop : shape[1]] = grouped[..., state] - means
            else:
                means = np.einsum("...gs,gs->...g", grouped, shares)
                centred[..., block] = (grouped - means[..., None]).reshape(*rows.shape[:-1], -1)
        return centred

    def _penalty(self, values: Floats, barrier: float) -> _Penalty:
        """An equation has a quadratic penalty. An inequality is an equation with a slack under a barrier."""
        soft, side, wanted = _SOFTNESS * barrier, self._side, self._limit - values
        if not side.any():
            return _Penalty(float(wanted @ wanted) / (2 * soft), wanted, np.full(len(side), soft))
        weight, room = barrier / len(side), -side * wanted
        root = np.sqrt(room**2 + 4 * soft * weight)
        slack = np.where(room > 0, (room + root) / 2, 2 * soft * weight / (root + np.abs(room)))
        misses = np.where(side == 0, wanted, soft * weight / slack)
        softness = np.where(
            side == 0, soft, soft + slack / np.maximum(weight / slack, -side * self._multipliers)
        )
        penalty = misses @ misses / (2 * soft) - weight * np.log(slack[side != 0]).sum()
        return _Penalty(penalty, np.where(side == 0, wanted, side * weight / slack * softness), softness)
