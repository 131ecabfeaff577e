"""2U: exact inference in binary polytrees with separately specified sets, in linear time.

E. Fagiuoli and M. Zaffalon, "2U: an exact interval propagation algorithm for polytrees with binary
variables", Artificial Intelligence 106 (1998). The messages are in native/source/two_u.hpp.
"""

from ctypes import c_int
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.native.calls import Status, completed, impossible, kernel

MAX_PARENTS = 16  # unobserved ones
_DOING = "propagating intervals"


class UnfitError(InputError):
    """Why a method cannot answer about the targets, as a clause for a message."""


class TwoU:
    """The posterior intervals of all the variables that are read, by regular extension."""

    method = "2u"
    plan: tuple[str, ...] = (
        "2U was chosen, as the relevant variables form a binary polytree: exact, in linear time.",
    )

    def __init__(self, reading: Reading, deadline: Deadline) -> None:
        self.reading, nodes = reading, reading.nodes
        # Before any vertices are listed for it.
        for name in reading.names if nodes.most_states > 2 else ():
            if len(nodes[name].states) > 2:
                raise UnfitError(f"{name!r} has {len(nodes[name].states)} states, not two")
        variables = reading.variables(deadline)
        if variables is None:
            deadline.check(_DOING)
        self.ends = np.empty((len(reading.names), 2, 2))  # (variable, state, end)
        unfit, out = (c_int * 2)(), self.ends.ctypes.data
        status = completed(
            lambda limit: kernel().two_u_intervals(limit, variables, MAX_PARENTS, out, unfit),
            deadline,
            _DOING,
        )
        if status == Status.IMPOSSIBLE:
            raise impossible()
        if status == Status.UNFIT:
            reasons = (
                "is extensively specified, so its rows do not vary separately",
                f"has more than {MAX_PARENTS} unobserved parents",
                "lies on a loop that the evidence does not cut",
            )
            raise UnfitError(f"{reading.names[unfit[1]]!r} {reasons[unfit[0]]}")

    def interval(self, variable: Name, state: int) -> tuple[float, float]:
        low, high = self.ends[self.reading.position(variable), state].tolist()
        return low, high

    def all_ends(self) -> Floats:
        """A row for each state of each variable."""
        nodes, ends = self.reading.nodes, self.ends.reshape(-1, 2)
        if nodes.fewest_states == 2:
            return ends
        return ends[[state < len(nodes[name].states) for name in self.reading.names for state in (0, 1)]]

    def witness(self, variable: Name, state: int, end: int) -> Any:
        """A model in which the evidence is possible, and which attains the lower (0) or upper (1) end."""
        root = self.reading.position(variable)
        return self.reading.written(
            lambda variables, tables: completed(
                lambda limit: kernel().two_u_model(limit, variables, root, state ^ end, tables),
                Deadline(None),
                _DOING,
            )
        )
