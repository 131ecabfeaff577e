"""A function of two linear forms over one polytope needs only its projection (shadow) on their plane."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial as Curve

from credalnet import linalg
from credalnet.arrays import Floats, dense
from credalnet.compound.arithmetic import Tree, applied, leaves, mapped
from credalnet.compound.found import Found
from credalnet.compound.fractions import Fraction, atoms_of, fraction
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Sum
from credalnet.compound.reduction import Block, Reduced
from credalnet.errors import NumericalError
from credalnet.geometry.lp import InfeasibleError
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

_FLAT = 1e-11  # a corner that stands out less than this is taken for rounding
_MOST_CELLS = 4_000_000


def by_shadow(reduced: Reduced, tree: Tree[Sum], deadline: Deadline) -> Found | None:
    block = reduced.joined(reduced.blocks_of(atoms_of(tree)))
    try:
        planar = _planar(reduced, tree, block, deadline)
    except InfeasibleError:
        raise
    except NumericalError:
        return None
    if planar is None:
        return None
    forms, (top, bottom) = planar
    # Along a form that both parts are linear in, the function is monotone. So its extremes are on the rim.
    if not any(all(m.count(form) <= 1 for m in (*top.terms, *bottom.terms)) for form in (0, 1)):
        return None
    corners = _corners(block.polytope, forms, deadline)
    if corners is None:
        return None
    found = Found([-math.inf, math.inf])
    inward = math.copysign(1, bottom.at(forms @ np.mean(corners, axis=0)))
    for start, stop in zip(corners, [*corners[1:], corners[0]], strict=True):
        lines = [Curve([a, b - a]) for a, b in zip(forms @ start, forms @ stop, strict=True)]
        for share, value in _extremes(_along(top, lines), _along(bottom, lines), inward):
            found.offer(value, block.model(start + share * (stop - start)))
    if found.models[0] is not None:
        found.prove(found.values)
    return found


def _planar(
    reduced: Reduced, tree: Tree[Sum], block: Block, deadline: Deadline
) -> tuple[Floats, Fraction] | None:
    """Two forms, and the objective as a fraction in them, as atoms 0 and 1."""
    polytope = block.polytope
    linears = list(dict.fromkeys(part for leaf in leaves(tree) for part in leaf[:2] if part.degree))
    if (
        max(each.degree for each in linears) > 1
        or (len(polytope.lower) + len(linears)) * polytope.size > _MOST_CELLS
    ):
        return None
    rows, equal = dense(reduced.rows(linears, block)), polytope.lower == polytope.upper
    # What the equations fix is a number: so one minus a probability is no new form.
    equations = dense(polytope.matrix)[equal]
    free = rows - linalg.lstsq(equations.T, rows.T)[0].T @ equations
    free[np.abs(free).max(axis=1) < 1e-11 * np.abs(rows).max(axis=1)] = 0
    chosen: list[int] = []
    for row in np.flatnonzero(free.any(axis=1)).tolist():
        scaled = free[[*chosen, row]] / np.linalg.norm(free[[*chosen, row]], axis=1, keepdims=True)
        if linalg.svd(scaled, compute_uv=False).min() > 1e-10:
            chosen.append(row)
        if len(chosen) > 2 or len(chosen) > polytope.size - 1:
            return None
    chosen = [*chosen, 0, 0][:2] if len(chosen) < 2 else chosen
    weights = np.zeros((len(linears), 2))
    used = 1 if chosen[0] == chosen[1] or not free[chosen[1]].any() else 2
    weights[:, :used] = linalg.lstsq(free[chosen[:used]].T, free.T)[0].T
    weights = np.where(np.abs(weights - weights.round()) < 1e-12, weights.round(), weights)
    point = polytope.point(deadline)
    shifts = rows @ point - weights @ (rows[chosen] @ point) + [each.constant for each in linears]
    shifts = np.where(np.abs(shifts - shifts.round()) < 1e-14, shifts.round(), shifts)
    planar = {
        linear: Polynomial.summing([((), shift), ((0,), a), ((1,), b)])
        for linear, shift, (a, b) in zip(linears, shifts.tolist(), weights.tolist(), strict=True)
    }
    return rows[chosen], fraction(
        mapped(tree, lambda leaf: Sum(planar.get(leaf[0], leaf[0]), planar.get(leaf[1], leaf[1])))
    )


def _corners(polytope: Polytope, forms: Floats, deadline: Deadline) -> list[Floats] | None:
    """Points whose shadows are the corners, anticlockwise. None if that cannot be proved."""
    ring = [polytope.maximise(sign * form, deadline)[0] for sign in (1, -1) for form in forms]
    widths = np.ptp(forms @ np.transpose(ring), axis=1)
    forms = forms / np.where(widths > 1e-14, widths, 1)[:, None]
    corners, waiting = [ring[0]], [ring[0], *ring[:0:-1]]
    while waiting:
        deadline.check("tracing a polytope's shadow")
        across, up = forms @ (waiting[-1] - corners[-1])
        if math.hypot(across, up) < _FLAT:
            waiting.pop()
            continue
        cost = np.array([up, -across]) @ forms / math.hypot(across, up)
        point, bound = polytope.maximise(cost, deadline)
        if cost @ (point - corners[-1]) > _FLAT:
            waiting.append(point)
        elif bound - cost @ point > 100 * _FLAT:
            return None
        else:
            corners.append(waiting.pop())
    return corners


def _along(polynomial: Polynomial, lines: list[Curve]) -> Curve:
    terms = [
        math.prod((lines[a] for a in m), start=Curve([weight])) for m, weight in polynomial.terms.items()
    ]
    coefficients = sum(terms, Curve([0.0])).coef
    size = max((np.abs(term.coef).max() for term in terms), default=0)
    return Curve(np.where(np.abs(coefficients) > 1e-13 * size, coefficients, 0)).trim()


def _extremes(top: Curve, bottom: Curve, inward: float) -> Iterator[tuple[float, float]]:
    """Places from 0 to 1 with the fraction's value, or its limit there. They include its extremes.

    `inward` is the divisor's sign beside an edge on which it is zero throughout.
    """

    def value(curve: Curve, share: float) -> float:
        return float(curve(share)) if abs(curve(share)) > 1e-13 * np.abs(curve.coef).max() else 0.0

    def roots(curve: Curve) -> list[float]:
        curve = curve.trim(1e-13 * np.abs(curve.coef).max())
        return [
            root.real
            for root in curve.roots().tolist()
            if abs(root.imag) < 1e-7 and 1e-12 < root.real < 1 - 1e-12
        ]

    poles = roots(bottom)
    for share in itertools.chain((0.0, 1.0), poles, roots(top.deriv() * bottom - top * bottom.deriv())):
        above, below = value(top, share), 0.0 if share in poles else value(bottom, share)
        if below:
            yield share, above / below
            continue
        sides = [near for near in (share - 1e-9, share + 1e-9) if 0 <= near <= 1]
        if not bottom.coef.any():
            yield share, applied("/", above * inward, 0.0)
        elif above:
            yield from ((share, math.copysign(math.inf, above * bottom(near))) for near in sides)
        else:
            # Zero over zero has no value, but the points beside it come as near as one likes to the limit.
            over, under = top, bottom
            while over.coef.any() and not (value(over, share) or value(under, share)):
                over, under = (curve // Curve([-share, 1]) for curve in (over, under))
            limit = applied("/", value(over, share), value(under, share)) if over.coef.any() else 0.0
            if not math.isfinite(limit):
                limit = math.copysign(math.inf, top(sides[0]) * bottom(sides[0]))
            yield sides[0], limit
