"""From a query as it was written to estimates of its two ends."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError, Contexts, Frequencies
from causal_frontend.compile.family import LinearFamily
from causal_frontend.compile.fractions import Fraction, Fractions, Side
from causal_frontend.data.grids import Grid
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Expression
from causal_frontend.sampling import estimates
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.estimates import Ends, Estimate
from causal_frontend.sampling.scores import Scorer
from causal_frontend.sampling.sources import Whole
from credalnet import ImpossibleEvidenceError
from credalnet.backend import Deadline, Floats, Solver, folded

_TINY = 1e-9
_DEAREST = 1e3  # the highest price of an assumption, where it and the query have the same range


class Estimator:
    """From the whole sample's frequencies taken as certain, unless `source` says otherwise."""

    def __init__(
        self,
        knowledge: Knowledge,
        expression: Expression,
        grids: Mapping[str, Grid],
        deadline: Deadline,
        source: Literal["certain", "sampled", "fitted"] = "certain",
        seed: int = 0,
        unreached: Contexts = frozenset(),
    ) -> None:
        fractions = self.fractions = Fractions(knowledge, expression, grids, deadline)
        self.factors = Frequencies(
            knowledge.graph, knowledge.people, grids, fractions.sizes, fractions.variables, unreached
        )
        self.family = LinearFamily(fractions, self.factors, deadline, apart=source == "fitted")
        for side in fractions.sides:
            if any(self.family.leaves_free(below) for _, _, below in side.parts if below is not None):
                raise BeyondOnePolytopeError(
                    f"the assumption {side.text!r} has conditions that the data do not fix"
                )
        used = self.family.factors
        frequencies = (
            CrossFitted(knowledge, self.factors, used, seed, deadline)
            if source == "fitted"
            else Whole(self.factors, used, certain=source == "certain")
        )
        self.scorer, self._count = Scorer(self.family, frequencies, seed, deadline), len(fractions.layouts)
        self.merged = any(len(fractions.components[members].causes) > 1 for members in self.family.free)
        self.apart = 0
        """How many parts with different ends the query's arithmetic joined."""
        self.breaches: list[tuple[str, Estimate]] = []
        self._deadline = deadline
        self._rows, self._offsets = self._side_rows()

    def ends(self, confidence: float | None = None) -> Ends:
        """With `confidence`, ties are allowed for: the ends are such that Wald's rule gives the interval."""
        self.apart = 0

        def leaf(fraction: Fraction) -> Ends:
            low = self._least(fraction.least, 1.0, fraction.below, confidence)
            high = -self._least(fraction.most, -1.0, fraction.below, confidence)
            self.apart += high.value - low.value > _TINY * max(1, abs(low.value))
            return estimates.within((low, high), fraction.limits)

        found = folded(self.fractions.tree, leaf, lambda n: (Estimate(n), Estimate(n)), estimates.combined)
        return estimates.within(found, self.fractions.limits)

    def _sum(self, *parts: tuple[int, float]) -> Floats:
        return sum((weight * np.eye(self._count)[form] for form, weight in parts), np.zeros(self._count))

    def _least(self, above: int, sign: float, below: int | None, confidence: float | None) -> Estimate:
        """The least `sign * above / below`: by Newton's method, the t at which `above - t * below` is 0."""
        if below is None:
            return self._bound(confidence, (above, sign))[0]
        totals = self.scorer.totals(self._sum((below, -1.0))).estimates
        if totals[below].value <= _TINY:
            if abs(totals[above].value) > _TINY:
                return Estimate(math.copysign(math.inf, sign * totals[above].value)).opened()
            raise ImpossibleEvidenceError(
                "the condition, or what the query divides by, is estimated to have no probability",
                "change it",
            )
        found = Estimate(sign) * totals[above] * totals[below].inverse()
        move = Estimate(math.inf)
        for step in range(21):
            settled = step == 20 or abs(move.value) <= 0.02 * found.error + _TINY * abs(found.value)
            if settled and (confidence is None or isinstance(self.scorer.source, CrossFitted)):
                break
            t = found.value
            left, totals = self._bound(confidence if settled else None, (above, sign), (below, -t))
            if totals[below].value <= _TINY:
                # The best models make the denominator vanish, so t is the end unless there is none.
                if left.value < -_TINY * max(1, abs(t)):
                    return Estimate(-math.inf)
                return Estimate(t) if left.error <= _TINY else found.opened()
            move = left * totals[below].inverse()
            found = Estimate(t) + move
            if settled:
                break
        return found

    def _bound(self, confidence: float | None, *parts: tuple[int, float]) -> tuple[Estimate, list[Estimate]]:
        """The least of a sum of forms, and each form where it is reached."""
        prices, mixed = self._prices(objective := self._sum(*parts))
        totals, margin = self.scorer.best(objective + prices @ self._rows, confidence, parts[0])
        found = Estimate(-margin)
        for weight, total in zip(objective, totals, strict=True):
            found = found + Estimate(float(weight)) * total if weight else found
        for price, side in zip(prices, self.fractions.sides, strict=True):
            found = found + Estimate(float(price)) * _excess(side, totals) if price else found
        if prices.any():
            totals = [replace(total, value=float(value)) for total, value in zip(totals, mixed, strict=True)]
        return found, totals

    def _side_rows(self) -> tuple[Floats, Floats]:
        """Each assumption about the whole population, as `row @ forms + offset <= 0`."""
        sides = self.fractions.sides
        rows, offsets = np.zeros((len(sides), self._count)), np.array([side.constant for side in sides])
        known = self.scorer.totals(np.zeros(self._count)).estimates if sides else []
        for number, side in enumerate(sides):
            for weight, above, below in side.parts:
                if below is not None and known[below].value <= _TINY:
                    raise ImpossibleEvidenceError(
                        f"a condition in {side.text!r} never holds in the data; drop it"
                    )
                rows[number, above] += weight / (1 if below is None else known[below].value)
            best = self.scorer.totals(rows[number])
            self.breaches.append((side.text, _excess(side, best.estimates)))
            # Noise in the fitted frequencies may leave no model, and then the search takes the nearest.
            offsets[number] -= max(rows[number] @ best.fitted + offsets[number], 0) + 1e-6 * side.scale
        return rows, offsets

    def _prices(self, objective: Floats) -> tuple[Floats, Floats]:
        """Lagrange's multipliers of those assumptions, by cutting planes. Any at all give a valid bound.

        Also the forms at the mixture of models that meets the assumptions, as no single one may.
        """
        sides = self.fractions.sides
        prices = best = np.zeros(len(sides))
        planes, reached, highest, mixed = [], [], -math.inf, np.zeros(0)
        scale = float(np.abs(objective) @ self.fractions.scales) or 1.0
        least = np.append(prices, -np.inf)
        most = np.array([*(_DEAREST * scale / side.scale for side in sides), np.inf])
        for _ in range(40 if sides else 0):
            totals, fitted = self.scorer.totals(objective + prices @ self._rows)
            reached.append([total.value for total in totals])
            level, slopes = objective @ fitted, self._rows @ fitted + self._offsets
            if level + prices @ slopes > highest:
                best, highest = prices, float(level + prices @ slopes)
            planes.append([*-slopes, 1.0, level])
            table = np.array(planes)
            solver = Solver(table[:, :-1], np.full(len(table), -np.inf), table[:, -1], least, most)
            top, _, mixture = solver.maximise(np.eye(len(most))[-1], self._deadline)
            prices, mixed = top[:-1], mixture @ np.array(reached)
            if top[-1] - highest <= 1e-7 * scale:
                break
        if any(p > 0.99 * _DEAREST * scale / s.scale for p, s in zip(best, sides, strict=True)):
            raise IncompatibleDataError(
                "the assumptions together contradict the fitted frequencies; drop one"
            )
        return best, mixed


def _excess(side: Side, totals: list[Estimate]) -> Estimate:
    found = Estimate(side.constant)
    for weight, above, below in side.parts:
        found = found + Estimate(weight) * totals[above] * (
            Estimate(1.0) if below is None else totals[below].inverse()
        )
    return found
