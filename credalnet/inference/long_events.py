"""An event of many variables under evidence, as a question about one variable.

A fair switch is added. While it is on, observed children of the switch hold each variable to the event. So in
every model the odds of the switch being on are the event's conditional probability. That widens a junction
tree by one variable, however long the event is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from credalnet.arrays import Floats
from credalnet.names import Name
from credalnet.nodes import Nodes
from credalnet.result import Bounds
from credalnet.rows import Rows

DENSE_CELLS = 2**10  # a shorter event is one table, which gives tighter bounds


@dataclass(frozen=True)
class _Added:
    variables: tuple[Name, ...]


SWITCH = _Added(())


def switched(nodes: Nodes, event: Mapping[Name, Floats]) -> tuple[Nodes, dict[Name, int]]:
    """The network with the switch, which is on in state 1, and the observations that go with it."""
    nodes, observed = nodes.copied(), dict[Name, int]()
    nodes.add(SWITCH, (0, 1), (), Rows.precise(np.full((1, 2), 0.5)))
    for variable, counts in event.items():
        passes = np.append(np.ones(len(counts)), counts)
        table = Rows.precise(np.column_stack([passes, 1 - passes]))
        nodes.add(_Added((variable,)), (0, 1), (SWITCH, variable), table)
        observed[_Added((variable,))] = 0
    return nodes, observed


def from_switch(bounds: Bounds) -> Bounds:
    """The event's bounds, from those of the switch being on."""
    low, high = bounds.outer
    return replace(
        bounds,
        lower=_odds(bounds.lower),
        upper=_odds(bounds.upper),
        outer=(_odds(low), _odds(high)),
        trace=tuple((t, _odds(a), _odds(b), _odds(c), _odds(d)) for t, a, b, c, d in bounds.trace),
    )


def _odds(share: float) -> float:
    return share / (1 - share) if share < 0.5 else 1.0
