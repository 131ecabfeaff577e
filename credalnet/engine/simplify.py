"""From a problem to tables: splits polytopes, projects them on what is read, and lists their vertices."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from credalnet import linalg
from credalnet.arrays import DENSE_CELLS, Floats, Ints, Matrix, dense, distinct_rows, entries, matrix_of
from credalnet.engine.problem import Factor, Part, PartKey, Problem
from credalnet.engine.table import SIDE, Origin, Program, Table
from credalnet.engine.tensors import Scope, cells_of
from credalnet.errors import NumericalError
from credalnet.geometry.lp import NOISE
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.geometry.projection import projected_vertices
from credalnet.geometry.scaled import rare_ceilings
from credalnet.limits import Deadline

_BASES = 40_000  # about half a second of walking
_BASES_PER_LP = 15  # what a warm linear program costs, in bases
_FEW_BASES = 200
_FEW_LPS = 8
_LISTED_CELLS = 2**23


@dataclass(frozen=True)
class Simplified:
    """A product of non-negative tables, summed onto SIDE. The first table is the objective.

    With `sides` the signs of the totals `t`, the score is `sides @ t`, or for a ratio the share of the
    positive total. The problem's value is `offset + scale * score`.
    """

    sizes: list[int]
    tables: list[Table]
    ratio: bool
    sides: Floats
    offset: float
    scale: float
    detached: list[Table]  # they cancel from a ratio, as long as they are not zero


class _Choice(NamedTuple):
    cells: Ints
    values: Matrix  # (vertex, cell) if the vertices are listed, else (cell, column)
    origin: Origin
    polytope: Polytope | None = None


def simplify(problem: Problem, deadline: Deadline, *, list_vertices: bool = True) -> Simplified:
    ids = {name: number + 1 for number, name in enumerate(n for n, size in problem.sizes.items() if size > 1)}
    halves, sides, offset, scale = _halves(problem)
    sizes = [len(sides), *(problem.sizes[name] for name in ids)]

    def scope_of(names: Sequence[Hashable]) -> Scope:
        return tuple(ids[name] for name in names if name in ids)

    def build(number: int, limit: int, until: Deadline) -> Table:
        deadline.check("building the problem")
        factor = problem.factors[number]
        return _table(factor, number, scope_of(factor.given), scope_of(factor.variables), sizes, limit, until)

    ratio = problem.denominator is not None
    scopes = [scope_of((*factor.given, *factor.variables)) for factor in problem.factors]
    objective = Table.constant((*scope_of(problem.scope), SIDE), frozenset(), halves)
    attached = _reachable(objective.scope, scopes) if ratio else list(range(len(scopes)))
    columns = {n: sum(p.polytope.size for p in problem.factors[n].parts if _unlisted(p)) for n in attached}
    largest = max(columns, key=columns.__getitem__, default=None)
    limit, listing = _BASES if list_vertices else 0, deadline.share(0.3)
    tables = {number: build(number, limit, listing) for number in attached if number != largest}
    if largest is not None:
        # The last polytope needs no vertices: one linear program for each combination of the others will do.
        doublings = sum(math.log2(count) for table in tables.values() for count in table.counts)
        if not any(table.programs for table in tables.values()) and doublings < 20:
            limit = 0 if 2**doublings <= _FEW_LPS else min(limit, round(_BASES_PER_LP * 2**doublings))
        tables[largest] = build(largest, limit, listing)
    detached = [build(number, 0, listing) for number in range(len(scopes)) if number not in tables]
    return Simplified(
        sizes, [objective, *(tables[n] for n in attached)], ratio, sides, offset, scale, detached
    )


def _halves(problem: Problem) -> tuple[Floats, Floats, float, float]:
    top, bottom = np.ravel(problem.numerator), problem.denominator
    if bottom is None:
        sides = np.array([sign for sign in (1.0, -1.0) if (sign * top > 0).any()] or [1.0])
        scale = float(np.abs(top).max()) or 1.0
        return np.maximum(top[:, None] * sides, 0) / scale, sides, 0.0, scale
    bottom = np.ravel(bottom)
    ratios = np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
    reached = ratios[bottom > 0] if bottom.any() else ratios
    least, width = float(reached.min()), float(np.ptp(reached))
    share = (ratios - least) / (width or 1)
    return np.abs(bottom[:, None] * np.column_stack([share, 1 - share])), np.array([1.0, -1.0]), least, width


def _reachable(start: Scope, scopes: list[Scope]) -> list[int]:
    users: dict[int, list[int]] = {}
    for number, scope in enumerate(scopes):
        for variable in scope:
            users.setdefault(variable, []).append(number)
    waiting, found = list(start), set()
    while waiting:
        for number in users.pop(waiting.pop(), []):
            if number not in found:
                found.add(number)
                waiting += scopes[number]
    return sorted(found)


def _unlisted(part: Part) -> bool:
    return not isinstance(part.polytope, Hull)


def _table(
    factor: Factor, number: int, given: Scope, heads: Scope, sizes: list[int], limit: int, deadline: Deadline
) -> Table:
    scope = given + heads
    size = cells_of(scope, sizes)
    base = np.zeros(size) if factor.constant is None else np.array(factor.constant, dtype=float).ravel()
    limit = min(limit, _LISTED_CELLS // size)
    choices = []
    for position, part in enumerate(factor.parts):
        key = (number, position)
        for choice in _choices(part, key, base, limit, deadline):
            if choice.polytope is None and len(choice.values) == 1:
                base[choice.cells] += choice.values[0]
                continue
            choices.append(choice)
            if choice.polytope is not None and part.image.ndim == 1:
                limit = 0  # the other rows are likely to be as hard
    if not choices:
        return Table.constant(scope, frozenset(heads), base)
    width, shape = cells_of(heads, sizes), choices[0].values.shape
    if shape[1] == width and all(each.polytope is None and each.values.shape == shape for each in choices):
        cells = np.concatenate([choice.cells for choice in choices])
        if cells.tobytes() == np.arange(size).tobytes():
            # The usual table of a network: each row in turn is one choice.
            at, points = np.arange(len(choices)), np.array([choice.values for choice in choices])
            counts, sources = [shape[0]] * len(choices), [choice.origin for choice in choices]
            return Table(
                given, heads, frozenset(heads), base.reshape(-1, width), at, points, counts, [*sources]
            )
    return _in_rows(scope, frozenset(heads), base, choices, sizes)


def _choices(part: Part, key: PartKey, base: Floats, limit: int, deadline: Deadline) -> list[_Choice]:
    """The independent choices in a part. What turns out to be fixed is added to `base`."""
    polytope, image, whole = part.polytope, part.image, slice(None)
    if isinstance(polytope, Hull) or image.ndim == 1:
        vertices = polytope.vertices(limit, deadline) if limit or isinstance(polytope, Hull) else None
        if vertices is not None:
            values = vertices.take(image, axis=1) if image.ndim == 1 else (image @ vertices.T).T
            return [_Choice(part.cells, values, Origin(key, whole, vertices))]
        assert isinstance(polytope, Polytope)
        selection = matrix_of(np.arange(len(image)), image, np.ones(len(image)), (len(image), polytope.size))
        return [_Choice(part.cells, selection, Origin(key, whole, None), polytope.fresh())]
    # Listing vertices has absolute tolerances, which would merge those that differ in a rare column.
    if not limit or rare_ceilings(polytope.matrix, polytope.lower, polytope.upper) is not None:
        return [_Choice(part.cells, image, Origin(key, whole, None), polytope)]

    fixed, blocks = polytope.split()
    base[part.cells] += image @ fixed
    rows, columns, weights = entries(image)
    choices = []
    for own, block in blocks:
        inside = np.isin(columns, own, kind="table")
        if not inside.any():
            continue
        read, local = np.unique(rows[inside], return_inverse=True)
        seen = matrix_of(local, np.searchsorted(own, columns[inside]), weights[inside], (len(read), len(own)))
        constant = _constant_image(block, seen)
        if constant is not None:
            base[part.cells[read]] += constant
        elif (vertices := _vertices_seen(block, seen, limit, deadline)) is None:
            choices.append(_Choice(part.cells[read], seen, Origin(key, own, None), block))
        else:
            values = (seen @ vertices.T).T
            kept = distinct_rows(values.round(14))
            choices.append(_Choice(part.cells[read], values[kept], Origin(key, own, vertices[kept])))
    return choices


def _vertices_seen(polytope: Polytope, image: Matrix, limit: int, deadline: Deadline) -> Floats | None:
    """All of a polytope's vertices, or just those that its image needs, whichever is quicker."""
    vertices = polytope.vertices(min(limit, _FEW_BASES), deadline)
    if vertices is None:
        vertices = projected_vertices(polytope, image, limit // _BASES_PER_LP, deadline)
    return polytope.vertices(limit, deadline) if vertices is None else vertices


def _constant_image(polytope: Polytope, image: Matrix) -> Floats | None:
    """The value of `image @ x`, if the equations alone determine it."""
    equal = (polytope.lower == polytope.upper).nonzero()[0]
    if (len(equal) + image.shape[0]) * polytope.size > 10 * DENSE_CELLS:
        return None
    equations, wanted = dense(polytope.matrix[equal]).T, dense(image).T
    try:
        weights = linalg.lstsq(equations, wanted)[0]
    except NumericalError:
        return None
    if np.abs(equations @ weights - wanted).max() > 1e-11:
        return None
    values = polytope.lower[equal] @ weights
    return np.where(values > NOISE, values, 0)


def _in_rows(
    scope: Scope, heads: frozenset[int], base: Floats, choices: list[_Choice], sizes: list[int]
) -> Table:
    """Finds the variables that no choice spans, and makes them the rows."""
    shape = [sizes[variable] for variable in scope]
    lengths = [len(choice.cells) for choice in choices]
    starts = [0, *itertools.accumulate(lengths)]
    cells = np.concatenate([choice.cells for choice in choices])
    states = np.array(np.unravel_index(cells, shape) if shape else np.zeros((0, len(cells))))
    spanned = (states != states[:, starts[:-1]].repeat(lengths, axis=1)).any(axis=1).tolist()
    fixed = [axis for axis, spans in enumerate(spanned) if not spans]
    order = fixed + [axis for axis in range(len(scope)) if axis not in fixed]
    rows, free = tuple(scope[axis] for axis in fixed), tuple(scope[axis] for axis in order[len(fixed) :])
    width = cells_of(free, sizes)
    if order != sorted(order):
        cells = np.ravel_multi_index(tuple(states[order]), [shape[axis] for axis in order])
        base = base.reshape(shape).transpose(order)
    at, inside = cells[starts[:-1]] // width, cells % width

    listed = [number for number, choice in enumerate(choices) if choice.polytope is None]
    counts = [len(choices[number].values) for number in listed]
    points = np.zeros((len(listed), max(counts, default=1), width))
    for own, number, count in zip(points, listed, counts, strict=True):
        own[:count, inside[starts[number] : starts[number + 1]]] = choices[number].values
        own[count:] = own[0]
    programs = []
    for number, choice in enumerate(choices):
        if choice.polytope is not None:
            local, columns, weights = entries(choice.values)
            image = matrix_of(inside[starts[number] + local], columns, weights, (width, choice.polytope.size))
            programs.append(Program(int(at[number]), choice.polytope, image, choice.origin))
    sources = [choices[number].origin for number in listed]
    return Table(
        rows, free, heads, base.reshape(-1, width), at[listed], points, counts, list(sources), programs
    )
