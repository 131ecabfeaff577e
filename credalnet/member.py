"""One Bayesian network out of a credal network: the witness of a bound."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import TooLargeError
from credalnet.inference import Asker
from credalnet.limits import DEFAULT_SECONDS
from credalnet.names import Name
from credalnet.nodes import Nodes
from credalnet.rows import Rows


class Member:
    """A choice of one distribution from every local set.

    `chosen` holds, for a variable, either its whole table or the rows that matter, by row number. Any
    member of their sets stands in for the other rows.
    """

    def __init__(self, nodes: Nodes, chosen: Mapping[Name, Floats | Mapping[int, Floats]]) -> None:
        self._nodes, self._chosen = nodes, chosen

    def table(self, variable: Name) -> Floats:
        """The variable's probabilities, with the axes `(*network.parents(variable), variable)`."""
        node = self._nodes.named(variable)
        chosen = self._chosen.get(variable, {})
        if not isinstance(chosen, Mapping):
            return np.array(chosen).reshape(node.shape)
        table = node.centre()
        for row, point in chosen.items():
            table.reshape(-1, len(node.states))[row] = point
        return table

    def probability(self, target: Mapping[Any, Any], given: Mapping[Any, Any] | None = None) -> float:
        """The probability of an event in this one network."""
        precise = self.nodes()
        asker = Asker(precise, partial(Member, precise), given, "auto", DEFAULT_SECONDS, 0)
        found = asker.probability(target)
        if not found.attained:
            raise TooLargeError(f"the graph is too densely connected to evaluate: {found!r}; remove arcs")
        return found.lower

    def nodes(self) -> Nodes:
        """Those of this one network."""
        tables = {name: self.table(name) for name in self._nodes}
        return self._nodes.with_tables(
            {name: Rows.precise(table.reshape(-1, table.shape[-1])) for name, table in tables.items()}
        )

    def __repr__(self) -> str:
        return f"<a member of a credal network with {len(self._nodes)} variables>"
