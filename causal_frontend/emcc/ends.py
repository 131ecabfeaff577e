"""The search for the two ends: finished runs, pushed outwards one component at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from causal_frontend.emcc.moves import GAIN, Choice, Mover, Reader
from causal_frontend.emcc.objective import Objective
from causal_frontend.knowledge.linear import Members
from causal_frontend.polytopes.worlds import Layout
from credalnet import ImpossibleEvidenceError
from credalnet.arrays import Floats
from credalnet.engine.solve import solve
from credalnet.limits import Deadline

State = dict[Members, Choice]  # a whole model, as far as the query reads it

_CLOSED = 2e-8
_SLACK = 5e-7  # a value further than this outside the proved interval is rounding in a rare condition
_SWEEPS, _ROUNDS = 30, 4
_DRAWN_OUT, _FINALISTS = 12, 2


@dataclass
class End:
    way: int  # -1 for the lower end, 1 for the upper
    bound: float  # proved
    state: State | None = None
    score: float = -math.inf  # the value, times the way

    @property
    def closed(self) -> bool:
        return self.score >= self.way * self.bound - _CLOSED

    @property
    def met(self) -> bool:
        """Close enough to be called exact, though a push could still gain a digit."""
        return self.score >= self.way * self.bound - _SLACK

    def offer(self, state: State, score: float) -> None:
        if self.score < score <= self.way * self.bound + _SLACK:
            self.state, self.score = state, score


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
        self._movers = {
            m: movers[m] for m in free if m in movers and len(movers[m].pool.component.causes) > 1
        }
        self._exact = [members for members in free if members not in self._movers]

    def score(self, state: State, way: int) -> float:
        value = float(self._objective.values(_probabilities(state), np.array([_floor(state)]))[0])
        return -math.inf if math.isnan(value) else way * value

    def ascend(self, end: End, state: State, deadline: Deadline) -> None:
        """LPs over one hidden cause at a time, until none gains."""
        order, score = [*self._movers, *self._exact], self.score(state, end.way)
        self._random.shuffle(order)
        for _ in range(_SWEEPS):
            before = score
            for members in order:
                if end.closed:
                    return
                deadline.check("pushing EMCC runs outwards")
                cost = self._objective.cost(_probabilities(state), members, end.way, _floor(state))
                if members in self._movers:
                    choice = self._movers[members].pushed(state[members], cost, deadline)
                else:
                    choice = self._readers[members].best(cost, deadline)
                if (moved := self.score(state | {members: choice}, end.way)) >= score:
                    state, score = state | {members: choice}, moved
                    end.offer(state, score)
            if score <= before + 100 * GAIN:
                return

    def refine(self, end: End, deadline: Deadline, *, solving: bool) -> None:
        """From the best model so far: joint moves of each component's causes, and the engine on the rest."""
        for _ in range(_ROUNDS):
            before = end.score
            if solving:
                self.solve_rest(end, deadline)
            for members in self._movers:
                if end.state is not None and not end.met:
                    self.draw_out(end, end.state, members, deadline)
            if end.score <= before + 1e-7:
                return

    def draw_out_all(self, end: End, guide: State, deadline: Deadline) -> None:
        """From an end of the merged model, replaces each merged component with a true model near its best."""
        state = guide
        for members in self._movers:
            state = state | {members: self._drawn_out(end, state, members, None, deadline)[0]}
        if all(state[members].source is mover.pool.family for members, mover in self._movers.items()):
            end.offer(state, self.score(state, end.way))
            self.ascend(end, state, deadline)

    def draw_out(self, end: End, state: State, members: Members, deadline: Deadline) -> None:
        for choice in self._drawn_out(end, state, members, state[members].point, deadline):
            moved = state | {members: choice}
            end.offer(moved, self.score(moved, end.way))
            self.ascend(end, moved, deadline)

    def _drawn_out(
        self, end: End, state: State, members: Members, start: Floats | None, deadline: Deadline
    ) -> Sequence[Choice]:
        """The best few models of one component that joint moves reach, the best first."""
        mover, reader = self._movers[members], self._readers[members]
        fitted = mover.pool.points[mover.pool.accepted]
        count = max(1, min(_DRAWN_OUT, mover.pool.fitter.affordable))
        points = self._random.permutation(fitted)[:count]
        if start is not None:
            points = np.vstack([start, points[: max(1, count - 1)]])
        cost = self._objective.cost(_probabilities(state), members, end.way, _floor(state))
        if np.abs(cost[reader.free]).max() > 0:
            aim = np.maximum(cost, 0).sum()
            if reader.space is not None:
                aim = cost @ reader.best(cost, deadline).probabilities
            points = np.vstack([mover.drawn_out(points, cost, float(aim), deadline), points[:1]])
        others = {m: choice for m, choice in state.items() if m != members}
        trial = _probabilities(state) | {members: mover.probabilities(points)}
        scores = end.way * self._objective.values(trial, np.maximum(mover.floors(points), _floor(others)))
        return [mover.at(points[run]) for run in np.argsort(-scores, kind="stable")[:_FINALISTS]]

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
            found = solve(self._layout.problem(factors), dict, method="auto", deadline=deadline.share(0.3))
        except ImpossibleEvidenceError:
            return
        points = found.argmin if end.way < 0 else found.argmax
        numbered = ((members, (number, 0)) for number, members in enumerate(readings))
        state = state | {m: self._readers[m].at(points[key]) for m, key in numbered if key in points}
        end.offer(state, self.score(state, end.way))
        if found.interrupted:
            raise KeyboardInterrupt


def _probabilities(state: State) -> dict[Members, Floats]:
    return {members: choice.probabilities for members, choice in state.items()}


def _floor(state: State) -> float:
    return max((choice.floor for choice in state.values()), default=0)
