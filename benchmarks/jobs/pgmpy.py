"""pgmpy's variable elimination. Building its network is not timed."""

from time import process_time
from typing import Any

import numpy as np
import pgmpy
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork

import credalnet

VERSION = pgmpy.__version__


def most_probable(path: str, variables: list[str], given: dict[str, str]) -> dict[str, Any]:
    network, model = credalnet.read(path), DiscreteBayesianNetwork()  # pgmpy's own reader takes seconds
    model.add_nodes_from(network.variables)
    for name in network.variables:
        parents, table = list(network.parents(name)), network.table(name)
        states = {each: list(network.states(each)) for each in (name, *parents)}
        rows = np.reshape(table, (-1, table.shape[-1])).T
        model.add_edges_from((parent, name) for parent in parents)
        model.add_cpds(TabularCPD(name, len(rows), rows, parents, list(table.shape[:-1]), states))
    inference = VariableElimination(model)
    start = process_time()
    states = inference.map_query(variables, given, show_progress=False)
    return {"seconds": process_time() - start, "states": states}
