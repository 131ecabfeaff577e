"""What a solver has attained and proved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from credalnet.result import EXACT


@dataclass
class Found:
    outer: list[float]
    values: list[float] = field(default_factory=lambda: [math.inf, -math.inf])
    models: list[Any] = field(default_factory=lambda: [None, None])

    def offer(self, value: float, model: Any) -> None:
        for end, better in enumerate((value < self.values[0], value > self.values[1])):
            if better or (self.models[end] is None and not math.isnan(value)):
                self.values[end], self.models[end] = value, model

    def prove(self, limits: Sequence[float]) -> None:
        self.outer = [max(self.outer[0], limits[0]), min(self.outer[1], limits[1])]

    def closed(self, end: int) -> bool:
        value, bound = self.values[end], self.outer[end]
        near = value == bound or (bound - value if end else value - bound) <= EXACT / 2
        return self.models[end] is not None and near
