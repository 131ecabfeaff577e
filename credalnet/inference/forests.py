"""All marginals without evidence, where no variable has two parents. See native/source/chains.cpp."""

from typing import Any

import numpy as np

from credalnet.inference.methods import Means
from credalnet.inference.polytree import UnfitError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.native.calls import Status, completed, kernel


class Forest:
    method = "tree"
    plan: tuple[str, ...] = (
        "No variable has two parents, so backward induction gave all marginals exactly.",
    )

    def __init__(self, reading: Reading, deadline: Deadline) -> None:
        self.reading, nodes = reading, [reading.nodes[name] for name in reading.names]
        fits = not reading.observed and all(len(node.parents) < 2 for node in nodes)
        if not fits or (variables := reading.variables(deadline)) is None:
            raise UnfitError("there is evidence, or a variable with several parents")
        self.ends = np.empty((sum(len(node.states) for node in nodes), 2))  # a row for each state
        arguments = variables, reading.nodes.most_states, self.ends.ctypes.data
        status = completed(
            lambda limit: kernel().forest_marginals(limit, *arguments), deadline, "propagating"
        )
        if status != Status.DONE:
            raise UnfitError("a variable is extensively specified")

    def witness(self, variable: Name, state: int, end: int) -> Any:
        nodes, forever = self.reading.nodes, Deadline(None)
        size = len(nodes[variable].states)
        if size == 1:
            return self.reading.member({})
        means = Means(Reading(nodes, self.reading.member, [variable], {}), [variable], "tree", 0)
        found = means.bounds(1.0 * (np.arange(size) == state), forever, forever)
        return found.argmax if end else found.argmin
