"""A few states that stand for the values of a numeric variable.

Either way of standing for them is a function of the value and of independent noise. The coarser variable
therefore obeys the same graph, and bounds on it hold for the original.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from causal_frontend.language.comparisons import holds, numbers_of
from causal_frontend.language.query import Claim, Comparison, Event, Expression, Meaning
from credalnet import InputError
from credalnet.backend import GAP, Floats, Ints, leaves


@dataclass
class Use:
    """What a query and the assumptions read of a numeric variable."""

    cuts: set[float] = field(default_factory=set)  # an event differs between each and the number below it
    mean: bool = False
    compared: bool = False  # with another outcome
    ranked: bool = False  # by a monotone assumption


@dataclass(frozen=True, eq=False)
class Grid:
    """With `spreads`, a value is shared between the points around it, which keeps every mean.

    Otherwise a state is the group of values from its point up to the next, or up to `top`.
    """

    points: Floats
    top: float
    spreads: bool = False

    @property
    def states(self) -> tuple[float, ...]:
        return tuple(self.points.tolist())

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each group."""
        tops = [*np.nextafter(self.points[1:], -np.inf).tolist(), self.top]
        return list(zip(self.points.tolist(), tops, strict=True))

    def split(self, values: Floats) -> tuple[Ints, Floats]:
        """Each value's state, and the share of it that goes to the next state instead."""
        points, missing = self.points, np.isnan(values)
        states = np.maximum(np.searchsorted(points, values, "right") - 1, 0)
        shares = np.zeros(len(values))
        if self.spreads:
            inner = ~missing & (states < len(points) - 1)
            below = states[inner]
            shares[inner] = (values[inner] - points[below]) / (points[below + 1] - points[below])
        return np.where(missing, GAP, states), shares

    def tally(self, values: Floats, weights: Floats) -> Floats:
        """The distribution of these values over the states."""
        (states, shares), size = self.split(values), len(self.points)
        moved = np.bincount(states + 1, weights * shares, size + 1)[:size]
        return (np.bincount(states, weights * (1 - shares), size) + moved) / weights.sum()


def note_uses(expression: Expression, uses: Mapping[str, Use], *, assumed: bool) -> None:
    """Adds what an expression reads of each numeric variable."""
    for meaning in leaves(expression.tree):
        asked = [event for claim in meaning.terms for event in claim.events]
        for claim in meaning.terms:
            if claim.times is not None:
                uses[claim.times.variable].mean = True
        for event in (*asked, *(meaning.condition or ())):
            if not isinstance(event, Comparison):
                continue
            names = [each.variable for each in (event.outcome, event.other) if each and each.variable in uses]
            for name in names:
                if event.other is None:
                    uses[name].cuts |= _cuts(event.relation, event.value)
                elif compares(event, uses):
                    if assumed or event in (meaning.condition or ()):
                        raise InputError(
                            f"{name!r} is numeric, so its outcomes can be compared only in the event that a "
                            "query asks about; use monotone for an assumption, or cut it with bins (--bins)"
                        )
                    uses[name].compared = True


def _cuts(relation: str, value: float) -> set[float]:
    if relation in ("=", "!="):
        return {value, above(value)}
    return {value} if relation in ("<", ">=") else {above(value)}


def above(value: float) -> float:
    return float(np.nextafter(value, np.inf))


def grid_for(use: Use, limits: tuple[float, float], marks: Iterable[float] = ()) -> Grid:
    """The least grid that serves this use and has these further points."""
    low, high = limits
    points = [low, *use.cuts, *marks]
    if use.compared:
        points += [above(low), high]
    elif use.mean:
        points += [high, *np.nextafter(list(use.cuts), -np.inf)]
    inside = np.unique([point for point in points if low <= point <= high])
    return Grid(inside, high, use.mean and not use.compared)


def thirds(values: Floats) -> Grid:
    """Enough to test the graph's independences with."""
    seen = values[~np.isnan(values)]
    low, high = np.quantile(seen, [1 / 3, 2 / 3]).tolist()
    return Grid(np.unique([seen.min(), above(low), high]), float(seen.max()))


def quantile_marks(values: Floats, count: int, use: Use) -> list[float]:
    """Points that part the values into about `count` equal groups, or into single values if those are few."""
    distinct, repeats = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) <= count // (1 + use.compared):
        marks = heavy = distinct
    else:
        total = np.cumsum(repeats)
        marks = distinct[np.searchsorted(total, np.linspace(0, total[-1], count + 1))]
        heavy = distinct[repeats * count >= total[-1]]
    # A value in a group of its own is known to tie with itself.
    return [*marks.tolist(), *(map(above, heavy.tolist()) if use.compared else ())]


def resolved(meaning: Meaning, grids: Mapping[str, Grid], states: Mapping[str, tuple], most: bool) -> Meaning:
    """The meaning with each comparison of groups settled so as to give the least sum, or the most."""
    claims = []
    for weight, events, times in meaning.terms:
        ways = [
            list(_pairs(event, grids, states, possibly=most == (weight > 0)))
            if isinstance(event, Comparison) and compares(event, grids)
            else [(event,)]
            for event in events
        ]
        claims += [Claim(weight, sum(way, ()), times) for way in itertools.product(*ways)]
    return meaning._replace(terms=tuple(claims))


def compares(comparison: Comparison, numeric: Iterable[str]) -> bool:
    """Whether it holds a numeric outcome against a different one."""
    one, other = comparison.outcome, comparison.other
    return other not in (None, one) and any(each.variable in numeric for each in (one, other) if each)


def _pairs(
    comparison: Comparison, grids: Mapping[str, Grid], states: Mapping[str, tuple], possibly: bool
) -> Iterator[tuple[Event | Comparison, ...]]:
    assert comparison.other is not None
    spans, theirs = (
        grids[name].spans if name in grids else [(n, n) for n in numbers_of(states[name]) or ()]
        for name in (comparison.outcome.variable, comparison.other.variable)
    )
    for (first, (low, high)), (second, (least, greatest)) in itertools.product(
        enumerate(spans), enumerate(theirs)
    ):
        verdicts = [holds(comparison, low, greatest), holds(comparison, high, least)]
        if low - greatest < comparison.value < high - least:  # somewhere between, the two sides are equal
            verdicts.append(comparison.relation in ("=", "<=", ">="))
        if any(verdicts) if possibly else all(verdicts):
            yield Event(comparison.outcome, first), Event(comparison.other, second)
