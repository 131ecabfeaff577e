"""Branch and bound, best node first. It can be stopped between any two statements and resumed."""

import heapq
import itertools

import numpy as np

from credalnet.arrays import Floats
from credalnet.engine.goal import Goal
from credalnet.engine.options import Conflict, Nodes
from credalnet.engine.relaxation import Assessment, Relaxation
from credalnet.engine.table import Table
from credalnet.engine.tensors import Sizes
from credalnet.limits import Deadline

_BATCH_CELLS = 2**19
_OPEN_BYTES = 2**28


class Brancher:
    def __init__(self, tables: list[Table], sizes: Sizes, goal: Goal, deadline: Deadline) -> None:
        self._goal, self._relaxation = goal, Relaxation(tables, sizes, goal.ratio, deadline)
        root = self._relaxation.root
        self._batch = (
            1
            if self._relaxation.has_programs
            else int(np.clip(_BATCH_CELLS // self._relaxation.work, 1, 256))
        )
        self._room = _OPEN_BYTES // (250 + root.allowed.size // 8 + root.limits.nbytes)
        self._open: list[tuple[float, int, bytes, bytes]] = []
        self._ticket = itertools.count(
            0, -1
        )  # among equals the newest goes first, which reaches leaves sooner
        self._dropped = -np.inf  # the highest bound of a node that was closed
        self.nodes, self.seconds = 0, 0.0
        self._push(root, np.array([goal.bound]))

    @property
    def _slack(self) -> float:
        # Boxes only ever approach a point, while vertices run out.
        return self._goal.tolerance * (0.8 if self._relaxation.has_programs else 0.01)

    @property
    def active(self) -> bool:
        goal = self._goal
        return 0 < len(self._open) < self._room and goal.bound > goal.score + self._slack

    def step(self, deadline: Deadline) -> None:
        """Works on one batch of nodes. If that is cut short, the goal's bound still stands."""
        goal, started = self._goal, deadline.elapsed
        taken = [heapq.heappop(self._open) for _ in range(min(self._batch, len(self._open)))]
        try:
            self._expand(self._unpack(taken), -np.array([entry[0] for entry in taken]), deadline)
        except BaseException:
            for entry in taken:
                heapq.heappush(self._open, entry)
            raise
        self.nodes, self.seconds = self.nodes + len(taken), self.seconds + deadline.elapsed - started
        if self._open and -self._open[0][0] <= goal.score + self._slack:
            self._dropped, self._open = max(self._dropped, -self._open[0][0]), []
        goal.prove(max(goal.score, self._dropped, -self._open[0][0] if self._open else -np.inf))

    def _expand(self, nodes: Nodes, inherited: Floats, deadline: Deadline) -> None:
        goal, relaxation = self._goal, self._relaxation
        level = goal.level + self._slack if goal.ratio else 0.0
        found = relaxation.assess(nodes, goal, np.full(len(inherited), level), deadline)
        improved = goal.offer(found.totals, lambda node: found.picks(node) + relaxation.settled)
        if goal.ratio:
            margins = found.gains
            bounds = self._ratio_bounds(nodes, found, level, inherited, deadline)
        else:
            level = goal.score + self._slack
            margins, bounds = found.gains - level, np.minimum(inherited, found.gains)
        promising = (margins > 0) & (bounds > level)
        self._dropped = max(self._dropped, np.minimum(bounds, level)[~promising].max(initial=-np.inf))

        for verdict in found.verdicts:
            hopeless = (verdict.excess >= margins) & (verdict.excess < np.inf) & promising
            if hopeless.any():
                verdict.options.discard(nodes, hopeless)
                self._dropped = max(self._dropped, level)
        blames = [verdict.blame for verdict in found.verdicts]
        blame = np.concatenate([*blames, np.zeros((1, len(bounds)))])
        worst, divisible = blame.argmax(axis=0), blame.max(axis=0) > 0
        # Without a conflict the node's own model is its best. Only a raised level can say more.
        again = promising & ~divisible & improved
        self._dropped = max(self._dropped, bounds[promising & ~divisible & ~again].max(initial=-np.inf))
        self._push(nodes.take(again.nonzero()[0]), bounds[again])

        columns = (promising & divisible).nonzero()[0]
        children = nodes.take(columns), nodes.take(columns)
        first = 0
        for verdict in found.verdicts:
            own = ((first <= worst[columns]) & (worst[columns] < first + len(verdict.blame))).nonzero()[0]
            if len(own):
                choices, where = worst[columns[own]] - first, columns[own]
                arrays = verdict.shares, verdict.best, verdict.weights, verdict.chosen
                conflict = Conflict(own, choices, *(array[choices, ..., where] for array in arrays))
                verdict.options.split(children, conflict, deadline)
            first += len(verdict.blame)
        for child in children:
            alive = np.all([np.ones(len(columns)), *(v.options.alive(child) for v in found.verdicts)], axis=0)
            self._push(child.take(alive.nonzero()[0]), bounds[columns][alive])

    def _ratio_bounds(
        self, nodes: Nodes, found: Assessment, level: float, inherited: Floats, deadline: Deadline
    ) -> Floats:
        """The best gain is convex in the level, so it reaches zero before any chord does."""
        gains, least = np.maximum(found.gains, 0), found.least_totals
        bounds = np.minimum(
            inherited, level + np.divide(gains, least, out=np.ones(len(gains)), where=gains < least)
        )
        hopeful = (gains > 0).nonzero()[0]
        if len(hopeful):
            width = bounds[hopeful] - level
            far = self._relaxation.assess(nodes.take(hopeful), self._goal, bounds[hopeful], deadline)
            drop = np.maximum(-far.gains, 0) * np.exp(
                np.minimum(far.log_scales - found.log_scales[hopeful], 300)
            )
            bounds[hopeful] = level + width * gains[hopeful] / (gains[hopeful] + drop)
        return bounds

    def _push(self, nodes: Nodes, bounds: Floats) -> None:
        packed = np.packbits(nodes.allowed, axis=0).T
        for bound, allowed, limits in zip(bounds.tolist(), packed, nodes.limits.T, strict=True):
            heapq.heappush(self._open, (-bound, next(self._ticket), allowed.tobytes(), limits.tobytes()))

    def _unpack(self, taken: list[tuple[float, int, bytes, bytes]]) -> Nodes:
        packed = np.frombuffer(b"".join(entry[2] for entry in taken), np.uint8).reshape(len(taken), -1)
        limits = np.frombuffer(b"".join(entry[3] for entry in taken)).reshape(len(taken), -1)
        allowed = np.unpackbits(packed, axis=1, count=len(self._relaxation.root.allowed))
        return Nodes(allowed.T.astype(bool, order="C"), limits.T.copy())
