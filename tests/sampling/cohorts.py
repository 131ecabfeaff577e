"""Simulated cohorts, and the textbook estimators that they are held against."""

import numpy as np
import pandas as pd

INSTRUMENT = "Z -> X; X -> Y; X <-> Y"
Z95 = 1.959963984540054


def expit(index):
    return 1 / (1 + np.exp(-index))


def coin(rng, index):
    return (rng.random(len(index)) < expit(index)).astype(int)


def discrete(size, seed=0, randomised=False):
    """C has three values and S two. Z is an instrument for X on Y; T acts on V with no hidden cause."""
    rng = np.random.default_rng(seed)
    c, s, u = rng.integers(0, 3, size), rng.integers(0, 2, size), rng.normal(size=size)
    z, t = coin(rng, 0.5 * c - 0.5), coin(rng, c - 1 + 0.5 * s)
    x = rng.integers(0, 2, size) if randomised else coin(rng, 2.5 * z - 1.5 + 0.4 * c + u)
    y, v = coin(rng, (c - 0.7) * 1.5 * x + u + 0.3 * c - 1), coin(rng, (c - 0.8) * 1.5 * t + s - 0.6)
    m = coin(rng, 2 * t - 1 + 0.3 * c)
    return pd.DataFrame(
        {"C": c, "S": s, "Z": z, "X": x, "Y": y, "T": t, "V": v, "M": m, "L": coin(rng, m + t - c)}
    )


def smooth(size, seed=0):
    """The effect of X on the numeric W is 1. Both depend on a square and a product of the covariates."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, size))
    x = coin(rng, 0.6 * (a**2 - 1).clip(max=3) + 0.6 * (b * c).clip(-3, 3))
    return pd.DataFrame({"a": a, "b": b, "c": c, "X": x, "W": x + a**2 + b * c + rng.normal(size=size)})


def trial(size, seed=0):
    """X is randomised, and makes a response R likelier. Y is numeric, and has ties."""
    rng = np.random.default_rng(seed)
    x, u = rng.integers(0, 2, size), rng.normal(size=size)
    return pd.DataFrame(
        {"X": x, "R": (u + 0.7 * x > 0).astype(int), "Y": (x + u + rng.normal(size=size)).round(3)}
    )


def arms(frame, outcome="Y"):
    return tuple(frame.loc[x == frame["X"], outcome].to_numpy() for x in (1, 0))


def lowest_mean(values, share):
    values = np.sort(values)
    weights = np.clip(share * len(values) - np.arange(len(values)), 0, 1)
    return weights @ values / weights.sum()


def lee(frame):
    (treated, control), (high, low) = arms(frame[frame["R"] == 1]), arms(frame, "R")
    share = low.mean() / high.mean()
    return lowest_mean(treated, share) - control.mean(), -lowest_mean(-treated, share) - control.mean()


def ends(bounds):
    return bounds.lower, bounds.upper


def noted(bounds, words):
    return any(words in note for note in bounds.notes)
