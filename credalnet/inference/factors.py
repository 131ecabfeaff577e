"""A question about a network in the general form of `credalnet.engine`, with one polytope for each row."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.engine.problem import Factor, Part, Problem
from credalnet.engine.solve import Points
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.inference.reading import Reading
from credalnet.limits import MAX_TABLE_CELLS, Deadline, require_at_most
from credalnet.names import Name
from credalnet.result import SIGNIFICANT, Resolution
from credalnet.rows import Form, Rows

_MOST_ROWS = 2**20


def as_problem(
    reading: Reading, scope: Sequence[Name], values: Floats | None, deadline: Deadline
) -> tuple[Problem, Any]:
    """The mean of `values`, or with none the probability of the evidence; and what makes its witnesses."""
    nodes, observed = reading.nodes, reading.observed
    sizes = {name: 1 if name in observed else len(nodes[name].states) for name in reading.names}
    free = [nodes[name] for name in reading.names if (rows := nodes[name].rows) and not rows.is_precise]
    advice = "use method='auto' or 'tree'"
    counts = [np.prod([sizes[parent] for parent in node.parents], dtype=float) for node in free]
    require_at_most(sum(counts), _MOST_ROWS, "the number of rows for this method", advice)
    cells = sum(count * len(node.states) ** 2 for count, node in zip(counts, free, strict=True))
    if sum(counts) > 100:
        require_at_most(cells, MAX_TABLE_CELLS, "the size of the rows' polytopes for this method", advice)
    built = [_factor(reading, name, deadline) for name in reading.names]
    factors = [factor for factor, _ in built]
    if values is None:
        problem = Problem(sizes, factors, (), np.ones(()), None, (0.0, 1.0), SIGNIFICANT)
    else:
        denominator = np.ones(values.shape) if observed else None
        limits = float(values.min()), float(values.max())
        problem = Problem(
            sizes, factors, tuple(scope), values, denominator, limits, Resolution.of_mean(*limits)
        )
    return problem, partial(_witness, reading, [rows for _, rows in built])


def _factor(reading: Reading, variable: Name, deadline: Deadline) -> tuple[Factor, list[int]]:
    """The part of a variable's table that agrees with the evidence, and the row behind each of its parts."""
    node, observed = reading.nodes[variable], reading.observed
    agreeing = tuple(
        slice(observed[axis], observed[axis] + 1) if axis in observed else slice(None)
        for axis in (*node.parents, variable)
    )
    if node.rows is None:
        assert node.tables is not None
        tables = node.tables.reshape(len(node.tables), -1)
        read = np.arange(tables.shape[1]).reshape(node.shape)[agreeing].ravel()
        return Factor(node.parents, (variable,), None, [Part(Hull(tables), np.arange(len(read)), read)]), []
    if node.rows.is_precise:
        return Factor(node.parents, (variable,), node.rows.table.reshape(node.shape)[agreeing]), []
    rows = (
        np.arange(np.prod(node.shape[:-1], dtype=int))
        .reshape(node.shape[:-1])[agreeing[:-1]]
        .ravel()
        .tolist()
    )
    read = np.arange(node.shape[-1])[agreeing[-1]]
    parts = []
    for row, cells in zip(rows, np.arange(len(rows) * len(read)).reshape(len(rows), -1), strict=True):
        deadline.check("building the problem")
        parts.append(Part(_polytope(node.rows, row), cells, read))
    return Factor(node.parents, (variable,), None, parts), rows


def _polytope(rows: Rows, row: int) -> Hull | Polytope:
    if rows.arrays is None or rows.arrays.form != Form.SPREAD:
        return rows.set_of(row).polytope
    lower, mass = rows.arrays.first[row], rows.arrays.second[row]
    return Hull(lower + mass * np.eye(len(lower)) if mass else lower[None])


def _witness(reading: Reading, rows: list[list[int]], points: Points) -> Any:
    chosen: dict[Name, Any] = {}
    for (factor, part), point in points.items():
        if rows[factor]:
            chosen.setdefault(reading.names[factor], {})[rows[factor][part]] = point
        else:
            chosen[reading.names[factor]] = point
    return reading.member(chosen)
