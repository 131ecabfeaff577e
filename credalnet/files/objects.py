"""Networks from the objects of pgmpy and pyAgrum. Neither library is imported."""

from typing import Any

import numpy as np

from credalnet.errors import InputError
from credalnet.files.structure import parents_first
from credalnet.names import Name
from credalnet.network import CredalNetwork


def from_pgmpy(model: Any) -> CredalNetwork:
    """The precise network of a pgmpy `DiscreteBayesianNetwork`, with its names."""
    if not (hasattr(model, "get_cpds") and hasattr(model, "pred")):
        raise InputError(f"from_pgmpy takes a DiscreteBayesianNetwork, not a {type(model).__name__}")
    tables = {table.variable: table for table in model.get_cpds()}
    for name in model.nodes:
        if not hasattr(tables.get(name), "state_names"):
            raise InputError(f"{name!r} has no TabularCPD; add one, or fit the model to discrete data")
        if set(tables[name].variables[1:]) != set(model.pred[name]):
            raise InputError(f"the table of {name!r} has other parents than the graph; see check_model()")
    network = CredalNetwork()
    for name in parents_first({name: tables[name].variables[1:] for name in model.nodes}):
        table = tables[name]
        parents, values = table.variables[1:], np.moveaxis(np.asarray(table.values), 0, -1)
        for axis, parent in enumerate(parents):  # each table lists the parents' states in its own order
            values = values.take(_positions(name, parent, network, table.state_names[parent]), axis)
        network.add(name, map(_plain, table.state_names[name]), parents=parents, table=values)
    return network


def from_pyagrum(model: Any) -> CredalNetwork:
    """The network of a pyAgrum `BayesNet` or `CredalNet`. Its states are the labels, as text."""
    credal = hasattr(model, "credalNet_currentCpt")
    graph = model.current_bn() if credal else model
    if not (hasattr(graph, "cpt") and hasattr(graph, "topologicalOrder")) or hasattr(graph, "utility"):
        raise InputError(f"from_pyagrum takes a BayesNet or a CredalNet, not a {type(model).__name__}")
    vertices = model.credalNet_currentCpt() if credal else {}
    network = CredalNetwork()
    for node in graph.topologicalOrder():
        table = graph.cpt(node)
        name, *parents = table.names  # the fastest comes first
        if credal and node not in vertices:
            raise InputError(f"the CredalNet has no vertices for {name!r}; call its intervalToCredal() first")
        local = {"sets": vertices[node]} if credal else {"table": table.toarray()}
        network.add(name, graph.variable(node).labels(), parents=parents[::-1], **local)
    return network


def _positions(name: Name, parent: Name, network: CredalNetwork, listed: list[Any]) -> list[int]:
    if len(listed) != len(network.states(parent)) or set(listed) != set(network.states(parent)):
        raise InputError(
            f"the table of {name!r} has other states for {parent!r} than that one's own; give both the same "
            "state_names"
        )
    return [listed.index(state) for state in network.states(parent)]


def _plain(state: Any) -> Any:
    return state.item() if isinstance(state, np.generic) else state
