"""Two forms of multilinear `SimplexRows`: a full table over the joint states, and a sum of products."""

import math

import numpy as np

from credalnet.arrays import Floats
from credalnet.local.contraction import SumProduct


class DenseRows:
    """`matrix @ joint`, for the product of independent distributions with one in each block."""

    def __init__(self, matrix: Floats, shape: list[int], blocks: list[slice]) -> None:
        self._matrix, self._shape, self._blocks = matrix, shape, blocks

    def values(self, points: Floats) -> Floats:
        return _joint(points, self._blocks) @ self._matrix.T

    def jacobian(self, points: Floats) -> Floats:
        if len(self._blocks) == 1:
            return np.broadcast_to(self._matrix, (len(points), *self._matrix.shape))
        grid, parts = self._matrix.reshape(len(self._matrix), *self._shape), []
        for axis, block in enumerate(self._blocks):
            others = _joint(points, [each for each in self._blocks if each != block])
            unfolded = np.moveaxis(grid, axis + 1, 1).reshape(-1, others.shape[1])
            parts.append((others @ unfolded.T).reshape(len(points), len(grid), self._shape[axis]))
        return np.concatenate(parts, axis=2)

    def gradient(self, points: Floats, weights: Floats) -> Floats:
        return np.asarray((weights[:, None] @ self.jacobian(points))[:, 0])

    def expected(self, points: Floats, counts: Floats) -> tuple[Floats, Floats]:
        joint = _joint(points, self._blocks)
        values = joint @ self._matrix.T
        posterior = (counts / np.maximum(values, 1e-300)) @ self._matrix
        posterior *= joint
        if len(self._blocks) == 1:
            return posterior, values
        grid, axes = posterior.reshape(len(points), *self._shape), range(1, len(self._shape) + 1)
        return np.hstack([grid.sum(axis=tuple(a for a in axes if a != axis)) for axis in axes]), values


def _joint(points: Floats, blocks: list[slice]) -> Floats:
    joint = points[:, blocks[0]]
    for block in blocks[1:]:
        joint = (joint[:, :, None] * points[:, None, block]).reshape(len(points), -1)
    return joint


class FactoredRows:
    """Events of a mixture model: independent roots, and tables that are drawn from given some of the roots.

    The first blocks are the roots' distributions. Each other is a table, with the `shape` of its roots and a
    `mask` by (event, draw), whose last column marks the events that do not read the table. Within the sum,
    every array has the axes (*roots, run, event).
    """

    def __init__(
        self,
        total: SumProduct,
        blocks: list[slice],
        shapes: list[tuple[int, ...]],
        masks: list[Floats],
        weighting: Floats | None,
    ) -> None:
        """Without a `weighting`, the rows are the events."""
        self._sum, self._weighting = total, weighting
        self._roots = blocks[: len(blocks) - len(masks)]
        self._tables = list(zip(blocks[len(self._roots) :], shapes, masks, strict=True))

    def _sums(self, points: Floats) -> list[Floats]:
        arrays = [points[:, block].T[:, :, None] for block in self._roots]
        for block, shape, mask in self._tables:
            table = points[:, block].reshape(len(points), math.prod(shape), -1).swapaxes(0, 1)
            chances = table.reshape(-1, table.shape[2]) @ mask[:, :-1].T + mask[:, -1]
            arrays.append(chances.reshape(*shape, len(points), len(mask)))
        return self._sum.partial_sums(arrays)

    def _weighted(self, events: Floats) -> Floats:
        return events if self._weighting is None else events @ self._weighting.T

    def values(self, points: Floats) -> Floats:
        return self._weighted(self._sums(points)[-1])

    def _slopes(self, sums: list[Floats]) -> list[Floats]:
        """For each block, by (run, event, joint state of its roots)."""
        return [each.reshape(-1, *sums[-1].shape).transpose(1, 2, 0) for each in self._sum.derivatives(sums)]

    def jacobian(self, points: Floats) -> Floats:
        slopes = self._slopes(self._sums(points))
        for number, (_, _, mask) in enumerate(self._tables, len(self._roots)):
            slope = np.ascontiguousarray(slopes[number])
            slopes[number] = np.einsum("reu,ew->reuw", slope, mask[:, :-1]).reshape(*slope.shape[:2], -1)
        whole = np.concatenate(slopes, axis=2)
        return whole if self._weighting is None else self._weighting @ whole

    def _backward(self, sums: list[Floats], weights: Floats) -> Floats:
        of_events = weights if self._weighting is None else weights @ self._weighting
        slopes = [slope * of_events[:, :, None] for slope in self._slopes(sums)]
        parts = [slope.sum(axis=1) for slope in slopes[: len(self._roots)]]
        for slope, (_, _, mask) in zip(slopes[len(parts) :], self._tables, strict=True):
            parts.append((slope.swapaxes(1, 2) @ mask[:, :-1]).reshape(len(of_events), -1))
        return np.hstack(parts)

    def gradient(self, points: Floats, weights: Floats) -> Floats:
        return self._backward(self._sums(points), weights)

    def expected(self, points: Floats, counts: Floats) -> tuple[Floats, Floats]:
        sums = self._sums(points)
        values = self._weighted(sums[-1])
        return points * self._backward(sums, counts / np.maximum(values, 1e-300)), values
