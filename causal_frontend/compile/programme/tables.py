"""A table's steps as side constraints: equations for its frequencies, or confidence intervals around them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causal_frontend.compile.programme.algebra import Algebra
from causal_frontend.compile.programme.rows import Cells, Rows, Spread
from causal_frontend.compile.programme.steps import Step, selection_factors
from causal_frontend.data.samples import Sample, spoilt
from causal_frontend.knowledge.confidence import clopper_pearson
from credalnet.backend import GAP, ONE, Deadline, Floats, Polynomial, total


@dataclass(frozen=True, eq=False)
class Table:
    sample: Sample
    rows: Rows
    steps: list[Step]
    free: bool = False  # its weights are to be fitted

    @property
    def columns(self) -> list[str]:
        used = {name for step in self.steps for name in (*step.given, *step.variables)}
        return [name for name in self.sample.graph.parents if name in used]

    def spread(self) -> Spread:
        rows = self.rows.on(self.columns)[0]
        if not self.free:
            return Spread.of(rows)
        graph, unsure = self.sample.graph, spoilt(self.sample)
        moved = {name for step in self.steps for name in step.variables}
        # The frequencies that no step can move stay as they are.
        still = (
            name for name in rows.columns if name not in unsure and moved.isdisjoint(graph.ancestors([name]))
        )
        return Spread.free(rows, sorted({*still, *self.sample.selected}.intersection(rows.columns)))

    def intervals(self) -> int:
        """How many confidence intervals it could need, whatever the data."""
        sizes, count = self.rows.sizes, 0
        for step in self._widened_steps():
            states = math.prod(sizes[name] for name in step.variables)
            contexts = math.prod(sizes[name] for name in step.given if name not in self.sample.selected)
            count += min(contexts, round(self.rows.weights.sum())) * (states if states > 2 else 1)
        return count

    def _widened_steps(self) -> list[Step]:
        single = [step for step in self.steps if step.selected and len(step.variables) == 1]
        return [step for step in self.steps if not (step.selected and single) or step in single]

    def require(self, algebra: Algebra, spread: Spread, deadline: Deadline) -> None:
        """The model has the frequencies of the table, once its gaps are filled in some way."""
        smooth = self._smoothed(deadline) if self.sample.selected and not self.free else None
        selecting = Spread.of(smooth) if smooth else spread
        self._require_selectable(
            algebra, Spread.of(self.rows.on(self.columns)[0]) if self.free else selecting
        )
        for step in self.steps:
            source = selecting if step.selected else spread
            cells = source.cells.cells(step.given, step.variables)
            if (
                step.selected
                and len(step.variables) > 1
                and source is not spread
                and source.cells.weights.size == cells.states
            ):
                continue  # no cell is empty, so the steps of the single variables say it all
            units = source.limits(cells.context, len(cells.contexts))[1]
            wholes = source.masses(algebra.programme, cells.context, units)
            masses = source.masses(algebra.programme, cells.cell, units.repeat(cells.states))
            for number, (chances, both) in enumerate(self._chances(algebra, step, cells, deadline)):
                parts = masses[number * cells.states : (number + 1) * cells.states]
                if any(part.degree for part in parts) or not both.degree:
                    pairs = [
                        (chance, part, both, wholes[number])
                        for chance, part in zip(chances, parts, strict=True)
                    ]
                else:
                    largest = max(range(cells.states), key=lambda state: parts[state].constant)
                    pairs = [
                        (a, b, chances[largest], parts[largest]) for a, b in zip(chances, parts, strict=True)
                    ]
                for chance, part, other, whole in pairs:
                    algebra.programme.require(chance * whole - other * part)
            if any(whole.degree for whole in wholes):
                self._require_within(algebra, step, source, None, deadline)

    def require_nearly(self, algebra: Algebra, spread: Spread, rate: float, deadline: Deadline) -> None:
        """Each frequency lies in the Clopper–Pearson interval of some filling of the gaps."""
        self._require_selectable(algebra, spread)
        for step in self._widened_steps():
            self._require_within(algebra, step, spread, rate, deadline)

    def _require_within(
        self, algebra: Algebra, step: Step, spread: Spread, rate: float | None, deadline: Deadline
    ) -> None:
        cells = spread.cells.cells(step.given, step.variables)
        surely, perhaps = (
            each.reshape(-1, cells.states)
            for each in spread.limits(cells.cell, len(cells.contexts) * cells.states)
        )
        fewest, most = (each[:, None] for each in spread.limits(cells.context, len(cells.contexts)))
        lows = _limits(surely, most - surely, rate)[0]
        highs = _limits(perhaps, np.maximum(fewest - spread.inside(cells), 0), rate)[1]
        for (chances, both), low, high in zip(
            self._chances(algebra, step, cells, deadline), lows.tolist(), highs.tolist(), strict=True
        ):
            for state in range(cells.states if cells.states > 2 else cells.states - 1):
                if low[state] > 0:
                    algebra.programme.require(chances[state] - both * low[state], 0, math.inf)
                if high[state] < 1:
                    algebra.programme.require(chances[state] - both * high[state], -math.inf, 0)

    def _chances(
        self, algebra: Algebra, step: Step, cells: Cells, deadline: Deadline
    ) -> Iterator[tuple[list[Polynomial], Polynomial]]:
        """For each context, what its states' frequencies are in proportion to, and the total of that."""
        graph = self.sample.graph
        for context in cells.contexts.tolist():
            deadline.check("building the polynomial programme")
            rows = list(self._rows(step, context))
            chances = [
                math.prod((algebra.responses(graph, members, row) for members in step.factors), start=ONE)
                for row in rows
            ]
            before = tuple(v for v in step.factors[0] if v not in step.variables)
            yield chances, total(chances) if step.selected else algebra.responses(graph, before, rows[0])

    def _rows(self, step: Step, context: Sequence[int]) -> Iterator[dict[str, int]]:
        for states in itertools.product(*(range(self.rows.sizes[name]) for name in step.variables)):
            yield dict(zip((*step.given, *step.variables), (*context, *states), strict=True))

    def _require_selectable(self, algebra: Algebra, spread: Spread) -> None:
        """Those who were selected had a chance to be. Without this, selecting nobody would fit any table."""
        step = next((step for step in reversed(self.steps) if step.selected), None)
        if step is None:
            return
        cells = spread.cells.cells(step.given, step.variables)
        surely = spread.limits(cells.cell, len(cells.contexts) * cells.states)[0].reshape(-1, cells.states)
        for context, seen in zip(cells.contexts.tolist(), surely.tolist(), strict=True):
            factors = [
                [algebra.responses(self.sample.graph, members, row) for members in step.factors]
                for row in self._rows(step, context)
            ]
            positive = [factor for row, weight in zip(factors, seen, strict=True) if weight for factor in row]
            algebra.programme.positive |= dict.fromkeys(
                positive or [total(math.prod(f, start=ONE) for f in factors)]
            )

    def _smoothed(self, deadline: Deadline) -> Rows | None:
        """The likeliest table of the selection's ancestors that is a product of their factors.

        A sample never is one exactly. Reading a complete table variable by variable has the same effect.
        """
        scopes = selection_factors(self.sample).values()
        names = [name for name in self.rows.columns if any(name in scope for scope in scopes)]
        rows = self.rows.on(names)[0]
        if (rows.codes == GAP).any():
            return None
        if any(len(scope) == len(names) for scope in scopes):
            return rows
        every = replace(rows, codes=np.full((1, len(names)), GAP), weights=np.ones(1)).completed()[0]
        seen = np.zeros([rows.sizes[name] for name in names])
        seen[tuple(rows.codes.T)] = rows.weights
        fit, others = (
            np.ones(seen.shape),
            [tuple(n for n, name in enumerate(names) if name not in s) for s in scopes],
        )
        for _ in range(2000):
            deadline.check("fitting the selected table")
            before = fit
            for axes in others:
                margin = fit.sum(axis=axes, keepdims=True)
                fit = fit * seen.sum(axis=axes, keepdims=True) / np.where(margin > 0, margin, 1)
            if (np.abs(fit - before) <= 1e-14 * before).all():
                break
        kept = np.flatnonzero(fit)
        return replace(every, codes=every.codes[kept], weights=fit.ravel()[kept])


def _limits(successes: Floats, failures: Floats, rate: float | None) -> tuple[Floats, Floats]:
    if rate is None:
        share = successes / np.maximum(successes + failures, 1e-300)
        return share, np.where(failures > 0, share, 1)
    low, high = clopper_pearson(np.column_stack([successes.ravel(), failures.ravel()]).round(), rate)
    return low[:, 0].reshape(successes.shape), high[:, 0].reshape(successes.shape)
