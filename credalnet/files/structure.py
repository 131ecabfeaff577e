"""The checks that a graph passes before any of its tables is built, and the places that errors name."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from credalnet import limits
from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.names import Name, State, unknown
from credalnet.nodes import assignment_text

# Default rows and unseen configurations let a small input describe a huge network.
MAX_NETWORK_ROWS = 2**21
MAX_NETWORK_CELLS = 2**25

_Name = TypeVar("_Name", bound=Name)


def parents_first(parents: Mapping[_Name, Sequence[_Name]]) -> list[_Name]:
    """The variables with each after its parents, and otherwise in the order given."""
    placed: dict[_Name, None] = {}
    for start in parents:
        trail = {start: iter(parents[start])}
        while trail:
            child = next(reversed(trail))
            for parent in trail[child]:
                if parent in placed:
                    continue
                if parent not in parents:
                    raise unknown(f"parent of {child!r}", parent, parents)
                if parent in trail:
                    cycle = [repr(name) for name in (parent, *reversed(trail))]
                    cycle = cycle[: cycle.index(cycle[0], 1) + 1]
                    path = " -> ".join(cycle if len(cycle) < 12 else [*cycle[:10], "…", cycle[-1]])
                    raise InputError(f"the arcs form a cycle, {path}; remove one of them")
                trail[parent] = iter(parents[parent])
                break
            else:
                placed[trail.popitem()[0]] = None
    return list(placed)


def table_cells(name: Name, shape: Sequence[int]) -> int:
    """The size of a table with the axes `(*parents, name)`, if it is within the limits."""
    advice = "give it fewer parents or states"
    require_at_most(len(shape) - 1, limits.MAX_PARENTS, f"the number of parents of {name!r}", "give it fewer")
    cells = math.prod(shape)
    require_at_most(min(cells, 10**300), limits.MAX_TABLE_CELLS, f"the size of the table of {name!r}", advice)
    return cells


def require_tables_fit(shapes: Mapping[_Name, Sequence[int]]) -> None:
    """Refuses a network whose tables, singly or together, are past the limits."""
    cells = {name: table_cells(name, shape) for name, shape in shapes.items()}
    rows = sum(count // shapes[name][-1] for name, count in cells.items())
    advice = "give the variables fewer parents or states"
    require_at_most(rows, MAX_NETWORK_ROWS, "the number of rows in all tables", advice)
    require_at_most(sum(cells.values()), MAX_NETWORK_CELLS, "the size of all tables together", advice)


def row_text(name: Name, parents: Sequence[Name], configuration: Sequence[State]) -> str:
    given = assignment_text(dict(zip(parents, configuration, strict=True)))
    return f"variable {name!r}{' given ' + given if given else ''}"


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Puts the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
