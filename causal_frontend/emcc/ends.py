"""Local search for the two ends, which starts from finished runs and pushes them outwards."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from causal_frontend.emcc.family import Family
from causal_frontend.emcc.moves import GAIN, Choice, Mover, Reader
from causal_frontend.emcc.objective import Objective
from causal_frontend.knowledge.links import Members
from causal_frontend.polytopes.worlds import Layout
from credalnet import ImpossibleEvidenceError
from credalnet.backend import Deadline, Floats, InteriorPoint, LocalProblem, solve

State = dict[Members, Choice]  # a whole model, as far as the query reads it

_CLOSED = 0.04  # of an end's slack
_SWEEPS = 30
_STAGE = 5  # interior-point steps between two updates of the cost
_LEAST_BARRIER = 1e-9  # where a solve ends
_LOW_BARRIER = 1e-6  # what it aims to reach in the time that it has
_FAINT_BARRIER = 1e-4  # below this, it may be given up
_FAST_DECAY, _FASTEST_DECAY = 0.7, 0.5
_GRACE = 0.5  # seconds to turn the end of a solve into a model


@dataclass(eq=False)
class End:
    sign: int  # -1 for the lower end, 1 for the upper
    bound: float  # proved
    slack: float  # a value further than this outside the proved interval is rounding in a rare condition
    state: State | None = None
    score: float = -math.inf  # the best value so far, times the sign

    @property
    def gap(self) -> float:
        return self.sign * self.bound - self.score

    @property
    def met(self) -> bool:
        """Close enough to be called exact, though a push could still gain a digit."""
        return self.gap <= self.slack

    def offer(self, state: State, score: float) -> None:
        if self.score < score <= self.sign * self.bound + self.slack:
            self.state, self.score = state, score

    def prove(self, bound: float) -> None:
        """A bound that a model already beats rests on rounding, and is passed over."""
        if self.score - self.slack <= self.sign * bound < self.sign * self.bound:
            self.bound = bound


def all_met(ends: Iterable[End]) -> bool:
    return all(end.met for end in ends)


class Pusher:
    def __init__(
        self,
        layout: Layout,
        objective: Objective,
        readers: Mapping[Members, Reader],
        movers: Mapping[Members, Mover],
        random: np.random.Generator,
    ) -> None:
        self._layout, self._objective, self._readers, self._random = layout, objective, readers, random
        free = [members for members, reader in readers.items() if reader.free.any()]
        self.movers = {m: movers[m] for m in free if m in movers and len(movers[m].pool.component.causes) > 1}
        """The free components with several hidden causes."""
        self._exact = [members for members in free if members not in self.movers]

    def score(self, state: State, sign: int) -> float:
        value = float(self._objective.values(_probabilities(state), np.array([_threshold(state)]))[0])
        return -math.inf if math.isnan(value) else sign * value

    def coordinate_ascent(self, end: End, state: State, deadline: Deadline) -> None:
        """LPs over one hidden cause at a time, until none gains. Learned equations stay."""
        order = [*(m for m, mover in self.movers.items() if mover.has_equations), *self._exact]
        score = self.score(state, end.sign)
        end.offer(state, score)
        self._random.shuffle(order)
        for _ in range(_SWEEPS):
            before = score
            for members in order:
                if end.gap <= _CLOSED * end.slack:
                    return
                deadline.check("pushing EMCC runs outwards")
                cost = self._cost(state, members, end.sign)
                if members in self.movers:
                    choice = self.movers[members].block_ascent(state[members], cost, deadline)
                else:
                    choice = self._readers[members].best(cost, deadline)
                if (moved := self.score(state | {members: choice}, end.sign)) >= score:
                    state, score = state | {members: choice}, moved
                    end.offer(state, score)
            if score <= before + 100 * GAIN:
                return

    def interior_point(
        self,
        end: End,
        state: State,
        starts: Mapping[Members, tuple[LocalProblem[Family], Floats]],
        *,
        width: float,
        barrier: float,
        decay: float,
        deadline: Deadline,
    ) -> None:
        """Moves these components together. The `barrier`, a share of `width`, falls by `decay` a step."""
        methods = {
            m: InteriorPoint(problem, point, self._random, barrier) for m, (problem, point) in starts.items()
        }
        state, patience = dict(state), deadline.share(0.8)
        while barrier > _LEAST_BARRIER and not patience.passed:
            began = patience.elapsed
            for members, method in methods.items():
                cost = self._cost(state, members, end.sign) / width
                for step in range(_STAGE):
                    method.step(cost, barrier * decay**step)
                method.update_working_set()
                probabilities = method.problem.probabilities(method.point)
                state[members] = Choice(probabilities, method.problem.space, method.point)
            for members in self._exact:
                state[members] = self._readers[members].best(self._cost(state, members, end.sign), deadline)
            barrier *= decay**_STAGE
            # A solve that is cut short gives next to nothing, so a slow one lowers its barrier faster.
            steps = max(1.0, _STAGE * patience.remaining / (patience.elapsed - began + 1e-9))
            decay = max(min(decay, (_LOW_BARRIER / barrier) ** (1 / steps)), _FASTEST_DECAY)
            if barrier < _FAINT_BARRIER:
                # The barrier costs about its weight for each block, so this solve cannot beat the best.
                if self.score(state, end.sign) + width * (300 * barrier + 0.01) < end.score:
                    return
                decay = min(decay, (decay + _FAST_DECAY) / 2)
        deadline = deadline.extended(_GRACE)
        for members, method in methods.items():
            if (choice := self.movers[members].restored(method.problem, method.point, deadline)) is None:
                return
            state[members] = choice
        self.coordinate_ascent(end, state, deadline)

    def with_random_vertices(self, state: State, deadline: Deadline) -> State:
        """With a random vertex for each component that has a polytope."""
        return state | {m: self._readers[m].random_vertex(self._random, deadline) for m in self._exact}

    def _cost(self, state: State, members: Members, sign: int) -> Floats:
        return self._objective.cost(_probabilities(state), members, sign, _threshold(state))

    def solve_rest(self, end: End, deadline: Deadline) -> None:
        """Fixes the components with several causes, and gives the engine the others' polytopes together."""
        if len(self._exact) < 2 or end.state is None or end.met:
            return
        state, readings = end.state, self._layout.readings
        factors = [
            self._readers[m].factor(reading) if m in self._exact else reading.factor(state[m].probabilities)
            for m, reading in readings.items()
        ]
        try:
            found = solve(self._layout.problem(factors), dict, method="auto", deadline=deadline)
        except ImpossibleEvidenceError:
            return
        points = found.argmin if end.sign < 0 else found.argmax
        numbered = ((members, (number, 0)) for number, members in enumerate(readings))
        state = state | {m: self._readers[m].at(points[key]) for m, key in numbered if key in points}
        end.offer(state, self.score(state, end.sign))
        if found.interrupted:
            raise KeyboardInterrupt


def _probabilities(state: State) -> dict[Members, Floats]:
    return {members: choice.probabilities for members, choice in state.items()}


def _threshold(state: State) -> float:
    return max((choice.threshold for choice in state.values()), default=0)
