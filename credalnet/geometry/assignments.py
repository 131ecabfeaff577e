"""The assignment of states to nodes that gives the most weight, where each weight is on a conjunction."""

import math
from collections.abc import Iterable, Mapping, Sequence

import highspy
import numpy as np

from credalnet.arrays import Floats, Ints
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
        self._named = [np.array(own, np.intp).reshape(-1, 2).T for own in named]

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

        # The first nodes tend to be those whose own marginals are fixed, which few assignments could not
        # meet.
        first, most = (
            greedy(range(len(around))),
            greedy(sorted(range(len(around)), key=lambda n: len(around[n]))),
        )
        return first if 2 * len(first) >= len(most) else most

    def block(self, assignment: Ints, loose: Sequence[int]) -> tuple[Ints, Ints]:
        """The conjunctions that can hold if only these nodes change, and for each the state that it needs.

        Those states are numbered from one, node after node. Zero stands for none.
        """
        misses, needs, start = (
            self._misses(assignment[None])[0],
            np.zeros(len(self._conjunctions), np.intp),
            1,
        )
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

    def climbed(self, weights: Floats, starts: Ints, random: np.random.Generator) -> Ints:
        """Local optima. Each start is first made to meet a conjunction, as no single move may lead to one."""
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
            sum(weights[own].max(initial=0 if scope else -np.inf) for scope, own in self._scopes.items())
        )

    def best(self, weights: Floats, enough: float, deadline: Deadline) -> tuple[Ints, float]:
        """By a mixed-integer programme, which may stop at one that gives `enough`. Also a bound on all."""
        highs, starts = highspy.Highs(), np.cumsum([0, *self.sizes])
        scale = 1e3 / (np.abs(weights).max() or 1)  # its tolerances are absolute
        for option, value in (
            ("output_flag", False),
            ("mip_rel_gap", 0.0),
            ("mip_abs_gap", 1e-7),
            ("mip_feasibility_tolerance", 1e-9),
            ("objective_target", -enough * scale),
            ("time_limit", min(deadline.remaining, 1e9)),
        ):
            highs.setOptionValue(option, value)
        count = int(starts[-1]) + len(weights)
        highs.addVars(count, np.zeros(count), np.ones(count))
        highs.changeColsCost(len(weights), np.arange(starts[-1], count, dtype=np.int32), -weights * scale)
        choices = np.arange(starts[-1], dtype=np.int32)
        highs.changeColsIntegrality(len(choices), choices, np.ones(len(choices), np.uint8))

        def require(plus: Sequence[int], minus: Sequence[int], lower: float, upper: float) -> None:
            signs = np.repeat([1.0, -1.0], [len(plus), len(minus)])
            highs.addRow(lower, upper, len(signs), np.array([*plus, *minus], np.int32), signs)

        for start, size in zip(starts, self.sizes, strict=False):
            require(range(start, start + size), [], 1, 1)
        for scope, own in self._scopes.items():
            if not weights[own].any():
                continue
            by_choice: dict[int, list[int]] = {}
            for number in own:
                for node, state in self._conjunctions[number].items():
                    by_choice.setdefault(starts[node] + state, []).append(starts[-1] + number)
            for choice, flags in by_choice.items():
                require(flags, [choice], -np.inf, 0)
            # Where the conjunctions are every combination of some states, one row says that one must hold.
            whole = len(own) == math.prod(len({self._conjunctions[n][node] for n in own}) for node in scope)
            for some in [own] if whole else ([number] for number in own if weights[number] < 0):
                used = {starts[node] + self._conjunctions[number][node] for number in some for node in scope}
                require([starts[-1] + number for number in some], sorted(used), 1 - len(scope), np.inf)
        highs.run()
        values, bound = np.array(highs.getSolution().col_value), -highs.getInfo().mip_dual_bound / scale
        found = [
            values[start : start + size].argmax() for start, size in zip(starts, self.sizes, strict=False)
        ]
        stopped = highspy.HighsModelStatus
        trusted = highs.getModelStatus() in (stopped.kOptimal, stopped.kObjectiveTarget, stopped.kTimeLimit)
        return np.array([found]), min(bound if trusted else math.inf, self.ceiling(weights))
