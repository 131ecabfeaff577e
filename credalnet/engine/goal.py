"""One end of the interval while it is being solved: always a maximum."""

import math
from collections.abc import Callable

import numpy as np

from credalnet.arrays import Floats
from credalnet.engine.simplify import Simplified
from credalnet.engine.table import Picks
from credalnet.result import Resolution


class Goal:
    """The best model so far, and a proved bound on the score of all models.

    A ratio's score is the share of the first of two totals, negated for the lower end. It exceeds a level
    exactly when a linear function of the totals is positive, which is all that Dinkelbach's iteration needs.
    """

    def __init__(self, problem: Simplified, direction: int, limit: float, resolution: Resolution) -> None:
        self.ratio, self.signs = problem.ratio, direction * problem.sides
        self._offset, self._slope, self._resolution = problem.offset, direction * problem.scale, resolution
        self._values = np.array([direction, 0.0])  # of a ratio's sides
        self.bound = (limit - self._offset) / self._slope if self._slope else max(direction, 0.0)
        self.score = -math.inf
        self.totals = (self.signs < 0).astype(float)
        self.picks: Picks = []

    @property
    def found(self) -> bool:
        return self.score > -math.inf

    @property
    def tolerance(self) -> float:
        """The least difference from the best score that counts."""
        return self._resolution.at(self.value(self.score)) / abs(self._slope) if self._slope else 1.0

    @property
    def level(self) -> float:
        """A ratio's best score, or the least possible one before any model is found."""
        return max(self.score, float(self._values.min()))

    @property
    def closed(self) -> bool:
        return self.bound - self.score <= 0.9 * self.tolerance

    def value(self, score: float) -> float:
        """A score in the problem's own units."""
        return float(self._offset + self._slope * score)

    def scores(self, totals: Floats) -> Floats:
        """The score of each column of totals; minus infinity where the condition is impossible."""
        if not self.ratio:
            return self.signs @ totals
        whole = totals.sum(axis=0)
        return np.divide(self._values @ totals, whole, out=np.full(whole.shape, -np.inf), where=whole > 0)

    def weights_at(self, levels: Floats) -> Floats:
        """(side, batch): weights for the totals. For a ratio, the sum is positive just past a level."""
        return self._values[:, None] - levels if self.ratio else np.outer(self.signs, np.ones(len(levels)))

    def weights_past(self, totals: Floats) -> Floats:
        """Weights that favour totals with a better score than these. For a ratio, just those are positive."""
        if not self.ratio:
            return self.signs[:, None]
        whole = totals.sum(axis=0)
        # Working with the odds keeps scores near 0 or 1 accurate. The margin is far above rounding.
        weights = (
            np.where(self.signs > 0, 1, -1 - 1e-11)[:, None] * totals[::-1] / np.where(whole > 0, whole, 1)
        )
        return np.where(whole > 0, weights, 1)

    def offer(self, totals: Floats, picks: Callable[[int], Picks]) -> bool:
        """Keeps the best of a batch of models if it beats the incumbent."""
        scores = self.scores(totals)
        best = int(scores.argmax())
        better = scores[best] > self.score
        if self.ratio and self.found and scores[best] == self.score:
            better = self.weights_past(self.totals[:, None])[:, 0] @ totals[:, best] > 0
        if better:
            self.score, self.totals, self.picks = float(scores[best]), totals[:, best].copy(), picks(best)
        return bool(better)

    def prove(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
