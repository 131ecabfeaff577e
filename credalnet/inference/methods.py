"""Chooses between the search on a junction tree and the general solvers, for one mean."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from credalnet.arrays import Floats
from credalnet.engine.solve import combine_within, solve
from credalnet.errors import InputError, NumericalError, TimeLimitError, TooLargeError
from credalnet.inference.factors import as_problem
from credalnet.inference.junction import JunctionTree, OutOfRangeError, TreeSearch
from credalnet.inference.polytree import UnfitError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.result import Bounds, witnesses_of

GRACE = 1.0  # seconds past the limit for finding one model, without which there is nothing to report
_FIRST_TRY, _FIRST_PRIOR_TRY, _SHORT, _LONG = 2e4, 5e5, 3e7, 3e8  # the search's work, in cells
_NARROW = 0.11  # the mean width of the sets
_FEW_VERTICES, _SMALL_TREE, _THIN_TREE = 2_000, 1e5, 400
_TIMED_OUT = "Stopped at the time limit; a longer one narrows the gap."
_TOO_FINE = "Rounding leaves this gap, so more time would not narrow it."
_STUCK = "The search cannot branch on interval rows with many states, so more time would not narrow the gap."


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
        except OutOfRangeError:
            if self._method == "tree":
                raise
        return self._general(values, deadline)

    def _searched(self, search: TreeSearch, values: Floats | None, deadline: Deadline) -> Bounds:
        tree = search.tree
        few = tree.vertices <= _FEW_VERTICES and tree.work <= _SMALL_TREE
        small = self._method == "auto" and (few or tree.work <= _THIN_TREE * tree.tables)
        # The search is at its best on narrow sets, and the general solvers on wide ones.
        hand_over = small and tree.width > _NARROW
        try:
            first = _FIRST_TRY if self._reading.observed else _FIRST_PRIOR_TRY
            turns = ((first, 0.5),) if hand_over else ((_SHORT, 0.5), (_LONG, math.inf))
            for work, step in turns if small and not tree.boxed_cells else ():
                search.run(deadline.share(0.2), work, glance=hand_over)
                if not search.finished and (found := self._combined(values, deadline.share(0.4), step)):
                    return found
            search.run(deadline.share(0.15) if hand_over else deadline, _LONG if hand_over else math.inf)
            found = search.bounds()
            if small and not (found.exact or found.interrupted or deadline.passed):
                with suppress(TimeLimitError, TooLargeError, NumericalError):
                    return best_of(found, self._general(values, deadline))
                search.run(deadline)
                found = search.bounds()
        except KeyboardInterrupt:
            search.interrupted = True
            found = search.bounds()
        if found.exact or found.interrupted:
            return found
        if not search.finished:
            return replace(found, notes=(_TIMED_OUT,))
        return replace(found, notes=(_STUCK if tree.boxed_cells else _TOO_FINE,))

    def _combined(self, values: Floats | None, deadline: Deadline, seconds: float) -> Bounds | None:
        """The exact answer, if vertex combination needs no step that should take more than these seconds."""
        with suppress(TimeLimitError, TooLargeError, NumericalError):
            problem, witness = as_problem(self._reading, self._scope, values, deadline)
            if found := combine_within(problem, witness, seconds, deadline):
                return replace(found, plan=(self._reading.pruning(), *found.plan))
        return None

    def _general(self, values: Floats | None, deadline: Deadline) -> Bounds:
        problem, witness = as_problem(self._reading, self._scope, values, deadline)
        found = solve(problem, witness, method=self._method, deadline=deadline, seed=self._seed)
        return replace(found, plan=(self._reading.pruning(), *found.plan))


def best_of(earlier: Bounds, later: Bounds) -> Bounds:
    """What two answers to one question attain and prove together."""
    low, high = (
        min(later, earlier, key=lambda each: each.lower),
        max(later, earlier, key=lambda each: each.upper),
    )
    outer = max(earlier.outer[0], later.outer[0]), min(earlier.outer[1], later.outer[1])
    merged = replace(
        later,
        lower=low.lower,
        upper=high.upper,
        outer=(min(outer[0], low.lower), max(outer[1], high.upper)),
        method="+".join(dict.fromkeys(f"{earlier.method}+{later.method}".split("+"))),
        _witnesses=witnesses_of(low, high),
    )
    return replace(merged, notes=()) if merged.exact else merged
