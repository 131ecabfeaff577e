"""The two ends of every binary set that a query reads."""

import math
from decimal import Decimal
from itertools import pairwise

import numpy as np

from credalnet.arrays import Floats, dense
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.limits import Deadline
from credalnet.polytree.forest import Forest
from credalnet.polytree.messages import DOING, Table

_BATCH = 20_000  # numbers converted between two looks at the clock


def read_ends(forest: Forest, deadline: Deadline) -> tuple[Floats, list[int]]:
    """Distributions with the axes (end, row, state), and the first row of each family and one past the last.

    End 0 has the least odds of state 0.
    """
    sets: list[Floats] = []
    first_row = [0]
    for family, node in enumerate(forest.nodes):
        deadline.check(DOING)
        rows = forest.rows(family)
        if len(node.states) == 1:
            sets += [np.array([[1.0, 0.0]])] * len(rows)
        elif node.tables is not None:
            sets.extend(node.tables.reshape(-1, 1, 2)[list(rows)])
        else:
            for row in rows:
                polytope = node.sets[row].polytope
                sets.append(polytope.points if isinstance(polytope, Hull) else _segment(polytope))
        first_row.append(len(sets))
    if not sets:
        return np.zeros((2, 0, 2)), first_row
    points, counts = np.concatenate(sets), np.fromiter(map(len, sets), int)
    with np.errstate(divide="ignore"):
        log_odds = np.log(points[:, 0]) - np.log(points[:, 1])  # near 1, one entry alone has lost its digits
    ranked = np.lexsort((log_odds, np.repeat(np.arange(len(sets)), counts)))
    stops = counts.cumsum()
    return points[ranked[np.array([stops - counts, stops - 1])]], first_row


def as_tables(ends: Floats, first_row: list[int], deadline: Deadline) -> list[Table]:
    low, high = (_decimals(end.ravel(), deadline) for end in ends)
    return [low[2 * start : 2 * stop] + high[2 * start : 2 * stop] for start, stop in pairwise(first_row)]


def _decimals(values: Floats, deadline: Deadline) -> list[Decimal]:
    """Goes through integers, which is several times faster than `Decimal(float)`."""
    fractions, exponents = np.frexp(values)
    powers = {exponent: Decimal(2) ** (exponent - 53) for exponent in np.unique(exponents).tolist()}
    digits = (fractions * 2.0**53).astype(np.int64)
    converted: list[Decimal] = []
    for start in range(0, len(values), _BATCH):
        deadline.check(DOING)
        batch = slice(start, start + _BATCH)
        pairs = zip(exponents[batch].tolist(), digits[batch].tolist(), strict=True)
        converted += [powers[exponent] * whole for exponent, whole in pairs]
    return converted


def _segment(polytope: Polytope) -> Floats:
    """The ends of a binary set of half-spaces. An LP's tolerance would lose tiny probabilities."""
    lows, highs = [(0.0, 1.0)], [(1.0, 0.0)]
    # As p sums to one, each half-space reads a·p[0] + b·p[1] <= 0.
    matrix = dense(polytope.matrix)
    sides = np.vstack([matrix - polytope.upper[:, None], polytope.lower[:, None] - matrix])
    for a, b in sides.tolist():
        if max(a, b) > 0 and abs(a - b) > 1e-12:  # else it holds everywhere, up to rounding
            if a > b:
                highs.append((max(-b, 0), a))
            else:
                lows.append((b, max(-a, 0)))
    rays = np.array([max(lows, key=_log_odds), min(highs, key=_log_odds)])
    return rays / rays.sum(axis=1, keepdims=True)


def _log_odds(ray: tuple[float, float]) -> float:
    zero, one = (math.log(weight) if weight else -math.inf for weight in ray)
    return zero - one
