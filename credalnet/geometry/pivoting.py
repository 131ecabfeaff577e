"""The vertices of `{x >= 0: A x = b}`, by walking from basis to basis.

Unlike cddlib, the walk can be stopped by a size or a deadline, and it cannot lose a vertex silently: the
bases of a slightly perturbed polytope form a connected graph, and each vertex has at least one of them.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from credalnet import linalg
from credalnet.arrays import Floats, Ints, distinct_rows
from credalnet.errors import NumericalError
from credalnet.geometry.lp import NOISE
from credalnet.limits import Deadline

_PIVOT = 1e-11
_PERTURBATION = 1e-11
_FEW_BASES = 150
_CHUNK_CELLS = 2**20


def echelon(matrix: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The same consistent equations in reduced row echelon form, without the redundant ones."""
    work = np.column_stack([matrix, target])
    work /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True, initial=0), 1e-300)
    kept = []
    for row in range(len(work)):
        column = np.abs(work[row, :-1]).argmax()
        if abs(work[row, column]) > _PIVOT:
            pivot = work[row] / work[row, column]
            touched = work[:, column].nonzero()[0]
            work[touched] -= work[touched, column, None] * pivot
            work[row] = pivot
            kept.append(row)
    work = work[kept]
    work[np.abs(work) < 1e-15] = 0
    return work[:, :-1], work[:, -1]


def vertices_of(
    matrix: Floats, target: Floats, start: Callable[[], Floats], limit: int, deadline: Deadline
) -> Floats | None:
    """All vertices, or None past `limit` bases or the deadline. `start` gives any one of them."""
    matrix, target = echelon(matrix, target)
    rank, size = matrix.shape
    if math.comb(size, rank) <= _FEW_BASES:
        bases = _all_bases(size, rank)
        bases = bases[np.abs(np.linalg.det(_square(matrix, bases))) > 1e-14]
    else:
        walked = _walk(matrix, target, _basis_at(matrix, start()), limit, deadline)
        if walked is None:
            return None
        bases = walked
    step = max(1, _CHUNK_CELLS // rank**2)
    chunks = [bases[first : first + step] for first in range(0, len(bases), step)]
    try:
        values = np.concatenate([linalg.solve_linear(_square(matrix, chunk), target) for chunk in chunks])
    except NumericalError:
        return None
    points = np.zeros((len(bases), size))
    points[np.arange(len(bases))[:, None], bases] = values
    points = points[values.min(axis=1) > -100 * _PERTURBATION]
    points[points < NOISE] = 0
    # A vertex is determined by its support.
    return points[distinct_rows(np.sign(points))] if len(points) else None


@cache
def _all_bases(size: int, rank: int) -> Ints:
    return np.array(list(itertools.combinations(range(size), rank)))


def _square(matrix: Floats, bases: Ints) -> Floats:
    return matrix[:, bases].transpose(1, 0, 2)


def _basis_at(matrix: Floats, vertex: Floats) -> Ints:
    """Independent columns that include the vertex's support."""
    rest, basis = matrix.copy(), []
    for _ in range(len(matrix)):
        norms = np.linalg.norm(rest, axis=0)
        needed = np.where(norms > 1e-9, vertex, 0)
        column = int(needed.argmax() if needed.any() else norms.argmax())
        direction = rest[:, column] / norms[column]
        rest -= np.outer(direction, direction @ rest)
        basis.append(column)
    return np.array(basis)


def _walk(matrix: Floats, target: Floats, first: Ints, limit: int, deadline: Deadline) -> Ints | None:
    rank, size = matrix.shape
    random = np.random.default_rng(0)
    try:
        values = np.maximum(linalg.solve_linear(matrix[:, first], target), 0)
    except NumericalError:
        return None
    # Moving the first vertex off its degenerate facets leaves no ties in any ratio test.
    system = np.column_stack(
        [matrix, matrix[:, first] @ (values + _PERTURBATION * random.uniform(0.1, 1, rank))]
    )
    codes = np.asarray(random.integers(0, 2**63, size, dtype=np.uint64))
    seen = {int(codes[first].sum())}
    found, waiting = [], first[None]
    step = max(1, _CHUNK_CELLS // (rank * size))
    while len(waiting):
        if len(seen) > limit or deadline.passed:
            return None
        bases, waiting = waiting[:step], waiting[step:]
        found.append(bases)
        try:
            tableau = linalg.inv(_square(matrix, bases)) @ system
        except NumericalError:
            return None
        rates, values = tableau[..., :-1], tableau[..., -1:]
        if values.min() < -10 * _PERTURBATION:
            return None  # rounding has left the polytope, so the list cannot be trusted
        blocks = rates > _PIVOT
        leaving = np.divide(values, rates, out=np.full(rates.shape, np.inf), where=blocks).argmin(axis=1)
        outside = blocks.any(axis=1)
        outside[np.arange(len(bases))[:, None], bases] = False
        source, entering = outside.nonzero()
        position = leaving[source, entering]
        keys = codes[bases].sum(axis=1)[source] - codes[bases[source, position]] + codes[entering]
        keys, firsts = np.unique(keys, return_index=True)
        listed = keys.tolist()
        new = firsts[np.array([key not in seen for key in listed], dtype=bool)]
        seen.update(listed)
        neighbours = bases[source[new]]
        neighbours[np.arange(len(new)), position[new]] = entering[new]
        waiting = np.concatenate([waiting, neighbours])
    return np.concatenate(found)
