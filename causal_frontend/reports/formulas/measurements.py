"""What a study's tables measure, by name and without their numbers."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from causal_frontend.data.factorisation import factorise
from causal_frontend.data.samples import Sample
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.frequencies import Level
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Event, Query, minimal, potential_outcome
from causal_frontend.polytopes.responses import Linear
from causal_frontend.reports.formulas.expressions import ONE, Chance, Expression, Values, product, total
from credalnet.backend import Floats, rational, require_at_most

MOST_CELLS = 5_000
Row = Mapping[str, int]


def measurements(knowledge: Knowledge, component: Component) -> list[tuple[Expression, Linear]]:
    """Each cell of each table, and the responses that give it. Cells that read better come first."""
    found: list[tuple[Expression, Linear]] = []
    levels = [observation.level for observation in component.observations]
    for number, (level, cells, _) in enumerate(component.observations):
        chain = [
            other for other in levels if other.sample is level.sample and other.variable in level.earlier
        ]
        if number < len(component.levels):
            level = _with_every_context(level, chain, knowledge.sizes)
            cells = [[{event: 1.0} for event in row] for row in level.events(knowledge.sizes)]
        margins: dict[Chance, Linear] = {}
        for context, row_cells in zip(level.contexts.tolist(), cells, strict=True):
            for state, cell in reversed(list(enumerate(row_cells))):
                row = dict(zip((*level.given, level.variable), (*context, state), strict=True))
                found.append((name := _named(knowledge, level, row), cell))
                if isinstance(name, Chance) and len(name.events) > 1 and _is_whole(level, knowledge.sizes):
                    margins.setdefault(replace(name, events=name.events[-1:]), {}).update(cell)
        found += margins.items() if number < len(component.levels) else ()
    return found


def _with_every_context(level: Level, chain: Sequence[Level], sizes: Mapping[str, int]) -> Level:
    """Also those that happen to be empty, but not those that the table can say nothing about."""
    shape = [sizes[name] for name in level.given]
    what = f"the number of cells in the table of {level.variable}"
    require_at_most(math.prod(shape) * sizes[level.variable], MOST_CELLS, what, "merge states")
    gaps = [
        ([level.given.index(v) for v in each.given], set(map(tuple, each.gaps.tolist())))
        for each in (*chain, level)
    ]
    contexts = [
        context
        for context in itertools.product(*map(range, shape))
        if not any(tuple(context[axis] for axis in axes) in empty for axes, empty in gaps)
    ]
    return replace(level, contexts=np.array(contexts, np.intp).reshape(len(contexts), len(shape)))


def _is_whole(level: Level, sizes: Mapping[str, int]) -> bool:
    return len(level.contexts) == math.prod(sizes[name] for name in level.given)


def _named(knowledge: Knowledge, level: Level, row: Row) -> Expression:
    """Tian's product of conditionals, joined wherever the chain rule allows."""
    order, factors = (*level.earlier, level.variable), list[tuple[list[str], frozenset[str]]]()
    for variable, *_, given in factorise(level.sample.graph, order):
        if factors and given == factors[-1][1].union(factors[-1][0]):
            factors[-1][0].append(variable)
        else:
            factors.append(([variable], given))
    return product(
        chance(knowledge, level.sample, {v: row[v] for v in events}, {v: row[v] for v in row if v in given})
        for events, given in factors
    )


def chance(knowledge: Knowledge, sample: Sample, events: Row, given: Row) -> Chance:
    """A probability in one table. `given` may name its arm."""

    def labelled(values: Iterable[tuple[str, int]]) -> Values:
        return tuple((name, knowledge.states[name][state]) for name, state in values)

    seen = ((name, state) for name, state in given.items() if name not in sample.do)
    return Chance(labelled(events.items()), labelled(seen), labelled(_arm(sample, given).items()))


def _arm(sample: Sample, given: Row) -> dict[str, int]:
    """What is not given makes no difference, and is taken from the table's first row."""
    first = dict(zip(sample.counts.columns, sample.counts.codes[0].tolist(), strict=True))
    return {name: given.get(name, first[name]) for name in sample.do}


class Shares:
    """The tables' own frequencies, without any model."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge, self._table = knowledge, cache(self._counted)

    def of(self, asked: Chance) -> float:
        """NaN where the condition has no data."""
        values = (*asked.do, *asked.given, *asked.events)
        counts = self._table(tuple(name for name, _ in values), len(asked.do))
        cell = tuple(self._knowledge.states[name].index(state) for name, state in values)
        whole = counts[cell[: -len(asked.events)]].sum()
        return float(counts[cell] / whole) if whole else math.nan

    def _counted(self, names: tuple[str, ...], set_first: int) -> Floats:
        """The tables that set the first few of these variables, and record the others, added up."""
        samples = (
            s
            for s in self._knowledge.samples
            if {*s.do} == {*names[:set_first]} and {*names} <= {*s.graph.parents}
        )
        return np.sum([sample.counts.table(names) for sample in samples], axis=0)


def as_measured(knowledge: Knowledge, query: Query, frequencies: Shares) -> Expression | None:
    """The query in its own words, if each of its terms can be read off one table."""
    terms = []
    for term in query.terms:
        events = [event for event in term.events if event not in query.condition]
        found = (
            each
            for each in _readings(knowledge, events, query.condition)
            if not math.isnan(frequencies.of(each))
        )
        if (name := next(found, None) if events else ONE) is None:
            return None
        terms.append((rational(term.weight), name))
    return total(terms)


def _readings(knowledge: Knowledge, events: Sequence[Event], condition: Sequence[Event]) -> Iterator[Chance]:
    """The probability of some events, in each table that records them all."""
    both = [*events, *condition]
    settings = {name: value for event in both for name, value in event.outcome.settings}
    states = {event.outcome.variable: event.state for event in both}
    arm = {name: value for name, value in settings.items() if isinstance(value, int)}
    for sample in knowledge.samples:
        world = _arm(sample, arm)
        if all(
            (name := event.outcome.variable) in sample.graph.parents
            and name not in sample.do
            and states[name] == event.state
            and minimal(potential_outcome(name, world), knowledge.graph) == event.outcome
            for event in both
        ):
            asked, given = ({e.outcome.variable: e.state for e in part} for part in (events, condition))
            yield chance(knowledge, sample, asked, given | arm)
