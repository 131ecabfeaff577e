"""A large-sample interval around any bounds that can be solved for again and again.

The ends are solved for under random weights. Where formulas tie, small perturbations miss the kink, so half
of the draws go several standard errors out and are scaled back (Hong and Li's numerical delta method).
"""

import logging
import math
from collections.abc import Callable

import numpy as np

from causal_frontend.estimation.estimates import critical
from causal_frontend.estimation.people import People
from credalnet import TimeLimitError
from credalnet.arrays import Floats
from credalnet.compound.arithmetic import Interval
from credalnet.limits import Deadline

_DRAWS, _LEAST_DRAWS = 200, 60
_progress = logging.getLogger("credalnet.progress")


def resampled(
    ends_at: Callable[[Floats], Interval], people: People, confidence: float, seed: int, deadline: Deadline
) -> tuple[Interval, int]:
    """The interval and the number of solves. `ends_at` takes a weight for each row."""
    weights, squares, z = people.weights, people.squares, critical(confidence)
    centre, rng = np.array(ends_at(weights)), np.random.default_rng(seed)
    finite, smooth = np.isfinite(centre), bool(np.isclose(centre[0], centre[1], rtol=1e-7, atol=1e-9))
    far = math.sqrt(math.log(weights.sum() ** 2 / squares.sum() + 2))
    by_row = smooth and len(people) <= _DRAWS
    moves: list[Floats] = []
    for draw in range(len(people) if by_row else _DRAWS):
        if (
            deadline.remaining < 0.2 + 3 * deadline.elapsed / (draw + 1)
            and draw >= _LEAST_DRAWS
            and not by_row
        ):
            break
        deadline.check("solving the problem again for its sampling error")
        _progress.info("sampling error: solve %d", draw + 1)
        step = 0.05 if by_row else far if draw % 2 and not smooth else 1.0
        if by_row:
            moved = weights + step * np.sqrt(squares) * (np.arange(len(people)) == draw)
        else:
            scale = step**2 * squares / weights
            moved = np.maximum(rng.gamma(weights / scale, scale), 1e-4 * weights)
        moves.append((np.where(finite, ends_at(moved), 0) - np.where(finite, centre, 0)) / step)
    if len(moves) < min(_LEAST_DRAWS, len(people)):
        raise TimeLimitError("the time limit allows too few solves for an interval; raise time_limit")
    errors = np.clip(moves, -1e100, 1e100) * [1, -1]  # positive where the interval would be too narrow
    if by_row:
        margins = z * np.linalg.norm(errors, axis=0)
    elif smooth:
        margins = z * errors.std(axis=0, ddof=1)
    else:
        kinked = np.quantile(errors[1::2], (1 + confidence) / 2, axis=0)
        margins = np.maximum(z * errors[::2].std(axis=0, ddof=1), kinked)
    margins[margins > 1e50] = np.inf
    return (float(centre[0] - margins[0]), float(centre[1] + margins[1])), len(moves)
