"""Seeded random causal models, like the synthetic ones of "Efficient computation of counterfactual bounds".

>>> model = random_model(5, kind="quasi-Markovian", seed=1)
>>> model
<quasi-Markovian SpecifiedModel of 5 variables, with given equations>
>>> model.sample(100).shape
(100, 5)
"""

import itertools
import math

import numpy as np

from causal_frontend.models.model import SpecifiedModel, model_of_tables
from credalnet import limits
from credalnet.backend import MAX_HIDDEN_STATES, MAX_TABLE_CELLS, Ints, require_at_most, unknown

__all__ = ["random_model"]

_LARGEST_COMPONENT = {"Markovian": 1, "quasi-Markovian": 2, "semi-Markovian": 3}
_SHARED_STATES = 16  # of each cause in a component that has several
_SECOND_CHILD = 0.5
_MAX_SIZE = 10_000
_ADVICE = "lower size, states or max_parents"


def random_model(
    size: int, *, kind: str = "Markovian", states: int = 2, max_parents: int = 2, seed: int = 0
) -> SpecifiedModel:
    """A model of the endogenous variables V1 to V`size`, each of them an ancestor of the last.

    No variable, exogenous or not, has more than two children. A component with one exogenous variable has
    canonical equations. In a "semi-Markovian" model some components have three members and two exogenous
    variables of 16 states, with random equations. Exogenous distributions are uniform on the simplex.
    A seed gives the same arrows between endogenous variables whatever `kind` and `states` are.
    """
    if not isinstance(kind, str) or kind not in _LARGEST_COMPONENT:
        raise unknown("kind", kind, _LARGEST_COMPONENT)
    size = limits.whole_number(f"the size of a {kind} model", size, _LARGEST_COMPONENT[kind])
    states, max_parents = (
        limits.whole_number("states", states, 2),
        limits.whole_number("max_parents", max_parents, 1),
    )
    require_at_most(size, _MAX_SIZE, "the size", "ask for fewer variables")
    require_at_most(states, _SHARED_STATES, "the number of states", "ask for fewer")
    rng = np.random.default_rng(limits.whole_number("seed", seed, 0))

    parents = _arrows(size, max_parents, rng)
    sizes, tables, cells = dict.fromkeys(parents, states), {}, 0
    for members in _components(list(parents), _LARGEST_COMPONENT[kind], rng):
        contexts = [states ** len(parents[member]) for member in members]
        first, second = (f"U{len(sizes) - size + step}" for step in (1, 2))
        if len(members) == 3:
            causes = [(first,), (first, second), (second,)]
            outputs = [_onto(len(inputs), n, states, rng) for inputs, n in zip(causes, contexts, strict=True)]
        else:
            causes, outputs = [(first,)] * len(members), _canonical(contexts, states)
        for member, inputs, output in zip(members, causes, outputs, strict=True):
            sizes |= zip(inputs, output.shape, strict=False)
            shape = (*output.shape[:-1], *[states] * len(parents[member]))
            tables[member] = (*inputs, *parents[member]), output.reshape(shape)
            cells += output.size
        require_at_most(cells, MAX_TABLE_CELLS, "the size of the equations so far", _ADVICE)
    model = model_of_tables({v: tuple(range(n)) for v, n in sizes.items()}, {v: tables[v] for v in parents})
    return model.specify({cause: rng.dirichlet(np.ones(sizes[cause])) for cause in model.exogenous})


def _arrows(size: int, max_parents: int, rng: np.random.Generator) -> dict[str, list[str]]:
    """Each variable's parents. From the last backwards, each takes children that have room for it."""
    parents: dict[str, list[str]] = {f"V{number}": [] for number in range(1, size + 1)}
    with_room: list[str] = []
    for variable in reversed(parents):
        count = min(len(with_room), 1 + (rng.random() < _SECOND_CHILD))
        for position in sorted(rng.choice(len(with_room), count, replace=False), reverse=True):
            child = with_room[position]
            parents[child].insert(0, variable)
            if len(parents[child]) == max_parents:
                del with_room[position]
        with_room.append(variable)
    return parents


def _components(variables: list[str], largest: int, rng: np.random.Generator) -> list[list[str]]:
    """Random groups of 1 to `largest` variables; the first has `largest`, which fixes the model's kind."""
    shuffled = [variables[position] for position in rng.permutation(len(variables))]
    ends = np.cumsum([0, largest, *rng.integers(1, largest, len(variables), endpoint=True)])
    return [shuffled[start:end] for start, end in itertools.pairwise(ends) if start < len(variables)]


def _canonical(contexts: list[int], states: int) -> list[Ints]:
    """For each member, its state by (combination of response functions, context)."""
    digits = sum(contexts)
    what = "the number of response functions of a component"
    require_at_most(states ** min(digits, 4096), MAX_HIDDEN_STATES, what, _ADVICE)
    every = np.indices([states] * digits).reshape(digits, -1).T
    return np.split(every, np.cumsum(contexts[:-1], dtype=int), axis=1)


def _onto(causes: int, contexts: int, states: int, rng: np.random.Generator) -> Ints:
    """A random equation that gives every state in every context."""
    shape = (*[_SHARED_STATES] * causes, contexts)
    require_at_most(math.prod(shape), MAX_TABLE_CELLS, "the size of an equation", _ADVICE)
    outputs = rng.integers(states, size=(_SHARED_STATES**causes, contexts))
    outputs[:states] = np.arange(states)[:, None]
    return rng.permuted(outputs, axis=0).reshape(shape)
