"""Platt scaling of a classifier's probabilities, on rows that it never saw.

Cross-fitting has already made such predictions, so this needs no further fit of the classifier.
"""

from collections.abc import Callable, Sequence

import numpy as np

from credalnet.backend import Floats, Ints

_LEAST_CHANCE = 1e-4
_MOST_CELLS = 400_000
_OVERFITTED = 0.5  # a slope below this says that the log odds are mostly noise


def calibrated(
    chances: Floats, rows: Ints, states: Ints, weights: Floats, default: Callable[[], Floats]
) -> Floats:
    """`chances` is (row, state), and `rows` are known to have these `states`.

    Probabilities that the rows do not refute at 1% stay as they are. Scaling an overfitted classifier, such
    as a bare tree, leaves little of the covariates in it, so the `default` model's are then stacked with it.
    """
    from scipy.special import chdtri

    step = 1 + len(rows) * chances.shape[1] // _MOST_CELLS
    order = np.argsort(states, kind="stable")
    kept = np.union1d(order[::step], np.unique(states, return_index=True)[1])
    rows, (seen, states) = rows[kept], np.unique(states[kept], return_inverse=True)
    if len(seen) < 2:
        return chances
    weights = weights[rows] * weights[rows].sum() / (weights[rows] @ weights[rows])  # to Kish's size

    def logs(model: Floats, of: Ints | slice) -> Floats:
        return np.log(np.maximum(model[of].T[seen], _LEAST_CHANCE), dtype=float)

    models = [chances]
    levels, slopes, gain = _fit([logs(chances, rows)], states, weights)
    if 2 * gain < chdtri(len(seen), 0.01):
        return chances
    if slopes[0] < _OVERFITTED:
        models.append(default())
        levels, slopes, _ = _fit([logs(model, rows) for model in models], states, weights)
    found = np.zeros_like(chances)
    found[:, seen] = _softmax([logs(model, slice(None)) for model in models], levels, slopes).T
    return found


def _softmax(logs: Sequence[Floats], levels: Floats, slopes: Floats) -> Floats:
    index = levels[:, None] + sum(slope * each for slope, each in zip(slopes, logs, strict=True))
    odds = np.exp(index - index.max(axis=0))
    return odds / odds.sum(axis=0)


def _fit(logs: Sequence[Floats], states: Ints, weights: Floats) -> tuple[Floats, Floats, float]:
    """A level for each state, a slope for each model's (state, row), and the gain in log likelihood."""
    from scipy.optimize import minimize

    size, shares = len(logs[0]), weights / weights.sum()
    hits = (states == np.arange(size)[:, None]) * shares

    def loss(point: Floats) -> tuple[float, Floats]:
        fitted = _softmax(logs, point[:size], point[size:])
        excess = fitted * shares - hits
        gradient = np.r_[excess.sum(axis=1), [np.vdot(excess, each) for each in logs]]
        return -float(np.vdot(hits, np.log(fitted))), gradient

    start = np.r_[np.zeros(size + len(logs) - 1), 1]
    limits = [(-30, 30)] * size + [(0, 10)] * len(logs)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options={"gtol": 1e-5})
    return best.x[:size], best.x[size:], (loss(start)[0] - best.fun) * weights.sum()
