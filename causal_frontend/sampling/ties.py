"""The choice among dual solutions that nearly tie (Chernozhukov, Lee and Rosen, "Intersection bounds")."""

import math
from collections.abc import Callable

import numpy as np

from causal_frontend.sampling.estimates import critical
from credalnet.backend import Bases, Deadline, Floats, qr

_DRAWS, _NEAR_DRAWS = 20_000, 400
_LARGE = 150  # rows of a program, from which a tenth of the near draws must do


def guarded_basis(
    bases: Bases,
    costs: Floats,
    targets: Floats,
    noise: Floats,
    formula: Callable[[int], Floats],
    size: float,
    confidence: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[int, float]:
    """The basis whose confidence limit is best, and the further margin that allows for having picked it.

    `noise` has the independent parts of the targets' error. `formula` gives a basis's value, and then the
    same parts of that value's error.
    """
    near, z = math.sqrt(math.log(size + 2)), critical(confidence)
    draws = rng.standard_normal((_NEAR_DRAWS // (10 if len(targets) > _LARGE else 1), len(noise)))
    moved = targets + near * draws @ noise
    bases.learn(costs, targets, deadline)
    bases.improve(np.tile(costs, (len(moved), 1)), moved, deadline, tolerance=0)
    usable = np.flatnonzero(np.isfinite(bases.values(costs[None], targets[None])[0]))
    scores = np.array([formula(int(basis)) for basis in usable])
    # Several bases may give one formula.
    distinct = np.unique(np.round(scores / (np.abs(scores).max() or 1), 9), axis=0, return_index=True)[1]
    usable, scores = usable[distinct], scores[distinct]
    behind = scores[scores[:, 0].argmax()] - scores
    rivals = behind[:, 0] <= near * np.linalg.norm(behind[:, 1:], axis=1)
    usable, values, parts = usable[rivals], scores[rivals, 0], scores[rivals, 1:]
    errors = np.linalg.norm(parts, axis=1)
    noisy, bar = errors > 1e-9 * errors.max(), z
    if noisy.sum() > 1:
        # If nearly every draw had a formula of its own, only those draws have surely met their best.
        units = (parts[noisy] / errors[noisy, None]).T
        if len(scores) <= _NEAR_DRAWS / 4:
            units = qr(units, mode="r")
            draws = rng.standard_normal((_DRAWS, len(units)))
        worst = (draws @ units).max(axis=1)
        bar = max(z, float(np.quantile(worst, (1 + confidence) / 2)))
    best = int(np.argmax(values - bar * errors))
    return int(usable[best]), float((bar - z) * errors[best])
