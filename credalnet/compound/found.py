"""What a solver has attained and proved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from credalnet.result import DECIMALS, EXACT, Resolution

FINEST = 1e-8  # what SCIP's tolerance leaves of a probability


@dataclass
class Found:
    outer: list[float]
    values: list[float] = field(default_factory=lambda: [math.inf, -math.inf])
    models: list[Any] = field(default_factory=lambda: [None, None])
    reached: tuple[float, float] = math.inf, -math.inf  # by models that are known elsewhere
    resolution: Resolution = DECIMALS

    def offer(self, value: float, model: Any) -> None:
        for end, better in enumerate((value < self.values[0], value > self.values[1])):
            if better or (self.models[end] is None and not math.isnan(value)):
                self.values[end], self.models[end] = value, model

    def prove(self, limits: Sequence[float]) -> None:
        self.outer = [max(self.outer[0], limits[0]), min(self.outer[1], limits[1])]

    def take(self, other: "Found") -> None:
        self.prove(other.outer)
        for value, model in zip(other.values, other.models, strict=True):
            if model is not None:
                self.offer(value, model)

    @property
    def exact(self) -> bool:
        return self.closed(0) and self.closed(1)

    def best(self, end: int) -> float:
        return (max if end else min)(self.values[end], self.reached[end])

    def tolerance(self, end: int) -> float:
        """Where significant digits are wanted: six decimals, or four digits of a small interval."""
        sizes = [abs(value) for value in (self.best(0), self.best(1)) if math.isfinite(value)]
        wanted = self.resolution.at(self.best(end))
        if self.resolution.relative != EXACT:
            return wanted
        return max(wanted, FINEST, min(EXACT, 1e-4 * max(sizes, default=1.0)))

    def closed(self, end: int) -> bool:
        value, bound = self.best(end), self.outer[end]
        known = self.models[end] is not None or math.isfinite(value)
        return known and (
            value == bound or (bound - value if end else value - bound) <= self.tolerance(end) / 2
        )
