"""How often one number can exceed another, given the distribution of each (Makarov's bounds)."""

import numpy as np

from credalnet.arrays import Floats

Distribution = tuple[Floats, Floats]  # values and their weights


def exceeding(one: Distribution, other: Distribution, *, strictly: bool) -> tuple[float, float]:
    """The least and the greatest probability that the first is above the second, or at least equal to it."""
    return 1 - _most(other, one, not strictly), _most(one, other, strictly)


def _most(one: Distribution, other: Distribution, strictly: bool) -> float:
    """By Hall's theorem all can be matched but the greatest excess of low values over partners below them."""
    (values, shares), (partners, supply) = _cumulative(one), _cumulative(other)
    available = supply[np.searchsorted(partners, values, "left" if strictly else "right")]
    return 1 - max(float((shares[1:] - available).max()), 0.0)


def _cumulative(distribution: Distribution) -> tuple[Floats, Floats]:
    values, weights = distribution
    order = np.argsort(values)
    sums = np.cumsum(np.r_[0, weights[order]])
    return values[order], sums / sums[-1]
