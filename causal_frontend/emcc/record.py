"""What the individual runs gave, kept with the result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causal_frontend.emcc.credible import RESOLUTION, coverage_probability
from credalnet import Bounds, InputError
from credalnet.backend import Floats, figure, interval

TOLERANCE, PROBABILITY = 0.1, 0.95  # of the stopping rule


@dataclass(frozen=True)
class Runs:
    """The runs behind a result. `values` are those of the accepted plain runs, in order, before any push."""

    values: tuple[float, ...]
    made: int
    rejected: int
    """Runs that ended below the maximum likelihood in some component."""
    _limits: tuple[float, float]
    doubt: str = ""
    """Why the values are no sample of the true interval, if they are not. They then vouch for nothing."""

    def coverage(self, tolerance: float = TOLERANCE) -> float:
        """The probability that the values' range, widened by this share on each side, holds the true one."""
        return coverage_probability(_rescaled(() if self.doubt else self.values, self._limits), tolerance)

    def credible_interval(self, probability: float = PROBABILITY) -> tuple[float, float]:
        """The values' range, widened until `coverage` reaches the probability."""
        if not (isinstance(probability, float | int) and 0 < probability <= 1):
            raise InputError(f"the probability must be above 0 and at most 1, not {probability!r}")
        least, most = self._limits
        if self.doubt or not self.values:
            return least, most
        low, high = min(self.values), max(self.values)
        if self._equal:
            return (low, high) if self.coverage() >= probability else (least, most)
        # Bisection on a logarithmic scale, from nearly no widening to one that takes in every value.
        short, long = 1e-6, (most - least) / (high - low)
        for _ in range(20):
            middle = (short * long) ** 0.5
            short, long = (short, middle) if self.coverage(middle) >= probability else (middle, long)
        return max(least, low - long * (high - low)), min(most, high + long * (high - low))

    @property
    def _equal(self) -> bool:
        return bool(np.ptp(_rescaled(self.values, self._limits)) <= RESOLUTION)

    def summary(self) -> str:
        count = f"{len(self.values):,} independent plain run{'s' * (len(self.values) != 1)}"
        if self.doubt:
            span = interval(min(self.values), max(self.values))
            return f"{count} span {span}, which says nothing about the true interval, as {self.doubt}."
        if self._equal:
            return (
                f"{count} gave {figure(self.values[0])}; if runs are uniform, the probability that the query "
                f"is identifiable is {self.coverage():.3f}."
            )
        return (
            f"{count} span {interval(min(self.values), max(self.values))}; if runs are Beta-distributed, "
            f"that range widened by {TOLERANCE:.0%} a side holds the true interval with probability "
            f"{self.coverage():.3f}."
        )

    def __repr__(self) -> str:
        return f"<{self.made:,} EMCC runs: {self.rejected:,} rejected, {len(self.values):,} plain values>"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BoundsWithRuns(Bounds):
    runs: Runs


def runs_of(result: Bounds) -> Runs:
    """The runs behind a result of EMCC. With `confidence`, they are those of the plain bounds."""
    if isinstance(result, Bounds) and result.plain is not None:
        result = result.plain
    if not isinstance(result, BoundsWithRuns):
        raise InputError("only a result of EMCC has runs; ask for it with method='emcc' or 'emcc-plain'")
    return result.runs


def _rescaled(values: Sequence[float], limits: tuple[float, float]) -> Floats:
    return np.clip((np.array(values) - limits[0]) / ((limits[1] - limits[0]) or 1), 0, 1)
