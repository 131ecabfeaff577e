"""Moves of one component's model that raise a weighted sum of its events, with the likelihood held."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.family import Family
from causal_frontend.emcc.fitting import Limits
from causal_frontend.emcc.newton import Loss, descend
from causal_frontend.emcc.pool import Pool
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.polytopes.junction import JunctionTree
from causal_frontend.polytopes.responses import Event
from causal_frontend.polytopes.worlds import Reading
from credalnet import NumericalError
from credalnet.arrays import Floats, matrix_of
from credalnet.engine.problem import Factor
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

GAIN = 1e-10  # less is rounding
_DIGITS = 1e6  # how many times the error of a fit a condition's probability must be
_ROUNDING, _REFIT_ERROR = 1e-15, 1e-11
_SOFTNESSES = (1.0, 30.0, 1e3, 3e4)


class Choice(NamedTuple):
    """One model of a component: the probabilities that the query reads, and the point that has them."""

    probabilities: Floats
    source: Family | JunctionTree | None  # None if the data give them outright
    point: Floats
    floor: float = 0  # a condition that is rarer than this may be nothing but the error of the fit


class Reader:
    """The probabilities of the query's events in one component."""

    def __init__(self, component: Component, events: Sequence[Event], space: Space | None) -> None:
        self.events, self.space, self.known = events, space, component.known(events)
        self.free = np.isnan(self.known)
        if space is not None:
            self._image = space.tree.matrix(
                [{e: 1.0} for e, free in zip(events, self.free, strict=True) if free]
            )

    def at(self, point: Floats) -> Choice:
        """A point of the polytope."""
        assert self.space is not None
        probabilities = self.known.copy()
        probabilities[self.free] = self._image @ point
        return Choice(probabilities, self.space.tree, point)

    def best(self, cost: Floats, deadline: Deadline) -> Choice:
        """With one hidden cause, the likeliest models are the polytope, so one LP is enough."""
        assert self.space is not None
        return self.at(self.space.polytope.maximise(self._image.T @ cost[self.free], deadline)[0])

    def factor(self, reading: Reading) -> Factor:
        assert self.space is not None
        return reading.factor(self.known, self.space.polytope, self._image)

    def random_vertex(self, random: np.random.Generator, deadline: Deadline) -> Choice:
        return self.best(random.standard_normal(len(self.events)), deadline)


class Mover:
    """Moves among the points of a pool's family."""

    def __init__(self, pool: Pool, events: Sequence[Event]) -> None:
        self.pool, self._family, self._events = pool, pool.family, events
        self._rows = pool.family.rows([{event: 1.0} for event in events])

    def probabilities(self, points: Floats) -> Floats:
        """By (run, event)."""
        return np.vstack([self._rows.values(some) for some in _chunks(points)])[:, : len(self._events)]

    def floors(self, points: Floats) -> Floats:
        """`Choice.floor` for each run."""
        misses = np.concatenate([self.pool.limits.largest_miss(some) for some in _chunks(points)])
        return _DIGITS * np.maximum(misses, _REFIT_ERROR if self.pool.note else _ROUNDING)

    def at(self, point: Floats) -> Choice:
        return Choice(self.probabilities(point[None])[0], self._family, point, self.floors(point[None])[0])

    def pushed(self, choice: Choice, cost: Floats, deadline: Deadline) -> Choice:
        """One LP for each hidden cause in turn, with the others fixed, which makes the constraints linear."""
        limits = self.pool.limits
        for block in self._family.blocks:
            deadline.check("pushing EMCC runs outwards")
            slope = cost @ self._rows.jacobian(choice.point[None])[0, : len(cost), block]
            if np.ptp(slope) <= GAIN * np.abs(cost).max():
                continue
            point = choice.point.copy()
            try:
                point[block] = self._slice(choice.point, block).maximise(slope, deadline)[0]
            except NumericalError:  # the slice is often a single point, which rounding can lose
                continue
            point = self._family.normalised(point, 0)
            moved = self.at(point)
            if cost @ moved.probabilities >= cost @ choice.probabilities and limits.met_by(point[None])[0]:
                choice = moved
        return choice

    def _slice(self, point: Floats, block: slice) -> Polytope:
        """The values of one block that leave every row as it is, or within its limits."""
        limits, family = self.pool.limits, self._family
        matrix = limits.rows.jacobian(point[None])[0, :, block]
        matrix = np.where(np.abs(matrix) > 1e-13, matrix, 0)
        values, own = limits.rows.values(point[None])[0], matrix @ point[block]
        equal = limits.loss.lower == limits.loss.upper
        lower = own + np.where(equal, 0, np.minimum(limits.loss.lower - values, 0))
        upper = own + np.where(equal, 0, np.maximum(limits.loss.upper - values, 0))
        groups = np.searchsorted(family.starts, np.arange(block.start, block.stop), side="right")
        groups, columns = groups - groups[0], np.arange(len(groups))
        ones = np.ones(groups[-1] + 1)
        sums = matrix_of(groups, columns, np.ones(len(groups)), (len(ones), len(groups)))
        return Polytope(sums, ones, ones).restricted(
            np.vstack([matrix, 1 - family.allowed[block]]), np.append(lower, 0), np.append(upper, 0)
        )

    def drawn_out(self, points: Floats, cost: Floats, aim: float, deadline: Deadline) -> Floats:
        """Moves all the causes of some runs together, where one at a time is stuck. Those that fit come back.

        The sum is pulled towards `aim`, ever more weakly against the pull of the data.
        """
        family, component, scale = self._family, self.pool.component, np.abs(cost).max()
        wanted = {event: weight / scale for event, weight in zip(self._events, cost, strict=True) if weight}
        both = Limits(family, component.assumptions + component.data, [wanted])
        points = family.normalised(points, 1e-3 / family.lengths.max())
        for softness in _SOFTNESSES:
            loss = Loss(
                np.append(aim / scale, both.loss.lower[1:]),
                both.loss.upper,
                np.append(softness, both.loss.softness[1:]),
            )
            points = descend(family, both.rows, loss, points, deadline, steps=30, stall=1e-4)
        points, accepted = self.pool.limits.restored(points, deadline)
        return points[accepted]


def _chunks(points: Floats) -> list[Floats]:
    return [points[start : start + 16] for start in range(0, max(len(points), 1), 16)]
