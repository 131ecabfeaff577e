"""The point of a polytope under which some counts are likeliest, accurate in the rarest cell too.

It is a fully corrective Frank–Wolfe method. A linear program along the gradient adds a vertex to a mixture,
and a Newton step, a non-negative least-squares problem, moves the weights. The gradient is a ratio of
observed to fitted counts, so a cell of eight in a billion weighs as much as any other. A mixture lies
exactly on the faces that the optimum lies on, where an interior-point method would leave a remainder.
"""

import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, stacked
from credalnet.errors import NumericalError
from credalnet.geometry.polytope import Polytope, connected_components
from credalnet.limits import Deadline
from credalnet.linalg import nnls

_CONVERGED = 1e-11  # the relative change of a cell in a Newton step
_ACCURATE = 1e-7


def covering_vertices(allowed: Polytope, cells: Matrix, deadline: Deadline) -> tuple[list[Floats], Ints]:
    """Vertices among which each entry of `cells @ x` is positive somewhere, and those that never are."""
    doubtful, vertices = np.ones(cells.shape[0], dtype=bool), []
    while doubtful.any():
        deadline.check("testing the data")
        vertex = allowed.maximise(cells.T @ doubtful.astype(float), deadline)[0]
        positive = cells @ vertex > 1e-12
        if not (positive & doubtful).any():
            break
        vertices.append(vertex)
        doubtful &= ~positive
    return vertices, doubtful.nonzero()[0]


def likeliest(
    allowed: Polytope, cells: Matrix, counts: Floats, start: list[Floats], deadline: Deadline
) -> Floats:
    """A point that maximises `counts @ log(cells @ x)`. `start` are covering vertices."""
    vertices = list(start)
    images = np.array([cells @ vertex for vertex in vertices]).T
    row_labels, column_labels = connected_components(stacked([cells, allowed.matrix]))
    row_labels = row_labels[: len(counts)]
    groups = (np.flatnonzero(row_labels == label) for label in np.unique(row_labels))
    active = parts = [(rows, _Mixture(images[rows], counts[rows])) for rows in groups]
    for _ in range(200 + 20 * len(counts)):
        deadline.check("refitting the data")
        gradient = np.zeros(len(counts))
        for rows, mixture in active:
            gradient[rows] = mixture.ratios / mixture.ratios.max()
        # One vertex serves all parts, as no row links them.
        vertices.append(allowed.maximise(cells.T @ gradient, deadline)[0])
        image = cells @ vertices[-1]
        active = [
            (rows, mixture) for rows, mixture in active if mixture.improve(image[rows], len(vertices) - 1)
        ]
        if not active:
            break
        for unused in set(range(1, len(vertices))).difference(*(each.numbers.tolist() for _, each in parts)):
            vertices[unused] = vertices[0]  # frees its memory
    if any(mixture.change > _ACCURATE for _, mixture in parts):
        raise NumericalError(
            "the likeliest distribution could not be found accurately; merge the rarest states"
        )
    point = vertices[0].copy()
    for rows, mixture in parts:
        columns = np.flatnonzero(column_labels == row_labels[rows[0]])
        point[columns] = mixture.weights @ np.array([vertices[number][columns] for number in mixture.numbers])
    return point


class _Mixture:
    """Weights on some of the vertices, which have these `numbers`."""

    def __init__(self, images: Floats, counts: Floats) -> None:
        self._images, self.numbers = np.unique(images, axis=1, return_index=True)
        self._shares = counts / counts.sum()
        self.weights = np.full(self._images.shape[1], 1 / self._images.shape[1])
        self.change, self._stalls = np.inf, 0
        for _ in range(3):  # EM puts each weight near its scale, which Newton's steps would only halve
            self.weights = self.weights * (self.ratios @ self._images)

    @property
    def fitted(self) -> Floats:
        return self._images @ self.weights

    @property
    def ratios(self) -> Floats:
        return self._shares / self.fitted

    def improve(self, image: Floats, number: int) -> bool:
        """Takes a Newton step with one more point. False if there was nothing left to gain."""
        fitted, before = self.fitted, self.change
        images, weights = np.column_stack([self._images, image]), np.append(self.weights, 0)
        # On the simplex, the quadratic model is the norm of `system @ w`. The last row stands for that
        # constraint: a multiple of the best w minimises the whole.
        system = np.sqrt(self._shares)[:, None] * (images / fitted[:, None] - 2)
        system = np.vstack([system, np.ones(len(weights))])
        norms = np.linalg.norm(system, axis=0)
        try:
            target = nnls(system / norms, np.eye(1, len(system), len(fitted))[0], maxiter=30 * len(norms))[0]
        except NumericalError:
            return False
        target = target / norms / (target / norms).sum()
        moves = images @ target / fitted - 1
        self.change = float(np.abs(moves).max())
        step = 1.0
        # Nearer than this, the model is as good as exact, and a gain is mostly rounding.
        if self.change > 1e-3:
            step = min(1.0, 0.9 / max(-moves.min(), 0.9))
            while step > 1e-6 and self._shares @ np.log1p(step * moves) < step * (self._shares @ moves) / 4:
                step /= 2
        weights = (1 - step) * weights + step * target
        self._images, self.weights = images[:, weights > 0], weights[weights > 0]
        self.numbers = np.append(self.numbers, number)[weights > 0]
        self._stalls = self._stalls + 1 if before / 2 < self.change < _ACCURATE else 0
        return self.change > _CONVERGED and self._stalls < 5
