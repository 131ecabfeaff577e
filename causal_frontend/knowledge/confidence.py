"""Simultaneous exact intervals on frequencies, as linear constraints.

Given the earlier members and their parents, a variable's count in one context is binomial, so a
Clopper–Pearson interval covers its probability in samples of any size. The error rate is divided among the
variables before looking at the data, and within a variable among the contexts that have data, which its own
column does not influence. When every interval covers, the population's polytope lies inside the widened one.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.frequencies import Level
from causal_frontend.polytopes.responses import Linear
from credalnet.backend import Floats


def frequencies_of(component: Component, read: Collection[tuple[str, int]] | None) -> dict[Level, int]:
    """How many intervals each level could need, whatever the data."""
    levels = [observation.level for observation in component.observations]
    return {
        level: _per_context(component.sizes[level.variable])
        * (math.prod(component.sizes[name] for name in level.given) if read is None else len(read))
        for level in levels
    }


def widened(
    component: Component, rates: dict[Level, float], read: Collection[tuple[str, int]] | None
) -> Component:
    """The component with intervals in place of its frequencies. Each level may err at its rate.

    With `read`, only these contexts are constrained.
    """
    constraints = []
    for level, least, most in component.observations:
        rows = [
            row
            for row in range(len(least))
            if read is None or any(r[:2] in read for e in least[row][0] for r in e)
        ]
        size = level.counts.shape[1]
        if not rows or size == 1:
            continue
        lows, highs = clopper_pearson(level.counts[rows], rates[level] / (len(rows) * _per_context(size)))
        for row, low, high in zip(rows, lows.tolist(), highs.tolist(), strict=True):
            for state in range(_per_context(size)):
                if low[state] > 0:
                    constraints.append(
                        Constraint(_excess(state, low[state], most[row], least[row]), 0.0, np.inf)
                    )
                if high[state] < 1:
                    constraints.append(
                        Constraint(_excess(state, high[state], least[row], most[row]), -np.inf, 0.0)
                    )
    return replace(component, replaced=constraints)


def clopper_pearson(counts: Floats, rate: float) -> tuple[Floats, Floats]:
    """For each cell, an interval for its share of its row that fails with at most this probability."""
    from scipy.special import betaincinv

    rest = counts.sum(axis=1, keepdims=True) - counts
    low = np.where(counts > 0, betaincinv(np.maximum(counts, 1), rest + 1, rate / 2), 0)
    high = np.where(rest > 0, 1 - betaincinv(np.maximum(rest, 1), counts + 1, rate / 2), 1)
    return low, high


def _per_context(size: int) -> int:
    return 1 if size <= 2 else size  # with two states, one interval is the other


def _excess(state: int, share: float, cells: list[Linear], others: list[Linear]) -> Linear:
    """P(context and state) - share * P(context)."""
    terms: Linear = {}
    for each in range(len(cells)):
        cell, factor = (cells[each], 1 - share) if each == state else (others[each], -share)
        for event, weight in cell.items():
            terms[event] = terms.get(event, 0) + factor * weight
    return terms
