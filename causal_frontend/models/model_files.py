"""Models from files: `CAUSAL` UAI, a Bayesian network, or a graph."""

import math
import os
import re

import numpy as np

from causal_frontend.language.graph import Graph
from causal_frontend.models.model import CausalModel, model_of_tables
from credalnet import CredalNetwork, InputError
from credalnet.backend import UaiReader, is_network, read, read_text, require_unicode

_EQUATIONS = re.compile(r"\s*+(?:#.*+\s*+)*+CAUSAL\s++(?:#.*+\s*+)*+\d+\s", re.IGNORECASE)


class NetworkModel(CausalModel):
    """A Bayesian network's arcs as a causal graph. Its tables stand in when a study has no data."""

    def __init__(self, network: CredalNetwork) -> None:
        parents = {str(name): tuple(map(str, network.parents(name))) for name in network.variables}
        if not parents or len(parents) < len(network.variables):
            raise InputError("the network needs variables whose names all differ as text; rename them")
        super().__init__(Graph(parents))
        self.network = network


def read_model(source: object) -> CausalModel:
    """The model in a `CAUSAL` UAI file, or the canonical model of a graph, a network or a file of either.

    A UAI file's variables are named "0", "1", and so on. If it has a valid distribution for every exogenous
    variable, the result is a `SpecifiedModel`.
    """
    if isinstance(source, CausalModel):
        return source
    if isinstance(source, CredalNetwork):
        return NetworkModel(source)
    if isinstance(source, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(source)):
        text = read_text(path, strict=False)
        if is_network(text):
            return NetworkModel(read(path))
        if _EQUATIONS.match(text) or path.lower().endswith(".uai"):
            require_unicode(path, text)
            return _read_uai(UaiReader(path, ["CAUSAL"], text=text))
    return CausalModel(source)


def _read_uai(reader: UaiReader) -> CausalModel:
    tables, probabilities = {}, {}
    for variable, (size, parents) in enumerate(zip(reader.sizes, reader.parents, strict=True)):
        if not parents:
            # Files often leave out the probabilities, which bounds do not need.
            if not reader.at_end:
                probabilities[str(variable)] = reader.block(f"the probabilities of variable {variable}")
            continue
        shape = [reader.sizes[parent] for parent in parents]
        outputs = reader.block(f"the equation of variable {variable}", math.prod(shape))
        valid = (outputs >= 0) & (outputs < size) & (outputs == np.rint(outputs))
        if not valid.all():
            found = outputs[~valid][0]
            message = f"the equation of variable {variable} gives {found:g}; its states are 0 to {size - 1}"
            raise reader.error(message, reader.position + 1 + int(valid.argmin()))
        tables[str(variable)] = tuple(map(str, parents)), outputs.astype(np.intp).reshape(shape)
    reader.finish()
    if not tables:
        raise reader.error(
            "no variable has parents, so all are exogenous; a model needs at least one equation"
        )
    model = model_of_tables({str(v): tuple(range(size)) for v, size in enumerate(reader.sizes)}, tables)
    try:
        return model.specify(probabilities)
    except InputError:
        return model
