"""A component's polytope with generated columns: each is one mechanism for every member."""

import contextlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.witness import Located, Mixture
from causal_frontend.polytopes.responses import Event
from credalnet import ImpossibleEvidenceError, TimeLimitError
from credalnet.backend import Columns, Conjunctions, Deadline, Floats, Round, matrix_of

_progress = logging.getLogger("credalnet.progress")
_CLOSED = 1e-8
_RARE = 1e-7  # a condition that is rarer may be nothing but the solver's tolerance


class _Mechanisms(NamedTuple):
    found: Round
    contexts: dict[str, int]

    def mixture(self, point: Floats) -> Mixture:
        weights, assignments = self.found.mixture.listed()
        tables = np.split(assignments, np.cumsum(list(self.contexts.values()))[:-1], axis=1)
        return weights, dict(zip(self.contexts, tables, strict=True))


@dataclass
class End:
    way: int
    bound: float
    value: float
    model: Located | None = None


class Generated:
    def __init__(self, component: Component, events: Sequence[Event], seed: int) -> None:
        """`events` are those that the query reads."""
        constraints, self._count = component.assumptions + component.data, len(events)
        numbers = {event: number for number, event in enumerate(events)}
        entries = [
            (row, numbers.setdefault(event, len(numbers)), weight)
            for row, constraint in enumerate(constraints)
            for event, weight in constraint.terms.items()
        ]
        # With each context's last state, which no row needs, the mixed-integer programme is much tighter.
        for event in component.given:
            numbers.setdefault(event, len(numbers))
        self._contexts, self._size = component.responses.contexts, len(numbers)
        keys = [(v, context) for v, count in self._contexts.items() for context in range(count)]
        node = {key: number for number, key in enumerate(keys)}
        conjunctions = [{node[v, context]: state for v, context, state in sorted(event)} for event in numbers]
        rows, columns, weights = np.reshape(entries, (-1, 3)).T
        matrix = matrix_of(
            rows.astype(np.intp), columns.astype(np.intp), weights, (len(constraints), len(numbers))
        )
        lower, upper = np.array([constraint[1:] for constraint in constraints], float).reshape(-1, 2).T
        nodes = Conjunctions([component.sizes[v] for v, _ in keys], conjunctions)
        self.columns, self.interrupted = Columns(nodes, matrix, lower, upper, seed), False

    def ends(self, sides: Floats, limits: tuple[float, float], deadline: Deadline) -> list[End]:
        """`sides` has the events' weights in the query's numerator and, if there is one, its denominator."""
        self._sides = np.pad(sides, ((0, 0), (0, self._size - self._count)))
        self._ends = [End(way, limit, -way * math.inf) for way, limit in zip((-1, 1), limits, strict=True)]
        rarest = 1.0
        try:
            if len(sides) > 1:
                rarest = self._rarest(deadline.share(0.3))
            for end, left in zip(self._ends * 2, (2, 1, 1, 1), strict=True):
                with contextlib.suppress(TimeLimitError):
                    self._close(end, rarest, deadline.share(1 / left))
        except KeyboardInterrupt:
            if self._ends[0].model is None:
                raise
            self.interrupted = True
        if self._ends[0].model is None:
            raise TimeLimitError(
                "the time limit ran out while generating columns; raise time_limit (--time-limit)"
            )
        return self._ends

    def _rarest(self, deadline: Deadline) -> float:
        """A proved floor under the condition's probability. On the way, a model in which it is possible."""
        for found in self.columns.maximise(self._sides[1], deadline):
            if self._offer(found):
                break
        else:
            raise ImpossibleEvidenceError(
                f"the condition is impossible, or rarer than {_RARE:g}, in every model; choose another"
            )
        least = 0.0
        with contextlib.suppress(TimeLimitError):
            for found in self.columns.maximise(-self._sides[1], deadline):
                least = max(least, -found.bound)
        return least

    def _close(self, end: End, rarest: float, deadline: Deadline) -> None:
        """For a ratio these are Dinkelbach's steps: no model gains on the best so far."""
        ratio = len(self._sides) > 1
        while end.way * (end.bound - end.value) > _CLOSED:
            par = end.value if ratio else 0.0
            for found in self.columns.maximise(end.way * (self._sides[0] - par * self._sides[-1]), deadline):
                self._offer(found)
                if rarest > 0 or found.bound <= 1e-13:
                    gain = max(found.bound, 0) / (rarest or 1) if ratio else found.bound
                    end.bound = end.way * min(end.way * end.bound, end.way * par + gain)
                _progress.info("generating columns: attained %.6f, proved %.6f", end.value, end.bound)
            if not ratio or end.way * (end.value - par) <= _CLOSED:
                return

    def _offer(self, found: Round) -> bool:
        top, *bottom = self._sides @ found.probabilities
        if bottom and bottom[0] < _RARE:
            return False
        value = float(top / bottom[0] if bottom else top)
        for end in self._ends:
            if end.way * value > end.way * end.value:
                end.value, end.model = value, (_Mechanisms(found, self._contexts), found.probabilities)
        return True
