"""How the rows were sampled, and so the one variance of every large-sample interval.

An estimate's error is about the sum of its rows' influences.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from credalnet.backend import Floats, Ints


@dataclass(frozen=True, eq=False)
class Design:
    individuals: Floats  # that each row stands for, all alike and independent

    def covariance(self, influences: Iterable[tuple[Ints | slice, Floats]]) -> Floats:
        """Of several estimates, from their influences by (row, estimate), given for some rows at a time."""
        return np.sum([part.T @ (part / self.individuals[rows, None]) for rows, part in influences], axis=0)

    def error(self, influence: Floats) -> float:
        unit = np.abs(influence).max() or 1.0  # so that no square overflows
        return unit * math.sqrt(max(self.covariance([(slice(None), influence[:, None] / unit)])[0, 0], 0))

    def draw(self, rng: np.random.Generator) -> Floats:
        """Relative changes to the rows' weights, under which an estimate varies as between samples."""
        return rng.standard_normal(len(self.individuals)) / np.sqrt(self.individuals)
