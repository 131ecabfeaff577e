"""The complete algorithm for interventional distributions, and the search for a formula in few variables.

Tian and Pearl, "On the identification of causal effects"; for conditions, Shpitser and Pearl, "Identification
of conditional interventional distributions". Where it finds no formula, the graph has a hedge, and none
exists.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from causal_frontend.data.factorisation import factorise
from causal_frontend.identification.formula import (
    Formula,
    Frequency,
    Names,
    conditioned,
    only_of,
    product,
    summed,
)
from causal_frontend.identification.subgraphs import exchangeable, induced, latent_projection, moral
from causal_frontend.language.graph import Graph, reachable
from credalnet.backend import Deadline


class Effect(NamedTuple):
    """P(outcomes | do(do), given). No variable is in two of these."""

    outcomes: Names
    do: Names
    given: Names = ()


class Estimand(NamedTuple):
    formula: Formula
    adjusted: Names | None  # the adjustment set, if the formula is one of adjustment


def identify(graph: Graph, effect: Effect) -> Formula | None:
    """A formula in the effect's own variables, or None if the graph does not identify it."""
    outcomes, do, given = effect
    for seen in given:
        rest = tuple(v for v in given if v != seen)
        if exchangeable(induced(graph, graph.parents.keys() - do), outcomes, [seen], rest):
            return identify(graph, Effect(outcomes, (*do, seen), rest))
    asked = {*outcomes, *given}
    graph = induced(graph, graph.ancestors(asked))
    reached = reachable(asked, graph.parents, ends=do).difference(do)
    home = {v: members for members in graph.components() for v in members}
    kernels = [_kernel(graph, part, home[part[0]]) for part in induced(graph, reached).components()]
    if None in kernels:
        return None
    position = {v: number for number, v in enumerate(graph.parents)}
    factors = product(kernel for kernel in kernels if kernel)
    in_order = sorted(
        getattr(factors, "factors", ()), key=lambda f: max(map(position.__getitem__, f.outcomes))
    )
    joint = summed(product(in_order) if len(kernels) > 1 else factors, reached - asked)
    return conditioned(joint, outcomes) if given else joint


def _kernel(graph: Graph, part: Names, members: Names) -> Formula | None:
    """The distribution of part of a component when all else is set."""
    position = {v: number for number, v in enumerate(graph.parents)}
    formula = product(
        Frequency((each.variable,), tuple(sorted(each.blanket, key=position.__getitem__)))
        for each in factorise(graph, members)
    )
    while members != part:
        above = induced(graph, members).ancestors(part)
        if len(above) == len(members):
            return None
        formula, order = summed(formula, set(members) - above), [v for v in members if v in above]
        members = next(district for district in induced(graph, above).components() if part[0] in district)
        if len(members) < len(order):
            formula = product(
                conditioned(summed(formula, order[count + 1 :]), (v,))
                for count, v in enumerate(order)
                if v in members
            )
    return only_of(formula, {*part, *(parent for v in part for parent in graph.parents[v])})


def estimand(graph: Graph, effect: Effect, sizes: Mapping[str, int], deadline: Deadline) -> Estimand | None:
    """A formula that reads few variables, so that a sample leaves few of its cells empty."""
    outcomes, do, given = effect
    if (adjusted := adjustment_set(graph, effect, sizes)) is not None:
        within = Frequency(outcomes, (*do, *given, *adjusted))
        formula = summed(product([Frequency(adjusted, given), within]), adjusted) if adjusted else within
        return Estimand(formula, adjusted)
    if (whole := identify(graph, effect)) is None:
        return None
    found: Formula = whole
    named = {*outcomes, *do, *given}
    graph = induced(graph, graph.ancestors(named))

    def hide(spare: Sequence[str]) -> None:
        nonlocal graph, found
        if not spare or deadline.passed:
            return
        smaller = latent_projection(graph, graph.parents.keys() - spare)
        if formula := identify(smaller, effect):
            graph, found = smaller, formula
        elif len(spare) > 1:
            hide(spare[: len(spare) // 2])
            hide(spare[len(spare) // 2 :])

    before = math.inf
    while len(graph.parents) < before:
        before = len(graph.parents)
        hide([v for v in graph.parents if v not in named])
    return Estimand(found, None)


def adjustment_set(graph: Graph, effect: Effect, sizes: Mapping[str, int]) -> Names | None:
    """The back-door set with the fewest strata, and of several the one nearest to the outcomes."""
    outcomes, do, given = effect
    affected = set(do)
    for variable, parents in graph.parents.items():
        if not affected.isdisjoint(parents):
            affected.add(variable)
    if exchangeable(graph, outcomes, do, given):
        return ()
    links = moral(graph, [*outcomes, *do, *given], do)
    usable = [v for v in graph.parents if v in links and v not in {*affected, *outcomes, *given}]
    if not affected.isdisjoint(given) or not exchangeable(graph, outcomes, do, [*given, *usable]):
        return None
    import networkx

    # A variable is an edge from its entrance to its exit, so that a cut of edges is a set of variables.
    network: networkx.DiGraph[Hashable] = networkx.DiGraph()
    for node in links.keys() - given:
        width = {"capacity": 1 + round(1e6 * math.log(sizes[str(node)]))} if node in usable else {}
        network.add_edge((node, "in"), (node, "out"), **width)
        network.add_edges_from(((node, "out"), (other, "in")) for other in links[node].difference(given))
    network.add_edges_from([*(("from", (v, "in")) for v in do), *(((v, "out"), "to") for v in outcomes)])
    flow = networkx.algorithms.flow.edmonds_karp
    near, far = networkx.minimum_cut(network, "from", "to", flow_func=flow)[1]
    return tuple(v for v in usable if (v, "in") in near and (v, "out") in far)
