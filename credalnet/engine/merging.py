"""One step of vertex combination: a table absorbs others, and variables that no other needs are summed out.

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
_UNPRUNED_MEMBERS = 64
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
    heads: frozenset[int] = frozenset()


class Merger:
    def __init__(self, sizes: Sizes, ratio: bool, deadline: Deadline) -> None:
        self.sizes, self.ratio, self.deadline = sizes, ratio, deadline

    def members(self, table: Table, signs: Floats | None) -> Members:
        """Lists a table's members. `signs` follows the table's scope."""
        if table.rows and (numbers := _few_members(table, signs)) is not None:
            values = table.values(numbers).reshape(-1, numbers.shape[1])
            earlier = [] if table.settled is None else [table.settled]
            picks = np.vstack([numbers, np.zeros((len(earlier), numbers.shape[1]), np.intp)]).T
            source = Combination([*table.sources, *earlier], picks)
            return Members(table.scope, values / self._checked_scale(values.T), source, table.heads)
        if table.rows or len(table.sources) > 1 or (table.sources and table.settled):
            table = self.merge(table, [], table.variables, (table.scope, signs), listed=True)
        if table.precise:
            return Members(table.scope, table.base.T, table.settled, table.heads)
        return Members(table.scope, table.points[0].T + table.base.T, table.sources[0], table.heads)

    def products(
        self, factors: Sequence[Members], wanted: frozenset[int], chunk: int
    ) -> Iterator[tuple[Scope, Floats, Ints]]:
        """Every product of one member from each, summed onto `wanted`, with the members' numbers."""
        counts = [factor.values.shape[1] for factor in factors]
        if len(factors) == 1 and counts[0] <= chunk:
            yield factors[0].scope, factors[0].values, np.arange(counts[0])[None]
            return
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
        chunk: int = 1,
        *,
        listed: bool = False,
    ) -> Table:
        """`chunk` is how many products of absorbed members to hold at once."""
        heads = table.heads.union(*(members.heads for members in absorbed)) & kept
        traced = [number for number, members in enumerate(absorbed) if members.source is not None]
        sources = [members.source for members in absorbed if members.source is not None]
        sources += [] if table.settled is None else [table.settled]
        single = all(members.values.shape[1] == 1 for members in absorbed)
        passage, pieces, room = None, [], MAX_CELLS
        for scope, product, numbers in self.products(absorbed, kept | table.variables, chunk):
            if passage is None:
                passage = Passage(table, scope, kept, self.sizes)
                known = np.zeros((passage.height, passage.width))
                if signs[1] is not None:
                    known = arrange(signs[1], signs[0], [passage.rows, passage.free], self.sizes)[..., 0]
            received, history = passage.receive(product), np.zeros((numbers.shape[1], len(sources)), np.intp)
            history[:, : len(traced)] = numbers[traced].T
            if single and not listed and (table.precise or passage.width > 1 or not known.all()):
                settled = Combination(sources, history) if sources else None
                return self._mapped(table, passage, received, heads, settled)
            members, explain = self._sums(table, passage, received, known)
            best, members = self._survivors(members, known)
            batch, picks = explain(best)
            pieces.append((members, np.concatenate([history[batch], picks], axis=1)))
            room -= members.size
            _require_room(0, room)
        members, picks = pieces[0]
        if len(pieces) > 1:
            best, members = self._survivors(np.concatenate([piece[0] for piece in pieces]), known)
            picks = np.concatenate([piece[1] for piece in pieces])[best]
        assert passage is not None
        return Table.listing(passage.scope, heads, members, Combination([*sources, *table.sources], picks))

    def _mapped(
        self, table: Table, passage: Passage, received: Floats, heads: frozenset[int], settled: Source | None
    ) -> Table:
        """Absorbing one precise table is a linear map, so the choices stay as independent as they were."""
        base = passage.constant(received)[..., 0]
        if table.precise:
            return Table.constant(
                passage.scope, heads, base / self._checked_scale(base.reshape(1, -1)), settled
            )
        points = passage.through(received, passage.coefficients(table.points), table.at)[..., 0]
        scale = self._checked_scale(np.append(base, points)[None])
        layout = (passage.rows, passage.free, heads, base / scale, passage.slots[table.at], points / scale)
        return Table(*layout, table.counts, table.sources, [], settled)

    def _sums(self, table: Table, passage: Passage, received: Floats, signs: Floats) -> Sums:
        if table.sources and not table.free and passage.width == 1 and passage.height <= 64:
            return _boxes_of_intervals(table, passage, received, signs[:, 0])
        base, slots = passage.constant(received), passage.slots[table.at]
        if table.precise:
            return base.reshape(-1, base.shape[-1]).T, lambda kept: (kept, np.zeros((len(kept), 0), np.intp))
        shares = passage.through(received, passage.coefficients(table.points), table.at)
        if passage.width == 1:
            return _boxes(base, shares, passage, table.at, signs[:, 0])
        if len(slots) == 1 or math.prod(table.counts) <= UNPRUNED_SUMS:
            return _listed_sums(base, shares, slots, _combinations(table.counts))
        if passage.only_scales:
            # Scaling the terms of a Minkowski sum does not change which sums of vertices are its vertices.
            plain = passage.through(
                np.ones_like(received[..., :1]), passage.coefficients(table.points), table.at
            )
            sums, explain = self._pruned_sums(0 * base[..., :1], plain, slots, table.counts, signs)
            return _listed_sums(base, shares, slots, explain(np.arange(len(sums)))[1].T)
        return self._pruned_sums(base, shares, slots, table.counts, signs)

    def _survivors(self, members: Floats, signs: Floats) -> tuple[Ints, Floats]:
        best = np.arange(len(members))
        if self.ratio:
            # A ratio does not see the scale of a member, and a member that is all zero does not count.
            members = members / self._checked_scale(members)[:, None]
            if not members.all():
                best = np.flatnonzero(members.any(axis=1)) if members.any() else best[:1]
        if len(best) > 1:
            alive = members if len(best) == len(members) else members[best]
            best = best[prune(alive, signs.ravel(), relative=True)]
        return best, members[best]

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
                best = prune(grown, signs[row], relative=True)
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


