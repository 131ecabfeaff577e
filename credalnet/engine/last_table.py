"""The best choices in one table, for each of many settings of all the others.

With the rest fixed the totals are linear in the table, so each choice is an argmax or a linear program.
"""

from collections.abc import Callable

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.engine.goal import Goal
from credalnet.engine.table import SIDE, Combination, Picks, Table
from credalnet.engine.tensors import Sizes, arrange
from credalnet.geometry.lp import NOISE
from credalnet.limits import Deadline

_ROUNDING = 1e-11


def respond(table: Table, costs: Floats, deadline: Deadline) -> tuple[Ints, list[Floats], Floats]:
    """For costs (row, cell, batch): the best vertices, the programs' best points, and the proved maxima."""
    gains = table.points @ costs[table.at]
    bounds = np.einsum("rc,rcb->b", table.base, costs) + gains.max(axis=1).sum(axis=0)
    points = []
    for program in table.programs:
        answers = []
        for cost in (program.image.T @ costs[program.at]).T:
            answers.append(program.polytope.maximise(cost, deadline))
        points.append(np.array([point for point, _ in answers]).T)
        bounds += [bound for _, bound in answers]
    return gains.argmax(axis=1), points, bounds


def induct(table: Table, objective: Table, goal: Goal, sizes: Sizes) -> Table:
    """The objective over the table's rows, after its best choices. The goal must not be a ratio.

    The objective may read only this table's variables, and no other table may read those inside a row. The
    others then only put a non-negative weight on each row, which cannot change its best vertex.
    """
    if objective.scope == (*table.free, SIDE):  # the same values serve every row
        values = objective.base.reshape(-1, len(goal.signs))
        shares, totals = table.points @ values, table.base @ values
    else:
        values = arrange(objective.base.T, objective.scope, [table.rows, table.free, (SIDE,)], sizes)[..., 0]
        shares, totals = table.points @ values[table.at], (table.base[:, None] @ values)[:, 0]
    best = (shares @ goal.signs).argmax(axis=1)
    np.add.at(totals, table.at, shares[np.arange(len(best)), best])
    earlier = [each.settled for each in (table, objective) if each.settled is not None]
    settled = Combination([*table.sources, *earlier], np.array([best.tolist() + [0] * len(earlier)]))
    heads = (table.heads | objective.heads).intersection(table.rows)
    return Table.constant((*table.rows, SIDE), heads, totals, settled)


def solve_last(
    table: Table, gradients: Floats, goal: Goal, others: Callable[[int], Picks], deadline: Deadline
) -> float:
    """Offers the best model to the goal, and returns a proved bound on the scores of them all.

    `gradients` is (row, cell, side, batch). With programs, the batch must have one member.
    """
    while True:
        weights = goal.weights_past(goal.totals[:, None])[:, 0]
        costs = np.einsum("rcsb,s->rcb", gradients, weights)
        vertices, points, gains = respond(table, costs, deadline)
        best = int(gains.argmax())
        vertices, gain = vertices[:, best, None], gains[best]
        totals = np.einsum("rcs,rcb->sb", gradients[..., best], table.values(vertices, points))
        record = table.picks(vertices[:, 0], [point[:, 0] for point in points]) + others(best)
        improved = goal.offer(totals, lambda _: record)  # noqa: B023
        if not goal.ratio:
            return float(gain)
        if not improved:
            break
    if not table.programs or gain <= 0:
        return goal.level + _ROUNDING * abs(goal.level)
    if gain <= NOISE * np.abs(costs).max() and goal.tolerance > 2 * _ROUNDING:
        return goal.level + _ROUNDING
    # A margin this thin can hide within HiGHS's tolerance, so the duals may prove more at a higher level.
    for margin in (0.01, 0.5):
        level = goal.level + margin * goal.tolerance
        costs = np.einsum("rcsb,sb->rcb", gradients, goal.weights_at(np.array([level])))
        (gain,) = respond(table, costs, deadline)[2]
        if gain <= 0:
            return level
    # What is left of the gain is worth the most where the denominator is the least.
    least = -respond(table, -gradients.sum(axis=2), deadline)[2][0]
    return level + gain / least if least > 0 else 1.0
