"""Chooses between the compiled search and the general solvers, for one mean."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from credalnet.arrays import Floats
from credalnet.engine.solve import solve
from credalnet.errors import InputError, NumericalError, TimeLimitError, TooLargeError
from credalnet.inference.factors import as_problem
from credalnet.inference.junction import JunctionTree, TreeSearch
from credalnet.inference.polytree import UnfitError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.result import Bounds, witnesses_of

GRACE = 1.0  # seconds past the limit for finding one model, without which there is nothing to report
_FEW_VERTICES, _SMALL_TREE = 2_000, 1e5
_TIMED_OUT = "Stopped at the time limit; a longer one narrows the gap."
_TOO_FINE = "Rounding leaves this gap, so more time would not narrow it."
_STUCK = "The search cannot branch on interval rows with many states, so more time would not narrow the gap."
_TOO_DENSE = "The graph is too densely connected for an exact answer; remove arcs or observe more variables."


class Means:
    """Means of functions of the same variables under the same evidence. They share one tree."""

    def __init__(self, reading: Reading, scope: Sequence[Name], method: str, seed: int) -> None:
        self._reading, self._scope, self._method, self._seed = reading, scope, method, seed
        self._tree: JunctionTree | None = None
        self._fits = method in ("auto", "tree")

    def bounds(self, values: Floats | None, deadline: Deadline, latest: Deadline) -> Bounds:
        """With no `values`, of the probability of the evidence. A first model may take until `latest`."""
        try:
            if self._fits:
                self._tree = self._tree or JunctionTree(
                    self._reading, self._scope, latest, cancel=values is not None
                )
                return self._searched(TreeSearch(self._tree, values, self._seed, latest), values, deadline)
        except UnfitError as error:
            self._fits = False
            if self._method == "tree":
                raise InputError(
                    f"the tree search does not fit this query: {error}; use method='auto'"
                ) from None
        return self._general(values, deadline)

    def _searched(self, search: TreeSearch, values: Floats | None, deadline: Deadline) -> Bounds:
        tree = search.tree
        # Only the general solvers can branch on interval rows whose vertices are not listed.
        small = tree.vertices <= _FEW_VERTICES and tree.work <= _SMALL_TREE
        hand_over = self._method == "auto" and tree.boxed_cells and small
        try:
            search.run(deadline.share(0.3) if hand_over else deadline)
            found = search.bounds()
            if hand_over and not (found.exact or found.interrupted or deadline.passed):
                with suppress(TimeLimitError, TooLargeError, NumericalError):
                    return best_of(found, self._general(values, deadline))
                search.run(deadline)
                found = search.bounds()
        except KeyboardInterrupt:
            search.interrupted = True
            found = search.bounds()
        if found.exact or found.interrupted:
            return found
        if not tree.searchable and (search.finished or tree.work == math.inf):
            return replace(found, notes=(_TOO_DENSE,))
        if not search.finished:
            return replace(found, notes=(_TIMED_OUT,))
        return replace(found, notes=(_STUCK if tree.boxed_cells else _TOO_FINE,))

    def _general(self, values: Floats | None, deadline: Deadline) -> Bounds:
        problem, witness = as_problem(self._reading, self._scope, values, deadline)
        found = solve(problem, witness, method=self._method, deadline=deadline, seed=self._seed)
        return replace(found, plan=(self._reading.pruning(), *found.plan))


def best_of(earlier: Bounds, later: Bounds) -> Bounds:
    """What two answers to one question attain and prove together."""
    attaining = [each for each in (later, earlier) if each.attained] or [later]
    low, high = min(attaining, key=lambda each: each.lower), max(attaining, key=lambda each: each.upper)
    outer = max(earlier.outer[0], later.outer[0]), min(earlier.outer[1], later.outer[1])
    if not low.attained:
        return replace(later, lower=outer[0], upper=outer[1], outer=outer)
    merged = replace(
        later,
        attained=True,
        lower=low.lower,
        upper=high.upper,
        outer=(min(outer[0], low.lower), max(outer[1], high.upper)),
        method="+".join(dict.fromkeys(f"{earlier.method}+{later.method}".split("+"))),
        _witnesses=witnesses_of(low, high),
    )
    return replace(merged, notes=()) if merged.exact else merged
