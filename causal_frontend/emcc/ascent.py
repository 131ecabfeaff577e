"""A local solve of one component's polynomial programme: all its causes and equations move together.

It is an interior-point method that keeps only the barrier's curvature, and measures a step as EM does. So a
step solves one equation for each row, however many coordinates there are. The barrier starts high and fades,
which carries a model past most of the corners where moves of one cause at a time get stuck.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.family import Family
from causal_frontend.emcc.fitting import Limits
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.polytopes.responses import Event
from credalnet.arrays import Floats

_MOMENTUM = 0.8
_SOFTNESS = 0.03  # of a constraint, for each unit of the barrier
_STRAY = 10  # how many times the miss of the equations that are kept another may be
_LEAST = 1e-13
_TRIES, _CORRECTIONS = 6, 2


class Course:
    """What the ascents within one family share."""

    def __init__(self, component: Component, family: Family, events: Sequence[Event]) -> None:
        self.family, self._all = family, component.assumptions + component.data
        self.limits = Limits(family, self._all)
        self.events, self._count = family.rows([{event: 1.0} for event in events]), len(events)
        self._needed: Limits | None = None

    def probabilities(self, point: Floats) -> Floats:
        return self.events.values(point[None])[0, : self._count]

    def gradient(self, point: Floats, cost: Floats) -> Floats:
        return self.events.gradient(point[None], np.append(cost, [0] * self.family.excludes)[None])[0]

    def needed(self, fitted: Floats) -> Limits:
        """The constraints that matter near a model of them all, each an equation or with one limit."""
        if self._needed is None:
            self._kept = [
                Constraint(terms, *limits)
                for terms, lower, upper in self.limits.independent(fitted)
                for limits in ([(lower, upper)] if lower == upper else [(lower, np.inf), (-np.inf, upper)])
                if np.isfinite(limits).any()
            ]
            self._needed = Limits(self.family, self._kept)
        return self._needed

    def strayed(self, point: Floats) -> bool:
        """Whether the point is leaving for another root of those. The missed ones then join them."""
        assert self._needed is not None
        misses = np.abs(self.limits.loss.misses(self.limits.rows.values(point[None])))[0, : len(self._all)]
        limit = _STRAY * (self._needed.largest_miss(point[None])[0] + 1e-6)
        worst = [self._all[row] for row in np.argsort(-misses)[:2] if misses[row] > limit]
        if worst := [each for each in worst if each.lower == each.upper and each not in self._kept]:
            self._kept += worst
            self._needed = Limits(self.family, self._kept)
        return bool(worst)


class _Pull(NamedTuple):
    """The constraints' penalty, each row's wanted change, and how far it yields to a force."""

    penalty: float
    wanted: Floats
    softness: Floats


class Ascent:
    def __init__(self, course: Course, fitted: Floats, random: np.random.Generator, shake: float) -> None:
        """`shake` is the share of a random point that is mixed in, which also tells equal states apart."""
        self.course, self._family = course, course.family
        self._keep_to(course.needed(fitted))
        self._group = np.repeat(np.arange(len(self._family.starts)), self._family.lengths)
        self.point = (1 - shake) * fitted + shake * self._family.drawn(random, near_face=False)
        self._length, self._last = 0.3, np.zeros(len(fitted))
        self._prices = np.zeros(len(fitted))

    def _keep_to(self, limits: Limits) -> None:
        self._rows, (lower, upper) = limits.rows, (limits.loss.lower, limits.loss.upper)
        self._side = np.where(lower == upper, 0, np.where(np.isfinite(lower), 1, -1))
        self._limit, self._forces = np.where(np.isfinite(lower), lower, upper), np.zeros(len(lower))

    def look_around(self) -> None:
        if self.course.strayed(self.point):
            self._keep_to(self.course.needed(self.point))

    def step(self, cost: Floats, barrier: float) -> None:
        """Raises `cost @ probabilities`, with the barrier and the constraints' penalty, or stays."""
        from scipy.linalg.lapack import dpotrf, dpotrs

        family, point = self._family, self.point
        safe, masses = np.maximum(point, _LEAST), np.maximum(family.masses(point), 1e-20)
        push = barrier * masses * family.allowed / family.lengths[self._group]
        slope = self.course.gradient(point, cost) + push / safe
        jacobian, values = self._rows.jacobian(point[None])[0], self._rows.values(point[None])[0]
        pull = self._pull(values, barrier)
        before = cost @ self.course.probabilities(point) - pull.penalty
        for _ in range(_TRIES):
            inertia = masses / self._length
            mobility = point / (inertia + np.maximum(self._prices * masses, push / safe))
            rows = self._centred(jacobian, mobility)
            root = np.sqrt(mobility)
            rows *= root
            system = rows @ rows.T  # NumPy sees that this is symmetric
            system[np.diag_indices(len(rows))] += pull.softness + 1e-13 * system.diagonal()
            factor, failed = dpotrf(system)
            if failed:
                break
            drive = self._centred(slope + _MOMENTUM * self._last * inertia, mobility)
            forces = dpotrs(factor, rows @ (root * drive) - pull.wanted)[0]
            drive -= forces @ rows / np.maximum(root, 1e-150)
            change = rows @ (root * drive)
            self._prices = np.maximum(push / safe - drive, 0) / masses
            trial = family.normalised(point * np.maximum(1 + mobility * drive / safe, 0.1), _LEAST)
            # The rows curve, so they are brought back to where the straight step would have had them.
            aim = values + change
            for _ in range(_CORRECTIONS):
                back = dpotrs(factor, aim - self._rows.values(trial[None])[0])[0] @ rows * root
                trial = family.normalised(trial * np.maximum(1 + back / safe, 0.3), _LEAST)
            after = cost @ self.course.probabilities(trial) + push @ np.log(np.maximum(trial, _LEAST) / safe)
            after -= self._pull(self._rows.values(trial[None])[0], barrier).penalty
            if after >= before - 1e-14:
                promised = slope @ (mobility * drive) - forces @ change
                self._length = min(self._length * (1.5 if after - before > 0.5 * promised else 1), 1e5)
                self._last, self.point, self._forces = np.clip(trial / safe - 1, -0.9, 1), trial, forces
                return
            self._length, self._last = max(self._length / 2, 1e-4), 0 * self._last

    def _centred(self, rows: Floats, mobility: Floats) -> Floats:
        """So that every step keeps each distribution's sum."""
        centred = np.empty_like(rows)
        for block in self._family.blocks:
            shape = -1, self._family.lengths[self._group[block.start]]
            own, shares = rows[..., block].reshape(*rows.shape[:-1], *shape), mobility[block].reshape(shape)
            shares = shares / shares.sum(axis=1, keepdims=True)
            # NumPy is slow along a short last axis.
            if shape[1] <= 4:
                means = sum(own[..., state] * shares[:, state] for state in range(shape[1]))
                for state in range(shape[1]):
                    centred[..., block.start + state : block.stop : shape[1]] = own[..., state] - means
            else:
                means = np.einsum("...gs,gs->...g", own, shares)
                centred[..., block] = (own - means[..., None]).reshape(*rows.shape[:-1], -1)
        return centred

    def _pull(self, values: Floats, barrier: float) -> _Pull:
        """An equation is a stiff spring. An inequality is one to a slack, which has a barrier of its own."""
        soft, side, wanted = _SOFTNESS * barrier, self._side, self._limit - values
        if not side.any():
            return _Pull(float(wanted @ wanted) / (2 * soft), wanted, np.full(len(side), soft))
        push, room = barrier / len(side), -side * wanted
        root = np.sqrt(room**2 + 4 * soft * push)
        slack = np.where(room > 0, (room + root) / 2, 2 * soft * push / (root + np.abs(room)))
        misses = np.where(side == 0, wanted, soft * push / slack)
        softness = np.where(side == 0, soft, soft + slack / np.maximum(push / slack, -side * self._forces))
        penalty = misses @ misses / (2 * soft) - push * np.log(slack[side != 0]).sum()
        return _Pull(penalty, np.where(side == 0, wanted, side * push / slack * softness), softness)
