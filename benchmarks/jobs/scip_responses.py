"""The response-type program for the PNS or the ATE in a binary model with one hidden cause a component.

The data constrain each component's response types linearly. The objective sums over each variable's pair
of values, with the cause set to 1 and to 0, and has a bounded variable for each intermediate sum.
"""

import csv
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import networkx
import numpy as np
from pyscipopt import Model, quicksum

_Parents = Mapping[str, Sequence[str]]


def response_types(
    model: Model,
    parents: _Parents,
    components: list[list[str]],
    data: str,
    measure: str,
    cause: str,
    effect: str,
) -> Any:
    """Returns the objective. `parents` lists parents before their children."""
    with open(data, newline="") as file:
        rows = [({v: int(row[v]) for v in parents}, float(row["n"])) for row in csv.DictReader(file)]
    graph = networkx.DiGraph((p, v) for v, own in parents.items() for p in own if v != cause)
    needed = {effect} | networkx.ancestors(graph, effect) - {cause}
    changed = networkx.descendants(graph, cause)
    pairs = {v: [(0, 0), (1, 1), *[(0, 1), (1, 0)] * (v in changed)] for v in needed} | {cause: [(1, 0)]}

    waiting = [members for members in components if needed.intersection(members)]
    scope: list[str] = []
    table: dict[tuple, Any] = {(): 1.0}
    while waiting:
        members = waiting.pop(0)
        own = [v for v in members if v in needed]
        family = _with_parents(own, parents)
        chance = _component(model, members, parents, rows, identified=not changed.intersection(members))
        factor = {}
        for key in itertools.product(*(pairs[v] for v in family)):
            worlds = [dict(zip(family, values, strict=True)) for values in zip(*key, strict=True)]
            factor[key] = chance(own, worlds)
        later = {v for rest in waiting for v in _with_parents([m for m in rest if m in needed], parents)}
        union = list(dict.fromkeys([*scope, *family]))
        kept, terms = [v for v in union if v in later or v == effect], defaultdict(list)
        for key in itertools.product(*(pairs[v] for v in union)):
            at = dict(zip(union, key, strict=True))
            term = table[tuple(at[v] for v in scope)] * factor[tuple(at[v] for v in family)]
            terms[tuple(at[v] for v in kept)].append(term)
        scope, table = kept, {key: _named(model, sum(parts)) for key, parts in terms.items()}
    return table[(1, 0),] - (table[(0, 1),] if measure == "ATE" else 0)


def _with_parents(members: Sequence[str], parents: _Parents) -> list[str]:
    return [v for v in parents if v in members or any(v in parents[member] for member in members)]


def _named(model: Model, probability: Any) -> Any:
    if isinstance(probability, int | float):
        return probability
    variable = model.addVar(ub=1)
    model.addCons(variable == probability)
    return variable


def _component(
    model: Model, members: list[str], parents: _Parents, rows: list[tuple[dict, float]], identified: bool
) -> Callable[[Sequence[str], list[dict]], Any]:
    """Gives the probability that some members take their values in each world, given their parents'."""
    seen = list(_frequencies(members, parents, rows))
    if identified and len(members) == 1:
        return lambda _, worlds: next(share for values, share in seen if values == worlds[0])
    outputs = [(v, at) for v in members for at in itertools.product((0, 1), repeat=len(parents[v]))]
    types = np.array(list(itertools.product((0, 1), repeat=len(outputs))))
    shares = [model.addVar(ub=1) for _ in types]

    def mass(own: Sequence[str], worlds: list[dict]) -> Any:
        fits = np.ones(len(types), bool)
        for v, world in itertools.product(own, worlds):
            fits &= types[:, outputs.index((v, tuple(world[p] for p in parents[v])))] == world[v]
        return quicksum(shares[each] for each in np.flatnonzero(fits)) if fits.any() else 0

    model.addCons(quicksum(shares) == 1)
    for values, share in seen:
        model.addCons(mass(members, [values]) == share)
    return lambda own, worlds: _named(model, mass(own, worlds))


def _frequencies(members: list[str], parents: _Parents, rows: list[tuple[dict, float]]) -> Iterator[tuple]:
    """Tian's factor of the component, for each configuration of the members and their parents."""
    family, members = _with_parents(members, parents), [v for v in parents if v in members]
    for key in itertools.product((0, 1), repeat=len(family)):
        values, share = dict(zip(family, key, strict=True)), 1.0
        for position, member in enumerate(members, start=1):
            given = [v for v in _with_parents(members[:position], parents) if v != member]
            alike = [(row, n) for row, n in rows if all(row[v] == values[v] for v in given)]
            if share:  # past an impossible value there are no rows to divide by
                share *= sum(n for row, n in alike if row[member] == values[member]) / sum(
                    n for _, n in alike
                )
        yield values, share
