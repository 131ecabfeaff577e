"""Numeric outcomes on grids: a coarser problem proves bounds, and a contracted one attains them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from causal_frontend.compile.question import Attempt, Question, Solve
from causal_frontend.data.factorisation import factorise
from causal_frontend.data.grids import Grid, Use, grid_for, quantile_marks, resolved
from causal_frontend.data.people import People
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Meaning, outcomes_of
from causal_frontend.notes import noted
from causal_frontend.reductions.results import outer_only
from causal_frontend.sampling.resolution import guessed_in, range_notes, refined, unlimited, widened
from credalnet import Bounds, InputError, TimeLimitError, TooLargeError
from credalnet.backend import GAP, Deadline

Grids = Mapping[str, Grid]

_FEW_VALUES, _LISTED_VALUES, _MOST_VALUES, _MOST_COMPARED = 30, 100, 600, 48
_LIMITED_COMPARED = 16
_SECONDS_FOR_FINEST = 15
_GROUPED = "the values of a numeric outcome were grouped"


@dataclass
class Grouping:
    """`solve` answers the discrete problems."""

    question: Question
    solve: Solve
    grids: Grids | None = None  # the finest that were answered

    @property
    def knowledge(self) -> Knowledge:
        return self.question.knowledge

    @cached_property
    def uses(self) -> dict[str, Use]:
        return self.knowledge.uses(self.question.expression)

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        cells = self.knowledge.people.cells
        return {name: np.unique(cells[name][~np.isnan(cells[name])]) for name in self.knowledge.outcomes}

    @property
    def _compared(self) -> bool:
        return any(use.compared for use in self.uses.values())

    def stages(self) -> list[Attempt]:
        """Ever finer grids, while models of the groups stand for models of the values."""
        limited = self.knowledge.limits_confounding
        if self._compared:
            counts = self._groups_to_compare()
            return [partial(self._stage, partial(self._grids_in_time, count)) for count in counts]
        coarsest = self._grids(0)
        choices: list[Callable[[Deadline], Grids | None]] = [lambda _: coarsest]
        if self._expandable(coarsest):
            if max(map(len, self._values.values())) > _LISTED_VALUES:
                choices.append(lambda _: self._grids(_FEW_VALUES))
                choices.append(
                    lambda left: refined(self.knowledge, self.question.expression, left.share(0.4))
                )
            if not (limited and len(choices) > 1):
                choices.append(lambda _: self._grids(_MOST_VALUES))
        return [partial(self._stage, choice) for choice in choices]

    def _groups_to_compare(self) -> list[int]:
        """The query gets a term for each joint group of its outcomes, so with over two a few come first."""
        # Limited confounding takes a row for each pair of compared groups.
        most = _LIMITED_COMPARED if self.knowledge.limits_confounding else _MOST_COMPARED
        read = {each for each in outcomes_of(self.question.expression) if each.variable in self.uses}
        return sorted({max(round(most ** (2 / max(len(read), 2))), 2), most})

    def _grids_in_time(self, count: int, deadline: Deadline) -> Grids | None:
        """Spelling out the finest ones takes seconds, in steps that do not all watch the clock."""
        too_late = self.grids and deadline.remaining < _SECONDS_FOR_FINEST
        return None if too_late else self._grids(count)

    def _stage(
        self,
        choice: Callable[[Deadline], Grids | None],
        _: Question,
        deadline: Deadline,
        confidence: float | None,
    ) -> Bounds | None:
        if (grids := choice(deadline)) is None:
            return None
        found = self._between(grids, deadline)
        self.grids = grids
        return found

    def _grids(self, count: int) -> dict[str, Grid]:
        grids = {}
        for name, use in self.uses.items():
            few, read = len(self._values[name]) <= _FEW_VALUES, use.compared or use.mean
            groups = 2 * _FEW_VALUES if few else count if read else 0
            marks = quantile_marks(self.knowledge.people.cells[name], groups, use) if groups else ()
            grids[name] = grid_for(use, self.knowledge.ranges[name], marks)
        return grids

    def coarse(
        self, grids: Grids, people: People, deadline: Deadline, confidence: float | None = None
    ) -> Question:
        """The discrete question on these grids."""
        question = self.question
        lot = None if confidence is None else np.random.default_rng(question.options.seed)
        knowledge = self.knowledge.on(grids, people.counted(grids, lot), deadline)
        options = replace(question.options, confidence=confidence)
        return replace(question, knowledge=knowledge, options=options, refit=question.may_refit)

    def on(
        self, grids: Grids, people: People, deadline: Deadline, confidence: float | None = None
    ) -> tuple[Bounds, Bounds]:
        """The bounds if ties within a group count against the query, and if they count for it."""
        coarse, expression = self.coarse(grids, people, deadline, confidence), self.question.expression
        if not self._compared:
            found = self.solve(coarse, deadline.share(0.6), confidence)
            return found, found
        if not isinstance(expression.tree, Meaning):
            raise InputError(
                "a comparison of numeric outcomes can be part of a sum over one condition, but of no other "
                "arithmetic; ask for each part on its own, or cut the outcome with bins (--bins)"
            )
        trees = (resolved(expression.tree, grids, coarse.knowledge.states, end) for end in (False, True))
        least, most = (
            self.solve(
                replace(coarse, expression=expression._replace(tree=tree)), deadline.share(0.4), confidence
            )
            for tree in trees
        )
        return least, most

    def _between(self, grids: Grids, deadline: Deadline) -> Bounds:
        least, most = self.on(grids, self.knowledge.people, deadline)
        sizes = ", ".join(f"{len(grid.points):,} for {name}" for name, grid in grids.items())
        least = replace(
            least, plan=(f"States stand for the values of a numeric outcome: {sizes}.", *least.plan)
        )
        if not self._compared and all(map(self._lossless, grids.items())):
            return least
        proved = outer_only(least, _GROUPED, (least.outer[0], most.outer[1]))
        if not self._expandable(grids) or least.refitted:
            return noted(proved, [] if least.refitted else [self._coarse_note(grids)])
        if any(grid.spreads and not self._lossless((name, grid)) for name, grid in grids.items()):
            if proved.identified:
                return proved
            least, most = self.on(*self._contracted(grids), deadline)
        lower, upper = most.lower, least.upper
        if (
            not (least.attained and most.attained)
            or least.refitted
            or not proved.resolution.near(upper, lower)
        ):
            return proved
        outer = min(proved.outer[0], lower), max(proved.outer[1], upper)
        return replace(proved, lower=min(lower, upper), upper=upper, outer=outer, attained=True)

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
        graph, people = self.knowledge.graph, self.knowledge.people
        tables = [sample for sample in people.samples if name in sample.counts.columns]
        if len(tables) > 1 or graph.selected or tables[0].graph.parents.keys() != graph.parents.keys():
            return None
        rows = people.source == list(people.samples).index(tables[0])
        if any((people.cells[v][rows] == GAP).any() for v in graph.parents if v not in self.uses):
            return None
        members = next(members for members in graph.components() if name in members)
        given = [*factorise(graph, [*(v for v in members if v != name), name])][-1].blanket
        if given - {*members, *graph.parents[name]} or given.intersection(self.uses):
            return None
        return sorted(given)

    def _contracted(self, grids: Grids) -> tuple[Grids, People]:
        """Each value replaced by the mean of its group, within its cell."""
        people, cells, points = self.knowledge.people, dict(self.knowledge.people.cells), dict(grids)
        for name, grid in grids.items():
            if grid.spreads and not self._lossless((name, grid)):
                seen = ~np.isnan(cells[name])
                values, weights = cells[name][seen], people.weights[seen]
                keys = groups = grid.split(values)[0]
                for other in self._screen(name) or ():
                    keys = np.unique(
                        keys * self.knowledge.sizes[other] + cells[other][seen], return_inverse=True
                    )[1]
                means = np.bincount(keys, weights * values)[keys] / np.bincount(keys, weights)[keys]
                cells[name] = cells[name].copy()
                cells[name][seen] = means = np.clip(means, *np.array(grid.spans)[groups].T)
                points[name] = grid_for(
                    self.uses[name], self.knowledge.ranges[name], np.unique(means).tolist()
                )
        return points, replace(people, cells=cells)

    def _coarse_note(self, grids: Grids) -> str:
        names = ", ".join(name for name, grid in grids.items() if not self._lossless((name, grid)))
        return (
            f"The model was held only to what the query reads of {names}, such as means, and not to the "
            "whole distribution; with bins (--bins) it may be refuted, or give narrower bounds."
        )

    def range_notes(self, found: Bounds, deadline: Deadline) -> list[str]:
        """Names the guessed ranges that the answer depends on."""
        names = unlimited(self.knowledge, guessed_in(self.knowledge, self.uses))
        if not names or found.interrupted or self.grids is None:
            return []
        try:
            least, most = self.on(widened(self.grids, names, self.uses), self.knowledge.people, deadline)
        except (TimeLimitError, TooLargeError):
            return range_notes(self.knowledge, names)
        same = np.allclose(
            (least.outer[0], most.outer[1]), found.outer, rtol=1e-7, atol=found.resolution.absolute
        )
        return [] if same else range_notes(self.knowledge, names)

    def covering(self, _: Question, deadline: Deadline, confidence: float | None) -> Bounds:
        """The grids must not depend on the sample, and the counts must stay whole."""
        knowledge, grids = self.knowledge, {}
        size = knowledge.people.weights.sum()
        for name, use in self.uses.items():
            # Each further state takes a share of the error rate, which only a larger sample can spare.
            points = (
                9 if use.compared or (use.mean and size >= 20_000) else 5 if use.mean and size >= 1000 else 0
            )
            grids[name] = grid_for(use, knowledge.ranges[name], np.linspace(*knowledge.ranges[name], points))
        least, most = self.on(grids, knowledge.people, deadline, confidence)
        means = [name for name in guessed_in(knowledge, self.uses) if self.uses[name].mean]
        found = outer_only(least, _GROUPED, (least.outer[0], most.outer[1]))
        return replace(found, notes=tuple(range_notes(knowledge, means)))
