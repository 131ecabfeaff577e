"""What a node of the search still allows a choice: some of its vertices, or a box within its polytope."""

from typing import NamedTuple, TypeAlias

import numpy as np

from credalnet.arrays import Floats, Ints, dense
from credalnet.engine.passage import Passage
from credalnet.engine.table import Picks, Program, Table
from credalnet.geometry.scaled import LinearProgram
from credalnet.limits import Deadline


class Nodes(NamedTuple):
    """A batch of nodes, one a column."""

    allowed: np.ndarray  # a flag for each listed vertex
    limits: Floats  # a lower and an upper limit for each cell of each program

    def take(self, columns: Ints) -> "Nodes":
        return Nodes(self.allowed.take(columns, axis=1), self.limits.take(columns, axis=1))


class Conflict(NamedTuple):
    """The choice to branch on in each of some nodes. Every array has one row a node."""

    columns: Ints
    choices: Ints
    shares: Floats
    best: Floats
    weights: Floats
    chosen: np.ndarray


class Listed:
    """All of a table's choices that have vertices."""

    def __init__(self, table: Table, backward: Passage, forward: Passage, offset: int) -> None:
        self._table, self.at = table, table.at
        self._flags = slice(offset, offset + table.points[..., 0].size)
        self.backward, self.forward = backward.coefficients(table.points), forward.coefficients(table.points)

    def _allowed(self, nodes: Nodes) -> np.ndarray:
        return nodes.allowed[self._flags].reshape(*self._table.points.shape[:2], -1)

    def open(self, root: Nodes) -> None:
        self._allowed(root)[..., 0] = self._table.real_vertices()

    def highest(self, shares: Floats, nodes: Nodes, deadline: Deadline) -> Floats:
        """(choice, cell, node): the best share in each cell on its own."""
        return (shares + np.where(self._allowed(nodes), 0, -np.inf)[:, :, None]).max(axis=1)

    def _losses(self, shares: Floats, best: Floats, weights: Floats, nodes: Nodes) -> Floats:
        losses = np.einsum("cvxn,cxn->cvn", best[:, None] - shares, weights)
        return np.where(self._allowed(nodes), losses, np.inf)

    def regret(
        self, shares: Floats, best: Floats, weights: Floats, nodes: Nodes, deadline: Deadline
    ) -> tuple[Floats, Floats]:
        """The least weighted regret of each choice, and how much more each vertex has."""
        losses = self._losses(shares, best, weights, nodes)
        least = losses.min(axis=1)
        return least, losses - least[:, None]

    def choose(
        self, shares: Floats, best: Floats, weights: Floats, nodes: Nodes, deadline: Deadline
    ) -> tuple[np.ndarray, Floats]:
        """The pick with the least weighted regret, and that regret."""
        losses = self._losses(shares, best, weights, nodes)
        return losses.argmin(axis=1), losses.min(axis=1)

    def picked(self, shares: Floats, chosen: np.ndarray) -> Floats:
        """(choice, cell, node): the shares of the chosen vertices."""
        return shares[np.arange(len(chosen))[:, None], chosen, :, np.arange(chosen.shape[1])].transpose(
            0, 2, 1
        )

    def through(self, passage: Passage, coefficients: Floats, received: Floats, chosen: np.ndarray) -> Floats:
        """`Passage.through` for the chosen vertices alone."""
        own = coefficients[np.arange(len(chosen))[:, None], :, chosen]
        shares = np.einsum("cnsxe,csepn->csxpn", own, received[passage.reads[self.at]])
        return shares.reshape(len(chosen), passage.width, -1)

    def picks(self, chosen: np.ndarray, node: int) -> Picks:
        return list(zip(self._table.sources, chosen[:, node].tolist(), strict=True))

    def discard(self, nodes: Nodes, hopeless: np.ndarray) -> None:
        self._allowed(nodes)[hopeless] = False

    def split(self, children: tuple[Nodes, Nodes], at: Conflict, deadline: Deadline) -> None:
        """Parts the vertices halfway between the pick and the best one where it loses the most."""
        nodes = np.arange(len(at.columns))
        lost = at.best - at.shares[nodes, at.chosen]
        cell = (lost * at.weights).argmax(axis=1)
        far = at.best[nodes, cell, None] - at.shares[nodes, :, cell] > lost[nodes, cell, None] / 2
        content = (lost[nodes, cell] <= 0).nonzero()[0]
        if len(content):
            # These are blamed for their width alone, so they are cut across it.
            choices, own = at.choices[content], np.arange(len(content))
            offsets = self._table.points[choices] - self._table.points[choices, at.chosen[content], None]
            allowed = self._allowed(children[0])[choices, :, at.columns[content]]
            lengths = np.where(allowed, (offsets**2).sum(axis=2), 0)
            along = np.einsum("nvc,nc->nv", offsets, offsets[own, lengths.argmax(axis=1)])
            far[content] = along > lengths.max(axis=1, keepdims=True) / 2
        self._allowed(children[0])[at.choices, :, at.columns] &= far
        self._allowed(children[1])[at.choices, :, at.columns] &= ~far

    def alive(self, nodes: Nodes) -> np.ndarray:
        return np.all(self._allowed(nodes).any(axis=1), axis=0)


