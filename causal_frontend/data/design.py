"""How the rows were sampled, and so the one variance of every large-sample interval.

An estimate's error is about the sum of its rows' influences. Those are summed within each sampling unit, and
the units' totals are centred within their stratum.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from credalnet import InputError
from credalnet.backend import GAP, Floats, Ints, renumber

_FEW_CLUSTERS = 20  # degrees of freedom


class Labels(NamedTuple):
    """A column of clusters or strata. The rows of a table that lacks it have `GAP`."""

    name: str
    codes: Ints
    labels: Sequence[object]


@dataclass(frozen=True, eq=False)
class Design:
    individuals: Floats  # that each row stands for, all alike
    units: Ints | None = None  # each row's cluster, or a unit of its own. None if all are independent
    strata: Ints | None = None  # of each unit
    copies: Floats | None = None  # how many like units each one stands for
    clustered: bool = False

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom: units less strata."""
        if self.strata is None or self.copies is None:
            return math.inf
        return float(self.copies.sum() - self.strata.max() - 1)

    def covariance(self, influences: Iterable[tuple[Ints | slice, Floats]]) -> Floats:
        """Of several estimates, from their influences by (row, estimate), given for some rows at a time."""
        if self.units is None or self.strata is None or self.copies is None:
            return np.sum(
                [part.T @ (part / self.individuals[rows, None]) for rows, part in influences], axis=0
            )
        sizes = np.bincount(self.strata, self.copies)
        gains = sizes / (sizes - 1)
        squares: Floats | float = 0.0
        sums: Floats | float = 0.0
        for units, totals in self._totals(influences):
            squares = squares + totals.T @ (
                totals * (gains[self.strata[units]] / self.copies[units])[:, None]
            )
            sums = sums + _summed(self.strata[units], totals, len(sizes))
        return squares - np.transpose(sums) @ (sums / (sizes - 1)[:, None])

    def _totals(
        self, influences: Iterable[tuple[Ints | slice, Floats]]
    ) -> Iterable[tuple[Ints | slice, Floats]]:
        assert self.units is not None and self.copies is not None
        if not self.clustered:
            return influences
        totals: Floats | float = 0.0
        for rows, part in influences:
            totals = totals + _summed(self.units[rows], part, len(self.copies))
        return [(slice(None), np.asarray(totals))]

    def error(self, influence: Floats) -> float:
        unit = np.abs(influence).max() or 1.0  # so that no square overflows
        variance = self.covariance([(slice(None), influence[:, None] / unit)])[0, 0]
        return unit * math.sqrt(variance) if variance > 1e-14 / self.individuals.sum() else 0.0

    def effective(self, rows: Ints, weights: Floats) -> tuple[float, float]:
        """Kish's effective numbers of individuals and of clusters, among some rows with these weights."""
        if not weights.any():
            return 0.0, 0.0
        shares = weights / weights.sum()
        return 1 / float(shares @ (shares / self.individuals[rows])), 1 / self.squares(rows, shares)

    def squares(self, rows: Ints, values: Floats) -> float:
        """The sum of the squared totals of the sampling units, over some rows."""
        if self.units is None or self.copies is None:
            return float(values @ (values / self.individuals[rows]))
        units, unit_of = np.unique(self.units[rows], return_inverse=True)
        return float((np.bincount(unit_of, values) ** 2 / self.copies[units]).sum())

    def draw(self, rng: np.random.Generator) -> Floats:
        """Relative changes to the rows' weights, under which an estimate varies as between samples."""
        if self.units is None or self.strata is None or self.copies is None:
            return rng.standard_normal(len(self.individuals)) / np.sqrt(self.individuals)
        sizes = np.bincount(self.strata, self.copies)
        changes = rng.standard_normal(len(self.copies)) / np.sqrt(self.copies)
        changes -= (np.bincount(self.strata, changes * self.copies) / sizes)[self.strata]
        return (changes * np.sqrt(sizes / (sizes - 1))[self.strata])[self.units]

    def unsteadiness(self, shares: Floats) -> float:
        """One over the number of rows that a variance rests on, from the influences in standard errors."""
        squares = shares**2 / self.individuals
        return max(
            float(squares @ (squares / self.individuals) - squares.sum() ** 2 / self.individuals.sum()), 0
        )

    def notes(self) -> Iterator[str]:
        if self.strata is None or self.copies is None:
            yield "The interval holds in large samples of independent rows."
            return
        units = f"{self.copies.sum():,.0f} {'clusters' if self.clustered else 'rows'}"
        within = f" in {self.strata.max() + 1:,} strata" if self.strata.max() else ""
        yield f"The interval holds in large samples. It takes the {units}{within} for independent."
        if self.clustered and self.freedom < _FEW_CLUSTERS:
            yield (
                f"So few clusters leave only {self.freedom:g} degrees of freedom. The interval is wider "
                "for that, "
                "and may still be too narrow if the clusters differ much in size."
            )


def _summed(groups: Ints, values: Floats, count: int) -> Floats:
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def design_of(individuals: Floats, source: Ints, clusters: Labels | None, strata: Labels | None) -> Design:
    """Clusters are numbered within strata. One label in two tables is one cluster, or one stratum."""
    if clusters is None and strata is None:
        return Design(individuals)
    alone = np.ones(len(source), bool) if clusters is None else clusters.codes == GAP
    layers = np.zeros(len(source), np.intp) if strata is None else strata.codes.astype(np.intp) + 1
    # The independent rows of a table were not drawn together with any other table's.
    layers = renumber(layers * (source.max() + 2) + np.where(alone, source + 1, 0))[0]
    units = np.arange(len(source))
    if clusters is not None:
        keys = layers * len(source) + clusters.codes
        units = np.unique(np.where(alone, -1 - units, keys), return_inverse=True)[1]
    stratum_of, copies = np.empty(units.max() + 1, np.intp), np.empty(units.max() + 1)
    stratum_of[units], copies[units] = layers, np.where(alone, individuals, 1)
    for row in np.flatnonzero(np.bincount(stratum_of, copies)[layers] < 2)[:1]:
        unit = "row" if alone[row] else "cluster"
        if strata is None or strata.codes[row] == GAP:
            raise InputError(
                f"a table has only one {unit}, which shows nothing of the sampling error",
                "name a finer column in clusters (--clusters), or leave it out",
            )
        raise InputError(
            f"the stratum {strata.name}={strata.labels[strata.codes[row]]} has only one {unit}, which shows "
            "nothing of its sampling error",
            "merge it with a stratum that is like it",
        )
    return Design(individuals, units, stratum_of, copies, clusters is not None)
