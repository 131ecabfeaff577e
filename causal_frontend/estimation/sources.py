"""Frequencies and their sampling error: those of the whole sample, or those fitted at each row's covariates.

A source gives sheets of frequencies, each row with a change to them. A function's value plus its derivative
along the change is that row's score, and the scores give an estimate and its standard error.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.estimation.estimates import Estimate
from causal_frontend.estimation.factors import Factor, Factors
from causal_frontend.estimation.forms import starts_of
from credalnet.arrays import Floats, Ints

_SHEET_CELLS = 2**20


class Sheet(NamedTuple):
    base: Floats  # how much the value itself counts in the row's score
    frequencies: Floats
    changes: Floats


def batches(size: int, width: int) -> Iterator[Ints]:
    step = max(_SHEET_CELLS // width, 64)
    return (np.arange(start, min(start + step, size)) for start in range(0, size, step))


def residuals(
    factors: Factors, factor: Factor, rows: Ints, fitted: Floats, reach: Floats, into: Floats
) -> None:
    """Writes, in each row's own context, what it showed less what was expected, over that context's `reach`.

    `fitted` is (row, context, state), `reach` (row, context), and `into` (row, cell).
    """
    own = np.flatnonzero(factors.people.source[rows] == factor.table)
    contexts, (states, shares) = factors.contexts(factor, rows[own]), factors.states(factor, rows[own])
    size, each = fitted.shape[2], np.arange(len(own))
    found = -fitted[own, contexts]
    found[each, states] += 1 - shares
    found[each, np.minimum(states + 1, size - 1)] += shares
    into[own[:, None], contexts[:, None] * size + np.arange(size)] = found / reach[own, contexts, None]


def observed(factor: Factor) -> Floats:
    totals = factor.counts.sum(axis=1, keepdims=True)
    return factor.counts / np.where(totals > 0, totals, 1)


class Whole:
    """Without covariates. The first row has the frequencies, the others independent parts of their error."""

    def __init__(self, factors: Factors, used: Sequence[Factor], *, certain: bool) -> None:
        people, starts = factors.people, starts_of(used)
        frequencies = np.concatenate([*(observed(factor).ravel() for factor in used), [1.0]])
        width = len(frequencies)
        root: Any = np.zeros((0, width))
        for rows in batches(0 if certain else len(people), width):
            changes = np.zeros((len(rows), width))
            for factor, start in starts.items():
                if factor.table is not None:
                    fitted = np.broadcast_to(observed(factor), (len(rows), *factor.counts.shape))
                    totals = np.broadcast_to(factor.counts.sum(axis=1), fitted.shape[:2])
                    residuals(factors, factor, rows, fitted, totals, changes[:, start:])
            root = np.vstack([root, changes * np.sqrt(people.squares[rows])[:, None]])
            if len(root) > width:
                root = np.linalg.qr(root, mode="r")
        changes = np.vstack([np.zeros(width), root])
        self._sheet = Sheet(np.eye(1, len(changes))[0], np.broadcast_to(frequencies, changes.shape), changes)
        self.size = float(people.weights.sum() ** 2 / people.squares.sum())

    def sheets(self) -> Iterator[Sheet]:
        yield self._sheet

    def estimate(self, scores: Floats) -> Estimate:
        return Estimate(float(scores[0]), scores[1:])