def _few_members(table: Table, signs: Floats | None) -> Ints | None:
    """(choice, member): all the picks that can matter, if they are too few to be worth pruning."""
    if table.free:
        return _combinations(table.counts) if math.prod(table.counts) <= _UNPRUNED_MEMBERS else None
    if signs is not None or 2 ** len(table.counts) > _UNPRUNED_MEMBERS:
        return None
    ends = table.points.argmin(axis=1), table.points.argmax(axis=1)
    return np.where(_combinations([2] * len(table.counts)), *ends)


def _require_room(count: int, room: int) -> None:
    if count > room:
        raise OverBudget


def _combinations(lengths: Sequence[int]) -> Ints:
    """(position, combination): every way to take one number below each length."""
    strides = np.cumprod([1, *lengths])
    return np.arange(strides[-1]) // strides[:-1, None] % np.array(lengths, dtype=np.intp)[:, None]


def _boxes(base: Floats, shares: Floats, passage: Passage, at: Ints, signs: Floats) -> Sums:
    """With one cell a row, each member of the batch gives a box."""
    low, high = base, base.copy()
    passage.add(low, shares.min(axis=1), at)
    passage.add(high, shares.max(axis=1), at)
    members, raised = _corners(low[:, 0], high[:, 0], signs)

    def explain(numbers: Ints) -> tuple[Ints, Ints]:
        batch, corner = np.divmod(numbers, len(raised))
        own = shares[:, :, 0, batch]
        return batch, np.where(
            raised[corner][:, passage.slots[at]], own.argmax(axis=1).T, own.argmin(axis=1).T
        )

    return members, explain


def _boxes_of_intervals(table: Table, passage: Passage, received: Floats, signs: Floats) -> Sums:
    """The same for choices that are intervals already, whose ends do not depend on the batch."""
    picks = np.array([table.points[..., 0].argmin(axis=1), table.points[..., 0].argmax(axis=1)])
    spread = np.zeros((2, passage.height, len(received)))
    np.add.at(spread.transpose(1, 2, 0), (passage.slots, passage.reads), table.values(picks.T)[:, 0])
    low, high = spread @ received.reshape(len(received), -1)
    members, raised = _corners(low, high, signs)

    def explain(numbers: Ints) -> tuple[Ints, Ints]:
        batch, corner = np.divmod(numbers, len(raised))
        return batch, np.where(raised[corner][:, passage.slots[table.at]], picks[1], picks[0])

    return members, explain


def _corners(low: Floats, high: Floats, signs: Floats) -> tuple[Floats, np.ndarray]:
    """The corners of boxes (row, batch) that can be best, and for each kind of corner which rows are high."""
    if signs.all():
        raised = signs[None] > 0
    else:
        lengths = np.where((signs == 0) & (low < high).any(axis=1), 2, 1).tolist()
        _require_room(low.size * math.prod(lengths), MAX_CELLS)
        raised = (_combinations(lengths).T + (signs > 0)).astype(bool)
    return np.where(raised, high.T[:, None], low.T[:, None]).reshape(-1, len(low)), raised


def _listed_sums(base: Floats, shares: Floats, slots: Ints, numbers: Ints) -> Sums:
    height, width, _ = base.shape
    _require_room(base.size * numbers.shape[1], MAX_CELLS)
    members = np.repeat(base.transpose(2, 0, 1)[:, None], numbers.shape[1], axis=1)
    for row, own, number in zip(slots, shares, numbers, strict=True):
        members[:, :, row] += own[number].transpose(2, 0, 1)
    each = numbers.shape[1]
    return members.reshape(-1, height * width), lambda kept: (kept // each, numbers.T[kept % each])
