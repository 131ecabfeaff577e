"""Frequencies at each row's covariates, from models that never saw the row."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from causal_frontend.compile.cells import Factor, Frequencies
from causal_frontend.compile.forms import starts_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.sampling.estimates import Estimate
from causal_frontend.sampling.nuisance import Nuisances
from causal_frontend.sampling.sources import Sheet, batches, observed, residuals
from credalnet.backend import Deadline, Floats, Ints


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
        self._shares = people.relative_weights / (people.relative_weights @ self._base)
        self.size, self.individuals = len(people), int(people.design.individuals.sum())
        wanted = dict.fromkeys(
            (*self._behind, *(each for behind in self._behind.values() for each in behind))
        )
        self.nuisances = Nuisances(knowledge, factors, list(wanted), seed, deadline)
        self._predictions, self._tables = self.nuisances.predictions, self.nuisances.tables

    def estimate(self, scores: Floats) -> Estimate:
        value = float(self._shares @ scores)
        return Estimate(value, self._shares * (scores - value * self._base), self._people.design)

    def spread(self, changes: Floats) -> Floats:
        """From a sheet's changes to about its part of their sampling error."""
        return changes / self.size

    def sheets(self) -> Iterator[Sheet]:
        for rows in batches(self.size, self.width):
            self._deadline.check("scoring the rows")
            frequencies, fitted, reach = self.at(rows)
            changes = np.zeros(frequencies.shape)
            for factor in self._behind:
                residuals(
                    self._factors,
                    factor,
                    rows,
                    fitted[factor],
                    reach[factor],
                    changes[:, self._starts[factor] :],
                )
            yield Sheet(self._base[rows], frequencies, changes)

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
