"""Values and samples of a fully specified model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from causal_frontend.model import SpecifiedModel
from causal_frontend.query import Query
from causal_frontend.query_parser import parse_query
from causal_frontend.responses import Event, happens
from causal_frontend.worlds import Layout
from credalnet import InputError
from credalnet.toolkit import Deadline, Floats, find_state, solve

if TYPE_CHECKING:
    import pandas


def value_in(model: SpecifiedModel, text: str) -> float:
    return query_value(model, parse_query(text, model._graph, model._states))


def query_value(model: SpecifiedModel, query: Query) -> float:
    sizes = {variable: len(states) for variable, states in model._states.items()}
    layout, factors = Layout(query, model._graph, sizes, Deadline(None)), []
    for members, reading in layout.readings.items():
        factors.append(reading.factor(_probabilities(model, members, reading.events)))
    return solve(layout.problem(factors), dict, method="auto", deadline=Deadline(None)).lower


def _probabilities(model: SpecifiedModel, members: tuple[str, ...], events: Sequence[Event]) -> Floats:
    causes = model._causes(members)
    if len(causes) <= 1:
        tables, weights = (
            model._joint_tables(members),
            model.distribution(causes[0]) if causes else np.ones(1),
        )
        return np.array([weights[happens(event, tables)].sum() for event in events])
    from opt_einsum import contract

    # The joint states of several causes can be far too many to list.
    def probability(event: Event) -> float:
        operands = [part for axis, cause in enumerate(causes) for part in (model.distribution(cause), [axis])]
        for variable, context, state in sorted(event):
            own, table = model._equations[variable]
            operands += [(table[..., context] == state).astype(float), [causes.index(cause) for cause in own]]
        return float(contract(*operands, [], optimize="greedy"))

    return np.array([probability(event) for event in events])


def sample_from(model: SpecifiedModel, size: int, do: Mapping[str, Hashable], seed: int) -> pandas.DataFrame:
    import pandas

    if not (isinstance(size, Integral) and isinstance(seed, Integral) and size >= 0 and seed >= 0):
        raise InputError(f"the size and the seed must be whole numbers from 0 up, not {size!r} and {seed!r}")
    random = np.random.default_rng(seed)
    drawn = {name: random.choice(len(p), size, p=p) for name, p in model._probabilities.items()}
    for name, state in do.items():
        model.parents(name)
        drawn[name] = np.full(size, find_state(name, model.states(name), state))
    for variable in model.variables:
        if variable not in do:
            context = np.zeros(size, dtype=np.intp)
            for parent in model.parents(variable):
                context = context * len(model.states(parent)) + drawn[parent]
            causes, table = model._equations[variable]
            drawn[variable] = table[(*(drawn[cause] for cause in causes), context)]
    return pandas.DataFrame({v: pandas.Index(model.states(v)).take(drawn[v]) for v in model.variables})
