"""A variable's states and table as a user gives them, checked and turned into what a node holds."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from credalnet import limits
from credalnet.arrays import Floats, numbers
from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.names import Name, State, unknown
from credalnet.nodes import Nodes, assignment_text, by_configuration
from credalnet.rows import Rows
from credalnet.sets import CredalSet, distributions, not_distributions


def state_names(name: Name, states: int | Iterable[State]) -> tuple[State, ...]:
    if isinstance(states, str) or not isinstance(states, Integral | Iterable):
        raise InputError(f"the states of {name!r} must be a number of states or a list of their names")
    listed = tuple(states) if isinstance(states, Iterable) else range(states)
    require_at_most(len(listed), limits.MAX_HIDDEN_STATES, f"the number of states of {name!r}", "merge some")
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{name!r} needs at least one state, and no state twice")
    return tuple(listed)


def parent_states(nodes: Nodes, name: Name, parents: Sequence[Name]) -> dict[Name, tuple[State, ...]]:
    parents = (parents,) if isinstance(parents, str | int) else tuple(parents)
    if len(set(parents)) < len(parents):
        raise InputError(f"the variable {name!r} lists a parent twice; list each once")
    for parent in parents:
        if parent not in nodes:
            raise InputError(f"{unknown(f'parent of {name!r}', parent, nodes)} (add parents first)")
    return {parent: nodes[parent].states for parent in parents}


def local_sets(
    name: Name,
    size: int,
    parents: Mapping[Name, tuple[State, ...]],
    sets: Any,
    lower: Any,
    upper: Any,
    table: Any,
    tables: Any,
) -> Rows | Floats:
    """The sets of the rows, or a stack of whole tables. The last five are as for `CredalNetwork.add`."""
    shape = (*map(len, parents.values()), size)
    advice = "give it fewer parents or states"
    require_at_most(len(parents), limits.MAX_PARENTS, f"the number of parents of {name!r}", advice)
    require_at_most(math.prod(shape), limits.MAX_TABLE_CELLS, f"the size of the table of {name!r}", advice)
    forms = sum(form is not None for form in (sets, lower, table, tables))
    if forms != 1 or (lower is None) != (upper is None):
        raise InputError(f"give {name!r} exactly one of: sets, lower with upper, table, or tables")

    def checked(row: int, build: Callable[..., CredalSet], *arguments: Any) -> CredalSet:
        try:
            built = build(*arguments)
            if built.size != size:
                raise InputError(f"the set is over {built.size} states; it needs {size}")
        except InputError as error:
            states = zip(parents, np.unravel_index(row, shape[:-1]), strict=True)
            given = assignment_text({parent: parents[parent][state] for parent, state in states})
            raise type(error)(f"variable {name!r}{' given ' + given if given else ''}: {error}") from None
        return built

    if tables is not None:
        whole = distributions(_shaped(name, tables, shape, stacked=True), f"a table of {name!r}")
        whole.flags.writeable = False
        return whole
    if sets is not None:
        return Rows.of([checked(row, _as_set, each) for row, each in enumerate(_listed(name, parents, sets))])
    if table is not None:
        values = _shaped(name, table, shape).reshape(-1, size)
        for row in not_distributions(values).nonzero()[0].tolist():
            checked(row, _as_set, values[row])
        return Rows.precise(distributions(values, f"the table of {name!r}"))
    low, high = (_shaped(name, end, shape).reshape(-1, size) for end in (lower, upper))
    return Rows.within(low, high, lambda at: checked(at, CredalSet.from_intervals, low[at], high[at]))


def _listed(name: Name, parents: Mapping[Name, tuple[State, ...]], sets: Any) -> list[Any]:
    configurations = list(itertools.product(*parents.values()))
    if isinstance(sets, Mapping):
        return by_configuration(sets, configurations, f"parent configuration of {name!r}")
    listed = list(sets) if isinstance(sets, Iterable) else [sets]
    if not parents and len(listed) > 1 and not isinstance(listed[0], CredalSet):
        return [listed]  # the vertices of a root's one set
    if len(listed) != len(configurations):
        raise InputError(
            f"{name!r} needs {len(configurations)} sets, one for each parent configuration, not {len(listed)}"
        )
    return listed


def _as_set(row: Any) -> CredalSet:
    return row if isinstance(row, CredalSet) else CredalSet.from_vertices(row)


def _shaped(name: Name, values: Any, shape: tuple[int, ...], *, stacked: bool = False) -> Floats:
    array = numbers(values, f"the probabilities of {name!r}")
    found = array.shape[1:] if stacked else array.shape
    if found not in (shape, (math.prod(shape[:-1]), shape[-1])):
        raise InputError(f"a table of {name!r} has the shape {found}; its parents and states need {shape}")
    return np.reshape(array, (-1, *shape) if stacked else shape)
