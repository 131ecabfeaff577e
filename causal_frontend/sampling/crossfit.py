"""Frequencies at each row's covariates, from models that never saw the row."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from causal_frontend.compile.cells import Factor, Frequencies
from causal_frontend.compile.forms import starts_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.sampling.estimates import Estimate
from causal_frontend.sampling.nuisance import FOLDS, Nuisances
from causal_frontend.sampling.sources import Sheet, batches, observed, residuals
from credalnet.backend import Deadline, Floats, Ints

RARER = 15  # times less likely than in the whole sample
_TYPICAL_ROWS = 5000


class CrossFitted:
    """Estimates are for the population of the first table. The others are weighted to resemble it."""

    def __init__(
        self,
        knowledge: Knowledge,
        factors: Frequencies,
        used: Sequence[Factor],
        seed: int,
        deadline: Deadline,
    ) -> None:
        self._factors, self._deadline = factors, deadline
        people = self._people = knowledge.people
        self._starts = starts_of(used)
        self.width = sum(factor.counts.size for factor in used) + 1
        self._behind = {factor: factors.behind(factor) for factor in used if factor.table is not None}
        self._dividing = {each for behind in self._behind.values() for each in behind}
        self._base = (people.source == 0).astype(float)
        self.shares = people.relative_weights / (people.relative_weights @ self._base)
        self.size, self.individuals = len(people), int(people.design.individuals.sum())
        wanted = dict.fromkeys(
            (*self._behind, *(each for behind in self._behind.values() for each in behind))
        )
        self.nuisances = Nuisances(knowledge, factors, list(wanted), seed, deadline)
        units = np.arange(self.size) if people.design.units is None else people.design.units
        self._folds = np.random.default_rng(seed).permutation(units.max() + 1)[units] % FOLDS
        self._predictions, self._tables = self.nuisances.predictions, self.nuisances.tables

    def estimate(self, scores: Floats) -> Estimate:
        value = float(self.shares @ scores)
        return Estimate(value, self.shares * (scores - value * self._base), self._people.design)

    def spread(self, changes: Floats) -> Floats:
        """From a sheet's changes to about its part of their sampling error."""
        return changes / self.size

    def weights(self, factor: Factor) -> Floats:
        """Of every row, in the frequencies of its context: the inverse probability weights."""
        return self.shares * self._inverses[factor]

    @cached_property
    def _inverses(self) -> dict[Factor, Floats]:
        inverses = {factor: np.zeros(self.size) for factor in self._behind}
        for rows in batches(self.size, self.width):
            for factor, reach in self.at(rows)[2].items():
                inside = np.flatnonzero(self._people.source[rows] == factor.table)
                kept = np.where(self._unreached(factor, rows, reach), np.inf, reach)
                inverses[factor][rows[inside]] = (
                    1 / kept[inside, self._factors.contexts(factor, rows[inside])]
                )
        return inverses

    @cached_property
    def typical(self) -> tuple[Ints, dict[Factor, Floats]]:
        """Some rows of the population, and for each the chances of the factors' contexts."""
        rows = np.flatnonzero(self._base)
        rows = rows[:: 1 + len(rows) // _TYPICAL_ROWS]
        return rows, self.at(rows, floored=False)[2]

    def rarest(self, factor: Factor) -> Floats:
        """For each context, the chance below which the covariates all but rule it out."""
        return self.typical[1][factor].mean(axis=0) / RARER

    def _unreached(self, factor: Factor, rows: Ints, reach: Floats) -> np.ndarray:
        """By (row, context)."""
        listed = [
            (factor.table, factor.variable, each) in self._factors.unreached for each in range(reach.shape[1])
        ]
        if not any(listed):
            return np.zeros(reach.shape, bool)
        return (self.at(rows, floored=False)[2][factor] < self.rarest(factor)) & listed

    def sheets(self) -> Iterator[Sheet]:
        return map(self.sheet, batches(self.size, self.width))

    def sample(self, count: int) -> Sheet:
        """At least so many rows, if there are that many, and under twice as many."""
        return self.sheet(np.arange(0, self.size, max(self.size // count, 1)))

    def expected(self, rows: Ints) -> tuple[Sheet, dict[Factor, Floats]]:
        """The fitted frequencies alone, which newcomers have too; and the chances of the contexts."""
        frequencies, _, reach = self.at(rows, floored=False)
        for factor in self._behind:
            kept = ~self._unreached(factor, rows, reach[factor]).repeat(factor.counts.shape[1], axis=1)
            frequencies[:, self._starts[factor] :][:, : factor.counts.size] *= kept
        return Sheet(np.ones(len(rows)), frequencies, np.zeros(frequencies.shape), 0 * rows), reach

    def sheet(self, rows: Ints) -> Sheet:
        self._deadline.check("scoring the rows")
        frequencies, fitted, reach = self.at(rows)
        changes = np.zeros(frequencies.shape)
        for factor in self._behind:
            cells = slice(start := self._starts[factor], start + factor.counts.size)
            residuals(self._factors, factor, rows, fitted[factor], reach[factor], changes[:, cells])
            if self._factors.unreached:
                kept = ~self._unreached(factor, rows, reach[factor]).repeat(factor.counts.shape[1], axis=1)
                frequencies[:, cells] *= kept
                changes[:, cells] *= kept
        return Sheet(self._base[rows], frequencies, changes, self._folds[rows])

    def at(
        self, rows: Ints, floored: bool = True
    ) -> tuple[Floats, dict[Factor, Floats], dict[Factor, Floats]]:
        """The frequencies side by side; each factor's own; and the probabilities of its contexts."""
        from opt_einsum import contract

        fitted = {
            factor: self._fitted(factor, rows, floored and factor in self._dividing)
            for factor in dict.fromkeys((*self._starts, *self._predictions))
        }
        odds = np.ones((len(rows), 1))
        if self._tables is not None:
            shares = np.bincount(self._people.source) / self.size
            chances = np.maximum(self._tables[rows], self._floor(shares) if floored else 1e-9)
            odds = chances / chances[:, :1]
        reach = {}
        for factor, behind in self._behind.items():
            labels = {each.variable: number for number, each in enumerate(behind, start=1)}
            operands: list[Any] = [odds[:, factor.table], [0]]
            for each in behind:
                axes = [0, *(labels[name] for name in (*each.given, each.variable))]
                operands += [fitted[each].reshape(len(rows), *each.shape, -1), axes]
            reach[factor] = contract(*operands, [0, *(labels[name] for name in factor.given)]).reshape(
                len(rows), -1
            )
        flat = [fitted[factor].reshape(len(rows), -1) for factor in self._starts]
        return np.hstack([*flat, np.ones((len(rows), 1))]), fitted, reach

    def _floor(self, shares: Floats) -> Floats:
        """For probabilities that are divided by. It vanishes as the sample grows."""
        return np.minimum(5 / (math.sqrt(self.size) * math.log(self.size + 1)), shares / 8)

    def _fitted(self, factor: Factor, rows: Ints, floored: bool) -> Floats:
        found = np.zeros((len(rows), *factor.counts.shape))
        if factor.table is None:
            states, shares = self._factors.states(factor, rows)
            found[np.arange(len(rows)), 0, states] = 1 - shares
            found[np.arange(len(rows)), 0, np.minimum(states + 1, found.shape[2] - 1)] += shares
            return found
        shares = observed(factor)
        for context, prediction in self._predictions[factor].items():
            chances = prediction(rows) * (shares[context] > 0)
            chances = np.maximum(chances, self._floor(shares[context]) if floored else 1e-9 * shares[context])
            found[:, context] = chances / chances.sum(axis=1, keepdims=True)
        return found
