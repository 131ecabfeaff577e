"""Bounds on all the models that are left at a node of the search, for a batch of nodes.

The tables stand in a line. A backward pass lets each choice see every variable that is still in scope, which
can only raise the score. In truth a choice is made once, so it has a regret in each cell that it saw. A
forward pass gives a floor under each cell's weight; the least regret at those weights is lost by every model,
and comes off the bound. What remains of the gap shrinks with the product of two sets' widths.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from credalnet.arrays import Floats
from credalnet.engine.goal import Goal
from credalnet.engine.options import Listed, Nodes, Options, Unlisted
from credalnet.engine.passage import Passage
from credalnet.engine.table import SIDE, Picks, Table
from credalnet.engine.tensors import Scope, Sizes, arrange, cells_of, magnitudes
from credalnet.limits import MAX_TABLE_CELLS, Deadline, require_at_most

_UPSTREAM = 0.3  # the weight that closed the most searches on random networks with loops
_CAUTION = 1 - 1e-11  # a regret is a difference, so rounding must not make it look larger


@dataclass
class _Stage:
    table: Table
    backward: Passage
    forward: Passage
    options: list[Options]


@dataclass
class Assessment:
    """What one pair of passes found. Each array has one entry a node."""

    gains: Floats  # a proved bound on the weighted totals, divided by exp(log_scales)
    log_scales: Floats
    least_totals: Floats  # a floor under the sum of the totals, on the same scale
    totals: Floats  # of one model in the node, on the same scale
    verdicts: list["Verdict"]

    def picks(self, node: int) -> Picks:
        return [pick for verdict in self.verdicts for pick in verdict.options.picks(verdict.chosen, node)]


@dataclass
class Verdict:
    """What the passes found about one group of choices."""

    options: Options
    shares: Floats  # (choice, vertex, cell, node)
    best: Floats  # (choice, cell, node)
    weights: Floats  # (choice, cell, node), in the node's one model
    chosen: np.ndarray
    excess: Floats  # (choice, vertex, node): certain regret past the least
    blame: Floats  # (choice, node): its part in the gap between the bound and that model


class Relaxation:
    def __init__(self, tables: list[Table], sizes: Sizes, ratio: bool, deadline: Deadline) -> None:
        self._sizes, self._ratio = sizes, ratio
        self.settled: Picks = [(table.settled, 0) for table in tables if table.settled is not None]
        line, cuts = _line_up(tables, sizes, deadline)
        self.work = 1
        for table, before, after in zip(line, cuts, cuts[1:], strict=False):
            cells = cells_of((before | after).difference(table.rows), sizes)
            columns = sum(program.polytope.size for program in table.programs)
            self.work += (table.points[..., 0].size + columns + len(table.base)) * max(
                cells, table.base.shape[1]
            )
        advice = "the graph is too densely connected for this method; try method='approxlp'"
        require_at_most(self.work, 4 * MAX_TABLE_CELLS, "the size of one pass of the search", advice)

        backward: list[Passage] = []
        for table, cut in zip(reversed(line), reversed(cuts[:-1]), strict=True):
            deadline.check("searching")
            backward.append(Passage(table, backward[-1].scope if backward else (SIDE,), cut, sizes))
        self._stages: list[_Stage] = []
        self._scopes: list[Scope] = [()]
        flags = limits = 0
        for table, passage, cut in zip(line, reversed(backward), cuts[1:], strict=True):
            deadline.check("searching")
            forward = Passage(table, self._scopes[-1], cut, sizes)
            options: list[Options] = [Listed(table, passage, forward, flags)] if table.sources else []
            flags += table.points[..., 0].size
            for program in table.programs:
                options.append(Unlisted(program, passage, forward, limits))
                limits += 2 * program.image.shape[0]
            self._stages.append(_Stage(table, passage, forward, options))
            self._scopes.append(forward.scope)
        self.has_programs = limits > 0
        self.root = Nodes(np.zeros((flags, 1), dtype=bool), np.zeros((limits, 1)))
        for stage in self._stages:
            for each in stage.options:
                each.open(self.root)

    def assess(self, nodes: Nodes, goal: Goal, levels: Floats, deadline: Deadline) -> Assessment:
        message, passed, log_scales = goal.weights_at(levels), [], np.zeros(len(levels))
        for stage in reversed(self._stages):
            deadline.check("searching")
            received = stage.backward.receive(message)
            message = stage.backward.constant(received)
            seen = []
            for options in stage.options:
                shares = stage.backward.through(received, options.backward, options.at)
                seen.append((shares, options.highest(shares, nodes, deadline)))
                stage.backward.add(message, seen[-1][1], options.at)
            scale = magnitudes(message) if self._ratio and stage.backward.scope else np.ones(len(levels))
            message, log_scales = message / scale, log_scales + np.log(scale)
            passed.append((seen, scale))

        gains, verdicts, slack = message.ravel(), [], []
        floor = actual = np.ones((1, len(levels)))
        for stage, scope, (seen, scale) in zip(self._stages, self._scopes, reversed(passed), strict=False):
            floor, actual = floor / scale, actual / scale
            backward, forward = stage.backward, stage.forward
            low, real = (
                arrange(m, scope, [backward.rows, backward.free], self._sizes) for m in (floor, actual)
            )
            from_floor, from_actual = forward.receive(floor), forward.receive(actual)
            floor, actual = forward.constant(from_floor), forward.constant(from_actual)
            for options, (shares, best) in zip(stage.options, seen, strict=True):
                slots = backward.slots[options.at]
                regret, excess = options.regret(shares, best, low[slots], nodes, deadline)
                gains = gains - _CAUTION * regret.sum(axis=0)
                chosen, loss = options.choose(shares, best, real[slots], nodes, deadline)
                verdicts.append(
                    Verdict(options, shares, best, real[slots], chosen, _CAUTION * excess, loss - regret)
                )
                onward = forward.through(from_floor, options.forward, options.at)
                least = np.maximum(-options.highest(-onward, nodes, deadline), 0)
                forward.add(floor, least, options.at)
                forward.add(
                    actual, options.through(forward, options.forward, from_actual, chosen), options.at
                )
                slack.append(options.picked(onward, chosen) - least)
        totals = actual.reshape(self._sizes[SIDE], -1)
        self._blame_upstream(verdicts, slack, [scale for _, scale in passed])
        return Assessment(gains, log_scales, floor.sum(axis=(0, 1)), totals, verdicts)

    def _blame_upstream(self, verdicts: list[Verdict], slack: list[Floats], scales: list[Floats]) -> None:
        """A regret escapes the bound where its weight exceeds the floor: the earlier choices' doing."""
        regrets = np.zeros((self._sizes[SIDE], len(scales[0])))
        scope: Scope = (SIDE,)
        waiting = list(zip(verdicts, slack, strict=True))
        for stage, scale in zip(reversed(self._stages), scales, strict=True):
            backward, forward = stage.backward, stage.forward
            ahead = arrange(regrets, scope, [forward.rows, forward.free], self._sizes)
            received = backward.receive(regrets)
            regrets = backward.constant(received)
            for options in reversed(stage.options):
                verdict, above = waiting.pop()
                if isinstance(options, Listed):
                    verdict.blame += _UPSTREAM * (above * ahead[forward.slots[options.at]]).sum(axis=1)
                own = verdict.best - options.picked(verdict.shares, verdict.chosen)
                later = options.through(backward, options.backward, received, verdict.chosen)
                backward.add(regrets, own + later, options.at)
            regrets, scope = regrets / scale, backward.scope


