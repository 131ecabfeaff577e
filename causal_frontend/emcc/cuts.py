"""Tightens a proof with the independence of hidden causes, one linear bound at a time.

The query is linear in each component, so only the convex hull of a component's models matters. Where the
engine puts an end, the other components make the query a linear function of this one. A search bounds that
function over independent causes, and its bound becomes a row of the merged polytope, which cuts the engine's
point off.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from causal_frontend.emcc.ends import End
from causal_frontend.emcc.objective import Objective
from causal_frontend.knowledge.component import Space
from causal_frontend.mapping.floor import Proof
from credalnet.engine.solve import solve
from credalnet.geometry.independent import Split, ceiling
from credalnet.limits import Deadline

_MOST_PRODUCTS, _MOST_COLUMNS = 600, 2**12
_SLACK = 3e-7


def products_of(proof: Proof) -> int:
    """How many a search would keep. Zero where it could add nothing, or would not get anywhere."""
    small = (own for own in proof.relaxations.values() if own.space and own.space.tree.size <= _MOST_COLUMNS)
    return sum(split.cells for own in small for split in _affordable(own.splits))


def tightening(
    proof: Proof, ends: Sequence[End], seed: int, deadline: Deadline
) -> Iterator[tuple[float, float]]:
    """Ever narrower proved intervals, until these ends are met or no cut gains."""
    layout, relaxations, objective = proof.layout, dict(proof.relaxations), Objective(proof.layout)
    while True:
        factors = {m: relaxations[m].factor(reading) for m, reading in layout.readings.items()}
        found = solve(
            layout.problem([*factors.values()]), dict, method="auto", deadline=deadline.share(0.4), seed=seed
        )
        yield found.outer
        if found.interrupted:
            raise KeyboardInterrupt
        waiting, cut = [end for end in ends if not end.met], False
        for count, end in enumerate(waiting):
            points = found.argmin if end.way < 0 else found.argmax
            images = {m: relaxations[m].image(reading) for m, reading in layout.readings.items()}
            located, probabilities = {}, {}
            for number, (members, own) in enumerate(relaxations.items()):
                probabilities[members] = own.known.copy()
                if own.space is not None:
                    located[members] = points.get((number, 0), own.space.polytope.point(deadline))
                    probabilities[members][np.isnan(own.known)] = images[members] @ located[members]
            for members, own in relaxations.items():
                splits = _affordable(own.splits)
                if own.space is None or not splits or own.space.tree.size > _MOST_COLUMNS:
                    continue
                top, *bottom = objective.sides(probabilities, members)
                # A model beats the best so far just if `weights @ probabilities` exceeds `par`.
                weights, par = end.way * top, end.score
                if bottom:
                    weights, par = (
                        (weights - end.score * bottom[0]) / (bottom[0] @ probabilities[members]),
                        0.0,
                    )
                free = np.isnan(own.known)
                cost, target = (
                    images[members].T @ weights[free],
                    par - weights[~free] @ own.known[~free] + _SLACK,
                )
                if (reached := cost @ located[members]) <= target + _SLACK / 3:
                    continue
                alone = sum(each.space is not None for each in relaxations.values()) == 1 and not bottom
                share = (0.9 if alone else 0.5) / (len(waiting) - count)
                limit = ceiling(own.space.polytope, splits, cost, target, _SLACK, deadline.share(share))
                if limit < reached - min(_SLACK, (reached - target) / 10):
                    polytope = own.space.polytope.restricted(
                        cost[None], np.array([-np.inf]), np.array([limit])
                    )
                    relaxations[members], cut = own._replace(space=Space(own.space.tree, polytope)), True
        if not cut:
            return


def _affordable(splits: Sequence[Split]) -> list[Split]:
    ordered = sorted(splits, key=lambda split: split.cells)
    return ordered[: np.searchsorted(np.cumsum([split.cells for split in ordered]), _MOST_PRODUCTS, "right")]
