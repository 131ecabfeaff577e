"""Frequencies and their sampling error: those of the whole sample, or those fitted at each row's covariates.

A source gives sheets of frequencies, each row with a change to them. A function's value plus its derivative
along the change is that row's score, and the scores give an estimate and its standard error.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.cells import Factor, Frequencies
from causal_frontend.compile.forms import starts_of
from causal_frontend.sampling.estimates import Estimate
from credalnet.backend import Floats, Ints, eigh

_SHEET_CELLS = 2**20


class Sheet(NamedTuple):
    base: Floats  # how much the value itself counts in the row's score
    frequencies: Floats
    changes: Floats
    folds: Ints

    def probing(self, changes: Floats) -> "Sheet":
        """For the derivatives along these changes alone."""
        return self._replace(base=np.zeros(len(changes)), changes=changes)


def batches(size: int, width: int) -> Iterator[Ints]:
    step = max(_SHEET_CELLS // width, 64)
    return (np.arange(start, min(start + step, size)) for start in range(0, size, step))


def residuals(
    factors: Frequencies, factor: Factor, rows: Ints, fitted: Floats, reach: Floats, into: Floats
) -> None:
    """Writes, in each row's own context, what it showed less what was expected, over that context's `reach`.

    `fitted` is (row, context, state), `reach` (row, context), and `into` (row, cell).
    """
    inside = np.flatnonzero(factors.people.source[rows] == factor.table)
    contexts, (states, shares) = factors.contexts(factor, rows[inside]), factors.states(factor, rows[inside])
    size, each = fitted.shape[2], np.arange(len(inside))
    found = -fitted[inside, contexts]
    found[each, states] += 1 - shares
    found[each, np.minimum(states + 1, size - 1)] += shares
    into[inside[:, None], contexts[:, None] * size + np.arange(size)] = found / reach[inside, contexts, None]


def observed(factor: Factor) -> Floats:
    totals = factor.counts.sum(axis=1, keepdims=True)
    return factor.counts / np.where(totals > 0, totals, 1)


class Whole:
    """Without covariates. The first row has the frequencies, and each other a unit change to one of them."""

    def __init__(self, factors: Frequencies, used: Sequence[Factor], *, certain: bool) -> None:
        self._factors, self._starts, people = factors, starts_of(used), factors.people
        frequencies = np.concatenate([*(observed(factor).ravel() for factor in used), [1.0]])
        self._width, self._certain, self.size = len(frequencies), certain, people.size
        changes = np.eye(1 if certain else self._width + 1, self._width, -1)
        folds = np.zeros(len(changes), np.intp)
        self._sheet = Sheet(
            np.eye(1, len(changes))[0], np.broadcast_to(frequencies, changes.shape), changes, folds
        )
        self.shares = people.weights / people.weights.sum()

    def sheets(self) -> Iterator[Sheet]:
        yield self._sheet

    def sample(self, count: int) -> Sheet:
        return self._sheet

    def weights(self, factor: Factor) -> Floats:
        """Of every row, in the frequencies of its context."""
        return self.shares

    def estimate(self, scores: Floats) -> Estimate:
        if self._certain:
            return Estimate(float(scores[0]))
        factors, people = self._factors, self._factors.people
        influence = np.zeros(len(people))
        for factor, start in self._starts.items():
            if factor.table is not None:
                slopes = scores[1 + start : 1 + start + factor.counts.size].reshape(factor.counts.shape)
                slopes = slopes - (slopes * observed(factor)).sum(axis=1, keepdims=True)
                rows = factors.rows_of(factor)
                contexts, (states, shares) = factors.contexts(factor, rows), factors.states(factor, rows)
                above = np.minimum(states + 1, slopes.shape[1] - 1)
                shown = slopes[contexts, states] * (1 - shares) + slopes[contexts, above] * shares
                influence[rows] += shown / factor.counts.sum(axis=1)[contexts]
        return Estimate(float(scores[0]), influence * people.weights, people.design)

    def spread(self, changes: Floats) -> Floats:
        """From a sheet's changes to independent parts of their sampling error."""
        return changes[1:] if self._certain else self._root @ changes[1:]

    @cached_property
    def _root(self) -> Floats:
        people = self._factors.people
        return root_of(people.design.covariance(map(self._influences, batches(len(people), self._width))))

    def _influences(self, rows: Ints) -> tuple[Ints, Floats]:
        changes = np.zeros((len(rows), self._width))
        for factor, start in self._starts.items():
            if factor.table is not None:
                fitted = np.broadcast_to(observed(factor), (len(rows), *factor.counts.shape))
                totals = np.broadcast_to(factor.counts.sum(axis=1), fitted.shape[:2])
                residuals(self._factors, factor, rows, fitted, totals, changes[:, start:])
        return rows, changes * self._factors.people.weights[rows, None]


def root_of(covariance: Floats) -> Floats:
    """Rows whose products with themselves add up to the covariance."""
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    sizes, axes = eigh(covariance / np.outer(scales, scales))
    kept = sizes > 1e-12
    return (axes[:, kept] * np.sqrt(sizes[kept])).T * scales
