"""The order of the local solves: fresh starts, the best model again, and ever more hidden states."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.ascent import Course
from causal_frontend.emcc.ends import End, Pusher, State
from causal_frontend.emcc.moves import Mover
from causal_frontend.knowledge.linear import Members
from credalnet.arrays import Floats
from credalnet.limits import Deadline


class Round(NamedTuple):
    growth: int  # how many times the hidden causes have been given more states
    barrier: float
    fading: float  # of the barrier, in each step
    fresh: bool = True  # or else from the best model so far


FIRST = Round(0, 1e-2, 0.85)
_IDLE_ROUNDS = 6


def later_rounds(end: End, width: float) -> Iterator[Round]:
    """Until the end is met, or several in a row have gained next to nothing."""
    idle = 0
    for lap in itertools.count():
        fading = 1 - 0.1 / (1 + lap)
        for each in (
            Round(lap, 1e-3, fading),
            Round(lap + 1, 1e-2, fading),
            Round(lap + 1, 1e-3, fading, fresh=False),
            Round(lap + 1, 1e-5, 0.97, fresh=False),
        ):
            if end.met or idle >= _IDLE_ROUNDS:
                return
            before, gap = end.score, end.gap
            yield each
            idle = 0 if end.score - before > min(1e-3 * width, gap / 10) else idle + 1


def play(
    pusher: Pusher,
    end: End,
    state: State,
    plan: Round,
    width: float,
    random: np.random.Generator,
    deadline: Deadline,
) -> None:
    """`state` has a run of each component."""
    if not plan.fresh and end.state is not None:
        state = end.state
    starts: dict[Members, tuple[Course, Floats]] = {
        members: _start(mover, state, members, plan, random, deadline)
        for members, mover in pusher.movers.items()
    }
    pusher.anneal(
        end, state, starts, width=width, barrier=plan.barrier, fading=plan.fading, deadline=deadline
    )


def _start(
    mover: Mover, state: State, members: Members, plan: Round, random: np.random.Generator, deadline: Deadline
) -> tuple[Course, Floats]:
    course, point = mover.grown(state[members], plan.growth)
    if plan.fresh and plan != FIRST:
        shaken = 0.2 * point + 0.8 * course.family.drawn(random, near_face=mover.given)
        points, accepted = course.limits.restored(shaken[None], deadline)
        point = points[0] if accepted[0] else point
    return course, point
