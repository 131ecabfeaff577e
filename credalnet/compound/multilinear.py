"""A fraction in which no block meets itself in a product is a `Problem`, which the engine's solvers take."""

import math
from collections.abc import Callable

import numpy as np

from credalnet.compound.arithmetic import Tree, applied
from credalnet.compound.found import Found
from credalnet.compound.fractions import fraction
from credalnet.compound.polynomial import ONE, Polynomial
from credalnet.compound.programme import Sum
from credalnet.compound.reduction import Reduced
from credalnet.engine.problem import Factor, Part, Problem
from credalnet.result import Bounds

_TERM = "term"


def by_problem(reduced: Reduced, tree: Tree[Sum], solve: Callable[[Problem], Bounds]) -> Found | None:
    top, bottom = fraction(tree)
    monomials = list(top.terms | bottom.terms)
    blocks = reduced.blocks_of(top.atoms | bottom.atoms)
    if not monomials or any(len(set(map(reduced.block_of, m))) < len(m) for m in monomials):
        return None
    above, below = (np.array([each.terms.get(m, 0.0) for m in monomials]) for each in (top, bottom))
    offset, scale = 0.0, 0.0  # of the odds, where the problem is about the share top / (top + bottom)
    if bottom == ONE:
        limits = top.span(reduced.ranges)
    elif not (bottom.terms and bottom.non_negative):
        return None
    else:
        ratios = above[below > 0] / below[below > 0]
        limits = float(ratios.min()), float(ratios.max())
        if (alone := above[below == 0]).any():
            if alone.min() < 0 < alone.max():
                return None
            sign = float(np.sign(alone.sum()))
            offset = limits[0] if sign > 0 else limits[1]
            above = np.maximum(sign * (above - offset * below), 0)
            scale = float(above.max() / below.max())
            above, below, limits, scale = above / scale, above / scale + below, (0.0, 1.0), sign * scale

    factors = []
    for block in blocks:
        atoms = {n: (a,) for n, m in enumerate(monomials) for a in m if reduced.block_of(a) is block}
        constant = np.ones(len(monomials))
        constant[list(atoms)] = 0
        image = reduced.rows([Polynomial({atom: 1.0}) for atom in atoms.values()], block)
        factors.append(Factor((_TERM,), (), constant, [Part(block.polytope, np.array(list(atoms)), image)]))
    denominator = None if bottom == ONE else below
    bounds = solve(Problem({_TERM: len(monomials)}, factors, (_TERM,), above, denominator, limits))

    def value(share: float) -> float:
        if not scale:
            return share
        return offset + scale * (math.inf if share > 1 - 1e-13 else applied("/", share, 1 - share))

    found = Found(sorted(map(value, bounds.outer)))
    if not bounds.attained:
        return found
    for share, points in ((bounds.lower, bounds.argmin), (bounds.upper, bounds.argmax)):
        chosen = (
            block.model(points[number, 0]) for number, block in enumerate(blocks) if (number, 0) in points
        )
        found.offer(value(share), {polytope: point for each in chosen for polytope, point in each.items()})
    return found
