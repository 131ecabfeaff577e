"""One block's linear program for every row, answered from the few bases that occur.

Where its matrix moves with some frequencies, rows are grouped by those. A group shares the matrix at its
centre, and each row's distance from there counts as one more change to its frequencies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.blocks import Block
from causal_frontend.compile.family import LinearFamily
from causal_frontend.sampling.nuisance import FOLDS
from credalnet.backend import Bases, Deadline, Floats, Ints


class Inputs(NamedTuple):
    """A sheet as the family reads it: its weights and targets, each with their changes."""

    base: Floats
    folds: Ints
    groups: Ints
    weights: Floats
    weight_changes: Floats
    targets: Floats
    target_changes: Floats


class Solution(NamedTuple):
    """Which dual solution each row gets: one `basis` for all, or the best for this sum of the forms."""

    multipliers: tuple[float, ...] | Floats  # for all rows, or by row
    trusts: tuple[float, ...] = (1.0,) * FOLDS  # for each fold
    basis: int | None = None


class Programs:
    """`rows` are the block's among the family's targets.

    `few` has some rows of every group, to search with.
    """

    def __init__(
        self,
        family: LinearFamily,
        block: Block,
        rows: slice,
        few: Inputs,
        noise: Floats,
        seed: int,
        deadline: Deadline,
    ) -> None:
        self._rows, self._few, self._deadline = rows, few, deadline
        self.form_of = np.array([form for form, _ in block.sums])
        self._weight_of = [family.chains[chain] for _, chain in block.sums]
        self._moving = [(family.chains[chain], matrix) for chain, matrix in block.moving.items()]
        self.bases, pooled = [], []
        for _, inside in self._grouped(few):
            weights = few.weights[inside][0]
            matrix = block.matrix + sum(weights[number] * part for number, part in self._moving)
            self.bases.append(Bases(matrix, block.costs, noise[rows], seed))
            pooled.append(np.average(few.targets[inside, rows], axis=0, weights=few.base[inside] + 1e-300))
        self._pooled = np.array(pooled)

    def _grouped(self, inputs: Inputs) -> Iterator[tuple[int, Ints | slice]]:
        if not self._moving:
            yield 0, slice(None)
            return
        for group in np.unique(inputs.groups).tolist():
            yield group, np.flatnonzero(inputs.groups == group)

    def problems(self, solution: Solution, inputs: Inputs) -> tuple[Floats, Floats]:
        """The costs and the targets by which each row's basis is chosen."""
        costs = inputs.weights[:, self._weight_of] * np.take(solution.multipliers, self.form_of, axis=-1)
        targets = inputs.targets[:, self._rows]
        if min(solution.trusts) == 1:
            return costs, targets
        pooled = self._pooled[inputs.groups] if self._moving else self._pooled
        return costs, pooled + np.take(solution.trusts, inputs.folds)[:, None] * (targets - pooled)

    def search(self, solution: Solution, tolerance: float, inputs: Inputs | None = None) -> None:
        inputs = inputs or self._few
        costs, targets = self.problems(solution, inputs)
        for group, inside in self._grouped(inputs):
            self.bases[group].improve(costs[inside], targets[inside], self._deadline, tolerance)

    def scores(self, solution: Solution, inputs: Inputs) -> tuple[Floats, Floats]:
        """By (row, sum): its value under the row's basis, and the change to that."""
        values, slopes = self._priced(self.bases, *self.problems(solution, inputs), inputs, solution.basis)
        weights, moves = inputs.weights[:, self._weight_of], inputs.weight_changes[:, self._weight_of]
        return weights * values, weights * slopes + moves * values

    def misses(self, inputs: Iterator[Inputs]) -> Floats:
        """Each row's score for how far its targets are from any that leave a point."""
        distances, parts = [bases.distance for bases in self.bases], []
        for group, inside in self._grouped(self._few):
            targets = self._few.targets[inside, self._rows]
            distances[group].improve(np.ones((len(targets), 1)), targets, self._deadline, tolerance=1e-3)
        for each in inputs:
            misses, slopes = self._priced(
                distances, np.ones((len(each.base), 1)), each.targets[:, self._rows], each
            )
            # A constraint that the frequencies merely touch is no evidence.
            parts.append((each.base * misses[:, 0] + slopes[:, 0]) * (misses[:, 0] > 1e-7))
        return np.concatenate(parts)

    def _priced(
        self, known: list[Bases], costs: Floats, guides: Floats, inputs: Inputs, basis: int | None = None
    ) -> tuple[Floats, Floats]:
        values, slopes = np.empty((2, *costs.shape))
        targets, changes = inputs.targets[:, self._rows], inputs.target_changes[:, self._rows]
        for group, inside in self._grouped(inputs):
            bases, places = known[group], np.arange(len(costs))[inside]
            chosen = (
                bases.choose(costs[inside], guides[inside], self._deadline)
                if basis is None
                else np.full(len(places), basis)
            )
            for number in np.flatnonzero(np.bincount(chosen)).tolist():
                rows, duals = places[chosen == number], bases.duals(number).T
                values[rows], slopes[rows] = targets[rows] @ duals, changes[rows] @ duals
                for weight, matrix in self._moving:
                    pull = targets[rows] @ (bases.times(matrix, number).T @ duals)
                    slopes[rows] -= inputs.weight_changes[rows, weight, None] * pull
        return values, slopes


def centres_of(points: Floats, count: int) -> Floats:
    """The means of up to `count` groups, made by halving the most spread one along its most spread column."""
    groups = [points]
    while len(groups) < count:
        spreads = [len(group) * group.var(axis=0) for group in groups]
        widest = int(np.argmax([spread.max() for spread in spreads]))
        if spreads[widest].max() < 1e-8 * len(points):
            break
        group = groups.pop(widest)
        column = group[:, spreads[widest].argmax()]
        groups += [group[column <= column.mean()], group[column > column.mean()]]
    return np.array([group.mean(axis=0) for group in groups])


def nearest(points: Floats, centres: Floats) -> Ints:
    return np.argmin((centres**2).sum(axis=1) - 2 * points @ centres.T, axis=1)
