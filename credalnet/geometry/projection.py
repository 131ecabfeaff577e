"""The vertices of a polytope's image in a few dimensions, however many the polytope itself has.

This is the convex hull method of Lassez and Lassez. The hull of some vertices lies inside the image. A
linear program along each facet's normal either finds a further vertex or proves that the facet is real.
"""

import numpy as np

from credalnet import linalg
from credalnet.arrays import DENSE_CELLS, Floats, Matrix, dense
from credalnet.errors import NumericalError, TimeLimitError
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

_FLAT = 1e-12
# By dimension. Qhull cannot be interrupted, and its work explodes past these.
_MOST_POINTS = (1, 2, 5_000, 5_000, 2_000, 500, 200)


class _GiveUp(Exception):
    pass


def projected_vertices(polytope: Polytope, image: Matrix, budget: int, deadline: Deadline) -> Floats | None:
    """Points of the polytope that `image` sends to all the vertices of its image.

    None if that takes more than `budget` linear programs, too many dimensions, or too long.
    """
    if image.shape[0] * image.shape[1] > 10 * DENSE_CELLS:
        return None
    projection = _Projection(polytope, dense(image), budget, deadline)
    try:
        return projection.grown(projection.simplex())
    except (_GiveUp, NumericalError, TimeLimitError):
        return None


class _Projection:
    def __init__(self, polytope: Polytope, image: Floats, budget: int, deadline: Deadline) -> None:
        self.polytope, self._image, self._budget, self._deadline = polytope, image, budget, deadline

    def _beyond(self, cost: Floats, points: Floats) -> Floats | None:
        """A vertex that beats all these points, or None when the duals prove that there is none."""
        self._budget -= 1
        if self._budget < 0 or self._deadline.passed:
            raise _GiveUp
        cost = cost / np.abs(cost).max()
        reached = (points @ cost).max()
        point, bound = self.polytope.maximise(cost, self._deadline)
        if point @ cost <= reached + _FLAT and bound > reached + 10 * _FLAT:
            # Noise in a normal can tilt a face by less than HiGHS's dual tolerance.
            point, bound = self.polytope.maximise(cost, self._deadline, finely=True)
        if point @ cost > reached + _FLAT:
            return point
        if bound > reached + 10 * _FLAT:
            raise _GiveUp
        return None

    def simplex(self) -> Floats:
        """The fewest points whose images span the whole image."""
        points = self.polytope.point(self._deadline)[None]
        axes, strengths, _ = linalg.svd(self._image, full_matrices=False)
        untested = axes[:, strengths > 1e-9].T @ self._image
        while len(untested):
            found = self._beyond(untested[0], points)
            found = self._beyond(-untested[0], points) if found is None else found
            if found is None:
                untested = untested[1:]
                continue
            if len(points) == len(_MOST_POINTS):
                raise _GiveUp
            untested = linalg.svd((untested @ (found - points[0]))[None])[2][1:] @ untested
            points = np.vstack([points, found])
        return points

    def grown(self, points: Floats) -> Floats:
        """From a simplex to the whole image."""
        rank = len(points) - 1
        if not rank:
            return points
        edges = self._image @ (points[1:] - points[0]).T
        if linalg.svd(edges, compute_uv=False)[-1] < 1e-7:
            raise _GiveUp  # so thin a simplex gives coordinates that are mostly rounding
        frame, settled = linalg.pinv(edges) @ self._image, set()
        while True:
            corners, normals = _hull(points @ frame.T)
            points = points[corners]
            if len(points) > _MOST_POINTS[rank]:
                raise _GiveUp
            for normal in normals:
                key = (normal.round(12) + 0.0).tobytes()
                if key not in settled and len(points) <= 2 * _MOST_POINTS[rank]:
                    # Either way, the points now reach as far along this normal as the image does.
                    settled.add(key)
                    if (found := self._beyond(normal @ frame, points)) is not None:
                        points = np.vstack([points, found])
            if len(points) == len(corners):
                return points


def _hull(coordinates: Floats) -> tuple[np.ndarray, Floats]:
    """The rows that are vertices, and the facets' outward normals."""
    if coordinates.shape[1] == 1:
        return np.array([coordinates.argmin(), coordinates.argmax()]), np.array([[-1.0], [1.0]])
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(coordinates)
    except QhullError:
        raise _GiveUp from None
    return hull.vertices, np.unique(hull.equations[:, :-1], axis=0)
