"""The influence function of any bounds that can be worked out again under other weights.

Where the rows are of few kinds, each kind's slope is taken by a finite difference. Otherwise random changes
to all the weights give the variance. Small ones miss the kink where formulas tie, so there half of the draws
go several standard errors out and are scaled back (Hong and Li's numerical delta method).
"""

import logging
import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from causal_frontend.data.people import People
from causal_frontend.options import AnswerOptions
from causal_frontend.sampling.estimates import Ends, Estimate, critical
from credalnet.backend import Deadline, Floats, Interval

_LEAST_DRAWS = 60
_progress = logging.getLogger("credalnet.progress")


def numerical_ends(
    ends_at: Callable[[People], Interval],
    people: People,
    names: Collection[str],
    options: AnswerOptions,
    deadline: Deadline,
    *,
    solved: bool,
) -> tuple[Ends, int]:
    """The ends, and how often they were worked out. They read the columns `names`.

    `solved` ends are dear, may have kinks, and are known only to a solver's tolerance.
    """
    kinds, kind_of = people.merged(names)
    centre, rng = np.array(ends_at(kinds)), np.random.default_rng(int(options.seed))
    small_step, most = (0.05, 200) if solved else (1e-5, 2000)
    smooth = not solved or bool(np.isclose(centre[0], centre[1], rtol=1e-7, atol=1e-9))

    def slopes(change: Floats, step: float) -> Floats:
        deadline.check("working the bounds out again for their sampling error")
        moved = np.array(
            ends_at(replace(kinds, weights=np.maximum(kinds.weights + step * change, 1e-4 * kinds.weights)))
        )
        finite = np.isfinite(centre)
        return np.clip((np.where(finite, moved, 0) - np.where(finite, centre, 0)) / step, -1e100, 1e100)

    if smooth and len(kinds) <= most:
        errors = kinds.weights / np.sqrt(kinds.design.individuals)
        each = np.array([slopes(change, small_step) for change in np.diag(errors)]) / errors[:, None]
        low, high = (
            Estimate(end, column[kind_of] * people.weights, people.design)
            for end, column in zip(centre.tolist(), each.T, strict=True)
        )
        return (low, high), len(kinds)
    moves: list[Floats] = []
    far, started = math.sqrt(math.log(people.size + 2)), deadline.elapsed
    while len(moves) < most:
        _progress.info("sampling error: draw %d", len(moves) + 1)
        step = far if len(moves) % 2 and not smooth else 1.0 if solved else small_step
        moves.append(
            slopes(np.bincount(kind_of, people.weights * people.design.draw(rng)).astype(float), step)
        )
        if len(moves) >= _LEAST_DRAWS and deadline.remaining < 0.2 + 3 * (deadline.elapsed - started) / len(
            moves
        ):
            break
    inwards = np.array(moves) * [1, -1]  # positive where the interval would be too narrow
    spreads = inwards[:: 1 if smooth else 2].std(axis=0, ddof=1)
    if not smooth and options.confidence:
        kinked = np.quantile(inwards[1::2], (1 + options.confidence) / 2, axis=0)
        spreads = np.maximum(spreads, kinked / critical(options.confidence))
    low, high = (
        Estimate(end, design=people.design, unseen=float(spread))
        for end, spread in zip(centre.tolist(), spreads, strict=True)
    )
    return (low.opened() if low.error > 1e50 else low, high.opened() if high.error > 1e50 else high), len(
        moves
    )
