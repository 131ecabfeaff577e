"""Estimates that carry their influence function through arithmetic, which is the delta method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from causal_frontend.data.design import Design
from credalnet.backend import Floats, Interval

_NORMAL = 200  # degrees of freedom, from which t is within 1% of it


@dataclass(frozen=True, eq=False)
class Estimate:
    """`influence` is each row's part in its error. A number that is certain has none, and no design."""

    value: float
    influence: Floats | float = 0.0
    design: Design | None = None
    slopes: Mapping[Any, float] = field(default_factory=dict)  # along the totals that it was worked out from
    divisors: tuple["Estimate", ...] = ()  # all that it was divided by, each of which must be clear of zero
    unseen: float = 0.0  # a further error, which thin evidence leaves possible and the rows do not show
    freedom: float = math.inf  # that such evidence leaves

    @cached_property
    def error(self) -> float:
        if self.design is None or not isinstance(self.influence, np.ndarray):
            return self.unseen
        return math.hypot(self.design.error(self.influence), self.unseen)

    @property
    def degrees_of_freedom(self) -> float:
        return min(self.freedom, self.design.freedom if self.design else math.inf)

    def __add__(self, other: "Estimate") -> "Estimate":
        return self._with(other, self.value + other.value, 1.0, 1.0)

    def __neg__(self) -> "Estimate":
        return self._with(Estimate(0.0), -self.value, -1.0, 0.0)

    def __mul__(self, other: "Estimate") -> "Estimate":
        if math.isinf(self.value) or math.isinf(other.value):
            value = self.value * other.value if self.value and other.value else 0.0
            return Estimate(value, divisors=self.divisors + other.divisors)
        return self._with(other, self.value * other.value, other.value, self.value)

    def inverse(self) -> "Estimate":
        if math.isinf(self.value):
            return Estimate(0.0)
        return self._with(Estimate(0.0, divisors=(self,)), 1 / self.value, -1 / self.value**2, 0.0)

    def opened(self) -> "Estimate":
        """The same value, for which no sample vouches."""
        return replace(self, divisors=(Estimate(0.0),))

    def margin(self, confidence: float) -> float:
        return critical(confidence, self.degrees_of_freedom) * self.error

    def is_open(self, confidence: float) -> bool:
        return any(abs(each.value) <= each.margin(confidence) for each in self.divisors)

    def _with(self, other: "Estimate", value: float, mine: float, theirs: float) -> "Estimate":
        """The chain rule, for a function of the two with these derivatives."""
        slopes = {
            key: mine * self.slopes.get(key, 0) + theirs * other.slopes.get(key, 0)
            for key in {**self.slopes, **other.slopes}
        }
        influence = mine * self.influence + theirs * other.influence
        return Estimate(value, influence, self.design or other.design, slopes, self.divisors + other.divisors)


Ends = tuple[Estimate, Estimate]


def critical(confidence: float, freedom: float = math.inf) -> float:
    """Of Student's t, for a two-sided interval."""
    if freedom >= _NORMAL:
        return NormalDist().inv_cdf((1 + confidence) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + confidence) / 2))


def combined(operator: str, left: Ends, right: Ends) -> Ends:
    """Interval arithmetic."""
    low, high = right
    if operator == "/":
        if low.value < 0 < high.value or low.value == high.value == 0:
            return Estimate(-math.inf), Estimate(math.inf)
        right = (
            high.inverse() if high.value else Estimate(-math.inf),
            low.inverse() if low.value else Estimate(math.inf),
        )
    elif operator == "-":
        right = -high, -low
    if operator in "+-":
        return left[0] + right[0], left[1] + right[1]
    products = sorted((a * b for a in left for b in right), key=lambda each: each.value)
    # Of equal products, as with a factor of zero, the least sure one speaks.
    least, most = (
        max((p for p in products if p.value == products[i].value), key=lambda p: p.error) for i in (0, -1)
    )
    return least, most


def within(ends: Ends, limits: Interval) -> Ends:
    """Ends that noise has crossed meet in the middle, and none lies beyond what is possible."""
    low, high = (end.value for end in ends)
    if low > high:
        low = high = (low + high) / 2
    low, high = (min(max(value, limits[0]), limits[1]) + 0.0 for value in (low, high))
    return replace(ends[0], value=low), replace(ends[1], value=high)


def covering(ends: Ends, limits: Interval, confidence: float) -> Interval:
    """Wald's interval. A positive ratio gets it on the scale of its logarithm."""
    found = []
    for sign, end, limit in zip((-1, 1), ends, limits, strict=True):
        if end.is_open(confidence):
            found.append(limit)
        elif limits == (0, math.inf) and 0 < end.value < math.inf:
            found.append(end.value * math.exp(sign * min(end.margin(confidence) / end.value, 700)))
        else:
            found.append(end.value + sign * end.margin(confidence))
    return max(found[0], limits[0]) + 0.0, min(found[1], limits[1]) + 0.0
