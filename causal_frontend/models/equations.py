"""Structural equations as tables of state numbers, from the forms in which users write them."""

import inspect
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from credalnet import InputError
from credalnet.backend import (
    MAX_TABLE_CELLS,
    Ints,
    find_state,
    require_at_most,
    reraise_if_callers,
    truth,
    unknown,
)

States = Mapping[str, tuple[Hashable, ...]]


class Equation(NamedTuple):
    """`table[*exogenous states, context]` is a state number. Contexts run with the last parent fastest."""

    exogenous: tuple[str, ...]
    table: Ints


class _Bit(int):
    """A column of yes and no is read as 1 and 0, but a user's function may still test for its words."""

    __hash__ = int.__hash__

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            return truth(other) == int(self)
        return int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other


def _as_arguments(states: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    return (_Bit(0), _Bit(1)) if states == (0, 1) and type(states[0]) is int else states


def inputs_of(variable: str, rule: Any) -> tuple[tuple[str, ...], Any]:
    """Separates `(inputs, rule)`. A bare function's inputs are the names of its parameters."""
    if callable(rule):
        try:
            return tuple(inspect.signature(rule).parameters), rule
        except ValueError:
            raise InputError(f"the inputs of {variable!r} cannot be told; give (inputs, function)") from None
    if not (isinstance(rule, tuple | list) and len(rule) == 2 and isinstance(rule[0], tuple | list)):
        raise InputError(f"the equation of {variable!r} must be a function, or a pair (inputs, table)")
    return tuple(map(str, rule[0])), rule[1]


def tabulate(variable: str, inputs: Sequence[str], rule: Any, states: States) -> Ints:
    """The state numbers that a function, a mapping or an array gives, with one axis for each input."""
    for name in inputs:
        if name not in states:
            raise unknown(f"input of {variable!r}", name, states)
    if len(set(inputs)) < len(inputs):
        raise InputError(f"the equation of {variable!r} lists an input twice; list each once")
    shape = [len(states[name]) for name in inputs]
    what = f"the size of the equation of {variable!r}"
    require_at_most(math.prod(shape), MAX_TABLE_CELLS, what, "give it fewer inputs or states")
    configurations = itertools.product(*(_as_arguments(states[name]) for name in inputs))
    if callable(rule) or isinstance(rule, Mapping):
        outputs = [_output(variable, inputs, rule, configuration) for configuration in configurations]
    else:
        array = np.asarray(rule, dtype=object)
        if list(array.shape) not in (shape, [math.prod(shape)]):
            raise InputError(
                f"the table of {variable!r} has the shape {array.shape}; its inputs need {tuple(shape)}"
            )
        outputs = array.ravel().tolist()
    try:
        numbers = {output: find_state(variable, states[variable], output) for output in set(outputs)}
    except TypeError:
        raise InputError(f"the equation of {variable!r} must give one state for each input") from None
    return np.array([numbers[output] for output in outputs], dtype=np.intp).reshape(shape)


def _output(variable: str, inputs: Sequence[str], rule: Any, configuration: tuple[Hashable, ...]) -> Any:
    try:
        if callable(rule):
            return rule(*configuration)
        return rule[configuration if configuration in rule or len(inputs) != 1 else configuration[0]]
    except Exception as error:
        reraise_if_callers(error)
        at = ", ".join(f"{name}={state}" for name, state in zip(inputs, configuration, strict=True))
        raise InputError(f"the equation of {variable!r} gives no state for {at}: {error!r}") from error


def spread(
    table: np.ndarray, axes: Sequence[str], onto: Sequence[str], sizes: Mapping[str, int]
) -> np.ndarray:
    """A read-only view with the axes `onto`, which include `axes`. Further axes stay at the end."""
    order = [axes.index(name) for name in onto if name in axes]
    moved = table.transpose([*order, *range(len(axes), table.ndim)])
    widened = moved[tuple(slice(None) if name in axes else None for name in onto)]
    return np.broadcast_to(widened, (*(sizes[name] for name in onto), *table.shape[len(axes) :]))
