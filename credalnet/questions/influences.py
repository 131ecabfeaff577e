"""Ranks the rows of a network by how far each alone can move a probability.

The derivatives and the ranges are in native/source/influence.hpp.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping
from ctypes import c_char_p
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import DataWarning, ImpossibleEvidenceError
from credalnet.geometry.polytope import Hull
from credalnet.inference.evidence import Evidence, event_of, findings_text, indicator
from credalnet.inference.junction import JunctionTree
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.member import Member
from credalnet.names import Name
from credalnet.native.calls import kernel
from credalnet.nodes import Nodes
from credalnet.rows import Rows
from credalnet.sets import CredalSet

if TYPE_CHECKING:
    import pandas

_RANGE_BYTES = 16


class Influences:
    """What all such questions about one network share: the stated model, and the labels of the rows."""

    def __init__(self, nodes: Nodes) -> None:
        import pandas

        self._nodes, self._stated = nodes, _stated(nodes)
        labels = [_labels(nodes, name) for name in nodes]
        starts = dict(
            zip(nodes, itertools.accumulate((each.shape[1] for each in labels), initial=0), strict=False)
        )
        self._starts = {n: starts[n] for n, node in nodes.items() if not (node.rows and node.rows.is_precise)}
        cells = np.hstack([np.empty((3, 0), dtype=object), *labels])
        self._template = pandas.DataFrame(cells.T, columns=["variable", "parents", "row"], dtype=object)
        for position, end in enumerate(("lower", "upper"), 2):
            self._template.insert(position, end, 0.0)

    def frame(
        self, target: Mapping[Any, Any], given: Mapping[Any, Any] | None, seconds: float | None
    ) -> pandas.DataFrame:
        kernel()
        deadline, evidence = Deadline(seconds), Evidence(self._stated, given)
        try:
            value, ends = self._ranges(event_of(self._nodes, target), evidence, deadline)
        except ImpossibleEvidenceError:
            raise ImpossibleEvidenceError(
                "the evidence has probability zero in the model at which the other rows stay, which is the "
                "one before any contamination; check it, or drop part"
            ) from None
        if not self._starts:
            message = "the network is precise, so no row can move; contaminate it first"
            warnings.warn(message, DataWarning, stacklevel=3)
        widths = ends[:, 1] - ends[:, 0]
        moving = widths.nonzero()[0]
        order = np.concatenate([moving[(-widths[moving]).argsort(kind="stable")], (widths == 0).nonzero()[0]])
        frame = self._template.take(order)
        frame.index = self._template.index.copy()
        for column in (0, 1):
            frame.isetitem(2 + column, ends[:, column].take(order))
        frame.attrs = {
            "query": f"P({findings_text(self._nodes, target)}{evidence.condition})",
            "value": value,
        }
        return frame

    def _ranges(
        self, event: dict[Name, Floats], evidence: Evidence, deadline: Deadline
    ) -> tuple[float, Floats]:
        """The probability in the stated model, and each row's range."""
        scope, values = evidence.restricted(list(event), indicator(event))
        reading = Reading(evidence.nodes, partial(Member, self._stated), scope, evidence.observed)
        tree = JunctionTree(reading, scope, deadline, cancel=True, search=False)
        ends = np.empty((len(self._template) + 1, 2))  # the last is of no row, so it keeps the probability
        sets, out = (c_char_p * len(reading.names))(), np.zeros(len(reading.names), dtype=np.uintp)
        unlisted, address = {}, ends.ctypes.data
        for position, name in enumerate(reading.names):
            if name not in self._starts:
                continue
            node = self._nodes[name]
            if packed := node.packed or node.pack(deadline.share(0.3)):
                sets[position], out[position] = packed, address + _RANGE_BYTES * self._starts[name]
            else:
                unlisted[name] = odds = np.zeros((*node.shape, 2)).reshape(-1, len(node.states), 2)
                out[position] = odds.ctypes.data
        tree.write_influences(values, sets, out.ctypes.data, ends, deadline)
        for name, odds in unlisted.items():
            rows = self._nodes[name].rows
            assert rows is not None
            for row in np.flatnonzero(odds.any(axis=(1, 2))).tolist():
                ends[self._starts[name] + row] = _by_programs(
                    rows.set_of(row), odds[row], ends[-1, 0], deadline
                )
        return float(ends[-1, 0]), ends[:-1]


def _stated(nodes: Nodes) -> Nodes:
    """The precise network at the centre of the sets, as they were before any contamination."""
    earlier = {name: node.rows.uncontaminated for name, node in nodes.items() if node.rows}
    nodes = nodes.with_tables({name: rows for name, rows in earlier.items() if rows})
    centres = {}
    for name, node in nodes.items():
        if node.rows is not None and node.rows.arrays is None:
            centres[name] = Rows.precise(np.array([_inside(row) for row in node.rows.sets]))
        elif node.rows is None or not node.rows.is_precise:
            centres[name] = Rows.precise(node.centre().reshape(-1, len(node.states)))
    return nodes.with_tables(centres)


def _inside(row: CredalSet) -> Floats:
    """The mean of a member with the most for each state, which is positive wherever any member is."""
    polytope = row.polytope if isinstance(row.polytope, Hull) else row.polytope.fresh()
    return np.asarray(
        np.mean([polytope.maximise(unit, Deadline(None))[0] for unit in np.eye(row.size)], axis=0)
    )


def _labels(nodes: Nodes, name: Name) -> np.ndarray:
    """For each row of a table: the variable, the parents' states, and a text."""
    node = nodes[name]
    labels = np.empty((3, math.prod(node.shape[:-1]) if node.rows else 1), dtype=object)
    labels[0].fill(name)
    if node.rows is None:
        labels[2] = f"{name} (whole table)"
        return labels
    labels[1] = np.fromiter(itertools.product(*(nodes[parent].states for parent in node.parents)), object)
    texts = [f"P({name}" if node.parents else f"P({name})"]
    for position, parent in enumerate(node.parents, 1):
        before, after = ", " if position > 1 else " | ", ")" * (position == len(node.parents))
        parts = [f"{before}{parent}={state}{after}" for state in nodes[parent].states]
        texts = [text + part for text in texts for part in parts]
    labels[2] = texts
    return labels


def _by_programs(row: CredalSet, odds: Floats, value: float, deadline: Deadline) -> list[float]:
    """Dinkelbach's iteration from `value`. `odds` weighs the event and its complement, for each state."""
    polytope, ends = row.polytope if isinstance(row.polytope, Hull) else row.polytope.fresh(), []
    for sign in (-1, 1):
        level = value
        while (gains := sign * odds @ [1 - level, -level]).any():
            deadline.check("moving rows through their sets")
            yes, no = polytope.maximise(gains / np.abs(gains).max(), deadline)[0] @ odds
            if not (yes + no > 0 and sign * (yes / (yes + no) - level) > 1e-12 * level):
                break
            level = yes / (yes + no)
        ends.append(level)
    return ends
