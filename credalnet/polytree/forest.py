"""The part of a network that a query reads, as a forest of variables and the families that join them."""

from collections.abc import Iterable, Mapping, Sequence

from credalnet.errors import InputError
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.nodes import Node, Nodes

MAX_PARENTS = 16  # unobserved ones; a family with this many takes about 100 MB
ROOT = -1


class Forest:
    """The targets, the evidence and their ancestors, without the arcs out of observed variables.

    Variables are numbered, and each one's family (its table) shares its number. An edge joins a family
    to a variable in it. A family's edges are consecutive: its unobserved parents, then its own variable.
    """

    def __init__(
        self,
        nodes: Nodes,
        targets: Iterable[Name],
        evidence: Mapping[Name, int],
        deadline: Deadline,
    ) -> None:
        self.names = list(dict.fromkeys([*targets, *evidence]))
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.nodes: list[Node] = []
        self.observed = dict(evidence)
        self.variable_at: list[int] = []  # by edge
        self.family_at: list[int] = []
        self.first_edge = [0]  # by family, and one past the last
        for family, name in enumerate(self.names):  # grows as ancestors are found
            deadline.check("reading the network")
            self._add_family(family, nodes.named(name))
        self.edges_of: list[list[int]] = [[] for _ in self.names]  # by variable
        for edge, variable in enumerate(self.variable_at):
            self.edges_of[variable].append(edge)
        self.order = self.walk(0)

    def walk(self, start: int) -> list[tuple[int, int]]:
        """Each variable with its edge towards the root of its tree, after those nearer to that root.

        `start` is the first root.
        """
        order: list[tuple[int, int]] = []
        seen = [False] * len(self.names)
        variable_at, family_at, first_edge = self.variable_at, self.family_at, self.first_edge
        for root in (start, *range(len(seen))) if seen else ():
            if seen[root]:
                continue
            seen[root] = True
            tree = [(root, ROOT)]
            for variable, rootward in tree:
                for entry in self.edges_of[variable]:
                    if entry == rootward:
                        continue
                    family = family_at[entry]
                    for edge in range(first_edge[family], first_edge[family + 1]):
                        if edge != entry:
                            if seen[reached := variable_at[edge]]:
                                raise UnfitError(
                                    f"{self.names[reached]!r} lies on a loop that the evidence does not cut"
                                )
                            seen[reached] = True
                            tree.append((reached, edge))
            order += tree
        return order

    def rows(self, family: int) -> Sequence[int]:
        """The numbers of the table's rows that agree with the evidence."""
        node = self.nodes[family]
        free = self.first_edge[family + 1] - self.first_edge[family] - 1
        if free == len(node.parents):
            return range(1 << free)
        rows = [0]
        for parent, size in zip(node.parents, node.shape, strict=False):
            states = (self.observed[parent],) if parent in self.observed else range(size)
            rows = [row * size + state for row in rows for state in states]
        return rows

    def _add_family(self, family: int, node: Node) -> None:
        name = self.names[family]
        if len(node.states) > 2:
            raise UnfitError(f"{name!r} has {len(node.states)} states, not two")
        if node.tables is not None and len(node.tables) > 1:
            raise UnfitError(f"{name!r} is extensively specified, so its rows do not vary separately")
        members = []
        for parent, size in zip(node.parents, node.shape, strict=False):
            if parent not in self.numbers:
                self.numbers[parent] = len(self.names)
                self.names.append(parent)
            if size == 1:  # a constant is as good as observed
                self.observed[parent] = 0
            elif parent not in self.observed:
                members.append(self.numbers[parent])
        if len(members) > MAX_PARENTS:
            raise UnfitError(
                f"{name!r} has {len(members)} unobserved parents, and the limit is {MAX_PARENTS}"
            )
        self.nodes.append(node)
        self.variable_at += [*members, family]
        self.family_at += [family] * (len(members) + 1)
        self.first_edge.append(len(self.variable_at))


class UnfitError(InputError):
    """Why 2U cannot answer about the targets, as a clause for a message."""
