"""Drops the points of a set that can never be the only best one. When in doubt, a point stays."""

import numpy as np

from credalnet import linalg
from credalnet.arrays import Floats, Ints, distinct_rows
from credalnet.errors import NumericalError

_FLAT = 1e-13
_DELICATE = 1e-6
_FEW = 10
# Qhull's work explodes with the dimension, and it cannot be interrupted.
_HULL_POINTS = {2: 2_000_000, 3: 1_000_000, 4: 20_000, 5: 600}
_LEADERS = 48


def affine_frame(points: Floats) -> tuple[Floats, Floats]:
    """Well-spread coordinates of the points in their affine hull, and the linear map that gives them."""
    centred = points - points.mean(axis=0)
    reduced = linalg.qr(centred, mode="r") if len(points) > 4 * points.shape[1] else centred
    axes = linalg.svd(reduced, full_matrices=False)[2].T
    coordinates = centred @ axes
    extent = np.abs(coordinates).max(axis=0)
    wide = extent > _FLAT
    return coordinates[:, wide] / extent[wide], axes[:, wide] / extent[wide]


def prune(points: Floats, signs: Floats | None = None, *, relative: bool = False) -> Ints:
    """The rows to keep, for an unknown linear objective.

    `signs` is 1 where more is known to be better, -1 where less is, and 0 where that is not known.
    With `relative`, tiny entries are told apart too, since a later division can magnify them.
    """
    everything = np.arange(len(points))
    highest, lowest = points.max(axis=0), points.min(axis=0)
    varying: np.ndarray = highest - lowest > 1e-14 * highest
    if not varying.any():
        return everything[:1]
    points = points[:, varying] / highest[varying]
    signs = np.zeros(points.shape[1]) if signs is None else signs[varying]
    kept = _undominated(points * signs) if signs.all() else everything
    if len(kept) <= 2:
        return kept
    points = points[kept]
    if relative:
        tiny = points < _DELICATE
        tiny &= (tiny & (points > 0)).any(axis=0)
        if tiny.any():
            # Each pattern of tiny entries is pruned among itself, at its own scale.
            patterns = np.unique(tiny, axis=0, return_inverse=True)[1].ravel()
            if patterns.any():
                groups = [(patterns == pattern).nonzero()[0] for pattern in range(patterns.max() + 1)]
                return kept[np.concatenate([g[prune(points[g], signs, relative=True)] for g in groups])]
            return kept[prune(points, signs, relative=True)]
    return kept[_extreme(points)]


def _undominated(points: Floats) -> Ints:
    """Removes rows that another matches or beats in every column, for as long as that pays."""
    waiting = np.argsort(-points.sum(axis=1), kind="stable")
    columns = np.ascontiguousarray(points.T)
    kept = []
    while len(waiting):
        leaders, count = waiting[:_LEADERS], len(waiting)
        beats = np.arange(len(leaders))[:, None] < np.arange(count)
        for column in columns:
            beats &= column[leaders, None] >= column[waiting] * (1 - 1e-14 * np.sign(column[waiting]))
        alive = np.logical_not(beats.any(axis=0))
        kept.append(leaders[alive[:_LEADERS]])
        waiting = waiting[_LEADERS:][alive[_LEADERS:]]
        if count > 2_000 and len(waiting) > 0.97 * count:
            break
    return np.concatenate([*kept, waiting])


def _extreme(points: Floats) -> Ints:
    count, width = points.shape
    if width == 1:
        return np.array([points.argmin(), points.argmax()])
    if count <= _FEW or width == 2:
        offsets = points - points[0]
        row, column = divmod(int(np.abs(offsets).argmax()), width)
        along = offsets[:, column] / (offsets[row, column] or 1)
        if np.abs(offsets - along[:, None] * offsets[row]).max() <= _FLAT:
            return np.unique([along.argmin(), along.argmax()])
        if count <= _FEW:
            return np.arange(count)
    if width <= 256:
        try:
            coordinates = affine_frame(points)[0]
        except NumericalError:
            return distinct_rows(points)
        rank = coordinates.shape[1]
        if rank == 0:
            return np.zeros(1, dtype=np.intp)
        if rank == 1:
            return np.array([coordinates.argmin(), coordinates.argmax()])
        if count <= _HULL_POINTS.get(rank, 0):
            from scipy.spatial import ConvexHull, QhullError

            try:
                return ConvexHull(coordinates).vertices.astype(np.intp)
            except QhullError:
                return distinct_rows(points)  # too degenerate to trust
    return distinct_rows(points.round(14))
