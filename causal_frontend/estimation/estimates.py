"""Estimates that carry their sampling error through arithmetic, which is the delta method."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from credalnet.arrays import Floats
from credalnet.compound.arithmetic import Interval


@dataclass(frozen=True, eq=False)
class Estimate:
    """`loadings` are its parts of independent standard errors, which all estimates from a source share."""

    value: float
    loadings: Floats | float = 0.0
    footing: float = math.inf  # the fewest standard errors by which anything that it divides by clears zero

    @property
    def error(self) -> float:
        return float(np.linalg.norm(np.ravel(self.loadings)))

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value + other.value, self.loadings + other.loadings, min(self.footing, other.footing)
        )

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, -self.loadings, self.footing)

    def __mul__(self, other: "Estimate") -> "Estimate":
        footing = min(self.footing, other.footing)
        if math.isinf(self.value) or math.isinf(other.value):
            return Estimate(self.value * other.value if self.value and other.value else 0.0, 0.0, footing)
        return Estimate(
            self.value * other.value, self.loadings * other.value + other.loadings * self.value, footing
        )

    def inverse(self) -> "Estimate":
        if math.isinf(self.value):
            return Estimate(0.0)
        footing = min(self.footing, abs(self.value) / self.error if self.error else math.inf)
        return Estimate(1 / self.value, -self.loadings / self.value**2, footing)


Ends = tuple[Estimate, Estimate]


def critical(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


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
    z, found = critical(confidence), []
    for sign, end, limit in zip((-1, 1), ends, limits, strict=True):
        if end.footing < z:
            found.append(limit)
        elif limits == (0, math.inf) and 0 < end.value < math.inf:
            found.append(end.value * math.exp(sign * min(z * end.error / end.value, 700)))
        else:
            found.append(end.value + sign * z * end.error)
    return max(found[0], limits[0]) + 0.0, min(found[1], limits[1]) + 0.0
