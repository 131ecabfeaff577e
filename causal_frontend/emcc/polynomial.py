"""The merged model with its causes' independence as polynomial constraints, for a global search.

With given equations that is the whole problem, so its points are models. With a bare graph it says only that
members without a common cause respond independently, which still leaves more models than there are.
"""

from collections.abc import Sequence

import numpy as np

from causal_frontend.mapping.floor import Proof
from causal_frontend.mapping.independence import Split
from credalnet.arrays import Ints, matrix_of
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Programme, Sum
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

MOST_PRODUCTS, MOST_COLUMNS = 2_500, 2**12


def products_of(proof: Proof) -> int:
    """How many the search would have. Zero where it could add nothing, or would not get anywhere."""
    spaces = [own.space for own in proof.relaxations.values() if own.space]
    if sum(space.polytope.size for space in spaces) > MOST_COLUMNS:
        return 0
    return sum(_cells(split) for own in proof.relaxations.values() for split in _affordable(own.splits))


def programme_of(proof: Proof, deadline: Deadline) -> tuple[Programme, Sum]:
    programme, layout = Programme(), proof.layout
    factors = [proof.relaxations[members].factor(reading) for members, reading in layout.readings.items()]
    value = programme.sum(layout.problem(factors), deadline)
    for relaxation in proof.relaxations.values():
        for columns, first, second in _affordable(relaxation.splits):
            assert relaxation.space is not None
            polytope, length = relaxation.space.polytope, second.max() + 1
            left, right, both = (
                _marginal(programme, polytope, columns, states, count)
                for states, count in (
                    (first, first.max() + 1),
                    (second, length),
                    (first * length + second, (first.max() + 1) * length),
                )
            )
            for cell, joint in enumerate(both):
                programme.require(joint - left[cell // length] * right[cell % length])
    return programme, value


def _marginal(
    programme: Programme, polytope: Polytope, columns: Ints, states: Ints, count: int
) -> list[Polynomial]:
    return programme.linear(
        polytope, matrix_of(states, columns, np.ones(len(columns)), (count, polytope.size))
    )


def _cells(split: Split) -> int:
    return int((split.first.max() + 1) * (split.second.max() + 1))


def _affordable(splits: Sequence[Split]) -> list[Split]:
    ordered = sorted(splits, key=_cells)
    return ordered[: np.searchsorted(np.cumsum([_cells(split) for split in ordered]), MOST_PRODUCTS, "right")]
