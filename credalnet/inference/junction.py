"""Questions on a junction tree: all marginals of one model, and the search for a bound's two ends.

The mathematics is in docs/proofs.md, and the code in native/source.
"""

import logging
import math
from array import array
from collections.abc import Collection, Mapping, Sequence
from ctypes import byref, c_double, c_int, c_void_p
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import NumericalError, TimeLimitError, TooLargeError
from credalnet.inference.long_events import SWITCH
from credalnet.inference.polytree import UnfitError
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.names import Name
from credalnet.native.calls import Handle, Progress, Status, briefly, completed, impossible, kernel, together
from credalnet.result import EXACT, SIGNIFICANT, Bounds, Resolution, interval, no_witnesses

_progress = logging.getLogger("credalnet.progress")
_POSTERIOR, _PRIOR, _EVIDENCE = range(3)
_CENTRE = -1
_PROOFS = (  # in the order of the bits of `Progress.provers`
    "signs",
    "a decision diagram",
    "first-order bounds",
    "backward induction",
    "vertex combination",
    "cones of likelihoods",
)
_TINY = "The probability is positive in some model, but too small for a float."
_BUILDING = "building the problem"
_BRIEF_WORK = 2e6  # cells, about what a thread costs to start and to wait for, many times over


class OutOfRangeError(NumericalError):
    """Some weight was too small or too large for a double."""

    def __init__(self) -> None:
        super().__init__(
            "the evidence makes some states far too unlikely for floating point; drop part of it"
        )


def too_dense(why: str) -> TooLargeError:
    return TooLargeError(f"the graph is too densely connected: {why}; remove arcs or observe more variables")


class JunctionTree:
    """The tables and the tree that all questions about the same targets and evidence share."""

    def __init__(
        self,
        reading: Reading,
        targets: Sequence[Name],
        deadline: Deadline,
        *,
        cancel: bool,
        search: bool = True,
    ) -> None:
        """No target may be observed or constant. `cancel` leaves out the tables that drop out of a ratio.

        A `search` can do without a tree, so only the others are refused if none fits.
        """
        self.reading, self.targets = reading, targets
        self._variables = reading.variables(deadline.share(0.3))
        if self._variables is None:
            raise UnfitError("some set has too many vertices to list")
        self.layout = [reading.position(target) for target in targets], cancel
        self.handle, sizes = Handle(kernel().close_query), (c_double * 8)()
        arguments = self._variables, *_arguments(*self.layout), search, byref(self.handle), sizes
        status = completed(lambda limit: kernel().open_query(limit, *arguments), deadline, _BUILDING)
        if status != Status.DONE:
            size = f"{sizes[3]:.2g} cells" if 0 < sizes[3] < math.inf else "over 10^10 products"
            raise too_dense(f"the best junction tree that was found needs {size}")
        self.tables, self.rows, self.vertices, self.boxed_cells = map(int, (*sizes[:3], sizes[5]))
        self.cells, self.work, self.width = sizes[3], sizes[4], sizes[6]  # without a tree, work is infinite
        self.searchable = bool(sizes[7])

    def centre(self) -> Any:
        """What makes the member at the centre, without keeping the tree."""
        picks = np.full(self.rows, _CENTRE, dtype=np.intc).tobytes()
        return partial(_witness, self.reading, self.layout, picks, bytes(8 * self.boxed_cells))

    def centre_marginals(self, deadline: Deadline) -> Floats:
        """Each variable's distribution in the member at the centre, one after the other."""
        nodes, observed = self.reading.nodes, self.reading.observed
        sizes = [len(nodes[name].states) for name in self.reading.names]
        out, starts = np.ones(sum(sizes)), np.cumsum([0, *sizes])
        arguments = self.handle, bool(observed), out.ctypes.data
        _check(completed(lambda limit: kernel().centre_marginals(limit, *arguments), deadline, "propagating"))
        for name, state in observed.items():
            position = self.reading.position(name)
            out[starts[position] : starts[position + 1]] = np.arange(sizes[position]) == state
        return out

    def survey(self, size: int, deadline: Deadline) -> Floats:
        """For the `size` joint states of the targets: the centre's distribution, and limits on that scale."""
        out = np.empty((3, size))
        arguments = self.handle, bool(self.reading.observed), out.ctypes.data
        _check(completed(lambda limit: kernel().survey_totals(limit, *arguments), deadline, "propagating"))
        return out

    def max_sum(self, variables: Collection[Name], deadline: Deadline) -> tuple[dict[Name, int], float]:
        """Good states for these variables at the centre, and the logarithm of a weight that none exceed."""
        names, logarithm = self.reading.names, c_double()
        states = (c_int * len(names))()
        arguments = self.handle, bytes(name in variables for name in names), states, byref(logarithm)
        _check(completed(lambda limit: kernel().max_sum(limit, *arguments), deadline, "propagating"))
        return {
            name: state for name, state in zip(names, states, strict=True) if name in variables
        }, logarithm.value

    def write_influences(self, event: Floats, sets: Any, out: Any, ends: Floats, deadline: Deadline) -> None:
        """See `influences` in native/source/kernel.cpp."""
        query = self.handle, self._variables, bool(self.reading.observed), event.tobytes()
        arguments = *query, sets, out, ends.ctypes.data, len(ends)
        _check(completed(lambda limit: kernel().influences(limit, *arguments), deadline, "differentiating"))