class Unlisted:
    """One choice without vertices. Its polytope's coordinates stand where `Listed` has vertices."""

    def __init__(self, program: Program, backward: Passage, forward: Passage, offset: int) -> None:
        self._origin, self.at, self._image = program.origin, np.array([program.at]), dense(program.image)
        cells, known = len(self._image), len(program.polytope.lower)
        self._limits, self._rows = slice(offset, offset + 2 * cells), known + np.arange(cells)
        boxed = program.polytope.restricted(self._image, np.full(cells, -np.inf), np.full(cells, np.inf))
        self._program = LinearProgram(boxed.matrix, boxed.lower, boxed.upper)
        columns = self._image.T[None]
        self.backward, self.forward = backward.coefficients(columns), forward.coefficients(columns)

    def _box(self, nodes: Nodes) -> Floats:
        return nodes.limits[self._limits].reshape(2, len(self._rows), -1)

    def open(self, root: Nodes) -> None:
        self._box(root)[0], self._box(root)[1] = -np.inf, np.inf

    def _maximise(self, costs: Floats, boxes: Floats, deadline: Deadline) -> tuple[Floats, Floats]:
        """For costs (column, cell, node): the best points and the proved maxima."""
        points, bounds = np.zeros(costs.shape), np.zeros(costs.shape[1:])
        for node in range(costs.shape[2]):
            self._program.restrict(self._rows, *boxes[..., node])
            for cell in range(costs.shape[1]):
                if costs.shape[1] == 1 or costs[:, cell, node].any():
                    deadline.check("searching")
                    points[:, cell, node], bounds[cell, node] = self._program.maximise(
                        costs[:, cell, node], deadline
                    )
        return points, bounds

    def highest(self, shares: Floats, nodes: Nodes, deadline: Deadline) -> Floats:
        return self._maximise(shares[0], self._box(nodes), deadline)[1][None]

    def _best_response(
        self, shares: Floats, best: Floats, weights: Floats, nodes: Nodes, deadline: Deadline
    ) -> tuple[Floats, Floats]:
        costs = np.einsum("vxn,xn->vn", shares[0], weights[0])
        points, bounds = self._maximise(costs[:, None], self._box(nodes), deadline)
        return points.transpose(1, 0, 2), np.maximum((best * weights).sum(axis=1) - bounds, 0)

    choose = _best_response

    def regret(
        self, shares: Floats, best: Floats, weights: Floats, nodes: Nodes, deadline: Deadline
    ) -> tuple[Floats, Floats]:
        regret = self._best_response(shares, best, weights, nodes, deadline)[1]
        return regret, np.zeros((1, 0, regret.shape[1]))

    def picked(self, shares: Floats, chosen: np.ndarray) -> Floats:
        return np.einsum("cvxn,cvn->cxn", shares, chosen)

    def through(self, passage: Passage, coefficients: Floats, received: Floats, chosen: np.ndarray) -> Floats:
        return self.picked(passage.through(received, coefficients, self.at), chosen)

    def picks(self, chosen: np.ndarray, node: int) -> Picks:
        return [(self._origin, chosen[0, :, node].copy())]

    def discard(self, nodes: Nodes, hopeless: np.ndarray) -> None:
        """There are no vertices to discard."""

    def split(self, children: tuple[Nodes, Nodes], at: Conflict, deadline: Deadline) -> None:
        """Cuts the box between the pick and the point that the worst-served cell wants."""
        for column, _, shares, best, weights, chosen in zip(*at, strict=True):
            cell = ((best - chosen @ shares) * weights).argmax()
            box = self._box(children[0])[..., column, None]
            wanted = self._maximise(shares[:, cell, None, None], box, deadline)[0][:, 0, 0]
            ends = self._image @ chosen, self._image @ wanted
            coordinate = np.abs(ends[0] - ends[1]).argmax()
            middle = (ends[0][coordinate] + ends[1][coordinate]) / 2
            self._box(children[0])[1, coordinate, column] = middle
            self._box(children[1])[0, coordinate, column] = middle

    def alive(self, nodes: Nodes) -> np.ndarray:
        return np.ones(nodes.limits.shape[1], dtype=bool)


Options: TypeAlias = Listed | Unlisted
