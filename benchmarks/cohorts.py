"""Simulated cohorts with covariates, whose true bounds are known."""

import numpy as np
import pandas
from scipy.special import expit, ndtr

from credalnet.arrays import Floats


def risk(c: Floats, x: Floats | float, curved: bool) -> Floats:
    return expit(
        c[0] - 0.5 + (0.6 * c[1] * c[2] + 0.4 * c[3] ** 2 * c[5] if curved else 0.6 * c[1]) + x * (0.5 + c[4])
    )


def _mean(c: Floats, x: Floats | float, curved: bool) -> Floats:
    return c[0] + (0.6 * c[1] * c[2] + np.abs(c[3]) if curved else 0.6 * c[1]) + x * (1 + c[4])


def covariates(rng: np.random.Generator, size: int, count: int) -> Floats:
    drawn = rng.normal(size=(count, size))
    drawn[5] = drawn[5] > 0
    return drawn


def propensity(c: Floats) -> Floats:
    return expit(0.6 * c[0] - 0.4 * c[1] + 0.5 * c[5] - 0.25)


def names(count: int = 6) -> list[str]:
    return [f"c{number}" for number in range(count)]


def cohort(size: int, seed: int, count: int = 6, curved: bool = True) -> pandas.DataFrame:
    """A treatment X, a binary outcome Y and a numeric one W. Covariates past the sixth are noise."""
    rng = np.random.default_rng([size, seed])
    c = covariates(rng, size, count)
    x = (rng.random(size) < propensity(c)).astype(int)
    outcomes = {
        "Y": (rng.random(size) < risk(c, x, curved)).astype(int),
        "W": _mean(c, x, curved) + rng.normal(size=size),
    }
    return pandas.DataFrame({**dict(zip(names(count), c, strict=True)), "X": x, **outcomes})


def clustered(size: int, clusters: int, count: int = 6) -> pandas.DataFrame:
    """The cohort in sites, each of which shifts W and the effect on it. The average effect is still 1."""
    frame, rng = cohort(size, 0, count), np.random.default_rng(clusters)
    site = rng.integers(clusters, size=size)
    level, gain = rng.normal(scale=0.5, size=(2, clusters))[:, site]
    return frame.assign(site=site, W=frame["W"] + level + gain * frame["X"])


def true_bounds(curved: bool = True) -> dict[str, tuple[float, float]]:
    """Fréchet's and Makarov's bounds at each of two million covariate values, averaged."""
    c = covariates(np.random.default_rng(0), 2_000_000, 6)
    treated, control = risk(c, 1, curved), risk(c, 0, curved)
    lead = 2 * ndtr((_mean(c, 1, curved) - _mean(c, 0, curved)) / 2) - 1
    return {
        "ATE(X, Y)": ((treated - control).mean(),) * 2,
        "ATE(X, W)": (1.0, 1.0),
        "PNS(X, Y)": (np.maximum(treated - control, 0).mean(), np.minimum(treated, 1 - control).mean()),
        "P(W(X=1) > W(X=0))": (np.maximum(lead, 0).mean(), 1 + np.minimum(lead, 0).mean()),
    }
