"""Turns questions about a credal network into problems, and picks 2U where it applies."""

import gc
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats, numbers
from credalnet.engine.problem import Factor, Part, Problem
from credalnet.engine.solve import SOLVERS, Points, solve
from credalnet.errors import InexactWarning, InputError
from credalnet.geometry.polytope import Hull
from credalnet.limits import MAX_TABLE_CELLS, Deadline, require_at_most
from credalnet.names import Name, State, unknown
from credalnet.nodes import Nodes, assignment_text, by_configuration
from credalnet.polytree import TwoU, UnfitError
from credalnet.result import Bounds, BoundsDict, witnesses_of
from credalnet.tables.values import find_state

METHODS = (*SOLVERS, "2u")
_TIE = 1e-9
_GRACE = 2.0


class Asker:
    """Questions that share a network, evidence, a method and a deadline. `member` makes a witness."""

    def __init__(
        self,
        nodes: Nodes,
        member: Callable[[dict[Name, Any]], Any],
        given: Mapping[Any, Any] | None,
        method: str,
        seconds: float | None,
        seed: int,
    ) -> None:
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        self._nodes, self._member = nodes, member
        self._method, self._deadline, self._seed = method, Deadline(seconds), seed
        self._evidence = self._indices({} if given is None else given, "given")
        self._condition = ""
        if given:
            # Every marginal carries this text, so it must not grow with the network.
            self._condition = " | " + (
                assignment_text(given) if len(given) <= 20 else f"{len(given):,} observations"
            )

    def probability(self, target: Mapping[Any, Any], share: float = 1) -> Bounds:
        event = self._indices(target, "the target")
        if not event:
            raise InputError("the target is empty; name a variable and its state, as in {'Rain': 'yes'}")
        deadline = self._deadline.share(share)
        propagated = self._propagated(list(event), deadline, joint=len(event) > 1)
        if propagated is None:
            answer = self._event(event, deadline)
        else:
            ((variable, state),) = event.items()
            answer = _from_two_u(propagated, variable, state)
        return replace(answer, query=f"P({assignment_text(target)}{self._condition})")

    def marginals(self, variables: Sequence[Name]) -> dict[Name, dict[State, Bounds]]:
        with _collector_paused():
            if (propagated := self._propagated(variables, self._deadline, joint=False)) is not None:
                return {variable: self._read_off(propagated, variable) for variable in variables}
        left = sum(len(self._nodes.named(variable).states) for variable in variables)
        answers: dict[Name, dict[State, Bounds]] = {}
        for variable in variables:
            states = self._nodes.named(variable).states
            own = answers[variable] = BoundsDict()
            for number, state in enumerate(states):
                if number == 1 and len(states) == 2:
                    own[state] = _complement(own[states[0]], f"P({variable}={state}{self._condition})")
                else:
                    own[state] = self.probability({variable: state}, 1 / left)
                left -= 1
        return answers

    def _read_off(self, propagated: TwoU, variable: Name) -> dict[State, Bounds]:
        answers = BoundsDict()
        for number, state in enumerate(self._nodes.named(variable).states):
            query = f"P({variable}={state}{self._condition})"
            answers[state] = _from_two_u(propagated, variable, number, query=query)
        return answers

    def expectation(self, variables: Name | list[Name], values: Any) -> Bounds:
        scope = variables if isinstance(variables, list) else [variables]
        states = [self._nodes.named(variable).states for variable in scope]
        shape = tuple(map(len, states))
        require_at_most(
            math.prod(shape), MAX_TABLE_CELLS, "the number of joint states", "list fewer variables"
        )
        if len(set(scope)) < len(scope):
            raise InputError("a variable is listed twice; list each once")
        label = ", ".join(map(str, scope))
        if values is None:
            if len(scope) != 1 or any(isinstance(state, str) for state in states[0]):
                raise InputError(f"the states of {label} are not numbers; give values= for them")
            values = states[0]
        else:
            label = f"f({label})"
        if callable(values):
            values = {joint: values(*joint) for joint in itertools.product(*states)}
        if isinstance(values, Mapping):
            listed = by_configuration(values, list(itertools.product(*states)), "state")
            values = numbers(listed, "the values").reshape(shape)
        gamble = numbers(values, "the values")
        if gamble.shape != shape:
            raise InputError(f"the values have the shape {gamble.shape}; the variables' states need {shape}")
        propagated = self._propagated(scope, self._deadline, joint=len(scope) != 1)
        if propagated is None:
            answer = self._gamble(scope, gamble, self._deadline)
        else:
            answer = _from_two_u(
                propagated, scope[0], int(gamble.argmax()), float(gamble.min()), float(np.ptp(gamble))
            )
        return replace(answer, query=f"E({label}{self._condition})")

    def undominated(self, variable: Name, criterion: str) -> list[State]:
        if criterion not in ("maximality", "interval"):
            raise unknown("criterion", criterion, ("maximality", "interval"))
        states = self._nodes.named(variable).states
        each = [self.probability({variable: state}, 0.5 / len(states)) for state in states]
        floor = max(bounds.outer[0] for bounds in each)
        kept = [number for number, bounds in enumerate(each) if bounds.outer[1] >= floor - _TIE]
        certain = all(bounds.exact for bounds in each)
        # With two states the criteria agree.
        pairs = list(itertools.combinations(kept, 2)) if criterion == "maximality" and len(states) > 2 else []
        beaten, unit = set(), np.eye(len(states))
        for done, (first, second) in enumerate(pairs):
            lead = self._gamble(
                [variable], unit[first] - unit[second], self._deadline.share(1 / (len(pairs) - done))
            )
            beaten |= {second} if lead.outer[0] > _TIE else {first} if lead.outer[1] < -_TIE else set()
            certain &= lead.exact
        if not certain:
            message = "some bounds were not proved exact, so a state that is listed may yet be dominated"
            warnings.warn(message, InexactWarning, stacklevel=3)
        return [states[number] for number in kept if number not in beaten]

    def _indices(self, assignment: Mapping[Any, Any], what: str) -> dict[Name, int]:
        if not isinstance(assignment, Mapping):
            raise InputError(
                f"{what} must map variables to states, as in {{'Rain': 'yes'}}, not be {assignment!r}"
            )
        indices = {}
        for variable, state in assignment.items():
            states = self._nodes.named(variable).states
            indices[variable] = find_state(variable, states, state)
        return indices

    def _propagated(self, targets: Sequence[Name], deadline: Deadline, *, joint: bool) -> TwoU | None:
        """2U's messages, where it is asked for or is the best choice."""
        if self._method not in ("auto", "2u"):
            return None
        reason = "the target is a joint one"
        if not joint:
            try:
                # Linear time is short, and stopping would leave nothing to report.
                return TwoU(
                    self._nodes, self._member, targets, self._evidence, Deadline(deadline.remaining + _GRACE)
                )
            except UnfitError as error:
                reason = str(error)
        if self._method == "2u":
            raise InputError(f"2U does not fit this query: {reason}; use method='auto'")
        return None

    def _event(self, event: dict[Name, int], deadline: Deadline) -> Bounds:
        if not self._evidence:
            # Without a denominator the event is just evidence whose probability is wanted.
            return self._solve(event, [], np.ones(()), None, (0.0, 1.0), deadline)
        shape = [len(self._nodes.named(variable).states) for variable in event]
        require_at_most(math.prod(shape), MAX_TABLE_CELLS, "the size of the joint event", "split it")
        gamble = np.zeros(shape)
        gamble[tuple(event.values())] = 1
        return self._gamble(list(event), gamble, deadline)

    def _gamble(self, scope: Sequence[Name], gamble: Floats, deadline: Deadline) -> Bounds:
        gamble = gamble[tuple(self._evidence.get(variable, slice(None)) for variable in scope)]
        scope = [variable for variable in scope if variable not in self._evidence]
        denominator = np.ones(gamble.shape) if self._evidence else None
        limits = float(gamble.min()), float(gamble.max())
        return self._solve(self._evidence, scope, gamble, denominator, limits, deadline)

    def _solve(
        self,
        observed: dict[Name, int],
        scope: Sequence[Name],
        numerator: Floats,
        denominator: Floats | None,
        limits: tuple[float, float],
        deadline: Deadline,
    ) -> Bounds:
        nodes = self._nodes
        relevant = _ancestors(nodes, [*scope, *observed])
        built = [_factor(nodes, variable, observed) for variable in relevant]
        sizes = {
            variable: 1 if variable in observed else len(nodes[variable].states) for variable in relevant
        }
        problem = Problem(
            sizes, [factor for factor, _ in built], tuple(scope), numerator, denominator, limits
        )
        witness = partial(_witness, self._member, relevant, [rows for _, rows in built])
        answer = solve(problem, witness, method=self._method, deadline=deadline, seed=self._seed)
        pruned = f"Variables: {len(relevant):,} of {len(nodes):,}; the others are barren."
        return replace(answer, plan=(pruned, *answer.plan))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """2U keeps all its many small objects, so searching them for garbage would waste a third of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _from_two_u(
    propagated: TwoU, variable: Name, state: int, least: float = 0.0, rise: float = 1.0, query: str = ""
) -> Bounds:
    """The expectation of `least`, plus `rise` in one state."""
    low, high = propagated.interval(variable, state)
    ends = least + rise * low, least + rise * high
    return Bounds(
        lower=ends[0],
        upper=ends[1],
        outer=ends,
        method="2u",
        query=query,
        plan=("2U was chosen, as the relevant variables form a binary polytree: exact, in linear time.",),
        _witnesses=(
            partial(propagated.witness, variable, state, 0),
            partial(propagated.witness, variable, state, 1),
        ),
    )


def _complement(bounds: Bounds, query: str) -> Bounds:
    """The other state of two."""
    return replace(
        bounds,
        query=query,
        lower=1 - bounds.upper,
        upper=1 - bounds.lower,
        outer=(1 - bounds.outer[1], 1 - bounds.outer[0]),
        trace=tuple((step[0], 1 - step[4], 1 - step[3], 1 - step[2], 1 - step[1]) for step in bounds.trace),
        _witnesses=witnesses_of(bounds, bounds)[::-1],
    )


def _ancestors(nodes: Nodes, variables: Sequence[Name]) -> list[Name]:
    """These variables and their ancestors, parents first."""
    found, waiting = set(), list(variables)
    while waiting:
        variable = waiting.pop()
        if variable not in found:
            found.add(variable)
            waiting += nodes[variable].parents
    return [variable for variable in nodes if variable in found]


def _factor(nodes: Nodes, variable: Name, observed: dict[Name, int]) -> tuple[Factor, list[int]]:
    """The part of a variable's table that agrees with the evidence, and the row behind each of its parts."""
    node = nodes[variable]
    agreeing = tuple(
        slice(observed[axis], observed[axis] + 1) if axis in observed else slice(None)
        for axis in (*node.parents, variable)
    )
    if node.tables is not None:
        tables = node.tables.reshape(len(node.tables), -1)
        read = np.arange(tables.shape[1]).reshape(node.shape)[agreeing].ravel()
        return Factor(node.parents, (variable,), None, [Part(Hull(tables), np.arange(len(read)), read)]), []
    rows = np.arange(len(node.sets)).reshape(node.shape[:-1])[agreeing[:-1]].ravel().tolist()
    read = np.arange(node.shape[-1])[agreeing[-1]]
    cells = np.arange(len(rows) * len(read)).reshape(len(rows), -1)
    parts = [Part(node.sets[row].polytope, own, read) for row, own in zip(rows, cells, strict=True)]
    return Factor(node.parents, (variable,), None, parts), rows


def _witness(
    member: Callable[[dict[Name, Any]], Any], variables: list[Name], rows: list[list[int]], points: Points
) -> Any:
    chosen: dict[Name, Any] = {}
    for (factor, part), point in points.items():
        if rows[factor]:
            chosen.setdefault(variables[factor], {})[rows[factor][part]] = point
        else:
            chosen[variables[factor]] = point
    return member(chosen)
