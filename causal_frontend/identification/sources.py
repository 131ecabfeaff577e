"""The distributions that formulas are evaluated on: the tables as they are, or the model's fit to them."""

from collections.abc import Collection, Mapping
from functools import cache

import numpy as np

from causal_frontend.data.factorisation import cells_of
from causal_frontend.identification.factors import MOST_CELLS, ROUNDING, Factors, fixed_events
from causal_frontend.identification.formula import Names
from causal_frontend.identification.kernels import Source
from causal_frontend.identification.values import Observed, Table
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.language.graph import reachable
from credalnet.backend import MAX_TABLE_CELLS, Deadline, Floats, require_at_most


def raw_sources(knowledge: Knowledge) -> list[Source]:
    """The observations first."""
    samples = sorted(knowledge.samples, key=lambda sample: bool(sample.do))
    return [Source(each.graph, each.do, Observed(each.counts.table)) for each in samples]


def fitted_sources(
    knowledge: Knowledge,
    components: Mapping[Members, Component],
    read: Collection[Members],
    deadline: Deadline,
) -> list[Source]:
    """What every model of the components that a query reads gives. A sample differs from it by noise."""
    graph, sizes = knowledge.graph, knowledge.sizes
    home = {v: members for members in knowledge.components for v in members}
    leans_on = {m: {home[p] for v in m for p in graph.parents[v]} for m in knowledge.components}

    def is_consistent(members: Members) -> bool:
        if cells_of(members, graph, sizes) > MOST_CELLS:
            return False
        component = components.get(members) or knowledge.components[members]
        return len(members) == 1 or Factors(component, graph, deadline).disagreement <= ROUNDING

    @cache
    def factors(members: Members) -> list[Table]:
        if members not in read and not is_consistent(members):
            # The query's value is the same with any model of it, but the proofs need it to have one.
            return [Table((v,), np.full(sizes[v], 1 / sizes[v])) for v in members]
        component = components.get(members) or knowledge.components[members]
        fixed, whole = fixed_events(component), Table(members, np.zeros([sizes[v] for v in members]))
        for level in component.levels:
            if not level.sample.do and len(level.earlier) + 1 == len(members):
                axes = (*level.given, level.variable)
                whole = Table(axes, np.zeros([sizes[axis] for axis in axes]))
                rows = [[fixed.get(event, 0) for event in row] for row in level.events(sizes)]
                whole.values[tuple(level.contexts.T)] = rows if level.given else rows[0]
        return [whole]

    def table(variables: Names) -> Floats:
        from opt_einsum import contract, contract_path

        needed = sorted(reachable({home[v] for v in variables}, leans_on))
        number = {v: label for label, v in enumerate(graph.parents)}
        tables = [table for members in needed for table in factors(members)]
        parts = [part for axes, values in tables for part in (values, [number[v] for v in axes])]
        operands = [np.ones(()), [], *parts, [number[v] for v in variables]]
        path, plan = contract_path(*operands, optimize="greedy")
        require_at_most(
            int(plan.largest_intermediate), MAX_TABLE_CELLS, "the size of a marginal", "use fewer"
        )
        return np.asarray(contract(*operands, optimize=path))

    refitted = any(component.replaced is not None for component in components.values())
    trials = [source for source in raw_sources(knowledge) if source.do and not refitted]
    return [Source(graph, (), Observed(cache(table), total=1.0)), *trials]
