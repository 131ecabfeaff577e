"""The least value of a weighted sum of forms, estimated from the dual solutions that the frequencies favour.

Any dual solution gives a valid bound, so a poor model of the frequencies costs width and not coverage
(Ji, Lei and Spector, "Model-agnostic covariate-assisted inference on partially identified causal effects").
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.forms import LinearFamily
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.estimates import Estimate
from causal_frontend.sampling.nuisance import FOLDS
from causal_frontend.sampling.sources import Sheet, Whole
from causal_frontend.sampling.ties import guarded_basis
from credalnet.backend import Bases, Deadline, Floats, Ints

_KEPT_CELLS = 3 * 10**7
_SEARCHED_ROWS = 4000
_LOSS = 0.04  # of a typical standard error, that unsolved programs may add to the width
_TRUSTS = (1.0, 0.5, 0.2, 0.0)  # in how the fitted frequencies vary with the covariates


class Inputs(NamedTuple):
    """A sheet as the family reads it: its weights and targets, each with their changes."""

    base: Floats
    folds: Ints
    weights: Floats
    weight_changes: Floats
    targets: Floats
    target_changes: Floats


class Solution(NamedTuple):
    """Which dual solution each row gets: one `basis` for all, or the best for this sum of the forms."""

    multipliers: tuple[float, ...]
    trusts: tuple[float, ...] = (1.0,) * FOLDS  # for each fold
    basis: int | None = None


class Totals(NamedTuple):
    """Of each form, at the best models for one sum of them."""

    estimates: list[Estimate]
    fitted: Floats  # by the frequencies alone, without the correction


class Scorer:
    def __init__(
        self, family: LinearFamily, source: Whole | CrossFitted, seed: int, deadline: Deadline
    ) -> None:
        self.family, self.source, self._deadline = family, source, deadline
        self._rng, self._whole = np.random.default_rng(seed), isinstance(source, Whole)
        self._kept: list[Inputs] | None = []
        cells, parts, squares = 0, [], 0.0
        for inputs in map(self.inputs, source.sheets()):
            cells += 2 * (inputs.weights.size + inputs.targets.size)
            self._kept = [*self._kept, inputs] if self._kept is not None and cells <= _KEPT_CELLS else None
            step = len(inputs.base) if self._whole else max(1, source.size // _SEARCHED_ROWS)
            parts.append([each[:: int(step)].copy() for each in inputs])
            squares = squares + (source.spread(inputs.target_changes) ** 2).sum(axis=0)
        self._few = Inputs(*map(np.concatenate, zip(*parts, strict=True)))
        self._pooled = np.average(self._few.targets, axis=0, weights=self._few.base + 1e-300)
        self.bases = None
        if family.free:
            noise = np.sqrt(squares)
            noise = np.where(family.uncertain, np.maximum(noise, 1e-2 * (noise.max() or 1)), 0)
            self.bases = Bases(family.matrix, family.costs, noise, seed)

    def inputs(self, sheet: Sheet) -> Inputs:
        family = self.family
        targets = (each * family.scales for each in family.targets.at(sheet.frequencies, sheet.changes))
        return Inputs(sheet.base, sheet.folds, *family.weights.at(sheet.frequencies, sheet.changes), *targets)

    def _all_inputs(self) -> Iterator[Inputs]:
        return iter(self._kept) if self._kept is not None else map(self.inputs, self.source.sheets())

    def _program(self, solution: Solution, inputs: Inputs) -> tuple[Floats, Floats]:
        """The costs and the targets by which each row's basis is chosen."""
        costs = inputs.weights[:, self.family.weight_of] * np.take(solution.multipliers, self.family.form_of)
        if min(solution.trusts) == 1:
            return costs, inputs.targets
        trust = np.take(solution.trusts, inputs.folds)[:, None]
        return costs, self._pooled + trust * (inputs.targets - self._pooled)

    def _chosen(self, bases: Bases, costs: Floats, targets: Floats) -> Ints:
        if self._whole:
            return np.repeat(bases.choose(costs[:1], targets[:1], self._deadline), len(costs))
        return bases.choose(costs, targets, self._deadline)

    def _search(self, solution: Solution) -> Solution:
        if self.bases is not None:
            tolerance = _LOSS / math.sqrt(self.source.size)
            self.bases.improve(*self._program(solution, self._few), self._deadline, tolerance)
        return solution

    def totals(self, multipliers: Floats) -> Totals:
        """At the models that make this sum of the forms least, going by the frequencies."""
        return self._totals(self._search(Solution(tuple(multipliers))))

    def _totals(self, solution: Solution) -> Totals:
        scores, fitted = np.concatenate([self.scores(solution, each) for each in self._all_inputs()], axis=2)
        estimates = [
            replace(self.source.estimate(each), slopes={(solution, form): 1.0})
            for form, each in enumerate(scores)
        ]
        return Totals(estimates, np.array([self.source.estimate(each).value for each in fitted]))

    def scores(self, solution: Solution, inputs: Inputs) -> Floats:
        """(with the correction or without, form, row)."""
        family = self.family
        values, changes = family.known @ inputs.weights.T, family.known @ inputs.weight_changes.T
        if self.bases is not None:
            if solution.basis is None:
                chosen = self._chosen(self.bases, *self._program(solution, inputs))
            else:
                chosen = np.full(len(inputs.base), solution.basis)
            priced, slopes = _priced(self.bases, chosen, inputs)
            weights, moves = (each[:, family.weight_of] for each in (inputs.weights, inputs.weight_changes))
            into = np.eye(len(values))[:, family.form_of]
            values = values + into @ (weights * priced).T
            changes = changes + into @ (weights * slopes + moves * priced).T
        return np.array([inputs.base * values + changes, inputs.base * values])

    def response(self, estimate: Estimate, inputs: Inputs) -> Floats:
        """How the estimate moves with each row's changes, in a sheet whose `base` is zero."""
        scores = {
            each: self.scores(each, inputs)[0] for each in {solution for solution, _ in estimate.slopes}
        }
        moves = (slope * scores[solution][form] for (solution, form), slope in estimate.slopes.items())
        return sum(moves, np.zeros(len(inputs.base)))

    def best(self, multipliers: Floats, confidence: float | None) -> tuple[list[Estimate], float]:
        """The totals that give the best bound, and the margin that allows for ties at this `confidence`."""
        plain, margin = Solution(tuple(multipliers)), 0.0
        if self.bases is None:
            solution = plain
        elif not self._whole:
            solution = self._validated(self._search(plain))
        elif confidence is None:
            solution = self._search(plain)
        else:
            solution, margin = self._guarded(self.bases, plain, confidence)
        return self._totals(solution).estimates, margin

    def _validated(self, plain: Solution) -> Solution:
        """Each fold trusts the fitted frequencies as far as gives the best bound in the other folds.

        Noise in them picks poor dual solutions. With no trust at all, the covariates play no part in those.
        """
        rivals = [plain._replace(trusts=(trust,) * FOLDS) for trust in _TRUSTS]

        def sums(solution: Solution, inputs: Inputs) -> Floats:
            return solution.multipliers @ self.scores(solution, inputs)[0]

        lead = sums(plain, self._few) - sums(self._search(rivals[-1]), self._few)
        same = np.abs(lead).max() <= 1e-9 * np.abs(sums(plain, self._few)).max()
        if same or lead.mean() > 4 * lead.std() / math.sqrt(len(lead)):
            return plain
        folds = np.concatenate([each.folds for each in self._all_inputs()])
        gains = []
        for rival in map(self._search, rivals):
            parts = self.source.shares * np.concatenate([sums(rival, each) for each in self._all_inputs()])
            gains.append(parts.sum() - np.bincount(folds, parts, FOLDS))
        return plain._replace(trusts=tuple(_TRUSTS[best] for best in np.argmax(gains, axis=0)))

    def _guarded(self, bases: Bases, plain: Solution, confidence: float) -> tuple[Solution, float]:
        (inputs,), spread = self._all_inputs(), self.source.spread

        def formula(basis: int) -> Floats:
            scores = plain.multipliers @ self.scores(plain._replace(basis=basis), inputs)[0]
            return np.append(scores[0], spread(scores))

        costs, targets = (each[0] for each in self._program(plain, inputs))
        noise, size = spread(inputs.target_changes), self.source.size
        basis, margin = guarded_basis(
            bases, costs, targets, noise, formula, size, confidence, self._rng, self._deadline
        )
        return plain._replace(basis=basis), margin

    def misfit(self) -> Estimate:
        """By how much the frequencies break constraints that the model puts on them, if it is positive."""
        if self.bases is None or not self.family.testable:
            return Estimate(0.0)
        distance, parts = self.bases.distance, []
        distance.improve(np.ones((len(self._few.base), 1)), self._few.targets, self._deadline, tolerance=1e-3)
        for inputs in self._all_inputs():
            misses, slopes = _priced(
                distance, self._chosen(distance, np.ones((len(inputs.base), 1)), inputs.targets), inputs
            )
            # A constraint that the frequencies merely touch is no evidence.
            parts.append((inputs.base * misses[:, 0] + slopes[:, 0]) * (misses[:, 0] > 1e-7))
        return self.source.estimate(np.concatenate(parts))


def _priced(bases: Bases, chosen: Ints, inputs: Inputs) -> tuple[Floats, Floats]:
    """Each row's costs under its basis, and their changes."""
    values, changes = np.empty((2, len(chosen), bases.duals(0).shape[0]))
    for basis in np.flatnonzero(np.bincount(chosen)).tolist():
        rows, duals = np.flatnonzero(chosen == basis), bases.duals(basis).T
        values[rows], changes[rows] = inputs.targets[rows] @ duals, inputs.target_changes[rows] @ duals
    return values, changes
