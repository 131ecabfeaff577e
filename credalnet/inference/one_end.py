"""One end of a mean, worked out only as far as a question needs: for some work, or until a sign is known."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from credalnet.arrays import Floats
from credalnet.engine.solve import checked_seed
from credalnet.errors import TooLargeError
from credalnet.inference.asker import METHODS, from_two_u, propagated
from credalnet.inference.junction import JunctionTree, OutOfRangeError, TreeSearch, too_dense
from credalnet.inference.methods import GRACE, Means
from credalnet.inference.polytree import TwoU, UnfitError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.names import Name, unknown
from credalnet.native.calls import kernel
from credalnet.result import Bounds

LOWER, UPPER = 0, 1
GLANCE = 1.0  # so little work that a search stops after one climb and one try at a proof

_SMALL_TREE = 1e5  # the work of one pass


def more_work(work: float) -> float:
    """A search starts afresh each time, so its work must grow fast."""
    return max(5 * work, 1e6)


@dataclass(frozen=True)
class Settings:
    """How a whole question is solved. A first model may take until `latest`."""

    method: str
    seed: int
    deadline: Deadline
    latest: Deadline

    @classmethod
    def checked(cls, method: str, seconds: float | None, seed: int) -> "Settings":
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        kernel()  # a checkout compiles it on first use, which is no part of a query's time
        deadline = Deadline(seconds)
        return cls(method, checked_seed(seed), deadline, deadline.extended(GRACE / 2))


class Finding(NamedTuple):
    bounds: Bounds
    final: bool  # more work would add nothing

    def attained(self, end: int) -> float:
        """Of a probability or a difference of two. Without a model, the value that says least."""
        return (self.bounds.lower, self.bounds.upper)[end] if self.bounds.attained else (1.0, -1.0)[end]


class Survey(NamedTuple):
    """Each state's probability in one model, and limits on a common multiple of them all in any model."""

    centre: Floats
    least: Floats
    most: Floats
    precise: bool


class OneEnd:
    """Means of functions of `scope`, which has no observed variable, or the probability of the evidence."""

    def __init__(self, reading: Reading, scope: Sequence[Name], settings: Settings) -> None:
        self._reading, self._scope, self._settings = reading, scope, settings

    def survey(self) -> Survey | None:
        """From one pass of numbers and one of ranges, if the tree is the way to go."""
        if self._two_u is None and self._tree is not None:
            size = math.prod(len(self._reading.nodes[name].states) for name in self._scope)
            with suppress(OutOfRangeError, TooLargeError):
                centre, least, most = self._tree.survey(size, self._settings.latest)
                return Survey(centre, least, most, not self._tree.rows)
        return None

    def search(
        self,
        values: Floats | None,
        end: int,
        level: float | None,
        work: float,
        deadline: Deadline,
        starts: Iterable[Mapping[Name, int]] = (),
    ) -> Finding:
        """Stops once the end is known to lie on one side of `level`. The other end is of no use.

        `starts` are states to ascend from, for roots that may have any distribution.
        """
        if values is not None and self._two_u is not None:
            return Finding(from_two_u(self._two_u, self._scope[0], values), True)
        if self._tree is None:
            found = self._both_ends(values, deadline)
            return Finding(found, found.exact or not deadline.passed)
        search = TreeSearch(self._tree, values, self._settings.seed, self._settings.latest)
        search.aim(end, level)
        if not search.has_model:
            search.run(self._settings.latest, GLANCE)
        for states in starts:
            if not search.finished:
                search.suggest(end, states, deadline)
        scale = min(max(1, self._tree.work / _SMALL_TREE), 1e3)  # less would end each round at the same step
        search.run(deadline, work * scale if work > GLANCE else work)
        found = search.bounds()
        if values is None and not found.attained:  # the states of a model are all that is wanted of it
            if found.interrupted:
                raise KeyboardInterrupt
            deadline.check("finding a first model")
            raise too_dense("no model can be evaluated")
        return Finding(found, search.finished or found.exact)

    def _both_ends(self, values: Floats | None, deadline: Deadline) -> Bounds:
        settings = self._settings
        means = Means(self._reading, self._scope, settings.method, settings.seed)
        return means.bounds(values, deadline, settings.latest)

    @cached_property
    def _two_u(self) -> TwoU | None:
        method, latest = self._settings.method, self._settings.latest
        return propagated(self._reading, method, latest, joint=False) if self._scope else None

    @cached_property
    def _tree(self) -> JunctionTree | None:
        if self._settings.method in ("auto", "tree"):
            with suppress(UnfitError, TooLargeError):
                return JunctionTree(
                    self._reading, self._scope, self._settings.latest, cancel=bool(self._scope)
                )
        return None
