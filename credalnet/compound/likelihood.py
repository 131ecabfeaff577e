"""The model of a programme under which some counts are likeliest.

With linear constraints that is a concave problem. Otherwise each step solves one, with the constraints made
linear around the current model, from starts that SCIP and chance provide.
"""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from credalnet.arrays import Floats, Matrix, dense
from credalnet.compound.polish import Polisher
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Model, Programme
from credalnet.compound.reduction import Reduced
from credalnet.compound.search import Search
from credalnet.errors import TimeLimitError
from credalnet.geometry import likelihood
from credalnet.geometry.lp import ProvedEmptyError
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

_STARTS = 3
_GLOBAL_SEARCH = 10.0  # seconds at most, as it may never finish
_SAME_CELL = 5e-7  # half of the sixth decimal


class Likeliest(NamedTuple):
    model: Model
    proved: bool
    confirmed: bool  # proved, or else SCIP's search finished and two starts led to the same cells


def likeliest_model(
    programme: Programme, counts: Mapping[Polynomial, float], deadline: Deadline, seed: int = 0
) -> Likeliest:
    """Maximises `sum(count * log(atom))`, for multiples of atoms."""
    reduced = Reduced(programme, counts, [*programme.positive, *counts], deadline)
    atoms = set().union(*(each.atoms for each in counts), *(side.polynomial.atoms for side in reduced.sides))
    search, weights = Search(reduced, atoms, seed), np.array(list(counts.values()))
    block, cells = search.block, reduced.rows(list(counts), search.block)
    concave = _concave(block.polytope, cells, weights, deadline)
    if not reduced.sides and not programme.positive:
        return Likeliest(block.model(concave), proved=True, confirmed=True)
    searching = deadline.share(0.4).within(_GLOBAL_SEARCH)
    near: list[Floats] = []
    with suppress(TimeLimitError):
        near += search.likely_points(dict(zip(counts, cells @ concave, strict=True)), weights, searching)
    searched = bool(near) and not searching.passed
    starts = itertools.chain(near, search.inner_points(_STARTS, deadline))
    ends = [_local_maximum(search.polisher, cells, weights, start, deadline) for start in starts]
    if not ends:
        if (model := search.any_model(deadline)) is None:
            raise TimeLimitError("the time limit ran out while looking for the likeliest model")
        ends = [_local_maximum(search.polisher, cells, weights, block.point(model), deadline)]
    best = max(ends, key=lambda point: weights @ np.log(cells @ point))
    proved = bool(weights @ np.log((cells @ concave) / (cells @ best)) < 1e-9 * weights.sum())
    reached = sum(np.abs(cells @ (point - best)).max() < _SAME_CELL for point in ends)
    confirmed = proved or (searched and reached > 1 and not deadline.passed)
    return Likeliest(block.model(best), proved, bool(confirmed))


def _concave(allowed: Polytope, cells: Matrix, weights: Floats, deadline: Deadline) -> Floats:
    start, never = likelihood.covering_vertices(allowed, cells, deadline)
    if len(never):
        raise ProvedEmptyError("no model makes every count possible")
    return likelihood.likeliest(allowed, cells, weights, start, deadline)


def _local_maximum(
    polisher: Polisher, cells: Matrix, weights: Floats, point: Floats, deadline: Deadline
) -> Floats:
    def score(point: Floats) -> float:
        return float(weights @ np.log(cells @ point) / weights.sum())

    def step(point: Floats, least: Floats, width: Floats, box: Polytope) -> tuple[Floats, Floats] | None:
        # A further column, held at one, carries the cells' values at the box's corner.
        matrix = np.pad(dense(box.matrix), (0, 1))
        matrix[-1, -1] = 1
        allowed = Polytope(matrix, np.append(box.lower, 1), np.append(box.upper, 1))
        shares = _concave(allowed, np.column_stack([dense(cells) * width, cells @ least]), weights, deadline)
        moved = least + width * shares[:-1]
        return (moved, 0 * point) if score(moved) > score(point) + 1e-14 else None

    with suppress(TimeLimitError):
        for better in polisher.trust_region(point, score, step, 1e-7, deadline):
            point = better
    return point
