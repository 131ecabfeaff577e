"""A network's variables as inference reads them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.names import Name, State, unknown
from credalnet.sets import CredalSet


@dataclass(frozen=True)
class Node:
    states: tuple[State, ...]
    parents: tuple[Name, ...]
    shape: tuple[int, ...]  # (*parents, own states)
    sets: tuple[CredalSet, ...]  # one for each parent configuration, last parent fastest; or else
    tables: Floats | None  # the vertices of an extensively specified table


class Nodes(dict[Name, Node]):
    """Each variable's node, parents first."""

    def named(self, variable: Name) -> Node:
        try:
            return self[variable]
        except (KeyError, TypeError):
            raise unknown("variable", variable, self) from None


def by_configuration(
    values: Mapping[Any, Any], configurations: list[tuple[State, ...]], what: str
) -> list[Any]:
    """The value for each configuration in turn. A lone state stands for its one-tuple."""
    known = set(configurations)
    keyed = {key if key in known else (key,): value for key, value in values.items()}
    for key in values:
        if key not in known and (key,) not in known:
            raise unknown(what, key, [each[0] if len(each) == 1 else each for each in configurations])
    for configuration in configurations:
        if configuration not in keyed:
            raise InputError(f"nothing is given for the {what} {configuration!r}; give a value for each")
    return [keyed[configuration] for configuration in configurations]


def assignment_text(assignment: Mapping[Any, Any]) -> str:
    return ", ".join(f"{variable}={state}" for variable, state in assignment.items())
