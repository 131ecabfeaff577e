"""What is known of some variables: a state, one of several, or a likelihood for each."""

import math
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from credalnet.arrays import Floats, numbers
from credalnet.errors import ImpossibleEvidenceError, InputError
from credalnet.limits import MAX_TABLE_CELLS, require_at_most
from credalnet.names import Name, State
from credalnet.nodes import Nodes
from credalnet.rows import Rows
from credalnet.tables.values import find_state

_MOST_SHOWN = 20


@dataclass(frozen=True)
class Sensor:
    """The name of a child that is added to a variable, and is observed in its first state."""

    variable: Name

    def __repr__(self) -> str:
        return f"the evidence on {self.variable!r}"


class Evidence:
    """All evidence as observed states, so that every method can take it.

    A likelihood becomes a precise child that is observed (Pearl's virtual evidence). `nodes` is the network
    with those children, whose probability of `observed` is that of the evidence over `exp(log_scale)`.
    """

    def __init__(self, nodes: Nodes, given: Mapping[Any, Any] | None) -> None:
        self.given = require_assignment({} if given is None else given, "given")
        self.nodes, self.log_scale = nodes, 0.0
        self.observed: dict[Name, int] = {}
        self.sensors: list[Sensor] = []
        for variable, finding in self.given.items():
            states = nodes.named(variable).states
            if is_state(finding, states):
                self.observed[variable] = find_state(variable, states, finding)
            else:
                self._weigh(variable, likelihood(variable, states, finding))

    @property
    def condition(self) -> str:
        """The end of a query's text. Every marginal carries it, so it must not grow with the network."""
        if len(self.given) > _MOST_SHOWN:
            return f" | {len(self.given):,} observations"
        return f" | {findings_text(self.nodes, self.given)}" if self.given else ""

    def about(self, subject: object) -> str:
        return f"{subject}{self.condition.replace('|', 'given', 1)}"

    def bearing_on(self, variable: Name) -> Hashable:
        """The part of the evidence that is not separated from a variable by the rest."""
        nodes, observed = self.nodes, self.observed
        children: dict[Name, list[Name]] = {}
        for name in nodes.ancestors([variable, *observed]):
            for parent in nodes[name].parents:
                children.setdefault(parent, []).append(name)
        reached, waiting = {variable}, [variable]
        for name in waiting:
            for child in (name, *children.get(name, ())):
                new = [member for member in (child, *nodes[child].parents) if member not in reached]
                reached.update(new)
                waiting += (member for member in new if member not in observed)
        return frozenset(
            (name, nodes[name].packed if isinstance(name, Sensor) else observed[name])
            for name in reached.intersection(observed)
        )

    def restricted(self, scope: Sequence[Name], values: Floats) -> tuple[list[Name], Floats]:
        """A function of some variables, as one of those whose state is not yet known."""
        known = [
            self.observed.get(v, 0 if n == 1 else None) for v, n in zip(scope, values.shape, strict=True)
        ]
        values = np.asarray(values[tuple(slice(None) if state is None else state for state in known)])
        return [variable for variable, state in zip(scope, known, strict=True) if state is None], values

    def _weigh(self, variable: Name, weights: Floats) -> None:
        self.log_scale += math.log(weights.max())
        if np.count_nonzero(weights) == 1:
            self.observed[variable] = int(weights.argmax())
        elif weights.min() < weights.max():
            if not self.sensors:
                self.nodes = self.nodes.copied()
            shares = weights / weights.max()
            self.sensors.append(sensor := Sensor(variable))
            self.nodes.add(sensor, (0, 1), (variable,), Rows.precise(np.column_stack([shares, 1 - shares])))
            self.observed[sensor] = 0


def event_of(nodes: Nodes, target: Mapping[Any, Any]) -> dict[Name, Floats]:
    """For each variable of a target, 1 at the states that count and 0 at the others."""
    if not require_assignment(target, "the target"):
        raise InputError("the target is empty; name a variable and its state, as in {'Rain': 'yes'}")
    for variable, finding in target.items():
        if hasattr(finding, "keys"):
            raise InputError(f"the target takes a state of {variable!r}, or a list; a likelihood is evidence")
    return {name: likelihood(name, nodes.named(name).states, finding) for name, finding in target.items()}


def indicator(event: Mapping[Name, Floats]) -> Floats:
    """Of the whole event, with an axis for each variable."""
    cells = math.prod(map(len, event.values()))
    require_at_most(cells, MAX_TABLE_CELLS, "the size of the joint event", "split it")
    return reduce(np.multiply.outer, event.values())


def require_assignment(assignment: Any, what: str) -> Mapping[Any, Any]:
    if not isinstance(assignment, Mapping):
        raise InputError(
            f"{what} must map variables to states, as in {{'Rain': 'yes'}}, not be {assignment!r}"
        )
    return assignment


def is_state(finding: Any, states: tuple[State, ...]) -> bool:
    """Whether a finding is meant as one state. A tuple may be the name of one."""
    if isinstance(finding, str | int):
        return True
    if isinstance(finding, tuple | frozenset):
        return finding in states
    return not isinstance(finding, list | range | Set | Mapping) and getattr(finding, "ndim", 0) == 0


def likelihood(variable: Name, states: tuple[State, ...], finding: Any) -> Floats:
    """The weight of each state. It is 0 or 1 unless the finding maps states to weights."""
    weights = np.zeros(len(states))
    if is_state(finding, states):
        weights[find_state(variable, states, finding)] = 1
        return weights
    weighted = hasattr(finding, "keys")  # a pandas Series too
    example = f"a likelihood maps each state to a number, as in {{{states[0]!r}: 0.8, …}}"
    try:
        named = [find_state(variable, states, each) for each in (finding.keys() if weighted else finding)]
    except InputError as error:
        if weighted or not any(isinstance(each, float) for each in finding):
            raise
        raise InputError(f"{error} (a list holds states; {example})") from None
    if len(set(named)) < len(named):
        raise InputError(f"a state of {variable!r} is listed twice; list each once ({example})")
    if weighted:
        for absent in sorted(set(range(len(states))) - set(named))[:1]:
            raise InputError(
                f"the likelihood of {variable!r} has no number for {states[absent]!r}; give 0 to rule it out"
            )
        values = numbers([value for _, value in finding.items()], f"the likelihood of {variable!r}")
        if values.ndim != 1 or values.min() < 0:
            raise InputError(f"the likelihood of {variable!r} must be one number from 0 up for each state")
    weights[named] = values if weighted else 1
    if not weights.any():
        raise ImpossibleEvidenceError(f"every state of {variable!r} is ruled out; allow at least one")
    return weights


def findings_text(nodes: Nodes, findings: Mapping[Any, Any]) -> str:
    return ", ".join(_text(name, nodes[name].states, finding) for name, finding in findings.items())


def _text(variable: Name, states: tuple[State, ...], finding: Any) -> str:
    if is_state(finding, states):
        return f"{variable}={finding}"
    pairs = zip(states, likelihood(variable, states, finding).tolist(), strict=True)
    if hasattr(finding, "keys"):
        return f"{variable} ~ {{{', '.join(f'{state}: {weight:g}' for state, weight in pairs)}}}"
    return f"{variable} in {{{', '.join(str(state) for state, weight in pairs if weight)}}}"
