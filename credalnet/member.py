"""One Bayesian network out of a credal network: the witness of a bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.network import CredalNetwork


class Member:
    """A choice of one distribution from every local set.

    `chosen` holds, for a variable, either its whole table or the rows that matter, by row number. Any
    member of their sets stands in for the other rows.
    """

    def __init__(self, network: CredalNetwork, chosen: Mapping[Name, Floats | Mapping[int, Floats]]) -> None:
        self._network, self._chosen = network, chosen

    def table(self, variable: Name) -> Floats:
        """The variable's probabilities, with the axes `(*network.parents(variable), variable)`."""
        node = self._network._node(variable)
        chosen = self._chosen.get(variable, {})
        if not isinstance(chosen, Mapping):
            return np.array(chosen).reshape(node.shape)
        if node.tables is not None:
            return node.tables[0].copy()
        rows = [
            chosen[row] if row in chosen else options._polytope.point(Deadline(None))
            for row, options in enumerate(node.sets)
        ]
        return np.array(rows).reshape(node.shape)

    def probability(self, target: Mapping[Any, Any], given: Mapping[Any, Any] | None = None) -> float:
        """The probability of an event in this one network."""
        precise = CredalNetwork()
        for name, node in self._network._nodes.items():
            precise.add(name, node.states, parents=node.parents, tables=[self.table(name)])
        return precise.bounds(target, given).lower

    def __repr__(self) -> str:
        return f"<a member of {self._network!r}>"
