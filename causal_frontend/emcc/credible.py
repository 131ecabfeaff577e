"""How far the range of independent EMCC runs is likely to be from the true interval.

The runs are taken to be Beta-distributed on the true interval, whose ends have a flat prior in [0, 1].
This follows Zaffalon et al., "Efficient Computation of Counterfactual Bounds", with the corrections that
docs/credible-intervals.md derives. Lengths are in units of the observed range.
"""

import functools
import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from credalnet import InputError

RESOLUTION = 1e-6  # values closer than this are equal
_NODES = 32
_NEWTON_STEPS = 4


def coverage_probability(
    values: ArrayLike, tolerance: float, *, shape: tuple[float, float] | None = None
) -> float:
    """The probability that the true interval is inside the values' range, widened on each side.

    The widening is `tolerance` times the range's length. Unless the Beta distribution's `shape` is given,
    it is fitted by maximum likelihood on each candidate for the true interval.
    """
    runs = _checked(values, tolerance)
    if shape is not None and not all(0 < parameter < math.inf for parameter in shape):
        raise InputError(f"a Beta shape is two positive numbers, not {shape!r}")
    if _all_equal(runs):
        return identifiability_probability(runs.size)
    below, above = _room(runs)
    if tolerance >= max(below, above):
        return 1.0
    from scipy.special import betaln

    x, log_dx, log_from_start = _side((runs - runs.min()) / np.ptp(runs), below, tolerance)
    y, log_dy, log_from_end = _side((runs.max() - runs) / np.ptp(runs), above, tolerance)
    log_width = np.log1p(x[:, None] + y + 2 * RESOLUTION)
    log_z, log_rest = log_from_start[:, None] - log_width, log_from_end - log_width
    alpha, beta = shape or _fit_shape(log_z, log_rest)
    log_density = (alpha - 1) * log_z + (beta - 1) * log_rest - betaln(alpha, beta) - log_width
    log_posterior = runs.size * log_density + log_dx[:, None] + log_dy
    posterior = np.exp(log_posterior - log_posterior.max())
    return min(1.0, float(posterior[x <= tolerance][:, y <= tolerance].sum() / posterior.sum()))


def uniform_coverage_probability(values: ArrayLike, tolerance: float) -> float:
    """`coverage_probability` in closed form, for runs that are uniform on the true interval."""
    runs = _checked(values, tolerance)
    if _all_equal(runs):
        return identifiability_probability(runs.size)
    room = [side for side in _room(runs) if side > 0]
    whole = _uniform_mass(runs.size, room)
    return min(1.0, max(0.0, _uniform_mass(runs.size, [min(tolerance, side) for side in room]) / whole))


def identifiability_probability(runs: int) -> float:
    """The probability that the true interval is a point too, after this many runs gave one value."""
    if not isinstance(runs, Integral) or runs < 0:
        raise InputError(f"the number of runs must be a whole number from 0, not {runs!r}")
    return 1 + 9 * 3.0**-runs - 8 * 2.0**-runs if runs > 2 else 0.0


def enough_runs(values: ArrayLike, *, tolerance: float = 0.1, probability: float = 0.95) -> bool:
    """The stopping rule: whether the coverage probability has reached `probability`."""
    if not (isinstance(probability, Real) and 0 < probability <= 1):
        raise InputError(f"the probability to stop at must be above 0 and at most 1, not {probability!r}")
    return coverage_probability(values, tolerance) >= probability


def _checked(values: ArrayLike, tolerance: float) -> np.ndarray:
    if not (isinstance(tolerance, Real) and 0 <= tolerance < math.inf):
        raise InputError(f"the tolerance must be a number from 0, such as 0.1, not {tolerance!r}")
    try:
        runs = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        runs = np.array(math.nan)
    if runs.ndim != 1 or not np.all((runs >= -RESOLUTION) & (runs <= 1 + RESOLUTION)):
        raise InputError(
            "the runs' values must be a list of numbers in [0, 1]; rescale the query to that range"
        )
    return runs


def _all_equal(runs: np.ndarray) -> bool:
    return runs.size == 0 or bool(np.ptp(runs) <= RESOLUTION)


def _room(runs: np.ndarray) -> list[float]:
    """How far the true interval can reach below the runs, and above them."""
    return [float(gap / np.ptp(runs)) if gap > RESOLUTION else 0.0 for gap in (runs.min(), 1 - runs.max())]


def _uniform_mass(count: int, reach: list[float]) -> float:
    """The integral of (1 + x + y)^-count, over those of x and y that are free, each from 0 to its reach."""

    def integral(power: int, end: float) -> float:
        return math.log1p(end) if power == 1 else -math.expm1((1 - power) * math.log1p(end)) / (power - 1)

    if len(reach) < 2:
        return integral(count, reach[0]) if reach else 1.0
    x, y = reach
    return (integral(count - 1, x) - (1 + y) ** (2 - count) * integral(count - 1, x / (1 + y))) / (count - 1)


def _fit_shape(log_z: np.ndarray, log_rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most likely Beta shapes of samples with these means of log z and of log(1 - z)."""
    from scipy.special import digamma

    spread = np.maximum(1 - np.exp(log_z) - np.exp(log_rest), 1e-14)
    alpha, beta = (0.5 + np.exp(logs) / (2 * spread) for logs in (log_z, log_rest))
    # That start is already the answer for a sharp peak, where Newton's steps would be rounding noise.
    rough = spread > 1e-7
    a, b, target_a, target_b = alpha[rough], beta[rough], log_z[rough], log_rest[rough]
    for _ in range(_NEWTON_STEPS):
        total = digamma(a + b)
        miss_a, miss_b = target_a - digamma(a) + total, target_b - digamma(b) + total
        slope_a, slope_b, shared = (1 / t**2 + 1 / (t + 0.5) for t in (a, b, a + b))  # nearly trigamma
        shift = (miss_a / slope_a + miss_b / slope_b) / (1 / shared - 1 / slope_a - 1 / slope_b)
        # Stepping in 1/a and 1/b keeps them positive, and is nearly exact for small shapes.
        a = a / np.maximum(1 - (miss_a + shift) / (slope_a * a), 0.5)
        b = b / np.maximum(1 - (miss_b + shift) / (slope_b * b), 0.5)
    alpha[rough], beta[rough] = a, b
    return alpha, beta


def _side(distances: np.ndarray, room: float, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes for one end's overshoot, their log weights, and the runs' mean log distance from that end."""
    overshoot = log_weights = np.zeros(1)
    if room > 0:
        # A logarithmic scale follows the posterior, which many runs squeeze against zero.
        edges = np.unique(np.log1p(np.array([0, min(tolerance, room), room]) / RESOLUTION))
        nodes, weights = _gauss_rule()
        halves = np.diff(edges)[:, None] / 2
        scaled = (edges[:-1, None] + halves * (nodes + 1)).ravel()
        overshoot = RESOLUTION * np.expm1(scaled)
        log_weights = (np.log(halves) + np.log(weights)).ravel() + scaled
    # The small shift keeps the density finite at a run that lies on the end.
    return overshoot, log_weights, np.log(overshoot[:, None] + (distances + RESOLUTION)).mean(axis=1)


@functools.cache
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(_NODES)
