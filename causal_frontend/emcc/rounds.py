"""The order of the local solves: fresh starts, the best model again, and ever more hidden states."""

import contextlib
import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.ends import End, Pusher, State
from causal_frontend.emcc.family import Family
from causal_frontend.emcc.moves import Choice, Mover
from credalnet import TimeLimitError
from credalnet.backend import Deadline, Floats, LocalProblem, interval


class Round(NamedTuple):
    growth: int  # how many times the hidden causes have been given more states
    barrier: float
    decay: float  # the factor by which the barrier falls in each step
    fresh: bool = True  # or else from the best model so far


Starts = Sequence[Sequence[State]]
_FIRST = Round(0, 1e-2, 0.85)
_IDLE_ROUNDS = 6
_progress = logging.getLogger("credalnet.progress.emcc")


class Rounds:
    """`starts` are runs for each end, the most extreme first. At the deadline, the work just stops."""

    def __init__(
        self,
        pusher: Pusher,
        ends: Sequence[End],
        limits: tuple[float, float],
        random: np.random.Generator,
        *,
        solving: bool,
    ) -> None:
        """With `solving`, the engine finds the best of the other components together after each round."""
        self._pusher, self._ends, self._random, self._solving = pusher, ends, random, solving
        self._narrowest = max(1e-3 * (limits[1] - limits[0]), 1e-300)
        self._schedules = {end: self._schedule(end) for end in ends if pusher.movers}

    def first(self, starts: Starts, deadline: Deadline) -> None:
        for end, states, left in zip(self._ends, starts, (2, 1), strict=True):
            with contextlib.suppress(TimeLimitError):
                share = deadline.share(1 / left)
                self._pusher.coordinate_ascent(end, states[0], share)
                self._solve(end, states[0], _FIRST, share)
                for state in states[1:]:
                    if not end.met:
                        self._pusher.coordinate_ascent(
                            end, self._pusher.with_random_vertices(state, share), share
                        )

    def more(self, starts: Starts, deadline: Deadline, most: float = math.inf) -> None:
        with contextlib.suppress(TimeLimitError):
            while self._schedules and most > 0:
                most -= 1
                for end, states in zip(self._ends, starts, strict=True):
                    deadline.check("pushing EMCC runs outwards")
                    if end in self._schedules and (plan := next(self._schedules[end], None)):
                        state = states[int(self._random.integers(len(states)))]
                        self._solve(end, self._pusher.with_random_vertices(state, deadline), plan, deadline)
                    else:
                        self._schedules.pop(end, None)

    @property
    def _width(self) -> float:
        """What a barrier is measured against."""
        return max(self._ends[1].bound - self._ends[0].bound, self._narrowest)

    def _schedule(self, end: End) -> Iterator[Round]:
        """Until the end is met, or several in a row have gained next to nothing."""
        idle = 0
        for cycle in itertools.count():
            decay = 1 - 0.1 / (1 + cycle)
            for each in (
                Round(cycle + 1, 1e-2, decay),
                Round(cycle + 1, 1e-3, decay, fresh=False),
                Round(cycle + 2, 5e-2, decay),
                Round(cycle + 2, 1e-4, decay, fresh=False),
            ):
                if end.met or idle >= _IDLE_ROUNDS:
                    return
                before, gap = end.score, end.gap
                yield each
                idle = 0 if end.score - before > min(1e-3 * self._width, gap / 10) else idle + 1

    def _solve(self, end: End, state: State, plan: Round, deadline: Deadline) -> None:
        pusher = self._pusher
        if pusher.movers and not end.met:
            _progress.info("EMCC: pushing runs outwards%s", standing(self._ends))
            state = state if plan.fresh else end.state or state
            starts = {m: self._start(mover, state[m], plan, deadline) for m, mover in pusher.movers.items()}
            pusher.interior_point(
                end,
                state,
                starts,
                width=self._width,
                barrier=plan.barrier,
                decay=plan.decay,
                deadline=deadline,
            )
        if self._solving:
            pusher.solve_rest(end, deadline.share(0.1))

    def _start(
        self, mover: Mover, choice: Choice, plan: Round, deadline: Deadline
    ) -> tuple[LocalProblem[Family], Floats]:
        problem, point = mover.grown(choice, plan.growth)
        if plan.fresh and plan != _FIRST:
            shaken = 0.2 * point + 0.8 * problem.space.drawn(self._random, near_face=mover.has_equations)
            points, accepted = problem.constraints.restored(shaken[None], deadline)
            point = points[0] if accepted[0] else point
        return problem, point


def standing(ends: Sequence[End]) -> str:
    return "" if ends[0].state is None else f", attained {interval(-ends[0].score, ends[1].score)}"
