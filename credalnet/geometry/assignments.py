"""The assignment of states to nodes that gives the most weight, where each weight is on a conjunction."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from credalnet.arrays import Floats, Ints
from credalnet.errors import NumericalError
from credalnet.geometry.lp import Entries, Solver
from credalnet.limits import Deadline

Conjunction = Mapping[int, int]  # a state for each of some nodes
_SWEEPS = 8


class Conjunctions:
    def __init__(self, sizes: Sequence[int], conjunctions: Sequence[Conjunction]) -> None:
        self.sizes, self._conjunctions = list(sizes), conjunctions
        named: list[list[tuple[int, int]]] = [[] for _ in sizes]
        self._scopes: dict[tuple[int, ...], list[int]] = {}
        for number, conjunction in enumerate(conjunctions):
            self._scopes.setdefault(tuple(sorted(conjunction)), []).append(number)
            for node, state in conjunction.items():
                named[node].append((number, state))
        self._named = [np.array(pairs, np.intp).reshape(-1, 2).T for pairs in named]

    def hold(self, assignments: Ints) -> np.ndarray:
        """By (assignment, conjunction)."""
        return np.asarray(self._misses(assignments) == 0)

    def loose(self) -> list[int]:
        """Many nodes, of which no conjunction names two."""
        around: list[set[int]] = [{node} for node in range(len(self.sizes))]
        for scope in self._scopes:
            for node in scope:
                around[node].update(scope)

        def greedy(order: Iterable[int]) -> list[int]:
            chosen: list[int] = []
            for node in order:
                if len(around[node]) > 1 and around[node].isdisjoint(chosen):
                    chosen.append(node)
            return sorted(chosen)

        # The first nodes tend to have fixed marginals, which take many assignments unless they are loose.
        first = greedy(range(len(around)))
        most = greedy(sorted(range(len(around)), key=lambda node: len(around[node])))
        return first if 2 * len(first) >= len(most) else most

    def block(self, assignment: Ints, loose: Sequence[int]) -> tuple[Ints, Ints]:
        """The conjunctions that can hold if only these nodes change, and for each the state that it needs.

        Those states are numbered from one, node after node. Zero stands for none.
        """
        misses = self._misses(assignment[None])[0]
        needs, start = np.zeros(len(self._conjunctions), np.intp), 1
        for node in loose:
            numbers, states = self._named[node]
            misses[numbers] -= assignment[node] != states
            needs[numbers], start = start + states, start + self.sizes[node]
        return (misses == 0).nonzero()[0], needs[misses == 0]

    def _misses(self, assignments: Ints) -> Ints:
        misses = np.zeros((len(assignments), len(self._conjunctions)), np.int16)
        for node, (numbers, states) in enumerate(self._named):
            misses[:, numbers] += assignments[:, [node]] != states
        return misses  # type: ignore[return-value]

    def local_optima(self, weights: Floats, starts: Ints, random: np.random.Generator) -> Ints:
        """By coordinate ascent. Each start first gets a conjunction to hold, which no single move may do."""
        assignments, gains = starts.copy(), np.maximum(weights, 0)
        if gains.any():
            for row, number in zip(
                assignments, random.choice(len(gains), len(starts), p=gains / gains.sum()), strict=True
            ):
                row[list(self._conjunctions[number])] = list(self._conjunctions[number].values())
        misses = self._misses(assignments)
        for _ in range(_SWEEPS):
            before = assignments.copy()
            for node in random.permutation(len(self.sizes)):
                numbers, states = self._named[node]
                others = misses[:, numbers] - (assignments[:, [node]] != states)
                scores = (others == 0) @ (
                    weights[numbers, None] * (states[:, None] == np.arange(self.sizes[node]))
                )
                # Ties are broken at random, which gives more distinct assignments.
                assignments[:, node] = (scores + 1e-11 * random.random(scores.shape)).argmax(axis=1)
                misses[:, numbers] = others + (assignments[:, [node]] != states)
            if (assignments == before).all():
                break
        return assignments

    def ceiling(self, weights: Floats) -> float:
        """A quick bound: of the conjunctions on the same nodes, one holds at most."""
        return float(
            sum(
                weights[numbers].max(initial=0 if scope else -np.inf)
                for scope, numbers in self._scopes.items()
            )
        )

    def best(self, weights: Floats, enough: float, deadline: Deadline) -> tuple[Ints, float]:
        """By a mixed-integer programme, which may stop at one that gives `enough`. Also a bound on all."""
        starts = np.cumsum([0, *self.sizes])
        rows: list[int] = []
        columns: list[int] = []
        signs: list[float] = []
        limits: list[tuple[float, float]] = []

        def require(plus: Sequence[int], minus: Sequence[int], lower: float, upper: float) -> None:
            rows.extend([len(limits)] * (len(plus) + len(minus)))
            columns.extend([*plus, *minus])
            signs.extend([1.0] * len(plus) + [-1.0] * len(minus))
            limits.append((lower, upper))

        for start, size in zip(starts, self.sizes, strict=False):
            require(range(start, start + size), [], 1, 1)
        for scope, numbers in self._scopes.items():
            if not weights[numbers].any():
                continue
            by_choice: dict[int, list[int]] = {}
            for number in numbers:
                for node, state in self._conjunctions[number].items():
                    by_choice.setdefault(starts[node] + state, []).append(starts[-1] + number)
            for choice, flags in by_choice.items():
                require(flags, [choice], -np.inf, 0)
            # Where the conjunctions are every combination of some states, one row says that one must hold.
            whole = len(numbers) == math.prod(
                len({self._conjunctions[n][node] for n in numbers}) for node in scope
            )
            for some in [numbers] if whole else ([number] for number in numbers if weights[number] < 0):
                used = {starts[node] + self._conjunctions[number][node] for number in some for node in scope}
                require([starts[-1] + number for number in some], sorted(used), 1 - len(scope), np.inf)
        scale = 1e3 / (np.abs(weights).max() or 1)  # the solver's tolerances are absolute
        cost = np.append(np.zeros(starts[-1]), weights * scale)
        matrix = Entries(np.array(rows), np.array(columns), np.array(signs), (len(limits), len(cost)))
        lower, upper = np.transpose(limits)
        solver = Solver(matrix, lower, upper, 0.0, 1.0, tolerance=1e-7)
        try:
            point, bound = solver.maximise_mixed(cost, int(starts[-1]), enough * scale, deadline)
        except NumericalError:  # every assignment is feasible, so this verdict is rounding
            point, bound = None, math.inf
        point = 0 * cost if point is None else point
        found = [point[start:stop].argmax() for start, stop in itertools.pairwise(starts)]
        return np.array([found]), min(bound / scale, self.ceiling(weights))
