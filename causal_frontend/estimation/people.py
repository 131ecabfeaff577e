"""The rows of all of a study's tables, one after another."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causal_frontend.estimation.grids import Grid
from causal_frontend.knowledge.frequencies import Sample
from causal_frontend.knowledge.knowledge import Knowledge
from credalnet.arrays import Floats, Ints
from credalnet.tables.counts import GAP, merge_rows


@dataclass(frozen=True, eq=False)
class People:
    """A row is one individual, or several who are alike."""

    samples: Sequence[Sample]
    source: Ints  # the number of each row's sample
    cells: Mapping[str, np.ndarray]  # state numbers, or the floats of a numeric column
    weights: Floats
    squares: Floats  # the sum of its individuals' squared weights

    def __len__(self) -> int:
        return len(self.source)

    def split(
        self, name: str, grids: Mapping[str, Grid], rows: np.ndarray | slice = slice(None)
    ) -> tuple[Ints, Floats]:
        """As `Grid.split`, for any column."""
        cells = self.cells[name][rows]
        return grids[name].split(cells) if name in grids else (cells.astype(np.intp), np.zeros(len(cells)))

    def counted(self, grids: Mapping[str, Grid], rng: np.random.Generator | None = None) -> list[Sample]:
        """The samples on these grids. With `rng`, a shared value goes one way by lot, to keep counts."""
        samples = []
        for number, sample in enumerate(self.samples):
            rows, columns = np.flatnonzero(self.source == number), sample.counts.columns
            codes, weights = np.empty((0, len(rows)), np.intp), self.weights[rows]
            for name in map(str, columns):
                states, shares = self.split(name, grids, rows)
                codes = np.vstack([codes, states])
                if shares.any():
                    moved = weights * shares if rng is None else rng.binomial(weights.astype(int), shares)
                    higher = np.vstack([codes[:-1], states + 1])
                    weights = np.concatenate([weights - moved, moved])
                    kept = weights > 0
                    codes, rows = np.hstack([codes, higher])[:, kept], np.tile(rows, 2)[kept]
                    weights = weights[kept]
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


def people_in(knowledge: Knowledge) -> People:
    """Of a study whose tables are counts."""
    tables = [sample.counts for sample in knowledge.tables]
    cells = {
        name: np.concatenate(
            [t.codes[:, t.columns.index(name)] if name in t.columns else [GAP] * len(t.codes) for t in tables]
        )
        for name in knowledge.graph.parents
    }
    source = np.repeat(np.arange(len(tables)), [len(table.codes) for table in tables])
    weights = np.concatenate([table.weights for table in tables])
    return People(knowledge.tables, source, cells, weights, weights)
