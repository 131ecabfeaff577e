"""Seeded random credal networks, for experiments and benchmarks.

The variables are the integers from 0, parents first. Each row of a table is the hull of `vertices`
distributions, each a mixture of the row's centre and, with weight `width`, a point of its own. Centres and
points are uniform on the simplex. So `width=0` gives a precise network, and some vertices may be redundant:
a binary row never has more than two that matter. A seed gives the same graph whatever the rows' options.

>>> network = random_chain(3, states=4, seed=1)
>>> network, network.parents(2)
(<CredalNetwork with 3 variables and 2 arcs>, (1,))
"""

from collections.abc import Callable, Iterator
from graphlib import TopologicalSorter
from itertools import islice
from numbers import Real
from typing import TypeAlias

import numpy as np

from credalnet import limits
from credalnet.errors import InputError
from credalnet.geometry.polytope import Hull
from credalnet.limits import require_at_most
from credalnet.network import CredalNetwork
from credalnet.sets import CredalSet

__all__ = ["random_chain", "random_in_tree", "random_network", "random_polytree", "random_tree"]

_MAX_ROWS = 2**22  # each takes about half a kilobyte
_MAX_NUMBERS = 2**26

_Graph: TypeAlias = Callable[[int, int, np.random.Generator], Iterator[list[int]]]


def random_chain(
    size: int, *, states: int = 2, vertices: int = 2, width: float = 1.0, seed: int = 0
) -> CredalNetwork:
    """Each variable is the parent of the next."""
    return _generate(_chain, size, states, 1, vertices, width, seed)


def random_tree(
    size: int, *, states: int = 2, vertices: int = 2, width: float = 1.0, seed: int = 0
) -> CredalNetwork:
    """Each variable but the first has one parent, drawn uniformly from the earlier ones."""
    return _generate(_dag, size, states, 1, vertices, width, seed)


def random_polytree(
    size: int, *, states: int = 2, max_parents: int = 2, vertices: int = 2, width: float = 1.0, seed: int = 0
) -> CredalNetwork:
    """A connected network without loops, with at most `max_parents` parents for each variable."""
    return _generate(_polytree, size, states, max_parents, vertices, width, seed)


def random_in_tree(
    size: int, *, states: int = 2, max_parents: int = 2, vertices: int = 2, width: float = 1.0, seed: int = 0
) -> CredalNetwork:
    """A polytree in which each variable but the last has one child, so the last depends on them all."""
    return _generate(_in_tree, size, states, max_parents, vertices, width, seed)


def random_network(
    size: int, *, states: int = 2, max_parents: int = 2, vertices: int = 2, width: float = 1.0, seed: int = 0
) -> CredalNetwork:
    """Each variable but the first has 1 to `max_parents` parents among the earlier ones, so loops occur."""
    return _generate(_dag, size, states, max_parents, vertices, width, seed)


def _chain(size: int, max_parents: int, rng: np.random.Generator) -> Iterator[list[int]]:
    return ([variable - 1] if variable else [] for variable in range(size))


def _dag(size: int, max_parents: int, rng: np.random.Generator) -> Iterator[list[int]]:
    yield []
    counts = rng.integers(1, np.minimum(np.arange(1, size), max_parents), endpoint=True)
    for variable, count in enumerate(counts.tolist(), start=1):
        parents: set[int] = set()
        while len(parents) < count:
            parents.add(int(rng.random() * variable))
        yield sorted(parents)


def _polytree(size: int, max_parents: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """Attaches each node to a random earlier one, as its child or its parent, then numbers parents first."""
    parents: list[list[int]] = [[] for _ in range(size)]
    anchors = rng.integers(np.arange(1, size)).tolist()
    above = (rng.random(size - 1) < 0.5).tolist()
    for node, (anchor, is_parent) in enumerate(zip(anchors, above, strict=True), start=1):
        if is_parent and len(parents[anchor]) < max_parents:
            parents[anchor].append(node)
        else:
            parents[node].append(anchor)
    order = TopologicalSorter(dict(enumerate(parents))).static_order()
    numbers = {node: number for number, node in enumerate(order)}
    return (sorted(numbers[parent] for parent in parents[node]) for node in numbers)


def _in_tree(size: int, max_parents: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """From the last backwards, each variable becomes a parent of a random one that has room."""
    parents: list[list[int]] = [[] for _ in range(size)]
    with_room = [size - 1]
    for variable in reversed(range(size - 1)):
        position = int(rng.random() * len(with_room))
        own = parents[with_room[position]]
        own.append(variable)
        if len(own) == max_parents:
            with_room[position] = variable
        else:
            with_room.append(variable)
    return (own[::-1] for own in parents)


def _generate(
    graph: _Graph, size: int, states: int, max_parents: int, vertices: int, width: float, seed: int
) -> CredalNetwork:
    size, states = limits.whole_number("size", size, 1), limits.whole_number("states", states, 2)
    max_parents, vertices = (
        limits.whole_number("max_parents", max_parents, 1),
        limits.whole_number("vertices", vertices, 1),
    )
    if not (isinstance(width, Real) and 0 <= width <= 1):
        raise InputError(f"width must be a number from 0 to 1, not {width!r}")
    require_at_most(size, _MAX_ROWS, "the size", "ask for fewer variables")
    require_at_most(states, limits.MAX_STATES, "the number of states", "ask for fewer")
    rng = np.random.default_rng(limits.whole_number("seed", seed, 0))

    families, rows = [], 0
    for parents in graph(size, min(max_parents, size), rng):
        families.append(parents)
        rows += states ** len(parents)
        require_at_most(rows, _MAX_ROWS, "the number of rows so far", "lower size, states or max_parents")
    require_at_most(
        rows * vertices * states,
        _MAX_NUMBERS,
        "the number of probabilities",
        "lower size, states or vertices",
    )
    centres = rng.dirichlet(np.ones(states), (rows, 1))
    points = (1 - float(width)) * centres + float(width) * rng.dirichlet(np.ones(states), (rows, vertices))
    # These are distributions by construction; checking each row would take most of the time.
    sets = (CredalSet("vertices", (row,), Hull(row)) for row in points)
    network = CredalNetwork()
    for variable, parents in enumerate(families):
        network.add(variable, states, parents=parents, sets=list(islice(sets, states ** len(parents))))
    return network
