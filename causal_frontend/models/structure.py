"""What a model consists of, as the layers below the public classes read it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from causal_frontend.language.graph import Graph
from causal_frontend.models.equations import Equation, States, spread
from credalnet.backend import MAX_TABLE_CELLS, Floats, Ints, require_at_most


@dataclass(frozen=True, eq=False)
class Structure:
    graph: Graph
    states: States  # those that are declared
    equations: Mapping[str, Equation] = field(default_factory=dict)  # none, if they are canonical
    exogenous: States = field(default_factory=dict)
    probabilities: Mapping[str, Floats] = field(default_factory=dict)

    def causes(self, members: Iterable[str]) -> tuple[str, ...]:
        """The hidden causes of a component. A lone canonical variable's own noise has no name."""
        if self.equations:
            return tuple(dict.fromkeys(name for v in members for name in self.equations[v].exogenous))
        inside = set(members)
        return tuple(name for name, children in self.graph.hidden.items() if children[0] in inside)

    def joint_tables(self, members: tuple[str, ...]) -> dict[str, Ints]:
        """For each member with an equation, its state by (joint state of the component's causes, context)."""
        if not self.equations:
            return {}
        causes = self.causes(members)
        sizes = {name: len(self.exogenous[name]) for name in causes}
        cells = math.prod(sizes.values()) * sum(self.equations[v].table.shape[-1] for v in members)
        what = f"the size of the joint equations of {', '.join(members)}"
        require_at_most(cells, MAX_TABLE_CELLS, what, "give their exogenous variables fewer states")
        equations = ((v, self.equations[v]) for v in members)
        return {
            v: spread(e.table, e.exogenous, causes, sizes).reshape(-1, e.table.shape[-1])
            for v, e in equations
        }