def _line_up(
    tables: list[Table], sizes: Sizes, deadline: Deadline
) -> tuple[list[Table], list[frozenset[int]]]:
    """An order with parents before children where that is possible, and the variables across each cut."""
    users: dict[int, dict[Table, None]] = {}
    for table in tables:
        for variable in table.scope:
            users.setdefault(variable, {})[table] = None
    waiting = {table: number for number, table in enumerate(tables)}
    cut = frozenset([SIDE])

    def after(table: Table) -> frozenset[int]:
        return frozenset(v for v in cut | table.variables if len(users[v]) > (v in table.variables))

    def unready(table: Table) -> int:
        return sum(len(users[variable]) - 1 for variable in table.heads)

    line, cuts = [], [cut]
    while waiting:
        deadline.check("searching")
        # Choices that see nothing are made exactly, so linear programs go as early as the arcs allow.
        nearby = heapq.nsmallest(32, waiting, key=lambda t: (unready(t), cut.isdisjoint(t.variables)))
        table = min(
            nearby, key=lambda t: (unready(t), bool(t.programs), cells_of(after(t), sizes), -waiting[t])
        )
        cut = after(table)
        del waiting[table]
        for variable in table.scope:
            del users[variable][table]
        line.append(table)
        cuts.append(cut)
    return line[::-1], cuts[::-1]
