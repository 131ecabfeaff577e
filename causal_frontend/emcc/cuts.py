"""Tightens a proof with the independence of hidden causes, one linear bound at a time.

The query is linear in each component, so only the convex hull of a component's models matters. Where the
engine puts an end, the other components make the query a linear function of this one. A search bounds that
function over independent causes, and its bound becomes a row of the merged polytope, which cuts the engine's
point off.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from causal_frontend.emcc.ends import End
from causal_frontend.emcc.objective import Objective
from causal_frontend.knowledge.component import Space
from causal_frontend.knowledge.links import Members
from causal_frontend.reductions.independence import Relaxation
from causal_frontend.reductions.projection import Proof
from credalnet.backend import Deadline, Floats, Points, affordable, solve, with_cut

_MOST_COLUMNS = 2**12
_RARE = 1e-6  # a condition's probability counts as at least this when a cut is scaled
Located = dict[Members, Floats]  # a point of each polytope


def products_of(proof: Proof) -> int:
    """How many a search would keep. Zero where it could add nothing, or would not get anywhere."""
    return sum(map(_products, proof.relaxations.values()))


def tightening(
    proof: Proof, ends: Sequence[End], offer: Callable[[End, Located], None], seed: int, deadline: Deadline
) -> Iterator[tuple[float, float]]:
    """Ever narrower proved intervals, until these ends are met or no cut gains.

    `offer` gets the points near which there may be a model that beats an end's best.
    """
    layout, relaxations, objective = proof.layout, dict(proof.relaxations), Objective(proof.layout)
    images = {members: relaxations[members].image(reading) for members, reading in layout.readings.items()}

    def cut(end: End, points: Points, members: Members, share: Deadline) -> bool:
        located = {
            m: points.get((number, 0), each.space.polytope.point(deadline))
            for number, (m, each) in enumerate(relaxations.items())
            if each.space
        }
        probabilities = {m: each.known.copy() for m, each in relaxations.items()}
        for m, point in located.items():
            probabilities[m][np.isnan(probabilities[m])] = images[m] @ point
        known, space, splits = relaxations[members]
        assert space is not None
        # A better model has `weights @ probabilities` above the best score, or for a ratio above zero.
        top, *bottom = objective.sides(probabilities, members)
        weights, free = end.sign * top, np.isnan(known)
        if bottom:
            weights = (weights - end.score * bottom[0]) / max(bottom[0] @ probabilities[members], _RARE)
        cost, settled = images[members].T @ weights[free], weights[~free] @ known[~free]

        def aim(point: Floats | None) -> float:
            if point is not None:
                offer(end, located | {members: point})
            return (0.0 if bottom else end.score) - settled

        polytope = with_cut(space.polytope, splits, cost, aim, located[members], share)
        if polytope is None:
            return False
        relaxations[members] = Relaxation(known, Space(space.tree, polytope), splits)
        return True

    gained = True
    while gained:
        factors = [relaxations[members].factor(reading) for members, reading in layout.readings.items()]
        found = solve(layout.problem(factors), dict, method="auto", deadline=deadline.share(0.3), seed=seed)
        yield found.outer
        if found.interrupted:
            raise KeyboardInterrupt
        gained = False
        tasks = [(end, m) for end in ends if not end.met for m in relaxations if _products(relaxations[m])]
        # Where the engine cannot close the merged model, no cut would show in its bound.
        for count, (end, members) in enumerate(tasks if found.exact else ()):
            points = found.argmin if end.sign < 0 else found.argmax
            gained |= cut(end, points, members, deadline.share(0.85 / (len(tasks) - count)))


def _products(relaxation: Relaxation) -> int:
    small = relaxation.space is not None and relaxation.space.tree.size <= _MOST_COLUMNS
    return sum(split.cells for split in affordable(relaxation.splits)) if small else 0
