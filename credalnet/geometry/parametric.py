"""The range of a cost over a polytope whose rows move with a parameter s, from 0 to 1.

Where only their limits move, s is one more column, and the pairs of s and cost form a polygon. Its two chains
are the least and the greatest cost, and each corner takes about two warm linear programs.
"""

import contextlib
from typing import TypeAlias

import numpy as np

from credalnet.arrays import Floats, entries, matrix_of
from credalnet.errors import NumericalError
from credalnet.geometry.lp import InfeasibleError
from credalnet.geometry.polytope import Polytope
from credalnet.geometry.scaled import LinearProgram
from credalnet.limits import Deadline

Pair: TypeAlias = tuple[float, float]

_FLAT = 1e-10
_MOST_STEPS = 50


def constant_on(polytope: Polytope, row: Floats, deadline: Deadline) -> float | None:
    (least,), (most,) = polytope.ranges(row[None], deadline)
    return float(least + most) / 2 if most - least <= _FLAT * np.abs(row).max() else None


class Moving:
    """The points of a polytope that keep `(rows + s * change) @ x` between two limits.

    `shifts` says that the change is the same at every point, so that only the limits move. `reach` then has
    the first and the last s that leave a point, and is empty if none does.
    """

    def __init__(
        self, polytope: Polytope, rows: Floats, change: Floats, limits: Floats, deadline: Deadline
    ) -> None:
        self._polytope, self._rows, self._change, self._limits = polytope, rows, change, limits
        rates = [constant_on(polytope, row, deadline) for row in change]
        self.shifts, self.reach = None not in rates, tuple[float, ...]()
        if self.shifts:
            self._lifted = self._program(rows, np.array(rates))
            along = np.append(np.zeros(polytope.size), 1)
            with contextlib.suppress(InfeasibleError):
                self.reach = tuple(
                    float(self._lifted.maximise(sign * along, deadline)[0][-1]) for sign in (-1, 1)
                )

    def _program(self, rows: Floats, rates: Floats) -> LinearProgram:
        """The last column is s, and so is the last row, so that it can be pinned."""
        whole = self._polytope.restricted(rows, *self._limits)
        (places, columns, values), count = entries(whole.matrix), len(whole.lower)
        last_column = np.append(rates, 1)
        moving = last_column.nonzero()[0]
        matrix = matrix_of(
            np.append(places, count - len(rates) + moving),
            np.append(columns, np.full(len(moving), whole.size)),
            np.append(values, last_column[moving]),
            (count + 1, whole.size + 1),
        )
        return LinearProgram(matrix, np.append(whole.lower, 0), np.append(whole.upper, 1))

    def _within(self, first: float, last: float) -> LinearProgram:
        row = len(self._polytope.lower) + len(self._rows)
        self._lifted.restrict(np.array([row]), np.array([first]), np.array([last]))
        return self._lifted

    def chains(self, cost: Floats, deadline: Deadline) -> list[Floats]:
        """The corners of the least and of the greatest cost, as rows of (s, cost). It needs a `reach`."""
        axes, (first, last) = np.array([np.append(0 * cost, 1), np.append(cost, 0)]), self.reach

        def farthest(direction: Floats, start: float = 0.0, stop: float = 1.0) -> Floats:
            deadline.check("tracing a curve")
            return axes @ self._within(start, stop).maximise(direction @ axes, deadline)[0]

        chains = []
        for sign in (-1, 1):
            corners, waiting = ([farthest(np.array([0.0, sign]), end, end)] for end in (first, last))
            while waiting and last - first > _FLAT:
                run, rise = waiting[-1] - corners[-1]
                outward = sign * np.array([-rise / run, 1])
                point = farthest(outward)
                beyond = outward @ (point - corners[-1]) > _FLAT * np.abs(cost).max()
                if beyond and corners[-1][0] < point[0] < waiting[-1][0]:
                    waiting.append(point)
                else:
                    corners.append(waiting.pop())
            chains.append(np.array(corners))
        return chains

    def ratios(self, s: float, above: Floats, below: Floats, deadline: Deadline) -> Pair | None:
        """The range of a ratio with a positive denominator at one s, by Dinkelbach's iteration."""
        if not self.shifts:
            program = self._program(self._rows + s * self._change, np.zeros(len(self._rows)))
        elif self.reach and self.reach[0] - _FLAT <= s <= self.reach[1] + _FLAT:
            program = self._within(*[min(max(s, self.reach[0]), self.reach[1])] * 2)
        else:
            return None
        above, below = np.append(above, 0), np.append(below, 0)
        try:
            point = program.maximise(-above, deadline)[0]
        except InfeasibleError:
            return None
        ends = []
        for sign in (-1, 1):
            for _ in range(_MOST_STEPS):
                value = float(above @ point / (below @ point))
                better, gain = program.maximise(sign * (above - value * below), deadline)
                if gain <= _FLAT * np.abs(above).max():
                    break
                point = better
            else:
                raise NumericalError("a ratio did not settle; round the tiniest inputs to zero")
            ends.append(value + 0.0)
        return ends[0], ends[1]
