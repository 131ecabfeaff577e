"""Vertices to half-spaces and back, by cddlib.

In floating point cddlib can lose vertices and facets without a word, so each of its answers is held
against the pivoting walk, which shares no code with it.
"""

import math

import numpy as np

from credalnet import linalg
from credalnet.arrays import Floats, dense
from credalnet.errors import NumericalError, TooLargeError
from credalnet.geometry.polytope import Polytope
from credalnet.limits import DEFAULT_SECONDS, MAX_VERTICES, Deadline, require_at_most
from credalnet.signals import reraise_if_callers

_FLAT = 1e-13
_CDD_VERTICES = 1_000  # cddlib cannot be interrupted, and slows down quadratically


def simplex_part(matrix: Floats, bounds: Floats) -> Polytope:
    """The distributions with `matrix @ p <= bounds`."""
    # Opposite half-spaces share one row, so that an equality written as two of them is one again.
    signs = np.where(matrix[np.arange(len(matrix)), (matrix != 0).argmax(axis=1)] < 0, -1.0, 1.0)
    merged: dict[bytes, tuple[Floats, float, float]] = {}
    sides = [(np.ones(matrix.shape[1]), sign, sign) for sign in (1.0, -1.0)]
    for row, sign, bound in [*sides, *zip(matrix * signs[:, None] + 0.0, signs, bounds, strict=True)]:
        _, lower, upper = merged.get(row.tobytes(), (row, -np.inf, np.inf))
        merged[row.tobytes()] = (
            (row, lower, min(upper, bound)) if sign > 0 else (row, max(lower, -bound), upper)
        )
    rows, lowers, uppers = map(np.array, zip(*merged.values(), strict=True))
    # Limits that differ by rounding alone are one equality. Tiny ones in the right order stay apart.
    same = np.isclose(lowers, uppers, rtol=1e-14, atol=1e-14 * (lowers > uppers))
    return Polytope(rows, np.where(same, uppers, lowers), uppers)


def to_vertices(polytope: Polytope) -> Floats:
    walked = polytope.vertices(MAX_VERTICES, Deadline(DEFAULT_SECONDS))
    if walked is None:
        raise TooLargeError(
            f"the vertices of this set cannot be listed (the limit is {MAX_VERTICES:,}); "
            "keep it as half-spaces, which queries can use as they are"
        )
    if len(walked) > _CDD_VERTICES or _most_faces(polytope.size + len(polytope.lower), polytope.size) > 1e7:
        return walked
    import cdd

    matrix = dense(polytope.matrix)
    sides = np.vstack([matrix, -matrix, -np.eye(polytope.size)])
    ends = np.concatenate([polytope.upper, -polytope.lower, np.zeros(polytope.size)])
    sides, ends = sides[np.isfinite(ends)], ends[np.isfinite(ends)]
    try:
        table = cdd.matrix_from_array(np.column_stack([ends, -sides]), rep_type=cdd.RepType.INEQUALITY)
        listed = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(table)).array)
    except RuntimeError as error:  # its own report of a numerical inconsistency
        reraise_if_callers(error)
        return walked
    found = listed.reshape(-1, polytope.size + 1)[:, 1:]
    kept: list[Floats] = []
    for point in [*walked, *np.maximum(found[(found @ sides.T - ends).max(axis=1) < 1e-12], 0)]:
        if not kept or np.abs(np.array(kept) - point).max(axis=1).min() > 1e-11:
            kept.append(point)
    return np.array(kept)


def to_halfspaces(points: Floats) -> tuple[Floats, Floats]:
    """`A` and `b` such that the distributions with `A @ p <= b` are the hull of these ones."""
    size = points.shape[1]
    coordinates, frame = _affine_frame(points)
    rank = coordinates.shape[1]
    require_at_most(
        _most_faces(len(points), rank),
        MAX_VERTICES,
        "the possible number of facets",
        "keep the set as vertices",
    )
    spanned = np.vstack([frame.T / np.linalg.norm(frame, axis=0)[:, None], np.ones(size)])
    flat = linalg.svd(spanned)[2][rank + 1 :]
    matrix = np.vstack([flat, -flat, _facet_normals(coordinates) @ frame.T])
    matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=0)
    bounds = (points @ matrix.T).max(axis=0)
    _require_same_hull(points, simplex_part(matrix, bounds))
    return matrix, bounds


def distance_to_hull(points: Floats, point: Floats) -> float:
    # These are distributions, so the cone is enough.
    return float(linalg.nnls(points.T, point, maxiter=100 * len(points))[1])


def _facet_normals(coordinates: Floats) -> Floats:
    count, rank = coordinates.shape
    if rank < 2:
        return np.vstack([np.eye(rank), -np.eye(rank)])
    import cdd

    table = cdd.matrix_from_array(
        np.column_stack([np.ones(count), coordinates]), rep_type=cdd.RepType.GENERATOR
    )
    try:
        normals = -np.array(cdd.copy_inequalities(cdd.polyhedron_from_matrix(table)).array)[:, 1:]
    except RuntimeError as error:
        reraise_if_callers(error)
        raise NumericalError(
            f"cddlib could not find this set's facets ({error}); keep it as vertices"
        ) from None
    return normals[normals.any(axis=1)]


def _require_same_hull(points: Floats, polytope: Polytope) -> None:
    back = polytope.vertices(MAX_VERTICES, Deadline(DEFAULT_SECONDS))
    if back is None or any(
        np.abs(points - vertex).max(axis=1).min() > 1e-8 and distance_to_hull(points, vertex) > 1e-8
        for vertex in back
    ):
        raise NumericalError("this set's half-spaces could not be confirmed; keep it as vertices")


def _most_faces(count: int, dimension: int) -> int:
    """McMullen's bound on the facets of a hull of `count` points, or on the vertices of as many facets."""
    half, rest = dimension // 2, (dimension + 1) // 2
    return math.comb(max(count - rest, 0), half) + math.comb(max(count - half - 1, 0), max(rest - 1, 0))


def _affine_frame(points: Floats) -> tuple[Floats, Floats]:
    """Well-spread coordinates of the points in their affine hull, and the linear map that gives them."""
    centred = points - points.mean(axis=0)
    reduced = linalg.qr(centred, mode="r") if len(points) > 4 * points.shape[1] else centred
    axes = linalg.svd(reduced, full_matrices=False)[2].T
    coordinates = centred @ axes
    extent = np.abs(coordinates).max(axis=0)
    wide = extent > _FLAT
    return coordinates[:, wide] / extent[wide], axes[:, wide] / extent[wide]
