"""One step of vertex combination: a table absorbs others, and variables that nothing else needs are summed out.

The absorbed tables are listed member by member. The one that absorbs them keeps its rows apart for as long
as possible, since a choice may vary with its own row and with nothing else.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.engine.passage import Passage
from credalnet.engine.table import Combination, Source, Table
from credalnet.engine.tensors import Scope, Sizes, arrange, shaped
from credalnet.errors import NumericalError
from credalnet.geometry.pruning import prune
from credalnet.limits import Deadline

UNPRUNED_SUMS = 300  # up to this many sums of vertices, listing them all beats pruning along the way
MAX_CELLS = 2**25
_SMALLEST = 1e-140  # the product of two such numbers is still a number

# The members, and for some of them: which absorbed product, and which vertex of each choice, made them.
Sums = tuple[Floats, Callable[[Ints], tuple[Ints, Ints]]]


class OverBudget(Exception):
    """A step turned out larger than its estimate."""


class Members(NamedTuple):
    """The tables that a set holds, one a column."""

    scope: Scope
    values: Floats
    source: Source | None


class Merger:
    def __init__(self, sizes: Sizes, ratio: bool, deadline: Deadline) -> None:
        self.sizes, self.ratio, self.deadline = sizes, ratio, deadline

    def members(self, table: Table, signs: Floats | None) -> Members:
        """Lists a table's members. `signs` follows the table's scope."""
        if table.rows or len(table.sources) > 1 or (table.sources and table.settled):
            table = self.merge(table, [], table.variables, (table.scope, signs), listed=True)
        if table.precise:
            return Members(table.scope, table.base.T, table.settled)
        return Members(table.scope, table.points[0].T + table.base.T, table.sources[0])

    def products(
        self, factors: Sequence[Members], wanted: frozenset[int], chunk: int
    ) -> Iterator[tuple[Scope, Floats, Ints]]:
        """Every product of one member from each, summed onto `wanted`, with the members' numbers."""
        counts = [factor.values.shape[1] for factor in factors]
        for first in range(0, math.prod(counts), chunk):
            self.deadline.check("combining vertices")
            batch = np.arange(first, min(first + chunk, math.prod(counts)))
            numbers = (
                np.array(np.unravel_index(batch, counts)) if factors else np.zeros((0, 1), dtype=np.intp)
            )
            scope: Scope = ()
            product = np.ones(1)
            for position, factor in enumerate(factors):
                joint = scope + tuple(v for v in factor.scope if v not in scope)
                values = factor.values if counts[position] == 1 else factor.values[:, numbers[position]]
                product = self._spread(product, scope, joint) * self._spread(values, factor.scope, joint)
                needed = wanted.union(*(later.scope for later in factors[position + 1 :]))
                scope = tuple(v for v in joint if v in needed)
                product = arrange(product, joint, [scope], self.sizes)
            yield scope, product, numbers

    def _spread(self, values: Floats, scope: Scope, joint: Scope) -> Floats:
        order = [*(scope.index(v) for v in joint if v in scope), len(scope)]
        return shaped(values, scope, self.sizes).transpose(order)[
            tuple(slice(None) if v in scope else None for v in joint)
        ]

    def merge(
        self,
        table: Table,
        absorbed: Sequence[Members],
        kept: frozenset[int],
        signs: tuple[Scope, Floats | None],
        *,
        listed: bool = False,
        heads: frozenset[int] = frozenset(),
    ) -> Table:
        count = math.prod(factor.values.shape[1] for factor in absorbed)
        source, product, numbers = next(self.products(absorbed, kept | table.variables, count))
        passage = Passage(table, source, kept, self.sizes)
        received = passage.receive(product)
        base = passage.constant(received)
        known = np.zeros(base.shape[:2])
        if signs[1] is not None:
            known = arrange(signs[1], signs[0], [passage.rows, passage.free], self.sizes)[..., 0]
        heads = (table.heads | heads) & kept
        earlier = [(f.source, row) for f, row in zip(absorbed, numbers, strict=True) if f.source is not None]
        if table.settled is not None:
            earlier.append((table.settled, np.zeros(count, dtype=np.intp)))
        sources = [source for source, _ in earlier]
        history = np.array([row for _, row in earlier], dtype=np.intp).reshape(-1, count).T

        shares = np.zeros((0, 1, passage.width, count))
        if not table.precise:
            shares = passage.through(received, passage.coefficients(table.points), table.at)
        slots = passage.slots[table.at]
        if count == 1 and not listed and not (passage.width == 1 and known.all()):
            scale = self._checked_scale(np.append(base, shares)[None])[0]
            settled = Combination(sources, history) if sources else None
            if table.precise:
                return Table.constant(passage.scope, heads, base / scale, settled)
            layout = (passage.rows, passage.free, heads, base[..., 0] / scale, slots, shares[..., 0] / scale)
            return Table(*layout, table.counts, table.sources, [], settled)
        if passage.width == 1:
            members, explain = _corners(base[:, 0], shares[:, :, 0], slots, known[:, 0])
        elif len(slots) == 1 or math.prod(table.counts) <= UNPRUNED_SUMS:
            members, explain = _all_sums(base, shares, slots, table.counts)
        else:
            members, explain = self._pruned_sums(base, shares, slots, table.counts, known)
        best = np.arange(len(members))
        if self.ratio:
            # A ratio does not see the scale of a member, and a member that is all zero does not count.
            members = members / self._checked_scale(members)[:, None]
            best = members.any(axis=1).nonzero()[0] if members.any() else best[:1]
        if len(best) > 1:
            best = best[prune(members[best], known.ravel(), relative=self.ratio)]
        batch, picks = explain(best)
        record = Combination([*sources, *table.sources], np.hstack([history[batch], picks]))
        return Table.listing(passage.scope, heads, members[best], record)

    def _checked_scale(self, members: Floats) -> Floats:
        if not self.ratio:
            return np.ones(1)
        sums = members.sum(axis=1)
        if ((members < _SMALLEST * sums[:, None]) & (members > 0)).any():
            raise NumericalError(
                "the evidence makes some states over 10^140 times likelier than others, which is past "
                "floating point for this method; use less evidence, or method='2u' on a binary polytree"
            )
        return np.where(sums > 0, sums, 1)

    def _pruned_sums(
        self, base: Floats, shares: Floats, slots: Ints, counts: list[int], signs: Floats
    ) -> Sums:
        """Minkowski sums, one choice at a time, and then every combination of the rows."""
        height, width, count = base.shape
        results, room = [], MAX_CELLS // (height * width + len(slots))
        for member in range(count):
            sums = [row[None, :, member] for row in base]
            made = [np.zeros((1, len(slots)), dtype=np.intp)] * height
            for choice, row in enumerate(slots):
                self.deadline.check("combining vertices")
                _require_room(len(sums[row]) * counts[choice], room)
                grown = (sums[row][:, None] + shares[choice, : counts[choice], :, member]).reshape(-1, width)
                best = prune(grown, signs[row], relative=self.ratio)
                sums[row], made[row] = grown[best], made[row][best // counts[choice]]
                made[row][:, choice] = best % counts[choice]
            lengths = [len(row) for row in sums]
            _require_room(math.prod(lengths), room)
            room -= math.prod(lengths)
            numbers = _combinations(lengths)
            values = np.hstack([row[number] for row, number in zip(sums, numbers, strict=True)])
            picks = sum(row[number] for row, number in zip(made, numbers, strict=True))
            results.append((values, np.full(len(values), member), picks))
        members, batch, picks = (np.concatenate(column) for column in zip(*results, strict=True))
        return members, lambda numbers: (batch[numbers], picks[numbers])


def _require_room(count: int, room: int) -> None:
    if count > room:
        raise OverBudget


def _combinations(lengths: Sequence[int]) -> Ints:
    """(position, combination): every way to take one number below each length."""
    strides = np.cumprod([1, *lengths])
    return np.arange(strides[-1]) // strides[:-1, None] % np.array(lengths, dtype=np.intp)[:, None]


def _corners(base: Floats, shares: Floats, slots: Ints, signs: Floats) -> Sums:
    """With one cell a row, each member of the batch gives a box."""
    height, count = base.shape
    ends = np.array([base, base])
    np.add.at(ends[0], slots, shares.min(axis=1))
    np.add.at(ends[1], slots, shares.max(axis=1))
    lengths = np.where((signs == 0) & (ends[0] < ends[1]).any(axis=1), 2, 1).tolist()
    _require_room(count * math.prod(lengths), MAX_CELLS // height)
    high = (_combinations(lengths).T + (signs > 0)).astype(bool)
    members = np.where(high, ends[1].T[:, None], ends[0].T[:, None]).reshape(-1, height)

    def explain(numbers: Ints) -> tuple[Ints, Ints]:
        batch, corner = np.divmod(numbers, len(high))
        own = shares[:, :, batch]
        return batch, np.where(high[corner][:, slots], own.argmax(axis=1).T, own.argmin(axis=1).T)

    return members, explain


def _all_sums(base: Floats, shares: Floats, slots: Ints, counts: list[int]) -> Sums:
    height, width, _ = base.shape
    numbers = _combinations(counts)
    members = np.repeat(base.transpose(2, 0, 1)[:, None], numbers.shape[1], axis=1)
    for row, own, number in zip(slots, shares, numbers, strict=True):
        members[:, :, row] += own[number].transpose(2, 0, 1)
    each = numbers.shape[1]
    return members.reshape(-1, height * width), lambda kept: (kept // each, numbers.T[kept % each])
