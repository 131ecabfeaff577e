"""The general problem: arithmetic on sums over polytopes, while further sums stay within limits.

An atom is a linear function of one polytope's point. A sum over a product of factors is a polynomial in
atoms, and so is each side constraint.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from credalnet.arrays import Floats, Ints, Matrix, entries
from credalnet.compound.polynomial import ONE, ZERO, Polynomial, require_few, total
from credalnet.engine.problem import Problem
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

Model: TypeAlias = dict[Polytope, Floats]  # a point of each polytope
Cells: TypeAlias = dict[tuple[int, ...], Polynomial]  # a table's entries that are not zero
Scope: TypeAlias = tuple[Hashable, ...]


class Atom(NamedTuple):
    polytope: Polytope
    columns: Ints
    weights: Floats


class Side(NamedTuple):
    polynomial: Polynomial
    lower: float
    upper: float


class Sum(NamedTuple):
    """A leaf of an objective. Models in which its denominator is zero do not count."""

    numerator: Polynomial
    denominator: Polynomial = ONE
    limits: tuple[float, float] = (-math.inf, math.inf)  # what is known without solving anything


class Programme:
    def __init__(self) -> None:
        self.atoms: dict[int, Atom] = {}
        self.polytopes: dict[Polytope, None] = {}
        self.sides: list[Side] = []
        self.positive: dict[Polynomial, None] = {}
        """Never negative. Models in which one of them is zero do not count."""
        self._count = 0
        self._shares: dict[tuple[Polynomial, Polynomial], Polynomial] = {}

    def atom(self) -> int:
        """A new atom, which `define` must explain before the programme is solved."""
        self._count += 1
        return self._count - 1

    def define(self, atoms: Sequence[int], polytope: Polytope, image: Matrix) -> None:
        """The atoms are `image @ x`, which must lie between 0 and 1."""
        self.polytopes[polytope] = None
        rows, columns, weights = entries(image)
        starts = np.searchsorted(rows, np.arange(len(atoms) + 1)).tolist()
        for atom, start, stop in zip(atoms, starts, starts[1:], strict=False):
            self.atoms[atom] = Atom(polytope, columns[start:stop], weights[start:stop])

    def linear(self, polytope: Polytope, image: Matrix) -> list[Polynomial]:
        """New atoms, one for each row of the image."""
        atoms = [self.atom() for _ in range(image.shape[0])]
        self.define(atoms, polytope, image)
        return [Polynomial({(atom,): 1.0}) for atom in atoms]

    def require(self, polynomial: Polynomial, lower: float = 0.0, upper: float = 0.0) -> None:
        self.sides.append(Side(polynomial, lower, upper))

    def share(self, part: Polynomial, rest: Polynomial) -> Polynomial:
        """An atom for `part / (part + rest)`. It stays as it is when both shrink, which helps a search."""
        if (rest, part) in self._shares:
            return ONE - self._shares[rest, part]
        if (part, rest) not in self._shares:
            (share,) = self.linear(Polytope(np.ones((1, 2)), np.ones(1), np.ones(1)), np.eye(1, 2))
            self._shares[part, rest] = share
            self.require(share * (part + rest) - part)
        return self._shares[part, rest]

    def sum(self, problem: Problem, deadline: Deadline) -> Sum:
        """A problem's value. Its parts must have `Polytope`s and two-dimensional images."""
        tables = []
        for factor in problem.factors:
            scope = (*factor.given, *factor.variables)
            shape = [problem.sizes[name] for name in scope]
            values = {} if factor.constant is None else cells_of(np.reshape(factor.constant, shape))
            for part in factor.parts:
                assert isinstance(part.polytope, Polytope)
                for cell, atom in zip(
                    places(part.cells, shape), self.linear(part.polytope, part.image), strict=True
                ):
                    values[cell] = values.get(cell, ZERO) + atom
            tables.append((scope, values))
        return summed(problem, tables, deadline)

    def values(self, model: Mapping[Polytope, Floats]) -> Floats:
        """Of the atoms. Those of other polytopes are NaN."""
        values = np.full(self._count, np.nan)
        for number, (polytope, columns, weights) in self.atoms.items():
            if polytope in model:
                values[number] = model[polytope][columns] @ weights
        return values


def places(cells: Ints, shape: Sequence[int]) -> list[tuple[int, ...]]:
    if not len(shape):
        return [()] * len(cells)
    return list(zip(*(axis.tolist() for axis in np.unravel_index(cells, shape)), strict=True))


def cells_of(array: Floats) -> Cells:
    cells = np.flatnonzero(array)
    return dict(
        zip(places(cells, array.shape), map(Polynomial.of, array.ravel()[cells].tolist()), strict=True)
    )


def summed(problem: Problem, tables: Sequence[tuple[Scope, Cells]], deadline: Deadline) -> Sum:
    """The problem's value, with these tables in place of its factors."""
    scope: Scope = ()
    product: Cells = {(): ONE}
    for position, (names, cells) in enumerate(tables):
        later = {*problem.scope, *(name for other, _ in tables[position + 1 :] for name in other)}
        scope, product = _joined(scope, product, names, cells, later, deadline)

    def weighted(weights: Floats) -> Polynomial:
        weights = np.reshape(weights, [problem.sizes[name] for name in problem.scope])
        return _joined(scope, product, problem.scope, cells_of(weights), set(), deadline)[1].get((), ZERO)

    denominator = ONE if problem.denominator is None else weighted(problem.denominator)
    return Sum(weighted(problem.numerator), denominator, problem.limits)


def _joined(
    scope: Scope, cells: Cells, other: Scope, theirs: Cells, kept: set[Hashable], deadline: Deadline
) -> tuple[Scope, Cells]:
    """The product of two tables, summed onto the variables that are kept."""
    shared = [(scope.index(name), axis) for axis, name in enumerate(other) if name in scope]
    mine = [axis for axis, name in enumerate(scope) if name in kept]
    new = [axis for axis, name in enumerate(other) if name in kept and name not in scope]
    matches: dict[tuple[int, ...], list[tuple[tuple[int, ...], Polynomial]]] = {}
    for cell, value in theirs.items():
        matches.setdefault(tuple(cell[b] for _, b in shared), []).append((tuple(cell[b] for b in new), value))
    terms: dict[tuple[int, ...], list[Polynomial]] = {}
    count = 0
    for cell, value in cells.items():
        deadline.check("building the polynomial programme")
        start = tuple(cell[axis] for axis in mine)
        for rest, factor in matches.get(tuple(cell[a] for a, _ in shared), ()):
            count += len(value.terms) * len(factor.terms)
            terms.setdefault(start + rest, []).append(value * factor)
        require_few(count)
    joint = (*(scope[axis] for axis in mine), *(other[axis] for axis in new))
    return joint, {cell: parts[0] if len(parts) == 1 else total(parts) for cell, parts in terms.items()}
