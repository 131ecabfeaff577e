"""The part of a network that a question reads, in the kernel's terms."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from credalnet.arrays import Floats
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.native.calls import addresses, variables_of
from credalnet.nodes import Nodes

MakeMember = Callable[[dict[Name, Any]], Any]


class Reading:
    """The targets, the observed variables and their ancestors, parents first. The others are barren."""

    def __init__(
        self, nodes: Nodes, member: MakeMember, targets: Iterable[Name] | None, observed: Mapping[Name, int]
    ) -> None:
        """`targets` is None for all variables, and `observed` holds the numbers of states."""
        self.nodes, self.member, self.observed = nodes, member, observed
        self.names = list(nodes) if targets is None else nodes.ancestors([*targets, *observed])

    def position(self, variable: Name) -> int:
        return (
            self.nodes[variable].number if len(self.names) == len(self.nodes) else self.names.index(variable)
        )

    def variables(self, deadline: Deadline) -> Any:
        """For the kernel. None if some set has too many vertices to list in time."""
        nodes, observed = self.nodes, self.observed
        read = nodes.values() if len(self.names) == len(nodes) else [nodes[name] for name in self.names]
        packed = [node.packed or node.pack(deadline) for node in read]
        if not all(packed):
            return None
        states = [observed.get(name, -1) for name in self.names] if observed else [-1] * len(packed)
        return variables_of(packed, states)

    def written(self, write: Callable[[Any, Any], object]) -> Any:
        """The member that `write(variables, tables)` makes out of the one at the centre."""
        variables = self.variables(Deadline(None))
        tables: list[Floats] = [self.nodes[name].centre() for name in self.names]
        write(variables, addresses(tables))
        return self.member(dict(zip(self.names, tables, strict=True)))

    def pruning(self) -> str:
        return f"Variables: {len(self.names):,} of {len(self.nodes):,}; the others are barren."
