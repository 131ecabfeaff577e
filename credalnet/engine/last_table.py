"""The best choices in one table, with all the others fixed.

With the rest fixed the totals are linear in the table, so each choice is an argmax or a linear program.
"""

from collections.abc import Callable

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.engine.goal import Goal
from credalnet.engine.table import Picks, Table
from credalnet.geometry.lp import NOISE
from credalnet.limits import Deadline

_ROUNDING = 1e-11


def respond(table: Table, costs: Floats, deadline: Deadline) -> tuple[Ints, list[Floats], Floats]:
    """For costs (row, cell, batch): the best vertices, the programs' best points, and the proved maxima."""
    bounds = table.base.ravel() @ costs.reshape(table.base.size, -1)
    vertices = np.zeros((0, len(bounds)), np.intp)
    if len(table.at):
        gains = table.points @ costs[table.at]
        vertices, bounds = gains.argmax(axis=1), bounds + gains.max(axis=1).sum(axis=0)
    points = []
    for program in table.programs:
        answers = []
        for cost in (program.image.T @ costs[program.at]).T:
            answers.append(program.polytope.maximise(cost, deadline))
        points.append(np.array([point for point, _ in answers]).T)
        bounds += [bound for _, bound in answers]
    return vertices, points, bounds


def solve_last(
    table: Table, gradients: Floats, goal: Goal, others: Callable[[], Picks], deadline: Deadline
) -> float:
    """Offers the best model to the goal, and returns a proved bound on the scores of all.

    `gradients` is (row, cell, side).
    """
    while True:
        costs = gradients @ goal.weights_past(goal.totals[:, None])
        vertices, points, (gain,) = respond(table, costs, deadline)
        totals = np.einsum("rcs,rcb->sb", gradients, table.values(vertices, points))
        record = table.picks(vertices[:, 0], [point[:, 0] for point in points]) + others()
        improved = goal.offer(totals, lambda _: record)  # noqa: B023
        if not goal.ratio:
            return float(gain)
        if not improved:
            break
    if gain <= 0:
        return goal.level + _ROUNDING * abs(goal.level)
    if gain <= NOISE * np.abs(costs).max() and goal.tolerance > 2 * _ROUNDING:
        return goal.level + _ROUNDING
    # A margin this thin can hide within HiGHS's tolerance, so the duals may prove more at a higher level.
    for margin in (0.01, 0.5):
        level = goal.level + margin * goal.tolerance
        costs = gradients @ goal.weights_at(np.array([level]))
        (gain,) = respond(table, costs, deadline)[2]
        if gain <= 0:
            return level
    # What is left of the gain is worth the most where the denominator is the least.
    least = -respond(table, -gradients.sum(axis=2, keepdims=True), deadline)[2][0]
    return level + gain / least if least > 0 else 1.0
