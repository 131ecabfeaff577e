"""The linear program that touches a programme at one of its models.

At a best model, the two have the same value and the same multipliers, which say how the value moves with the
constraints' limits.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from credalnet.arrays import Floats, dense
from credalnet.compound.arithmetic import Tree, applied, folded
from credalnet.compound.polynomial import ZERO, Polynomial
from credalnet.compound.programme import Programme, Side, Sum
from credalnet.errors import NumericalError
from credalnet.geometry.bases import Bases
from credalnet.limits import Deadline, require_at_most

_MOST_ROWS, _MOST_ENTRIES = 1200, 10**7


class Linearised(NamedTuple):
    """`constant + cost @ x`, where `matrix @ x = targets` and `x >= 0`. The measured rows come first."""

    matrix: Floats
    targets: Floats
    cost: Floats
    constant: float


def tangent(
    programme: Programme,
    objective: Tree[Sum],
    known: Mapping[int, float],
    measured: Sequence[tuple[Polynomial, float]],
    deadline: Deadline,
) -> Linearised:
    """`known` has the values of some atoms at the model. Given those, all else must be linear.

    `measured` are linear too, each with a value that the model need only come near.
    """
    pins = [Side(polynomial, value, value) for polynomial, value in measured]
    others = (side._replace(polynomial=side.polynomial.given(known)) for side in programme.sides)
    rest, starts = _standard(programme, pins, [side for side in others if side.polynomial.degree], ZERO)
    noise = (np.arange(len(rest.targets)) < len(pins)).astype(float)
    point = Bases(rest.matrix, rest.cost[None], noise, 0).distance.nearest(rest.targets, deadline)
    values = programme.values(
        {polytope: point[start:][: polytope.size] for polytope, start in starts.items()}
    )
    values[list(known)] = list(known.values())
    values = np.nan_to_num(values)  # of atoms that nothing reads
    sides = [side._replace(polynomial=_touching(side.polynomial, values)) for side in programme.sides]
    return _standard(programme, pins, sides, _objective(objective, values))[0]


def _touching(polynomial: Polynomial, values: Floats) -> Polynomial:
    terms: list[tuple[tuple[int, ...], float]] = []
    for monomial, weight in polynomial.terms.items():
        factors = values[list(monomial)].tolist()
        terms.append(((), weight * math.prod(factors) * (1 - len(factors))))
        terms += [
            ((atom,), weight * math.prod(factors[:at] + factors[at + 1 :]))
            for at, atom in enumerate(monomial)
        ]
    return Polynomial.summing(terms)


def _objective(objective: Tree[Sum], values: Floats) -> Polynomial:
    def joined(operator: str, left: Polynomial, right: Polynomial) -> Polynomial:
        if operator in "+-":
            return left + right if operator == "+" else left - right
        first, second = left.at(values), right.at(values)
        if operator == "/" and not second:
            raise NumericalError("the query divides by zero in the model at its end")
        value = applied(operator, first, second)
        if operator == "*":
            return left * second + right * first - value
        return (left - right * value) * (1 / second) + value

    def leaf(each: Sum) -> Polynomial:
        return joined("/", _touching(each.numerator, values), _touching(each.denominator, values))

    return folded(objective, leaf, Polynomial.of, joined)


def _standard(
    programme: Programme, pins: Sequence[Side], sides: Iterable[Side], objective: Polynomial
) -> tuple[Linearised, dict]:
    """From linear polynomials. Also where the columns of each polytope start."""
    sides = list(sides)
    atoms = sorted(objective.atoms.union(*(side.polynomial.atoms for side in (*pins, *sides))))
    starts, width = {}, 0
    for polytope in dict.fromkeys(programme.atoms[atom].polytope for atom in atoms):
        starts[polytope], width = width, width + polytope.size
    height = len(pins) + len(sides) + sum(len(polytope.lower) for polytope in starts)
    require_at_most(height, _MOST_ROWS, "the number of rows of the linearised programme", "merge states")
    require_at_most(height * width, _MOST_ENTRIES, "the size of the linearised programme", "merge states")

    def row_of(polynomial: Polynomial) -> Floats:
        row = np.zeros(width)
        for monomial, weight in polynomial.terms.items():
            for polytope, columns, weights in map(programme.atoms.__getitem__, monomial):
                row[starts[polytope] + columns] += weight * weights
        return row

    rows = [(row_of(each), low - each.constant, high - each.constant) for each, low, high in pins]
    for polynomial, lower, upper in sides:
        if (scale := np.abs(row := row_of(polynomial)).max()) > 1e-12:
            rows.append(
                (row / scale, (lower - polynomial.constant) / scale, (upper - polynomial.constant) / scale)
            )
    for polytope, start in starts.items():
        block = np.pad(dense(polytope.matrix), ((0, 0), (start, width - start - polytope.size)))
        rows += zip(block, polytope.lower.tolist(), polytope.upper.tolist(), strict=True)
    equations = [
        (row, limit, slack)
        for row, lower, upper in rows
        for limit, slack in ([(lower, 0)] if lower == upper else [(lower, -1), (upper, 1)])
        if math.isfinite(limit)
    ]
    matrix, targets, signs = (np.array(part, float) for part in zip(*equations, strict=True))
    slacks = np.diag(signs)[:, signs != 0]
    cost = np.pad(row_of(objective), (0, slacks.shape[1]))
    return Linearised(np.hstack([matrix, slacks]), targets, cost, objective.constant), starts
