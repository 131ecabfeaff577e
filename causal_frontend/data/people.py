"""The rows of all of a study's tables, one after another."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causal_frontend.data.design import Design
from causal_frontend.data.grids import Grid
from causal_frontend.data.samples import Sample
from credalnet.backend import GAP, Floats, Ints, merge_rows, renumber, representatives


@dataclass(frozen=True, eq=False)
class People:
    """A row is one individual, or several who are alike."""

    samples: Sequence[Sample]
    source: Ints  # the number of each row's sample
    cells: Mapping[str, np.ndarray]  # state numbers, or the floats of a numeric column
    weights: Floats
    design: Design
    weighted: bool = False  # the weights are a survey's, and no counts

    @property
    def is_simple(self) -> bool:
        """Whether the individuals were drawn independently and alike, as a finite-sample interval needs."""
        return not self.weighted and self.design.units is None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def size(self) -> float:
        """Kish's effective number of individuals."""
        return float(self.weights.sum() ** 2 / (self.weights**2 / self.design.individuals).sum())

    @cached_property
    def relative_weights(self) -> Floats:
        """With a mean of 1 in each table."""
        return self.weights / (np.bincount(self.source, self.weights) / np.bincount(self.source))[self.source]

    def merged(self, names: Collection[str]) -> tuple["People", Ints]:
        """One row for those of a table that agree on these columns, and the row there of each row here."""
        keys = self.source
        for name in names:
            ranks = np.unique(self.cells[name], return_inverse=True)[1]
            keys = renumber(keys * (ranks.max() + 1) + ranks)[0]
        first, weights = representatives(keys, keys.max() + 1), np.bincount(keys, self.weights).astype(float)
        cells = {name: column[first] for name, column in self.cells.items()}
        individuals = weights**2 / np.bincount(keys, self.weights**2 / self.design.individuals)
        return People(
            self.samples, self.source[first], cells, weights, Design(individuals), self.weighted
        ), keys

    def split(
        self, name: str, grids: Mapping[str, Grid], rows: np.ndarray | slice = slice(None)
    ) -> tuple[Ints, Floats]:
        """As `Grid.split`, for any column."""
        cells = self.cells[name][rows]
        return grids[name].split(cells) if name in grids else (cells.astype(np.intp), np.zeros(len(cells)))

    def split_rows(
        self, number: int, grids: Mapping[str, Grid], rng: np.random.Generator | None = None
    ) -> tuple[Ints, Ints, Floats]:
        """A table's rows, their states by (column, row), and their weights. A shared value gives two rows.

        With `rng`, each individual goes one way by lot, to keep counts.
        """
        rows = np.flatnonzero(self.source == number)
        codes, weights = np.empty((0, len(rows)), np.intp), self.weights[rows]
        for name in map(str, self.samples[number].counts.columns):
            states, shares = self.split(name, grids, rows)
            codes = np.vstack([codes, states])
            if shares.any():
                moved = weights * shares if rng is None else rng.binomial(weights.astype(int), shares)
                higher = np.vstack([codes[:-1], states + 1])
                weights = np.concatenate([weights - moved, moved])
                kept = weights > 0
                codes, rows = np.hstack([codes, higher])[:, kept], np.tile(rows, 2)[kept]
                weights = weights[kept]
        return rows, codes, weights

    def counted(self, grids: Mapping[str, Grid], rng: np.random.Generator | None = None) -> list[Sample]:
        """The samples on these grids."""
        samples = []
        for number, sample in enumerate(self.samples):
            (_, codes, weights), columns = self.split_rows(number, grids, rng), sample.counts.columns
            codes, sums = merge_rows(codes, weights[None])
            named: dict[Hashable, tuple] = {n: grid.states for n, grid in grids.items() if n in columns}
            counts = replace(
                sample.counts,
                states={**sample.counts.states, **named},
                codes=codes.T,
                weights=sums[0],
                notes=(),
            )
            samples.append(replace(sample, counts=counts))
        return samples


def people_in(samples: Sequence[Sample], variables: Iterable[str]) -> People:
    """Of a study whose tables are counts."""
    tables = [sample.counts for sample in samples]
    cells = {
        name: np.concatenate(
            [t.codes[:, t.columns.index(name)] if name in t.columns else [GAP] * len(t.codes) for t in tables]
        )
        for name in variables
    }
    source = np.repeat(np.arange(len(tables)), [len(table.codes) for table in tables])
    weights = np.concatenate([table.weights for table in tables])
    return People(samples, source, cells, weights, Design(weights))
