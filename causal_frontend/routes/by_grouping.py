"""Numeric outcomes: the other routes solve coarser problems, one to prove bounds and one to attain them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causal_frontend.estimation.benefit import benefit_bounds
from causal_frontend.estimation.cohort import Cohort
from causal_frontend.estimation.grids import Grid, Use, grid_for, quantile_marks, resolved
from causal_frontend.estimation.people import People
from causal_frontend.estimation.resolution import guessed_in, range_notes, refined, widened
from causal_frontend.knowledge.frequencies import blanket
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.query import Meaning, Query
from causal_frontend.options import AnswerOptions
from causal_frontend.routes.run import Run, noted
from credalnet import Bounds, InputError, TimeLimitError, TooLargeError
from credalnet.limits import Deadline
from credalnet.result import EXACT, no_witnesses
from credalnet.tables.counts import GAP

Solve = Callable[[Run], Bounds]
Grids = Mapping[str, Grid]

_FEW_VALUES, _LISTED_VALUES, _MOST_VALUES, _MOST_COMPARED = 30, 100, 600, 48
_ROUNDING = 1e-9
_NO_MODELS = no_witnesses("the values of a numeric outcome were grouped")


@dataclass(frozen=True)
class Grouping:
    cohort: Cohort
    text: str
    options: AnswerOptions
    deadline: Deadline
    solve: Solve

    @cached_property
    def uses(self) -> dict[str, Use]:
        return self.cohort.uses(self.text)

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        cells = self.cohort.people.cells
        return {name: np.unique(cells[name][~np.isnan(cells[name])]) for name in self.cohort.outcomes}

    @property
    def _compared(self) -> bool:
        return any(use.compared for use in self.uses.values())

    def bounds(self) -> Bounds:
        """For the frequencies as they are, or with a finite-sample interval if there is a confidence."""
        if self.options.confidence is not None:
            return self._covering()
        any_way = self.options.method == "auto" and self.options.runs is None
        if self._compared and any_way and (ends := benefit_bounds(self.cohort, self.text, self.deadline)):
            plan = ("The data give both distributions, so the ends are Makarov's.",)
            return Bounds(
                lower=ends[0],
                upper=ends[1],
                outer=ends,
                method="transport",
                plan=plan,
                _witnesses=_NO_MODELS,
            )
        grids: Grids = self._grids(_MOST_COMPARED if self._compared else 0)
        found = self._closed(self._between(grids))
        stages = self._finer() if not self._compared and self._expandable(grids) else iter(())
        try:
            while not (found.exact or found.interrupted) and (finer := next(stages, None)):
                better = self._closed(self._between(finer))
                if better.exact or _gap(better) <= _gap(found):  # a solve that ran out of time may be worse
                    found, grids = better, finer
                found = replace(found, interrupted=better.interrupted)
        except (TimeLimitError, TooLargeError) as error:
            found = noted(found, [f"The values were not split further, as {str(error).partition(';')[0]}."])
        return noted(found, self._range_notes(grids, found))

    def _finer(self) -> Iterator[Grids]:
        if max(map(len, self._values.values())) > _LISTED_VALUES:
            yield self._grids(_FEW_VALUES)
            if grids := refined(self.cohort, self.text, self.deadline.share(0.4)):
                yield grids
        yield self._grids(_MOST_VALUES)

    def _grids(self, count: int) -> dict[str, Grid]:
        grids = {}
        for name, use in self.uses.items():
            few, read = len(self._values[name]) <= _FEW_VALUES, use.compared or use.mean
            groups = 2 * _FEW_VALUES if few else count if read else 0
            marks = quantile_marks(self.cohort.people.cells[name], groups, use) if groups else ()
            grids[name] = grid_for(use, self.cohort.ranges[name], marks)
        return grids

    def on(
        self, grids: Grids, people: People, rng: np.random.Generator | None = None
    ) -> tuple[Bounds, Bounds]:
        """The bounds if ties within a group count against the query, and if they count for it."""
        cohort, states = self.cohort, self.cohort.states_on(grids)
        knowledge = cohort.on(grids, people.counted(grids, rng), cohort.assumed, self.deadline)
        expression = cohort.expression(self.text, grids)
        if not self._compared:
            found = self.solve(
                Run(knowledge, lowered(expression, states), self.options, self.deadline.share(0.6))
            )
            return found, found
        if not isinstance(expression.tree, Meaning):
            raise InputError(
                "a comparison of numeric outcomes can be part of a sum over one condition, but of no other "
                "arithmetic; ask for each part on its own, or cut the outcome with bins (--bins)"
            )
        least, most = (
            self.solve(
                Run(
                    knowledge,
                    lowered(expression._replace(tree=tree), states),
                    self.options,
                    self.deadline.share(0.4),
                )
            )
            for tree in (resolved(expression.tree, grids, states, end) for end in (False, True))
        )
        return least, most

    def _between(self, grids: Grids) -> Bounds:
        least, most = self.on(grids, self.cohort.people)
        sizes = ", ".join(f"{len(grid.points):,} for {name}" for name, grid in grids.items())
        least = replace(
            least, plan=(f"States stand for the values of a numeric outcome: {sizes}.", *least.plan)
        )
        if not self._compared and all(map(self._lossless, grids.items())):
            return least
        proved = _outer_only(least, (least.outer[0], most.outer[1]))
        if not self._expandable(grids) or least.refitted:
            return noted(proved, [] if least.refitted else [self._coarse_note(grids)])
        if any(grid.spreads and not self._lossless((name, grid)) for name, grid in grids.items()):
            if proved.identified:
                return proved
            least, most = self.on(*self._contracted(grids))
        lower, upper = most.lower, least.upper
        if not (least.attained and most.attained) or least.refitted or lower > upper + EXACT:
            return proved
        outer = min(proved.outer[0], lower), max(proved.outer[1], upper)
        return replace(proved, lower=min(lower, upper), upper=upper, outer=outer, attained=True)

    def _closed(self, found: Bounds) -> Bounds:
        """A solver's tolerance is a share of the largest value, so in large units it looks like a gap."""
        spans = [np.abs(self.cohort.ranges[name]).max() for name, use in self.uses.items() if use.mean]
        (low, high), rounding = found.outer, _ROUNDING * max(spans, default=0)
        if found.exact or not isinstance(self.cohort.parse(self.text), Query):
            return found
        if high - low <= rounding:
            low = high = (low + high) / 2
        elif not (found.attained and max(found.lower - low, high - found.upper) <= rounding):
            return found
        return replace(found, lower=low, upper=high, outer=(low, high))

    def _lossless(self, named: tuple[str, Grid]) -> bool:
        name, grid = named
        return bool(np.isin(self._values[name], grid.points).all())

    def _expandable(self, grids: Grids) -> bool:
        """Whether each model of the groups gives one of the values, by drawing them within their groups."""
        return all(
            self._lossless((name, grid)) or (not self.uses[name].ranked and self._screen(name) is not None)
            for name, grid in grids.items()
        )

    def _screen(self, name: str) -> list[str] | None:
        """The variables that an outcome is counted within, unless a potential outcome shows in two cells."""
        graph, people = self.cohort.graph, self.cohort.people
        tables = [sample for sample in people.samples if name in sample.counts.columns]
        if len(tables) > 1 or graph.selected or tables[0].graph.parents.keys() != graph.parents.keys():
            return None
        own = people.source == list(people.samples).index(tables[0])
        if any((people.cells[v][own] == GAP).any() for v in graph.parents if v not in self.uses):
            return None
        members = next(own for own in graph.components() if name in own)
        given = blanket(graph, tuple(v for v in members if v != name), name)
        if given - {*members, *graph.parents[name]} or given.intersection(self.uses):
            return None
        return sorted(given)

    def _contracted(self, grids: Grids) -> tuple[Grids, People]:
        """Each value replaced by the mean of its group, within its cell."""
        people, cells, points = self.cohort.people, dict(self.cohort.people.cells), dict(grids)
        for name, grid in grids.items():
            if grid.spreads and not self._lossless((name, grid)):
                seen = ~np.isnan(cells[name])
                values, weights = cells[name][seen], people.weights[seen]
                keys = groups = grid.split(values)[0]
                for other in self._screen(name) or ():
                    keys = np.unique(
                        keys * self.cohort.sizes[other] + cells[other][seen], return_inverse=True
                    )[1]
                means = np.bincount(keys, weights * values)[keys] / np.bincount(keys, weights)[keys]
                cells[name] = cells[name].copy()
                cells[name][seen] = means = np.clip(means, *np.array(grid.spans)[groups].T)
                points[name] = grid_for(self.uses[name], self.cohort.ranges[name], np.unique(means).tolist())
        return points, replace(people, cells=cells)

    def _coarse_note(self, grids: Grids) -> str:
        names = ", ".join(name for name, grid in grids.items() if not self._lossless((name, grid)))
        return (
            f"The model was held only to what the query reads of {names}, such as means, and not to the "
            "whole distribution; with bins (--bins) it may be refuted, or give narrower bounds."
        )

    def _range_notes(self, grids: Grids, found: Bounds) -> list[str]:
        names = guessed_in(self.cohort, self.uses)
        if not names or found.interrupted:
            return []
        try:
            least, most = self.on(widened(grids, names, self.uses), self.cohort.people)
        except (TimeLimitError, TooLargeError):
            return range_notes(self.cohort, names)
        same = np.allclose((least.outer[0], most.outer[1]), found.outer, rtol=1e-7, atol=EXACT)
        return [] if same else range_notes(self.cohort, names)

    def _covering(self) -> Bounds:
        """The grids must not depend on the sample, and the counts must stay whole."""
        cohort, half = self.cohort, self.deadline.share(0.5)
        plain = replace(
            self, cohort=cohort.tolerant(), options=replace(self.options, confidence=None), deadline=half
        ).bounds()
        size, grids = cohort.people.weights.sum(), {}
        for name, use in self.uses.items():
            # Each further state takes a share of the error rate, which only a larger sample can spare.
            points = (
                9 if use.compared or (use.mean and size >= 20_000) else 5 if use.mean and size >= 1000 else 0
            )
            grids[name] = grid_for(use, cohort.ranges[name], np.linspace(*cohort.ranges[name], points))
        if (cohort.people.weights != np.rint(cohort.people.weights)).any():
            raise InputError("confidence needs counts of individuals; give the raw counts, or leave it out")
        least, most = self.on(grids, cohort.people, np.random.default_rng(self.options.seed))
        ends = min(least.outer[0], plain.lower), max(most.outer[1], plain.upper)
        found = replace(_outer_only(least, ends), plain=plain, notes=plain.notes)
        means = [name for name in guessed_in(cohort, self.uses) if self.uses[name].mean]
        return noted(found, range_notes(cohort, means))


def _gap(found: Bounds) -> float:
    return found.outer[1] - found.outer[0] - (found.upper - found.lower if found.attained else 0)


def _outer_only(found: Bounds, ends: tuple[float, float]) -> Bounds:
    """As a plain `Bounds`: what a route records of its search is about the coarser problem."""
    kept = {
        name: getattr(found, name)
        for name in ("method", "notes", "plan", "interrupted", "refitted", "confidence")
    }
    return Bounds(lower=ends[0], upper=ends[1], outer=ends, attained=False, _witnesses=_NO_MODELS, **kept)
