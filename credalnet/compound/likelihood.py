"""The model of a programme under which some counts are likeliest."""

from collections.abc import Mapping

import numpy as np

from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Model, Programme
from credalnet.compound.reduction import Reduced
from credalnet.compound.search import Search
from credalnet.errors import NumericalError
from credalnet.geometry import likelihood
from credalnet.geometry.lp import InfeasibleError
from credalnet.limits import Deadline

_NEVER = "no model makes every count possible"


def likeliest(
    programme: Programme, counts: Mapping[Polynomial, float], deadline: Deadline, seed: int = 0
) -> tuple[Model, bool]:
    """Maximises `sum(count * log(atom))`, for multiples of atoms. Also says if the maximum is proved."""
    reduced = Reduced(programme, counts, programme.positive, deadline)
    atoms = set().union(*(each.atoms for each in counts), *(side.polynomial.atoms for side in reduced.sides))
    block = reduced.joined(reduced.blocks_of(atoms))
    matrix = reduced.rows(list(counts), block)
    start, never = likelihood.covering_vertices(block.polytope, matrix, deadline)
    if len(never):
        raise InfeasibleError(_NEVER)
    if not reduced.sides and not programme.positive:
        weights = np.array(list(counts.values()))
        return block.model(likelihood.likeliest(block.polytope, matrix, weights, start, deadline)), True
    found = Search(reduced, atoms, seed).likeliest(counts, deadline)
    if found is None:
        deadline.check("looking for the likeliest model")
        raise NumericalError("the likeliest model could not be found accurately; merge the rarest states")
    values = programme.values(found[0])
    if min(each.at(values) for each in counts) <= 0:
        raise InfeasibleError(_NEVER)
    return found
