"""The least value of a weighted sum of forms, estimated from the dual solutions that the frequencies favour.

Any dual solution gives a valid bound, so a poor model of the frequencies costs width and not coverage
(Ji, Lei and Spector, "Model-agnostic covariate-assisted inference on partially identified causal effects").
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.forms import LinearFamily
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.estimates import Estimate, critical
from causal_frontend.sampling.sources import Sheet, Whole
from credalnet.backend import Bases, Deadline, Floats, Ints, qr

_KEPT_CELLS = 3 * 10**7
_SEARCHED_ROWS = 4000
_LOSS = 0.04  # of a typical standard error, that unsolved programs may add to the width
_DRAWS, _NEAR_DRAWS = 20_000, 400


class Inputs(NamedTuple):
    """A sheet as the family reads it: its weights and targets, each with their changes."""

    base: Floats
    weights: Floats
    weight_changes: Floats
    targets: Floats
    target_changes: Floats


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
        self.bases = None
        if family.free:
            noise = np.sqrt(squares)
            noise = np.where(family.uncertain, np.maximum(noise, 1e-2 * (noise.max() or 1)), 0)
            self.bases = Bases(family.matrix, family.costs, noise, seed)

    def inputs(self, sheet: Sheet) -> Inputs:
        family = self.family
        targets = (each * family.scales for each in family.targets.at(sheet.frequencies, sheet.changes))
        return Inputs(sheet.base, *family.weights.at(sheet.frequencies, sheet.changes), *targets)

    def _all_inputs(self) -> Iterator[Inputs]:
        return iter(self._kept) if self._kept is not None else map(self.inputs, self.source.sheets())

    def _costs(self, multipliers: Floats, inputs: Inputs) -> Floats:
        return inputs.weights[:, self.family.weight_of] * multipliers[self.family.form_of]

    def _chosen(self, bases: Bases, costs: Floats, inputs: Inputs) -> Ints:
        if self._whole:
            return np.repeat(bases.choose(costs[:1], inputs.targets[:1], self._deadline), len(costs))
        return bases.choose(costs, inputs.targets, self._deadline)

    def totals(self, multipliers: Floats) -> Totals:
        """At the models that make this sum of the forms least."""
        if self.bases is not None:
            costs, noise = self._costs(multipliers, self._few), 1 / math.sqrt(self.source.size)
            self.bases.improve(costs, self._few.targets, self._deadline, _LOSS * noise)
        scores, fitted = np.concatenate(
            [self.scores(multipliers, each) for each in self._all_inputs()], axis=2
        )
        return Totals(
            [self.source.estimate(each) for each in scores],
            np.array([self.source.estimate(each).value for each in fitted]),
        )

    def scores(self, multipliers: Floats, inputs: Inputs, basis: int | None = None) -> Floats:
        """(with the correction or without, form, row)."""
        family = self.family
        values, changes = family.known @ inputs.weights.T, family.known @ inputs.weight_changes.T
        if self.bases is not None:
            costs = self._costs(multipliers, inputs)
            chosen = self._chosen(self.bases, costs, inputs) if basis is None else np.full(len(costs), basis)
            priced, slopes = _priced(self.bases, chosen, inputs)
            weights, moves = (each[:, family.weight_of] for each in (inputs.weights, inputs.weight_changes))
            into = np.eye(len(values))[:, family.form_of]
            values = values + into @ (weights * priced).T
            changes = changes + into @ (weights * slopes + moves * priced).T
        return np.array([inputs.base * values + changes, inputs.base * values])

    def guarded(self, multipliers: Floats, confidence: float) -> tuple[Totals, float]:
        """Without covariates: the totals at the basis whose confidence limit is best, and its further margin.

        The margin allows for having picked among formulas that nearly tie (Chernozhukov, Lee and Rosen).
        """
        (inputs,), bases, z = self._all_inputs(), self.bases, critical(confidence)
        if bases is None:
            return self.totals(multipliers), 0.0
        costs, near = self._costs(multipliers, inputs)[:1], math.sqrt(math.log(self.source.size + 2))
        noise = self.source.spread(inputs.target_changes)
        draws = self._rng.standard_normal((_NEAR_DRAWS, len(noise)))
        moved = inputs.targets[0] + near * draws @ noise
        bases.learn(costs[0], inputs.targets[0], self._deadline)
        bases.improve(np.repeat(costs, len(moved), axis=0), moved, self._deadline, tolerance=0)
        usable = np.flatnonzero(np.isfinite(bases.values(costs, inputs.targets[:1])[0]))
        scores = np.array([multipliers @ self.scores(multipliers, inputs, int(basis))[0] for basis in usable])
        scores = np.column_stack([scores[:, 0], self.source.spread(scores.T).T])
        # Several bases may give one formula.
        distinct = np.unique(np.round(scores / (np.abs(scores).max() or 1), 9), axis=0, return_index=True)[1]
        usable, scores = usable[distinct], scores[distinct]
        behind = scores[scores[:, 0].argmax()] - scores
        rivals = behind[:, 0] <= near * np.linalg.norm(behind[:, 1:], axis=1)
        usable, values, parts = usable[rivals], scores[rivals, 0], scores[rivals, 1:]
        errors = np.linalg.norm(parts, axis=1)
        noisy, bar = errors > 1e-9 * errors.max(), z
        if noisy.sum() > 1:
            # If nearly every draw had a formula of its own, only those draws have surely met their best.
            units = (parts[noisy] / errors[noisy, None]).T
            if len(scores) <= _NEAR_DRAWS / 4:
                units = qr(units, mode="r")
                draws = self._rng.standard_normal((_DRAWS, len(units)))
            worst = (draws @ units).max(axis=1)
            bar = max(z, float(np.quantile(worst, (1 + confidence) / 2)))
        best = int(np.argmax(values - bar * errors))
        found, fitted = self.scores(multipliers, inputs, int(usable[best]))
        return Totals([self.source.estimate(each) for each in found], fitted[:, 0]), (bar - z) * errors[best]

    def misfit(self) -> Estimate:
        """By how much the frequencies break constraints that the model puts on them, if it is positive."""
        if self.bases is None or not self.family.testable:
            return Estimate(0.0)
        distance, parts = self.bases.distance, []
        distance.improve(np.ones((len(self._few.base), 1)), self._few.targets, self._deadline, tolerance=1e-3)
        for inputs in self._all_inputs():
            misses, slopes = _priced(
                distance, self._chosen(distance, np.ones((len(inputs.base), 1)), inputs), inputs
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
