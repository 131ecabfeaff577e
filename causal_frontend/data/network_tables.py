"""A Bayesian network's own distribution as a study's data.

A variable's table is what an experiment that sets its parents would find. So each becomes one small sample,
and the joint distribution, which would not fit in memory, is never built.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from causal_frontend.data.samples import Sample
from causal_frontend.language.graph import Graph
from causal_frontend.models.equations import States
from causal_frontend.models.model_files import NetworkModel
from credalnet import CredalNetwork, InputError, read_table
from credalnet.backend import Deadline, Floats, Probabilities, meaning, plain


def network_samples(
    model: NetworkModel, declared: Mapping[str, tuple[Hashable, ...]], deadline: Deadline
) -> tuple[States, frozenset[str], list[Sample]]:
    """The states, the variables whose states have an order, and the samples."""
    network, graph = model.network, model.structure.graph
    labels: dict[Hashable, tuple[Hashable, ...]] = {
        str(name): network.states(name) for name in network.variables
    }
    # A file lists yes before no as often as not, so only numbers and truth values have a known order.
    by_size = {name: _by_size(states) for name, states in labels.items()}
    states = {name: by_size[name] or labels[name] for name in model.variables} | dict(declared)
    samples = []
    for variable in network.variables:
        deadline.check("reading the network's tables")
        name, table = str(variable), _precise_table(network, variable)
        columns = (*map(str, network.parents(variable)), name)
        listed = Probabilities(columns, labels, frozenset(), np.argwhere(table), table[table > 0])
        counts = read_table(listed, columns, states={column: states[column] for column in columns})
        family = Graph({**dict.fromkeys(graph.parents[name], ()), name: graph.parents[name]})
        samples.append(Sample(counts, graph.parents[name], family, f"the network's table of {name}"))
    ordered = frozenset(name for name in states if by_size[name] or name in declared)
    return states, ordered, samples


def _by_size(states: tuple[Hashable, ...]) -> tuple[Hashable, ...] | None:
    sizes = {meaning(plain(state)): state for state in states}
    if len(sizes) < len(states) or any(isinstance(size, str) for size in sizes):
        return None
    return tuple(sizes[size] for size in sorted(sizes))


def _precise_table(network: CredalNetwork, variable: Hashable) -> Floats:
    shape = [len(network.states(name)) for name in (*network.parents(variable), variable)]
    if network.is_extensive(variable):
        choices = [network.tables(variable)]
    else:
        choices = [row.vertices for row in network.sets(variable).values()]
    if any(len(each) > 1 for each in choices):
        raise InputError(
            f"the network's table of {variable!r} is not precise, so it gives no one distribution; "
            "give a table of data, or a Bayesian network"
        )
    return np.concatenate(choices).reshape(shape)
