"""One Bayesian network out of a credal network: the witness of a bound."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.inference import Asker
from credalnet.limits import DEFAULT_SECONDS, Deadline
from credalnet.names import Name
from credalnet.nodes import Nodes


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
        if node.tables is not None:
            return node.tables[0].copy()
        rows = [
            chosen[row] if row in chosen else options.polytope.point(Deadline(None))
            for row, options in enumerate(node.sets)
        ]
        return np.array(rows).reshape(node.shape)

    def probability(self, target: Mapping[Any, Any], given: Mapping[Any, Any] | None = None) -> float:
        """The probability of an event in this one network."""
        precise = Nodes(
            (name, replace(node, sets=(), tables=self.table(name)[None]))
            for name, node in self._nodes.items()
        )
        asker = Asker(precise, partial(Member, precise), given, "auto", DEFAULT_SECONDS, 0)
        return asker.probability(target).lower

    def __repr__(self) -> str:
        return f"<a member of a credal network with {len(self._nodes)} variables>"
