"""Turns questions about a credal network into problems, and picks 2U where it applies."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats, numbers
from credalnet.engine.solve import SOLVERS, checked_seed
from credalnet.errors import ImpossibleEvidenceError, InputError
from credalnet.inference.evidence import Evidence, event_of, findings_text, indicator
from credalnet.inference.long_events import DENSE_CELLS, SWITCH, from_switch, switched
from credalnet.inference.marginals import Marginals, read_off
from credalnet.inference.methods import GRACE, Means
from credalnet.inference.polytree import TwoU, UnfitError
from credalnet.inference.reading import MakeMember, Reading
from credalnet.limits import MAX_TABLE_CELLS, Deadline, require_at_most
from credalnet.names import Name, unknown
from credalnet.native.calls import kernel
from credalnet.nodes import Nodes, by_configuration
from credalnet.result import Bounds, BoundsDict, Resolution, with_query

METHODS = (*SOLVERS, "tree", "2u")


class Asker:
    """Questions that share a network, evidence, a method and a deadline. `member` makes a witness."""

    def __init__(
        self,
        nodes: Nodes,
        member: MakeMember,
        given: Mapping[Any, Any] | None,
        method: str,
        seconds: float | None,
        seed: int,
    ) -> None:
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        kernel()  # a checkout compiles it on first use, which is no part of a query's time
        self._method, self._deadline, self._seed = method, Deadline(seconds), checked_seed(seed)
        self._latest = Deadline(self._deadline.remaining + GRACE)
        self._given = evidence = Evidence(nodes, given)
        self._nodes, self._member = evidence.nodes, member
        self._evidence, self._condition = evidence.observed, evidence.condition

    def probability(self, target: Mapping[Any, Any]) -> Bounds:
        event = event_of(self._nodes, target)
        if len(event) > 1 and not self._evidence:
            answer = self._joint(target)
        elif len(event) > 1 and math.prod(map(len, event.values())) > DENSE_CELLS:
            answer = self._long_event(event)
        else:
            answer = self._gamble(list(event), indicator(event), self._deadline)
        return with_query(answer, f"P({findings_text(self._nodes, target)}{self._condition})")

    def marginals(self, variables: Sequence[Name] | None) -> tuple[BoundsDict, list[Bounds]]:
        """Those of all variables for None, by variable and state; and those of them that are not exact."""
        for variable in variables or ():
            self._nodes.named(variable)
        reading = Reading(self._nodes, self._member, variables, self._evidence)
        if (two_u := propagated(reading, self._method, self._latest, joint=False)) is not None:
            answers, inexact = read_off(two_u, two_u.all_ends(), self._condition), list[Bounds]()
        else:
            asked = variables or reading.names[: len(reading.names) - len(self._given.sensors)]
            marginals = Marginals(reading, self._condition, self._method, self._seed, self._deadline)
            answers, inexact = marginals.of(asked)
        for sensor in self._given.sensors:
            answers.pop(sensor, None)
        return answers, inexact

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
        answer = self._gamble(scope, gamble, self._deadline)
        return with_query(answer, f"E({label}{self._condition})")

    def _long_event(self, event: Mapping[Name, Floats]) -> Bounds:
        nodes, held = switched(self._nodes, event)
        if self._method == "2u":
            raise InputError("2U does not fit this query: the target is a joint one; use method='auto'")
        reading = Reading(nodes, self._member, [SWITCH], self._evidence | held)
        means = Means(reading, [SWITCH], self._method, self._seed)
        return from_switch(means.bounds(np.array([0.0, 1.0]), self._deadline, self._latest))

    def _joint(self, target: Mapping[Any, Any]) -> Bounds:
        """Without a denominator, an event is just evidence whose probability is wanted."""
        event = Evidence(self._nodes, target)
        reading = Reading(event.nodes, self._member, (), event.observed)
        propagated(reading, self._method, self._latest, joint=True)
        try:
            return Means(reading, (), self._method, self._seed).bounds(None, self._deadline, self._latest)
        except ImpossibleEvidenceError:
            anything = partial(self._member, {})
            plan = ("The event is impossible in every model.",)
            return Bounds(
                lower=0.0, upper=0.0, outer=(0.0, 0.0), method="tree", plan=plan, _witnesses=(anything,) * 2
            )

    def _gamble(self, scope: Sequence[Name], gamble: Floats, deadline: Deadline) -> Bounds:
        reading = Reading(self._nodes, self._member, scope, self._evidence)
        if (two_u := propagated(reading, self._method, self._latest, joint=len(scope) != 1)) is not None:
            return from_two_u(two_u, scope[0], gamble)
        scope, gamble = self._given.restricted(scope, gamble)
        return Means(reading, scope, self._method, self._seed).bounds(gamble, deadline, self._latest)


def propagated(reading: Reading, method: str, deadline: Deadline, *, joint: bool) -> TwoU | None:
    """2U's intervals, where it is asked for or is the best choice."""
    if method not in ("auto", "2u"):
        return None
    reason = "the target is a joint one"
    if not joint:
        try:
            return TwoU(reading, deadline)
        except UnfitError as error:
            reason = str(error)
    if method == "2u":
        raise InputError(f"2U does not fit this query: {reason}; use method='auto'")
    return None


def from_two_u(two_u: TwoU, variable: Name, gamble: Floats) -> Bounds:
    state, least, rise = int(gamble.argmax()), float(gamble.min()), float(np.ptp(gamble))
    low, high = (least + rise * end for end in two_u.interval(variable, state))
    first, second = (partial(two_u.witness, variable, state, end) for end in (0, 1))
    return Bounds(
        lower=low,
        upper=high,
        outer=(low, high),
        method="2u",
        plan=two_u.plan,
        resolution=Resolution.of_mean(least, least + rise),
        _witnesses=(first, second),
    )
