"""Moves of one component's model that raise a weighted sum of its events, with the likelihood held."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.family import Family
from causal_frontend.emcc.listed import Listed
from causal_frontend.emcc.pool import Pool
from causal_frontend.knowledge.component import Space
from causal_frontend.polytopes.junction import JunctionTree
from causal_frontend.polytopes.responses import Event
from causal_frontend.polytopes.worlds import Reading
from credalnet import NumericalError
from credalnet.backend import Deadline, Factor, Floats, LocalProblem

GAIN = 1e-10  # less is rounding
_DIGITS = 1e6  # how many times the error of a fit a condition's probability must be
_ROUNDING, _REFIT_ERROR = 1e-15, 1e-11


class Choice(NamedTuple):
    """One model of a component: the probabilities that the query reads, and the point that has them."""

    probabilities: Floats
    source: Family | JunctionTree | None  # None if the data give them outright
    point: Floats
    threshold: float = 0  # a condition that is rarer than this may be nothing but the error of the fit


class Reader:
    """The probabilities of the query's events in one component."""

    def __init__(self, known: Floats, events: Sequence[Event], space: Space | None) -> None:
        self.events, self.space, self.known = events, space, known
        self.free = np.isnan(self.known)
        if space is not None:
            self.image = space.tree.matrix(
                [{e: 1.0} for e, free in zip(events, self.free, strict=True) if free]
            )

    def at(self, point: Floats) -> Choice:
        """A point of the polytope."""
        assert self.space is not None
        probabilities = self.known.copy()
        probabilities[self.free] = self.image @ point
        return Choice(probabilities, self.space.tree, point)

    def best(self, cost: Floats, deadline: Deadline) -> Choice:
        """With one hidden cause, the likeliest models are the polytope, so one LP is enough."""
        assert self.space is not None
        return self.at(self.space.polytope.maximise(self.image.T @ cost[self.free], deadline)[0])

    def factor(self, reading: Reading) -> Factor:
        assert self.space is not None
        return reading.factor(self.known, self.space.polytope, self.image)

    def random_vertex(self, random: np.random.Generator, deadline: Deadline) -> Choice:
        return self.best(random.standard_normal(len(self.events)), deadline)


class Mover:
    """Moves among the points of a pool's family."""

    def __init__(self, pool: Pool, events: Sequence[Event]) -> None:
        self.pool, self._family, self._events = pool, pool.family, events
        self._rows = pool.family.rows([{event: 1.0} for event in events])
        self.has_equations = isinstance(pool.family, Listed)
        self._families, self._problems = [pool.family], dict[Family, LocalProblem[Family]]()

    def probabilities(self, points: Floats) -> Floats:
        """By (run, event)."""
        return np.vstack([self._rows.values(some) for some in _chunks(points)])[:, : len(self._events)]

    def thresholds(self, points: Floats) -> Floats:
        """`Choice.threshold` for each run."""
        return self._thresholds(
            np.concatenate([self.pool.constraints.largest_miss(some) for some in _chunks(points)])
        )

    def _thresholds(self, misses: Floats) -> Floats:
        return _DIGITS * np.maximum(misses, _REFIT_ERROR if self.pool.note else _ROUNDING)

    def at(self, point: Floats) -> Choice:
        return Choice(
            self.probabilities(point[None])[0], self._family, point, self.thresholds(point[None])[0]
        )

    def block_ascent(self, choice: Choice, cost: Floats, deadline: Deadline) -> Choice:
        """One LP for each hidden cause in turn. With the others fixed, the constraints are linear."""
        constraints = self.pool.constraints
        for block in self._family.blocks:
            deadline.check("pushing EMCC runs outwards")
            slope = cost @ self._rows.jacobian(choice.point[None])[0, : len(cost), block]
            if np.ptp(slope) <= GAIN * np.abs(cost).max():
                continue
            point = choice.point.copy()
            try:
                point[block] = constraints.section(choice.point, block).maximise(slope, deadline)[0]
            except NumericalError:  # the section is often a single point, which rounding can lose
                continue
            point = self._family.normalised(point, 0)
            moved = self.at(point)
            if (
                cost @ moved.probabilities >= cost @ choice.probabilities
                and constraints.met_by(point[None])[0]
            ):
                choice = moved
        return choice

    def grown(self, choice: Choice, times: int) -> tuple[LocalProblem[Family], Floats]:
        """The same model among those with more hidden states, as far as these can be afforded."""
        while len(self._families) <= times and (larger := self._families[-1].larger()):
            self._families.append(larger)
        assert isinstance(choice.source, Family)
        family = self._families[max(min(times, len(self._families) - 1), self._families.index(choice.source))]
        if family not in self._problems:
            constraints = self.pool.component.assumptions + self.pool.component.data
            self._problems[family] = LocalProblem(family, constraints, self._events)
        return self._problems[family], family.taken_over(choice.source, choice.point)

    def restored(self, problem: LocalProblem[Family], point: Floats, deadline: Deadline) -> Choice | None:
        """A model that meets every constraint, near a point that nearly does."""
        points, accepted = problem.constraints.restored(point[None], deadline)
        threshold = self._thresholds(problem.constraints.largest_miss(points))[0]
        return (
            Choice(problem.probabilities(points[0]), problem.space, points[0], threshold)
            if accepted[0]
            else None
        )


def _chunks(points: Floats) -> list[Floats]:
    return [points[start : start + 16] for start in range(0, max(len(points), 1), 16)]
