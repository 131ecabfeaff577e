"""The probability of joint states with the evidence, put as problems that the tree and the solvers know.

Where a variable's state is given, one entry of each of its rows is read, and the best or worst case takes
that entry's own limit. So if nothing is summed out, a max-product pass over the limits finds the best states.

Otherwise each variable to explain becomes a root that may have any distribution, and its table moves to an
observed child. The probability of the evidence is then greatest at the best states, which the usual search
finds and proves. The same pass, with sums in it, gives it states to start from and a first ceiling.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import TimeLimitError, TooLargeError
from credalnet.inference.evidence import Evidence
from credalnet.inference.junction import JunctionTree
from credalnet.inference.one_end import OneEnd, Settings
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.member import Member
from credalnet.names import Name
from credalnet.nodes import Nodes
from credalnet.result import EXACT, Bounds
from credalnet.rows import Rows
from credalnet.sets import CredalSet

States = dict[Name, int]
Region = dict[Name, tuple[int, ...]]  # the states that are left to each variable


@dataclass
class Best:
    """The best states so far, what is proved of their value, and what no states exceed."""

    states: States | None = None
    value: float = 0.0
    ceiling: float = 1.0

    def offer(self, states: States, value: float) -> None:
        if self.states is None or value > self.value:
            self.states, self.value = states, value

    def lower_ceiling(self, ceiling: float) -> None:
        self.ceiling = min(self.ceiling, ceiling)

    @property
    def enough(self) -> float:
        """A ceiling that is as good as the value."""
        return self.value * (1 + 0.95 * EXACT)


@dataclass(frozen=True)
class _Holder:
    """The name of the observed child that holds a variable's table."""

    variable: Name


class JointStates:
    """The lower (0) or upper (1) probability of the states of the variables `free`, with the evidence."""

    def __init__(self, evidence: Evidence, free: list[Name], end: int, settings: Settings) -> None:
        self.nodes, self.settings = evidence.nodes, settings
        self._observed, self._free = evidence.observed, free
        self._names = self.nodes.ancestors([*free, *self._observed])
        self.whole: Region = {name: tuple(range(len(self.nodes[name].states))) for name in free}
        known = [name for name in (*free, *self._observed) if self.nodes[name].rows is not None]
        self._limits = {name: self.nodes[name].intervals()[end] for name in self._imprecise(known)}
        self.is_product = len(known) == len(self._names)
        # The tables that a model still chooses, once the states are given.
        self.choices = [name for name in self._imprecise(self._names) if name not in self._limits]

    def max_sum(self, deadline: Deadline, model: Member | None = None) -> tuple[States, float]:
        """Good states, and the logarithm of a value that none exceed. If it `is_product`, they have it.

        The tables that are left to choose are the model's, or else at their upper limits.
        """
        tables = {
            name: model.table(name) if model else self.nodes[name].intervals()[1] for name in self.choices
        }
        nodes = self._at_limits.with_tables({name: _precise(table) for name, table in tables.items()})
        tree = JunctionTree(self._reading(nodes, self._observed), (), deadline, cancel=False, search=False)
        return tree.max_sum(self.whole, deadline)

    def first_guess(self, best: Best, model: Member | None = None) -> States | None:
        """Those states, if they take little of the time. They lower the ceiling too."""
        with suppress(TimeLimitError, TooLargeError):
            states, logarithm = self.max_sum(self.settings.deadline.share(0.4), model)
            best.offer(states, 0.0)
            best.lower_ceiling(max(math.exp(min(logarithm, 0)) * (1 + 1e-10), math.ulp(0)))
            return states
        return None

    def of_states(self, states: States) -> OneEnd:
        """Its probability of the evidence is that of these states with the evidence."""
        return OneEnd(self._reading(self._at_limits, self._observed | states), (), self.settings)

    def of_region(self, region: Region, model: Member | None = None) -> OneEnd:
        """Its upper probability of the evidence is that of the region's best states, under any `model`."""
        nodes, observed = Nodes(), dict(self._observed)
        chosen = {name: _precise(model.table(name)) for name in self.choices} if model else {}
        for name in self._names:
            node = self._at_limits[name]
            local = chosen.get(name, node.local)
            if name not in region:
                nodes.add(name, node.states, node.parents, local)
                continue
            nodes.add(name, node.states, (), _any_of(region[name], len(node.states)))
            held = _precise(_with_rest(local.table)) if isinstance(local, Rows) else _with_rest(local)
            nodes.add(_Holder(name), (0, 1), (*node.parents, name), held)
            observed[_Holder(name)] = 0
            if len(region[name]) == 1:
                observed[name] = region[name][0]
        return OneEnd(self._reading(nodes, observed), (), self.settings)

    def chosen(self, found: Bounds) -> tuple[States, bool]:
        """The states at the upper end of a region, and whether the model there is certain of them."""
        shares = {name: found.argmax.table(name) for name in self._free}
        certain = all(each.max() == 1 for each in shares.values())
        return {name: int(each.argmax()) for name, each in shares.items()}, certain

    @cached_property
    def _at_limits(self) -> Nodes:
        return self.nodes.with_tables({name: _precise(table) for name, table in self._limits.items()})

    def _imprecise(self, names: Iterable[Name]) -> list[Name]:
        return [name for name in names if not ((rows := self.nodes[name].rows) and rows.is_precise)]

    def _reading(self, nodes: Nodes, observed: Mapping[Name, int]) -> Reading:
        return Reading(nodes, partial(Member, nodes), self._free, observed)


def _precise(table: Floats) -> Rows:
    """Its rows need not sum to one, if only one entry of each is read or if it serves as a bound."""
    return Rows.precise(table.reshape(-1, table.shape[-1]))


def _with_rest(entries: Floats) -> Floats:
    return np.stack([entries, np.maximum(1 - entries, 0)], axis=-1)


def _any_of(states: tuple[int, ...], size: int) -> Rows:
    if len(states) == size > 1:
        return Rows.precise(np.full((1, size), 1 / size)).contaminated(1.0)
    return Rows.of([CredalSet.from_vertices(np.equal.outer(states, np.arange(size)))])
