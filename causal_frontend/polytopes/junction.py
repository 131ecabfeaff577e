"""The junction-tree polytope: distributions over responses, without a list of response functions.

Only the probabilities of some events matter, and each event mentions few responses. Joining those,
triangulating, and keeping one marginal for each clique loses nothing, since marginals that agree on the
separators of a junction tree always extend to a joint distribution.
"""

import heapq
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np

from causal_frontend.polytopes.responses import Event, Linear, Response, Responses, without_residue
from credalnet.backend import (
    MAX_POLYTOPE_COLUMNS,
    MAX_TABLE_CELLS,
    Deadline,
    Floats,
    Ints,
    Matrix,
    Polytope,
    matrix_of,
    require_at_most,
)

_BYTES_AT_ONCE = 2**16
_ROUNDING = 1e-14


class JunctionTree:
    def __init__(
        self,
        responses: Responses,
        events: Iterable[Event],
        deadline: Deadline,
        most_columns: int = MAX_POLYTOPE_COLUMNS,
    ) -> None:
        self._responses, self._deadline = responses, deadline
        self._numbers: dict[Hashable, int] = {}
        self._sizes: list[int] = []
        self._node_of: dict[tuple[str, int], int] = {}
        # Sorting makes the tree, and so every rounding, the same in every process.
        mentions = sorted({tuple(sorted(response[:2] for response in event)) for event in events if event})
        groups = [{self._number(*key) for key in keys} for keys in mentions]
        if not groups:
            groups.append({self._number(next(iter(responses.sizes)), 0)})
        self._order = list(_min_fill(groups, self._sizes, deadline))
        self._rank = {node: rank for rank, (node, _) in enumerate(self._order)}

        self._cliques: list[tuple[int, ...]] = []
        self._home: dict[int, int] = {}  # a clique that holds the node and its later neighbours
        for node, later in self._order:
            if node not in self._home:
                self._home[node] = len(self._cliques)
                self._cliques.append((node, *later))
            if later:
                parent = min(later, key=self._rank.__getitem__)
                if len(later) == 1 + len(self._order[self._rank[parent]][1]):
                    self._home.setdefault(parent, self._home[node])
        self._lengths = [math.prod(self._sizes[node] for node in clique) for clique in self._cliques]
        self.size = sum(self._lengths)
        what = f"the number of columns in the polytope of {', '.join(responses.sizes)}"
        advice = "merge states, ask about fewer worlds, or give the equations"
        require_at_most(self.size, most_columns, what, advice)
        self._starts = [0, *itertools.accumulate(self._lengths)]
        self._masks: dict[tuple[int, Response], int] = {}

    def _number(self, variable: str, context: int) -> int:
        if (variable, context) not in self._node_of:
            node = self._responses.node(variable, context)
            if node not in self._numbers:
                self._numbers[node] = len(self._sizes)
                self._sizes.append(len(self._responses.states(variable, context)))
            self._node_of[variable, context] = self._numbers[node]
        return self._node_of[variable, context]

    def _configurations(self, clique: int, nodes: Iterable[int]) -> Ints:
        """For each column of a clique, the number of its configuration of some of the nodes."""
        numbers = None
        for node in nodes:
            states = self._along(clique, node, np.arange(self._sizes[node]))
            numbers = states if numbers is None else numbers * self._sizes[node] + states
        return np.zeros(self._lengths[clique], np.intp) if numbers is None else numbers

    def _along(self, clique: int, node: int, values: np.ndarray) -> np.ndarray:
        """For each column of a clique, the value that its state of the node has."""
        inside = self._cliques[clique]
        stride = math.prod([self._sizes[other] for other in inside[inside.index(node) + 1 :]])
        period = values.repeat(stride)
        return period[None].repeat(self._lengths[clique] // len(period), axis=0).ravel()

    def cliques(self) -> Iterator[tuple[Ints, dict[tuple[str, int], Ints]]]:
        """Each clique's columns, and in each the response of every (variable, context) that it has."""
        for clique, nodes in enumerate(self._cliques):
            states = {node: self._configurations(clique, [node]) for node in nodes}
            yield (
                np.arange(self._starts[clique], self._starts[clique + 1]),
                {k: self._responses.states(*k)[states[n]] for k, n in self._node_of.items() if n in states},
            )

    def _columns(self, event: Event) -> tuple[int, int]:
        """A clique that has the event's responses, and a bit for each of its columns where they all hold."""
        if not event:
            return 0, (1 << self._lengths[0]) - 1
        first = min([self._rank[self._node_of[response[:2]]] for response in event])
        clique, holds = self._home[self._order[first][0]], -1
        for response in event:
            if (clique, response) not in self._masks:
                gives = self._responses.states(*response[:2]) == response[2]
                packed = np.packbits(
                    self._along(clique, self._node_of[response[:2]], gives), bitorder="little"
                )
                self._masks[clique, response] = int.from_bytes(packed.tobytes(), "little")
            holds &= self._masks[clique, response]
        return clique, holds

    def _entries(self, sums: Sequence[Linear]) -> tuple[Ints, Ints, Floats]:
        rows, shifts, weights, counts = [], [], [], []
        found, bits, total = [], bytearray(), 0
        for row, terms in enumerate(sums):
            for event, weight in terms.items():
                clique, holds = self._columns(event)
                rows.append(row)
                shifts.append(self._starts[clique] - 8 * len(bits))
                weights.append(weight)
                counts.append(holds.bit_count())
                total += counts[-1]
                bits += holds.to_bytes((holds.bit_length() + 7) // 8, "little")
                if len(bits) > _BYTES_AT_ONCE:
                    found.append(_set_bits(bits))
                    bits = bytearray()
            if row % 256 == 255:
                self._deadline.check("building a polytope")
                require_at_most(total, 2 * MAX_TABLE_CELLS, "the size of a polytope's rows", "merge states")
        repeats = np.array(counts, np.intp)
        return (
            np.array(rows, np.intp).repeat(repeats),
            np.concatenate([*found, _set_bits(bits)]) + np.array(shifts, np.intp).repeat(repeats),
            np.array(weights).repeat(repeats),
        )

    def matrix(self, sums: Sequence[Linear]) -> Matrix:
        """One row for each weighted sum of events."""
        return matrix_of(*self._entries(sums), (len(sums), self.size))

    def polytope(self, sums: Sequence[Linear], lower: Sequence[float], upper: Sequence[float]) -> Polytope:
        """The consistent clique marginals that keep each sum within its limits."""
        blocks = [self._entries(sums)]
        targets: list[float] = []
        for node, later in self._order:
            clique, row = self._home[node], len(sums) + len(targets)
            sides = [(clique, 1.0)]
            if later:
                sides.append((self._home[min(later, key=self._rank.__getitem__)], -1.0))
                if sides[1][0] == clique:
                    continue
            for side, sign in sides:
                columns = np.arange(self._starts[side], self._starts[side + 1])
                blocks.append((row + self._configurations(side, later), columns, np.full(len(columns), sign)))
            targets += [0.0] * math.prod(self._sizes[other] for other in later) if later else [1.0]
        rows, columns, weights = (np.concatenate(part) for part in zip(*blocks, strict=True))
        matrix = matrix_of(rows, columns, weights, (len(sums) + len(targets), self.size))
        if blocks[0][2].min(initial=0) < 0:
            matrix = without_residue(matrix, matrix_of(rows, columns, np.abs(weights), matrix.shape))
        return Polytope(matrix, np.array([*lower, *targets]), np.array([*upper, *targets]))

    def mixture(self, point: Floats) -> tuple[Floats, dict[str, Ints]]:
        """A few whole mechanisms (row, context) and their weights, which together have these marginals."""
        weights, states = np.ones(1), np.zeros((1, len(self._sizes)), dtype=np.int32)
        for node, later in reversed(self._order):
            clique, size = self._home[node], self._sizes[node]
            marginal = point[self._starts[clique] : self._starts[clique + 1]]
            wanted = np.bincount(self._configurations(clique, (*later, node)), marginal)
            keys = np.zeros(len(weights), dtype=np.intp)
            for other in later:
                keys = keys * self._sizes[other] + states[:, other]
            # Lay both distributions along one line, sorted by the separator, and cut at every boundary.
            order = np.argsort(keys, kind="stable")
            old, new = np.cumsum(weights[order]), np.cumsum(wanted)
            cuts = np.union1d(old, new)
            pieces = np.diff(cuts, prepend=0)
            rows = order[np.minimum(np.searchsorted(old, cuts - pieces / 2), len(old) - 1)]
            cells = np.minimum(np.searchsorted(new, cuts - pieces / 2), len(new) - 1)
            # A tiny piece is rounding, unless it is a visible part of something rare.
            totals = wanted.reshape(-1, size).sum(axis=0)[cells % size]
            visible = (totals > _ROUNDING) & (
                pieces > np.minimum(_ROUNDING, 1e-7 * np.minimum(weights[rows], totals))
            )
            kept = visible & (keys[rows] == cells // size) & (wanted[cells] > 0)
            weights, states = pieces[kept], states[rows[kept]]
            states[:, node] = cells[kept] % size
        tables = {}
        for variable, contexts in self._responses.contexts.items():
            what = f"the size of the equation of {variable!r} in this model"
            require_at_most(len(weights) * contexts, 4 * MAX_TABLE_CELLS, what, "use the bounds alone")
            table = tables[variable] = np.zeros((len(weights), contexts), dtype=np.intp)
            for context in range(contexts):
                number = self._numbers.get(self._responses.node(variable, context))
                table[:, context] = self._responses.states(variable, context)[
                    0 if number is None else states[:, number]
                ]
        return weights / weights.sum(), tables


def _set_bits(bits: bytearray) -> Ints:
    return np.unpackbits(np.frombuffer(bits, np.uint8), bitorder="little").view(bool).nonzero()[0]


def _min_fill(
    groups: list[set[int]], sizes: list[int], deadline: Deadline
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each node in order of elimination, with its neighbours at that moment.

    networkx's version rescans every node at each step, which is too slow for thousands of contexts.
    """
    neighbours: dict[int, set[int]] = {node: set() for node in range(len(sizes))}
    for group in groups:
        for node in group:
            neighbours[node] |= group - {node}

    def score(node: int) -> tuple[int, int, int]:
        around = neighbours[node]
        if len(around) > 64:  # such a clique could never be built, so its fill does not matter yet
            return len(around) ** 2, 0, node
        fill = sum(len(around - neighbours[other]) - 1 for other in around)
        return fill, math.prod(sizes[other] for other in around) * sizes[node], node

    scores = {node: score(node) for node in neighbours}
    queue = sorted(scores.values())
    while queue:
        entry = heapq.heappop(queue)
        node = entry[2]
        if scores.get(node) != entry:
            continue
        deadline.check("building a junction tree")
        del scores[node]
        around = neighbours.pop(node)
        for other in around:
            neighbours[other].discard(node)
            if entry[0]:
                neighbours[other] |= around - {other}
        for other in around.union(*(neighbours[each] for each in around)) if entry[0] else around:
            scores[other] = score(other)
            heapq.heappush(queue, scores[other])
        yield node, tuple(sorted(around))
