"""Credal networks from data, by the local imprecise Dirichlet model."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import DataWarning, InputError
from credalnet.files.structure import parents_first, require_tables_fit
from credalnet.names import Name, State
from credalnet.network import CredalNetwork
from credalnet.sets import CredalSet
from credalnet.tables import read_table


def learn(
    parents: Mapping[Any, Sequence[Any]] | Any,
    data: object,
    *,
    strength: float = 2.0,
    count: Name | None = None,
    states: Mapping[Any, Sequence[State]] | None = None,
    drop_missing: bool = False,
    missing: Iterable[State] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> CredalNetwork:
    """The network in which a state seen n times among N has a probability in [n, n + s] / (N + s).

    `parents` maps each variable to its parents, or is a networkx `DiGraph`. `data` is a table's path or
    a frame, and `strength` is s. A configuration of the parents that never occurs allows any distribution.
    `count` names a column of counts, and `states` lists the states of some columns, seen or not.
    """
    if isinstance(strength, bool) or not (isinstance(strength, Real) and 0 <= strength < math.inf):
        raise InputError(f"strength must be a number of imagined rows, 0 or more, not {strength!r}")
    graph = _parent_lists(parents)
    order = parents_first(graph)
    counts = read_table(
        data,
        order,
        count=count,
        states=states,
        drop_missing=drop_missing,
        keep_missing=None,
        missing=missing,
        encoding=encoding,
        sheet=sheet,
        decimal=decimal,
    )
    require_tables_fit({name: [len(counts.states[each]) for each in (*graph[name], name)] for name in order})
    for note in counts.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    network = CredalNetwork()
    for name in order:
        table = counts.table((*graph[name], name))
        sets = _dirichlet_sets(table.reshape(-1, table.shape[-1]), float(strength))
        network.add(name, counts.states[name], parents=graph[name], sets=sets)
    return network


def _dirichlet_sets(rows: Floats, strength: float) -> list[CredalSet]:
    size = rows.shape[1]
    sets = [CredalSet.from_intervals(np.zeros(size), np.ones(size))] * len(rows)
    for seen in np.flatnonzero(rows.any(axis=1)):
        total = rows[seen].sum() + strength
        sets[seen] = CredalSet.from_intervals(rows[seen] / total, (rows[seen] + strength) / total)
    return sets


def _parent_lists(parents: Any) -> dict[Name, tuple[Name, ...]]:
    """Every variable's parents. One that is named only as a parent has none."""
    parents = getattr(parents, "pred", parents)  # a DiGraph's mapping from nodes to their predecessors
    if not isinstance(parents, Mapping) or not parents:
        raise InputError(
            "give the graph as each variable's parents, such as {'Wet': ['Rain']}, or as a networkx DiGraph"
        )
    graph = {}
    for name, given in parents.items():
        graph[name] = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        try:
            distinct = len(set(graph[name])) == len(graph[name])
        except TypeError:
            distinct = False
        if not distinct or given is None:
            raise InputError(f"the parents of {name!r} must be a list of distinct names, or [] for none")
    return graph | {parent: () for own in graph.values() for parent in own if parent not in graph}
