"""The least value of a weighted sum of forms, estimated from the dual solutions that the frequencies favour.

Any dual solution gives a valid bound, so a poor model of the frequencies costs width and not coverage
(Ji, Lei and Spector, "Model-agnostic covariate-assisted inference on partially identified causal effects").
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.family import LinearFamily
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.estimates import Estimate
from causal_frontend.sampling.nuisance import FOLDS
from causal_frontend.sampling.programs import Inputs, Programs, Solution, centres_of, nearest
from causal_frontend.sampling.sources import Sheet, Whole
from causal_frontend.sampling.ties import guarded_basis
from credalnet.backend import Deadline, Floats

_KEPT_CELLS = 3 * 10**7
_SEARCHED_ROWS = 4000
_LOSS = 0.04  # of a typical standard error, that unsolved programs may add to the width
_GROUPS, _GROUPS_IF_LARGE, _LARGE = 24, 8, 100  # the last in rows of a matrix
_TRUSTS = (1.0, 0.5, 0.2, 0.0)  # in how the fitted frequencies vary with the covariates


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
        self._trusts: dict[Hashable, tuple[float, ...]] = {}
        sample, self._centres = source.sample(_SEARCHED_ROWS), np.zeros((1, 0))
        if len(family.moving):
            points = sample.frequencies[:, family.moving]
            centres = centres_of(points, _GROUPS if len(family.scales) < _LARGE else _GROUPS_IF_LARGE)
            self._centres = centres[np.unique(nearest(points, centres))]
        self._few = self.inputs(sample)
        cells = 2 * (self._few.weights.shape[1] + self._few.targets.shape[1]) * source.size
        self._kept = [*map(self.inputs, source.sheets())] if self._whole or cells <= _KEPT_CELLS else None
        noise = np.linalg.norm(source.spread(self._few.target_changes), axis=0)
        noise = np.where(family.uncertain, np.maximum(noise, 1e-2 * (noise.max(initial=0) or 1)), 0)
        stops = list(itertools.accumulate((len(block.targets) for block in family.blocks), initial=0))
        self.programs = [
            Programs(family, block, slice(start, stop), self._few, noise, seed, deadline)
            for block, start, stop in zip(family.blocks, stops, stops[1:], strict=False)
        ]

    def inputs(self, sheet: Sheet) -> Inputs:
        family, (base, frequencies, changes, folds) = self.family, sheet
        groups = np.zeros(len(base), np.intp)
        if len(moving := family.moving):
            groups = nearest(frequencies[:, moving], self._centres)
            frequencies, changes = frequencies.copy(), changes.copy()
            changes[:, moving] += base[:, None] * (frequencies[:, moving] - self._centres[groups])
            frequencies[:, moving] = self._centres[groups]
        targets = (each * family.scales for each in family.targets.at(frequencies, changes))
        return Inputs(base, folds, groups, *family.weights.at(frequencies, changes), *targets)

    def _all_inputs(self) -> Iterator[Inputs]:
        return iter(self._kept) if self._kept is not None else map(self.inputs, self.source.sheets())

    def _search(self, solution: Solution) -> Solution:
        """Without covariates all rows have one program, and so one basis."""
        for programs in self.programs:
            if self._whole:
                costs, targets = (each[:1] for each in programs.problems(solution, self._few))
                programs.bases[0].improve(costs, targets, self._deadline, tolerance=0)
                return solution._replace(
                    basis=int(programs.bases[0].choose(costs, targets, self._deadline)[0])
                )
            programs.search(solution, _LOSS / math.sqrt(self.source.size))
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
        return Totals(estimates, fitted[:, 0] if self._whole else fitted @ self.source.shares)

    def scores(self, solution: Solution, inputs: Inputs) -> Floats:
        """(with the correction or without, form, row)."""
        family = self.family
        values, changes = family.known @ inputs.weights.T, family.known @ inputs.weight_changes.T
        for programs in self.programs:
            into, (priced, slopes) = (
                np.eye(len(values))[:, programs.form_of],
                programs.scores(solution, inputs),
            )
            values, changes = values + into @ priced.T, changes + into @ slopes.T
        return np.array([inputs.base * values + changes, inputs.base * values])

    def response(self, estimate: Estimate, inputs: Inputs) -> Floats:
        """How the estimate moves with each row's changes, in a sheet whose `base` is zero."""
        scores = {
            each: self.scores(each, inputs)[0] for each in {solution for solution, _ in estimate.slopes}
        }
        moves = (slope * scores[solution][form] for (solution, form), slope in estimate.slopes.items())
        return sum(moves, np.zeros(len(inputs.base)))

    def best(
        self, multipliers: Floats, confidence: float | None, end: Hashable
    ) -> tuple[list[Estimate], float]:
        """The totals that give the best bound, and the margin that allows for ties at this `confidence`.

        Calls for the same `end` go on with the trust that the first one chose.
        """
        solution, margin = Solution(tuple(multipliers)), 0.0
        if self.programs and not self._whole:
            if end not in self._trusts:
                solution = self._validated(self._search(solution))
                self._trusts[end] = solution.trusts
                return self._totals(solution).estimates, margin
            solution = solution._replace(trusts=self._trusts[end])
        if self.programs and self._whole and confidence is not None:
            solution, margin = self._guarded(solution, confidence)
        else:
            solution = self._search(solution)
        return self._totals(solution).estimates, margin

    def _validated(self, plain: Solution) -> Solution:
        """Each fold trusts the fitted frequencies as far as gives the best confidence limit in the other
        folds.

        Noise in them picks poor dual solutions. With no trust at all, the covariates play no part in those.
        """
        rivals = [plain._replace(trusts=(trust,) * FOLDS) for trust in _TRUSTS]

        def sums(solution: Solution, inputs: Inputs) -> Floats:
            return solution.multipliers @ self.scores(solution, inputs)[0]

        fitted = sums(plain, self._few)
        lead = fitted - sums(self._search(rivals[-1]), self._few)
        same = np.abs(lead).max() <= 1e-9 * np.abs(fitted).max()
        if same or lead.mean() > 3 * lead.std() / math.sqrt(len(lead)):
            return plain
        folds = np.concatenate([each.folds for each in self._all_inputs()])
        scores = [
            np.concatenate([sums(rival, each) for each in self._all_inputs()])
            for rival in map(self._search, rivals)
        ]

        def elsewhere(parts: Floats) -> Floats:
            return parts.sum() - np.bincount(folds, parts, FOLDS)

        def error(parts: Floats) -> Floats:
            return np.sqrt(np.maximum(elsewhere(parts**2), 0))

        estimates, merits = [*map(self.source.estimate, scores)], []
        for estimate in estimates:
            parts = np.asarray(estimate.influence)
            limit = estimate.value + elsewhere(parts) / (1 - 1 / FOLDS) - 2 * error(parts)
            # A rival must gain more than the error of its gain, or noise would decide.
            merits.append(limit - error(parts - estimates[0].influence))
        return plain._replace(trusts=tuple(_TRUSTS[best] for best in np.argmax(merits, axis=0)))

    def _guarded(self, plain: Solution, confidence: float) -> tuple[Solution, float]:
        (programs,), inputs, spread = self.programs, self._few, self.source.spread

        def formula(basis: int) -> Floats:
            scores = plain.multipliers @ self.scores(plain._replace(basis=basis), inputs)[0]
            return np.append(scores[0], spread(scores))

        costs, targets = (each[0] for each in programs.problems(plain, inputs))
        noise, size = spread(inputs.target_changes), self.source.size
        basis, margin = guarded_basis(
            programs.bases[0], costs, targets, noise, formula, size, confidence, self._rng, self._deadline
        )
        return plain._replace(basis=basis), margin

    def misfit(self) -> Estimate:
        """By how much the frequencies break constraints that the model puts on them, if it is positive."""
        if not (self.programs and self.family.testable):
            return Estimate(0.0)
        return self.source.estimate(
            np.sum([each.misses(self._all_inputs()) for each in self.programs], axis=0)
        )