class TreeSearch:
    """Both ends of the mean of `values`, or with no `values` of the probability of the evidence."""

    def __init__(self, tree: JunctionTree, values: Floats | None, seed: int, deadline: Deadline) -> None:
        self.tree, self._started = tree, deadline
        kind = _EVIDENCE if values is None else _POSTERIOR if tree.reading.observed else _PRIOR
        flat = np.ones(1) if values is None else values.ravel()
        self._least = 0.0 if values is None else flat.item(flat.argmin())
        most = flat.item(flat.argmax())
        self._width, self._resolution = most - self._least, Resolution.of_mean(self._least, most)
        shares = (flat - self._least) / (self._width or 1)
        self._handles, self._ends = (
            [Handle(kernel().close_search) for _ in range(2)],
            [Progress(), Progress()],
        )
        self._trace: list[tuple[float, float, float, float, float]] = []
        self.interrupted, self._kind = False, kind
        relative, absolute = (EXACT, 0) if self._resolution is SIGNIFICANT else (0, EXACT)
        if SWITCH in tree.targets:
            relative /= 2  # the event's probability is its odds, whose relative gap is up to twice as large
        for sign, handle, end in zip((-1, 1), self._handles, self._ends, strict=True):
            goal = (
                (sign * shares).tobytes(),
                kind,
                sign > 0 and self._width > 0,
                relative,
                absolute,
                seed % 2**64,
                byref(handle),
                byref(end),
            )
            _check(completed(partial(_open, tree.handle, goal), deadline, "finding a first model"))

    @property
    def finished(self) -> bool:
        """Whether more time would be of no use, or is not wanted."""
        return self.interrupted or all(end.finished for end in self._ends)

    @property
    def has_model(self) -> bool:
        return any(end.best > -math.inf for end in self._ends)

    def aim(self, end: int, level: float | None) -> None:
        """Searches the lower (0) or upper (1) end alone, and only until its side of any `level` is known."""
        self._ends[1 - end].finished = True
        if level is not None:
            share = (level - self._least) / (self._width or 1)
            kernel().aim_search(self._handles[end], share if end else -share)

    def suggest(self, end: int, states: Mapping[Name, int], deadline: Deadline) -> None:
        """Ascends from these states of roots that may have any distribution, for as long as there is time."""
        listed = array("i", (states.get(name, -1) for name in self.tree.reading.names)).tobytes()
        try:
            completed(
                lambda limit: kernel().suggest_states(limit, self._handles[end], listed),
                deadline,
                "ascending",
            )
        except KeyboardInterrupt:
            self.interrupted = True
        except TimeLimitError:
            pass  # each sweep was offered as it ended

    def run(self, deadline: Deadline, work: float = math.inf) -> None:
        """Until the deadline, or until each end has done about so much work in all."""
        try:
            for call in self._calls(min(work, _BRIEF_WORK)):
                _check(briefly(call, deadline))
            while not deadline.passed and (calls := self._calls(work)):
                self._report()
                # A stop loses the attempt in hand, so progress is read from the side.
                for status in together(calls, deadline, self._report):
                    _check(status)
        except KeyboardInterrupt:
            self.interrupted = True

    def audit(self, end: int, level: float, seed: int) -> bool:
        """Whether the bounds alone prove that no model lies past a level, around a random model.

        A search starts at a model that is nearly always the best, which would hide a bound that is too low.
        """
        share, proved = (level - self._least) / (self._width or 1), c_int()
        arguments = self._handles[end], share if end else -share, seed, byref(proved)
        _check(completed(lambda limit: kernel().audit_level(limit, *arguments), self._started, "auditing"))
        return bool(proved)

    def _calls(self, work: float) -> list[Any]:
        return [
            partial(_run, handle, work)
            for handle, end in zip(self._handles, self._ends, strict=True)
            if not (end.finished or self.interrupted) and end.work < work
        ]

    def _figures(self) -> tuple[float, float, float, float]:
        """The proved and the attained ends, in rising order. Without a model the proved ones stand in."""
        below, above = self._ends
        proved = -max(below.bound, below.best), max(above.bound, above.best)
        found = [share for share in (-below.best, above.best) if math.isfinite(share)] or proved
        shares = min(proved[0], *found), min(found), max(found), max(proved[1], *found)
        low, lower, upper, high = [self._least + self._width * min(max(share, 0), 1) for share in shares]
        return low, lower, upper, high

    def _report(self) -> None:
        low, lower, upper, high = figures = self._figures()
        if not self._trace or self._trace[-1][1:] != figures:
            self._trace.append((self._started.elapsed, *figures))
        texts = interval(lower, upper, self._resolution), interval(low, high, self._resolution)
        if self.has_model:
            _progress.info("searching: attained %s, proved %s", *texts)
        else:
            _progress.info("searching: proved %s", texts[1])

    def bounds(self) -> Bounds:
        tree, (low, lower, upper, high) = self.tree, self._figures()
        below, above = self._ends
        ends = zip(self._handles, self._ends, strict=True)
        choices = [self._choice(handle) for handle, end in ends if end.best > -math.inf]
        if not choices and above.bound < -below.bound:
            raise impossible()
        models = [partial(_witness, tree.reading, tree.layout, *choice) for choice in choices]
        notes = ("Interrupted before the end.",) if self.interrupted else ()
        return Bounds(
            lower=lower,
            upper=upper,
            outer=(low, high),
            method="tree",
            notes=(*notes, _TINY) if self._kind == _EVIDENCE and above.finished and high < 1e-300 else notes,
            plan=self._plan(),
            trace=(*self._trace, (self._started.elapsed, low, lower, upper, high)),
            interrupted=self.interrupted,
            attained=bool(models),
            resolution=self._resolution,
            _witnesses=(models[0], models[-1]) if models else no_witnesses("none could be evaluated"),
        )

    def _plan(self) -> tuple[str, ...]:
        tree, (below, above) = self.tree, self._ends
        size = f"The junction tree has {tree.tables:,} tables and {tree.cells:,.0f} cells in its messages."
        plan = [tree.reading.pruning(), size if tree.work < math.inf else "No junction tree fits in memory."]
        if tree.rows:
            nodes, probes = int(below.nodes + above.nodes), int(below.probes + above.probes)
            plan.append(
                f"{tree.rows:,} rows leave a choice. The search took {nodes:,} nodes and {probes:,} probes."
            )
        if provers := below.provers | above.provers:
            plan.append(
                f"Proved by {', '.join(name for bit, name in enumerate(_PROOFS) if provers >> bit & 1)}."
            )
        return tuple(plan)

    def _choice(self, handle: c_void_p) -> tuple[bytes, bytes]:
        picks, points = array("i", [0]) * self.tree.rows, array("d", [0]) * self.tree.boxed_cells
        kernel().read_choice(handle, picks.buffer_info()[0], points.buffer_info()[0])
        return picks.tobytes(), points.tobytes()


def _open(query: c_void_p, goal: tuple[Any, ...], limit: Any) -> int:
    return int(kernel().open_search(limit, query, *goal))


def _run(search: c_void_p, work: float, limit: Any) -> int:
    return int(kernel().run_search(limit, search, work))


def _arguments(targets: list[int], cancel: bool) -> tuple[Any, ...]:
    return len(targets), array("i", targets).tobytes(), cancel


def _check(status: Status) -> None:
    if status == Status.IMPOSSIBLE:
        raise impossible()
    if status == Status.OUT_OF_RANGE:
        raise OutOfRangeError
    if status == Status.TOO_WIDE:
        raise too_dense("no junction tree fits in memory")
    if status == Status.NO_MEMORY:
        raise TooLargeError("memory ran out in the search; remove arcs or observe more variables")


def _witness(reading: Reading, layout: tuple[list[int], bool], picks: bytes, points: bytes) -> Any:
    def write(variables: Any, tables: Any) -> None:
        arguments = variables, *_arguments(*layout), picks, points, tables
        completed(lambda limit: kernel().write_choice(limit, *arguments), Deadline(None), "writing a model")

    return reading.written(write)
