"""A result's numbers as a paper prints them: to their sampling error, and a point as a point."""

import math
from collections.abc import Sequence

from causal_frontend.reports.findings import no_effect
from causal_frontend.sampling.diagnostics import error_resolution
from credalnet import Bounds
from credalnet.backend import figure

_MOST_EXTRA_DIGITS = 3


def is_point(result: Bounds) -> bool:
    """Whether it is one value, sampling error apart."""
    plain = result if result.confidence is None else result.plain
    return plain is not None and plain.identified


class Figures:
    """Writes the values of one result. Without a standard error, they keep all their digits."""

    def __init__(self, result: Bounds) -> None:
        self._resolution, self._null = result.resolution, no_effect(result.query)
        self._rounding = error_resolution([result])

    def value(self, value: float) -> str:
        rounding = self._rounding.absolute if self._rounding else 0.0
        if not math.isfinite(value) or rounding <= self._resolution.at(value):
            return figure(value, self._resolution)
        decimals = math.floor(-math.log10(rounding))
        for _ in range(_MOST_EXTRA_DIGITS):  # rounding must not hide which side of no effect a value is on
            decimals += round(value, decimals) == self._null and abs(value - self._null) > 0.01 * rounding
        return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"

    def interval(self, ends: tuple[float, float]) -> str:
        if self._resolution.near(*ends):
            return self.value(ends[0])
        return f"[{self.value(ends[0])}, {self.value(ends[1])}]"

    def span(self, ends: tuple[float, float]) -> str:
        """For a sentence."""
        return f"{self.value(ends[0])} to {self.value(ends[1])}"


def subject_of(result: Bounds) -> str:
    """Its query, for a sentence."""
    return f"the {result.words}" if result.words[:1].isalpha() else result.query


def level(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def in_words(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
