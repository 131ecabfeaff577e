"""The query's value, given the probabilities of the events that it reads from each component."""

from collections.abc import Mapping

import numpy as np

from causal_frontend.knowledge.links import Members
from causal_frontend.polytopes.worlds import Layout
from credalnet.backend import MAX_TABLE_CELLS, Floats, SumProduct, require_at_most

_MOST_NUMBERS = 2**22


class Objective:
    """Within the sum, every array ends with an axis of runs, and one for the numerator and denominator."""

    def __init__(self, layout: Layout) -> None:
        self._readings, self.conditional = layout.readings, layout.denominator is not None
        scopes = [*((*each.given, *each.variables) for each in layout.readings.values()), layout.scope]
        scopes = [tuple(slot for slot in scope if layout.sizes[slot] > 1) for scope in scopes]
        self._shapes = [[layout.sizes[slot] for slot in scope] for scope in scopes]
        self._sum = SumProduct(scopes, layout.sizes)
        what = "the size of the query's tables in EMCC"
        require_at_most(self._sum.work, 2 * MAX_TABLE_CELLS, what, "ask about fewer worlds")
        sides = [layout.numerator] if layout.denominator is None else [layout.numerator, layout.denominator]
        self._sides = np.stack(sides, axis=-1).reshape(*self._shapes[-1], 1, len(sides))

    def values(self, probabilities: Mapping[Members, Floats], thresholds: Floats) -> Floats:
        """From arrays by (run, event), or one row for all. NaN where a condition is below its threshold."""
        count = len(thresholds)
        size, values = max(1, _MOST_NUMBERS // (self._sum.work + 1)), np.zeros(count)
        for start in range(0, count, size):
            chunk = {m: p if p.ndim == 1 else p[start : start + size] for m, p in probabilities.items()}
            totals = self._sums(chunk)[-1].reshape(-1, self._sides.shape[-1])
            possible = totals[:, -1] > thresholds[start : start + size]
            below = np.where(possible, totals[:, -1], np.nan) if self.conditional else 1
            values[start : start + size] = totals[:, 0] / below
        return values

    def cost(
        self, probabilities: Mapping[Members, Floats], members: Members, sign: int, threshold: float
    ) -> Floats:
        """Weights on one component's events. Whatever raises their sum raises `sign` times the value.

        For a ratio that is Dinkelbach's step. If the condition is impossible, they make it possible.
        """
        above, *below = self.sides(probabilities, members)
        if not self.conditional:
            return sign * above
        top, bottom = (float(side @ probabilities[members]) for side in (above, *below))
        return sign * (above - top / bottom * below[0]) / bottom if bottom > threshold else below[0]

    def sides(self, probabilities: Mapping[Members, Floats], members: Members) -> Floats:
        """The weights of one component's events in the numerator and in any denominator."""
        sums, reading = self._sums(probabilities), self._readings[members]
        slopes = self._sum.derivatives(sums)[list(self._readings).index(members)]
        cells = slopes.reshape(-1, self._sides.shape[-1])[reading.cells]
        return np.array([np.bincount(reading.which, side, len(reading.events)) for side in cells.T], float)

    def _sums(self, probabilities: Mapping[Members, Floats]) -> list[Floats]:
        tables = [
            reading.table(np.atleast_2d(probabilities[members]).T).reshape(*shape, -1, 1)
            for (members, reading), shape in zip(self._readings.items(), self._shapes, strict=False)
        ]
        return self._sum.partial_sums([*tables, self._sides])
