"""Values and samples of a fully specified model."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from causal_frontend.language.query import Compound, Query
from causal_frontend.language.query_parser import parse_query
from causal_frontend.models.structure import Structure
from causal_frontend.polytopes.responses import Event, happens
from causal_frontend.polytopes.worlds import Layout
from credalnet import ImpossibleEvidenceError, InputError
from credalnet.backend import Deadline, Floats, find_state, solve, unknown, value_of

if TYPE_CHECKING:
    import pandas


def value_in(model: Structure, text: str) -> float:
    value = query_value(model, parse_query(text, model.graph, model.states))
    if math.isnan(value):
        raise ImpossibleEvidenceError("the query has no value in this model, as it divides zero by zero")
    return value


def query_value(model: Structure, query: Query | Compound) -> float:
    if isinstance(query, Compound):
        return value_of(query.tree, lambda leaf: query_value(model, leaf))
    sizes = {variable: len(states) for variable, states in model.states.items()}
    layout, factors = Layout(query, model.graph, sizes, Deadline(None)), []
    for members, reading in layout.readings.items():
        factors.append(reading.factor(chances_in(model, members, reading.events)))
    return solve(layout.problem(factors), dict, method="auto", deadline=Deadline(None)).lower


def chances_in(model: Structure, members: tuple[str, ...], events: Sequence[Event]) -> Floats:
    causes = model.causes(members)
    if len(causes) <= 1:
        tables, weights = (
            model.joint_tables(members),
            model.probabilities[causes[0]] if causes else np.ones(1),
        )
        return np.array([weights[happens(event, tables)].sum() for event in events])
    from opt_einsum import contract

    # The joint states of several causes can be far too many to list.
    def probability(event: Event) -> float:
        operands = [
            part for axis, cause in enumerate(causes) for part in (model.probabilities[cause], [axis])
        ]
        for variable, context, state in sorted(event):
            inputs, table = model.equations[variable]
            operands += [
                (table[..., context] == state).astype(float),
                [causes.index(cause) for cause in inputs],
            ]
        return float(contract(*operands, [], optimize="greedy"))

    return np.array([probability(event) for event in events])


def sample_from(model: Structure, size: int, do: Mapping[str, Hashable], seed: int) -> pandas.DataFrame:
    import pandas

    if not (isinstance(size, Integral) and isinstance(seed, Integral) and size >= 0 and seed >= 0):
        raise InputError(f"the size and the seed must be whole numbers from 0 up, not {size!r} and {seed!r}")
    random = np.random.default_rng(seed)
    drawn = {name: random.choice(len(p), size, p=p) for name, p in model.probabilities.items()}
    for name, state in do.items():
        if name not in model.graph.parents:
            raise unknown("variable", name, model.graph.parents)
        drawn[name] = np.full(size, find_state(name, model.states[name], state))
    for variable in model.graph.parents:
        if variable not in do:
            context = np.zeros(size, dtype=np.intp)
            for parent in model.graph.parents[variable]:
                context = context * len(model.states[parent]) + drawn[parent]
            causes, table = model.equations[variable]
            drawn[variable] = table[(*(drawn[cause] for cause in causes), context)]
    return pandas.DataFrame({v: pandas.Index(model.states[v]).take(drawn[v]) for v in model.graph.parents})
