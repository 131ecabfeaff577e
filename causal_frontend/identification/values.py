"""A formula's value in the data, as the least probability that each cell can have.

Where the data settle a distribution, these add up to one. An empty cell, or a confidence interval, leaves
some mass unplaced. It may lie anywhere, and so nothing is ever filled in.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.identification.formula import Anywhere, Conditional, Formula, Frequency, Names, Sum
from causal_frontend.knowledge.confidence import clopper_pearson
from credalnet.backend import MAX_TABLE_CELLS, Floats, require_at_most

DUST = 1e-12  # less unplaced mass is rounding


class Table(NamedTuple):
    axes: Names
    values: Floats

    def along(self, axes: Sequence[str]) -> Floats:
        """With these axes, of which those that it lacks have length one."""
        order = [self.axes.index(axis) for axis in axes if axis in self.axes]
        return self.values.transpose(order)[tuple(slice(None) if a in self.axes else None for a in axes)]

    def times(self, other: "Table") -> "Table":
        lengths = dict(zip((*self.axes, *other.axes), (*self.values.shape, *other.values.shape), strict=True))
        what = "the number of cells in a formula"
        require_at_most(math.prod(lengths.values()), MAX_TABLE_CELLS, what, "merge states")
        return Table(tuple(lengths), np.asarray(self.along(list(lengths)) * other.along(list(lengths))))

    def without(self, axes: Collection[str], how: Callable[..., Floats] = np.sum) -> "Table":
        numbers = tuple(number for number, axis in enumerate(self.axes) if axis in axes)
        return Table(tuple(a for a in self.axes if a not in axes), np.asarray(how(self.values, axis=numbers)))

    def unplaced(self, outcomes: Collection[str]) -> "Table":
        axes, placed = self.without(outcomes)
        return Table(axes, np.where(placed < 1 - DUST, 1 - placed, 0))


class Observed:
    """Evaluates formulas on `table`, which gives any variables' joint weights.

    They are counts, or with `total` the least parts of it. With a `rate`, each observed table is replaced by
    the lower ends of exact intervals, which all hold except with that probability.
    """

    def __init__(
        self, table: Callable[[Names], Floats], *, total: float | None = None, rate: float | None = None
    ) -> None:
        self._table, self._total, self._rate = table, total, rate
        self._values: dict[Formula, Table] = {}

    def within(self, rate: float) -> "Observed":
        return Observed(self._table, rate=rate)

    def of(self, formula: Formula) -> Table:
        if formula not in self._values:
            kinds = {
                Frequency: self._frequency,
                Sum: self._sum,
                Conditional: self._ratio,
                Anywhere: self._mean,
            }
            self._values[formula] = kinds[type(formula)](formula)  # type: ignore[operator]
        return self._values[formula]

    def _frequency(self, formula: Frequency) -> Table:
        counts = self._table(formula.variables)
        rows = counts.reshape(math.prod(counts.shape[: len(formula.given)]), -1)
        totals = rows.sum(axis=1, keepdims=True)
        if self._rate is not None and rows.shape[1] > 1:
            # Each lower end errs with half the rate that it is given.
            least = clopper_pearson(rows, 2 * self._rate / (np.count_nonzero(totals) * rows.shape[1]))[0]
        else:
            if self._total is not None and totals.sum() < self._total - DUST:
                totals = totals + self._total - totals.sum()
            least = rows / np.where(totals > 0, totals, 1)
        return Table(formula.variables, least.reshape(counts.shape))

    def _sum(self, formula: Sum) -> Table:
        rest, left = Table((), np.ones(())), set(formula.over)
        for count in reversed(range(len(formula.factors))):
            factor = formula.factors[count]
            done = left.difference(*(earlier.variables for earlier in formula.factors[:count]))
            table, left = self.of(factor), left - done
            total = rest.times(table).without(done)
            if done == set(factor.outcomes):
                # Wherever the unplaced mass lies, it meets at least the least of the rest.
                more = table.unplaced(done).times(rest.without(done, np.min))
                total = Table(total.axes, total.values + more.along(total.axes))
            rest = total
        return rest

    def _ratio(self, formula: Conditional) -> Table:
        axes, values = joint = self.of(formula.joint)
        below = joint.without(formula.outcomes).along(axes) + joint.unplaced(formula.joint.outcomes).along(
            axes
        )
        return Table(axes, values / np.where(below > 0, below, 1))

    def _mean(self, formula: Anywhere) -> Table:
        axes, values = inner = self.of(formula.inner)
        unplaced, best = inner.unplaced(formula.outcomes), inner.without(formula.idle, np.max)
        if self._rate is not None:
            return best
        # The states that have all their data count, each by its frequency. Failing that, those that have
        # most.
        shortfall = Table(axes, np.broadcast_to(unplaced.along(axes), values.shape))
        worst = shortfall.without([v for v in axes if v not in formula.idle], np.max)
        if worst.values.min() > 0 and best.without(formula.outcomes).values.max() <= 1 + DUST:
            return best
        shares = Table(formula.idle, self._table(formula.idle)).along(worst.axes) + 1e-300
        shares = np.where(worst.values <= worst.values.min(), shares, 0)
        return inner.times(Table(worst.axes, shares / shares.sum())).without(formula.idle)


def at(table: Table, states: Mapping[str, int]) -> Table:
    """The part of a table at some variables' states."""
    index = tuple(states.get(axis, slice(None)) for axis in table.axes)
    return Table(tuple(axis for axis in table.axes if axis not in states), np.asarray(table.values[index]))
