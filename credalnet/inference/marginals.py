"""The bounds of every state of many variables, within one time limit."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from credalnet.errors import TimeLimitError, TooLargeError
from credalnet.inference.forests import Forest
from credalnet.inference.junction import JunctionTree, OutOfRangeError
from credalnet.inference.methods import GRACE, Means, best_of
from credalnet.inference.polytree import UnfitError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.result import SIGNIFICANT, Bounds, BoundsDict, no_witnesses, witnesses_of

_ROUNDING = 1e-14
_MOST_WARNINGS = 20
_UNREACHED = "Stopped before this variable's search; a longer time limit narrows the gap."


class OnePass(Protocol):
    """What gave the intervals of all the variables at once."""

    reading: Reading
    method: str
    plan: tuple[str, ...]

    def witness(self, variable: Name, state: int, end: int) -> Any: ...


class Centre:
    """All marginals of the member at the centre, which for a precise network is the only one."""

    method = "tree"

    def __init__(self, reading: Reading, deadline: Deadline) -> None:
        tree = JunctionTree(reading, (), deadline, cancel=False, search=False)
        self.reading, self.precise, self._member = reading, not tree.rows, tree.centre()
        self.ends = tree.centre_marginals(deadline).repeat(2).reshape(-1, 2)
        self.plan: tuple[str, ...] = (
            f"Two passes over a junction tree with {tree.cells:,.0f} cells gave all marginals of one model.",
        )

    def witness(self, variable: Name, state: int, end: int) -> Any:
        return self._member()


class _Vacuous:
    """Stands in where no pass fits."""

    method = "tree"
    plan: tuple[str, ...] = ()

    def __init__(self, reading: Reading) -> None:
        self.reading = reading

    def witness(self, variable: Name, state: int, end: int) -> Any:
        return no_witnesses("none was evaluated")[end]()


class _ReadOff(Bounds):
    """An exact marginal. There can be millions, so all but its ends are worked out on demand."""

    _at: tuple[OnePass, str, Name, int]
    resolution = SIGNIFICANT

    @cached_property
    def outer(self) -> tuple[float, float]:
        return self.lower, self.upper

    @cached_property
    def method(self) -> str:
        return self._at[0].method

    @cached_property
    def plan(self) -> tuple[str, ...]:
        return self._at[0].plan

    @cached_property
    def query(self) -> str:
        source, condition, variable, state = self._at
        return f"P({variable}={source.reading.nodes[variable].states[state]}{condition})"

    @cached_property
    def _witnesses(self) -> Any:
        source, _, variable, state = self._at
        return partial(source.witness, variable, state, 0), partial(source.witness, variable, state, 1)


def read_off(source: OnePass, ends: np.ndarray, condition: str) -> BoundsDict:
    """`ends` has a row for each state of each variable that was read."""
    answers, nodes, new = BoundsDict(), source.reading.nodes, object.__new__
    lows, highs = iter(ends[:, 0].tolist()), iter(ends[:, 1].tolist())
    for variable in source.reading.names:
        own = answers[variable] = BoundsDict()
        for number, state in enumerate(nodes[variable].states):
            answer = own[state] = new(_ReadOff)
            fields = answer.__dict__
            fields["lower"], fields["upper"] = next(lows), next(highs)
            fields["_at"] = source, condition, variable, number
    return answers


class Marginals:
    """One shared pass gives every state a value. Then the searches take turns with the time that is left."""

    def __init__(self, reading: Reading, condition: str, method: str, seed: int, deadline: Deadline) -> None:
        self._reading, self._condition, self._method, self._seed = reading, condition, method, seed
        self._deadline, self._latest = deadline, Deadline(deadline.remaining + GRACE)
        self._found: dict[tuple[Name, int], Bounds] = {}
        self._shared = BoundsDict()
        self._interrupted = False

    def of(self, variables: Sequence[Name]) -> tuple[BoundsDict, list[Bounds]]:
        """The answers by variable and state, and the first few of them that are not exact."""
        # If the tree of all variables is too wide, those of single ones may yet fit.
        if len(variables) > 1 and self._method in ("auto", "tree"):
            if self._share(self._latest):
                return self._shared, []
            with suppress(UnfitError, TimeLimitError):
                forest = Forest(self._reading, self._deadline.share(0.9))
                return read_off(forest, forest.ends, self._condition), []
        nodes = self._reading.nodes
        waiting = {
            v: [0] if len(nodes[v].states) == 2 else list(range(len(nodes[v].states))) for v in variables
        }
        try:
            self._rounds(waiting)
        except (KeyboardInterrupt, TimeLimitError) as stop:
            self._interrupted = isinstance(stop, KeyboardInterrupt)
            if any((v, state) not in self._found for v, states in waiting.items() for state in states):
                if not self._shared:
                    self._share(Deadline(GRACE / 2))
                if not (self._shared or self._found):
                    raise
        if not self._shared and any((v, 0) not in self._found or len(nodes[v].states) > 2 for v in variables):
            count = sum(len(nodes[name].states) for name in self._reading.names)
            self._shared = read_off(_Vacuous(self._reading), np.tile([0.0, 1.0], (count, 1)), self._condition)
        answers = BoundsDict((variable, self._answers(variable)) for variable in variables)
        inexact = (answer for states in answers.values() for answer in states.values() if not answer.exact)
        return answers, list(itertools.islice(inexact, _MOST_WARNINGS))

    def _share(self, deadline: Deadline) -> bool:
        """Makes the shared pass if it fits, and says whether it is exact."""
        with suppress(UnfitError, TooLargeError, OutOfRangeError, TimeLimitError):
            centre = Centre(self._reading, deadline)
            self._shared = read_off(centre, centre.ends, self._condition)
            return centre.precise
        return False

    def _rounds(self, waiting: dict[Name, list[int]]) -> None:
        """A search that is cut short starts again only if it can have much more time."""
        had = 0.0
        while (
            waiting and (seconds := self._deadline.remaining / sum(map(len, waiting.values()))) >= 1.5 * had
        ):
            left, had = sum(map(len, waiting.values())), seconds
            for variable, states in waiting.items():
                means, gambles = self._means(variable)
                for state in states:
                    if self._deadline.passed and (self._shared or self._found):
                        return
                    self._search(means, gambles[state], (variable, state), self._deadline.share(1 / left))
                    left -= 1
            if seconds == float("inf"):
                return
            unsettled = (
                (v, [s for s in states if not self._found[v, s].exact]) for v, states in waiting.items()
            )
            waiting = {variable: states for variable, states in unsettled if states}

    def _means(self, variable: Name) -> tuple[Means, np.ndarray]:
        whole = self._reading
        gambles, scope = np.eye(len(whole.nodes[variable].states)), [variable]
        if variable in whole.observed or len(gambles) == 1:
            gambles, scope = gambles[:, whole.observed.get(variable, 0)], []
        reading = Reading(whole.nodes, whole.member, scope, whole.observed)
        return Means(reading, scope, self._method, self._seed), gambles

    def _search(self, means: Means, gamble: np.ndarray, key: tuple[Name, int], deadline: Deadline) -> None:
        while True:
            try:
                found = means.bounds(np.asarray(gamble), deadline, self._latest)
                break
            except TimeLimitError:  # its share was too short even for a first model
                if deadline is self._latest or self._latest.passed:
                    raise
                longer = 4 * deadline.elapsed
                deadline = Deadline(longer) if longer < self._latest.remaining else self._latest
        self._found[key] = best_of(self._found[key], found) if key in self._found else found
        if found.interrupted:
            raise KeyboardInterrupt
        binary = len(self._reading.nodes[key[0]].states) == 2
        if binary and key[1] == 0 and found.exact and not _complement(found).exact:
            self._search(means, 1 - gamble, (key[0], 1), deadline)

    def _answers(self, variable: Name) -> BoundsDict:
        answers, states = BoundsDict(), self._reading.nodes[variable].states
        for number, state in enumerate(states):
            if (variable, number) in self._found:
                answer = self._found[variable, number]
            elif len(states) == 2 and (variable, 0) in self._found:
                answer = _complement(self._found[variable, 0])
            else:
                answer = answers[state] = self._shared[variable][state]
                attained = answer.lower == answer.upper
                if not (attained and variable in self._reading.observed):
                    # In place, as a copy would work out all that is left for later.
                    vars(answer).update(
                        outer=(0.0, 1.0),
                        notes=(_UNREACHED,),
                        attained=attained,
                        interrupted=self._interrupted,
                    )
                continue
            answers[state] = replace(answer, query=f"P({variable}={state}{self._condition})")
        return answers


def _complement(bounds: Bounds) -> Bounds:
    """The other state of two. Subtraction loses the digits of a small probability, which `outer` shows."""
    low, high = bounds.outer
    return replace(
        bounds,
        lower=1 - bounds.upper,
        upper=1 - bounds.lower,
        outer=(max(1 - high - _ROUNDING, 0.0), min(1 - low + _ROUNDING, 1.0)),
        trace=tuple((step[0], 1 - step[4], 1 - step[3], 1 - step[2], 1 - step[1]) for step in bounds.trace),
        _witnesses=witnesses_of(bounds, bounds)[::-1],
    )
