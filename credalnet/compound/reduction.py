"""Presolve: makes a programme as linear as it can be.

A side constraint that is linear becomes a row, which joins the polytopes that it reads into one block. An
atom that a block fixes becomes its number, and that may leave further constraints linear.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from credalnet.arrays import Floats, Matrix, dense, entries, matrix_of
from credalnet.compound.binomials import Binomials
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Model, Programme, Side
from credalnet.errors import ImpossibleEvidenceError
from credalnet.geometry.lp import NOISE, ProvedEmptyError
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline

IMPOSSIBLE = "the condition is impossible: it has probability zero in every model; choose another"
_MISS = 1e-9  # how far a constraint without atoms may be off


@dataclass(frozen=True, eq=False)
class Block:
    polytope: Polytope
    starts: dict[Polytope, int]  # where the columns of each of the programme's polytopes begin

    def model(self, point: Floats) -> Model:
        return {polytope: point[start : start + polytope.size] for polytope, start in self.starts.items()}

    def point(self, model: Mapping[Polytope, Floats]) -> Floats:
        return np.concatenate([model[polytope] for polytope in self.starts])


class Reduced:
    """Raises `InfeasibleError` if that shows that there is no model."""

    def __init__(
        self,
        programme: Programme,
        read: Iterable[Polynomial],
        positive: Iterable[Polynomial],
        deadline: Deadline,
    ) -> None:
        """`read` are the objective's polynomials, and `positive` those that must be."""
        self.programme, self._deadline = programme, deadline
        self.blocks = {polytope: Block(polytope, {polytope: 0}) for polytope in programme.polytopes}
        self.ranges: dict[int, tuple[float, float]] = {}
        self.fixed: dict[int, float] = {}
        self.sides = list(programme.sides)
        """Those that are not linear."""
        read, positive = list(read), list(positive)
        self._needed = {atom for each in positive for atom in each.common}
        self._positive = set(self._needed)
        self._ranged_in: dict[int, Block] = {}
        self.binomials = Binomials(self._positive)
        while True:
            before = len(self.sides)
            self._absorb()
            settled = self._narrow([*read, *positive, *(side.polynomial for side in self.sides)])
            if not (settled or 0 < len(self.sides) < before):
                break
        self.positive = list(dict.fromkeys(each.given(self.fixed) for each in positive))
        self._nonlinear = set(self.blocks_of(atom for side in self.sides for atom in side.polynomial.atoms))

    def is_nonlinear(self, polytope: Polytope) -> bool:
        """Whether a constraint that is not linear reads its block."""
        return self.blocks[polytope] in self._nonlinear

    def block_of(self, atom: int) -> Block:
        return self.blocks[self.programme.atoms[atom].polytope]

    def blocks_of(self, atoms: Iterable[int]) -> list[Block]:
        return list(dict.fromkeys(map(self.block_of, sorted(atoms))))

    def tied(self, atoms: Iterable[int]) -> tuple[list[Block], list[Side]]:
        """The atoms' blocks and all that constraints tie to them, with those constraints."""
        blocks, sides = dict.fromkeys(self.blocks_of(atoms)), []
        waiting = [(side, self.blocks_of(side.polynomial.atoms)) for side in self.sides]
        while touching := [each for each in waiting if any(block in blocks for block in each[1])]:
            waiting = [each for each in waiting if not any(block in blocks for block in each[1])]
            for side, read in touching:
                sides.append(side)
                blocks |= dict.fromkeys(read)
        return list(blocks), sides

    def known(self, polynomial: Polynomial) -> Polynomial:
        """With numbers for the atoms that are fixed, or a number if it is linear and fixed as a whole."""
        polynomial = polynomial.given(self.fixed)
        if polynomial.degree == 1 and (value := _point_of(self.range(polynomial))) is not None:
            return Polynomial.of(value)
        return polynomial

    def range(self, linear: Polynomial) -> tuple[float, float]:
        low = high = linear.constant
        for block in self.blocks_of(linear.atoms):
            cost = dense(self.rows([linear], block))[0]
            low -= block.polytope.maximise(-cost, self._deadline)[1]
            high += block.polytope.maximise(cost, self._deadline)[1]
        return low, high

    def span(self, polynomial: Polynomial) -> tuple[float, float]:
        return self.range(polynomial) if polynomial.degree == 1 else polynomial.span(self.ranges)

    def rows(self, linears: Sequence[Polynomial], block: Block) -> Matrix:
        """The terms of first degree that read this block."""
        rows, columns, weights = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0)]
        for row, linear in enumerate(linears):
            for monomial, weight in linear.terms.items():
                if (
                    len(monomial) == 1
                    and (atom := self.programme.atoms[monomial[0]]).polytope in block.starts
                ):
                    rows.append(np.full(len(atom.columns), row))
                    columns.append(atom.columns + block.starts[atom.polytope])
                    weights.append(atom.weights * weight)
        places, values = (np.concatenate(rows), np.concatenate(columns)), np.concatenate(weights)
        shape = len(linears), block.polytope.size
        matrix = matrix_of(*places, values, shape)
        if values.min(initial=0) < 0:
            matrix = matrix * (abs(matrix) > 1e-11 * matrix_of(*places, np.abs(values), shape))
        return matrix

    def joined(self, blocks: Sequence[Block]) -> Block:
        """The blocks side by side."""
        if len(blocks) == 1:
            return blocks[0]
        starts: dict[Polytope, int] = {}
        parts, height, width = [], 0, 0
        for block in blocks:
            rows, columns, values = entries(block.polytope.matrix)
            parts.append((rows + height, columns + width, values, block.polytope.lower, block.polytope.upper))
            starts |= {polytope: start + width for polytope, start in block.starts.items()}
            height, width = height + len(block.polytope.lower), width + block.polytope.size
        rows, columns, values, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        return Block(Polytope(matrix_of(rows, columns, values, (height, width)), lower, upper), starts)

    def _absorb(self) -> None:
        sides = [each for side in self.sides for each in self._simplest(side)]
        self.binomials.add(sides, self.block_of)
        self.sides = [side for side in sides if side.polynomial.degree > 1]
        linear = [side for side in (*sides, *self.binomials.new_linear()) if side.polynomial.degree == 1]
        linear = [each for side in linear for each in self._simplest(side)]
        for side in linear:
            joined = self.joined(self.blocks_of(side.polynomial.atoms))
            self.blocks |= dict.fromkeys(joined.starts, joined)
        added: dict[Block, list[Side]] = {}
        for side in linear:
            added.setdefault(self.block_of(min(side.polynomial.atoms)), []).append(side)
        for block, of_block in added.items():
            polynomials, lower, upper = zip(*of_block, strict=True)
            polytope = block.polytope.restricted(
                self.rows(polynomials, block), np.array(lower), np.array(upper)
            )
            if polytope.is_empty(self._deadline):
                raise ProvedEmptyError("the linear constraints cannot all hold")
            self.blocks |= dict.fromkeys(block.starts, Block(polytope, block.starts))

    def _simplest(self, side: Side) -> Iterator[Side]:
        polynomial = self._with_fixed_sum(side.polynomial.given(self.fixed))
        shift = polynomial.constant
        lower, upper = (end - shift if abs(end - shift) > 1e-12 * abs(shift) else 0.0 for end in side[1:])
        polynomial -= shift
        if not polynomial.terms:
            if lower > _MISS or upper < -_MISS:
                raise ProvedEmptyError("a side constraint cannot hold")
            return
        if (polynomial * -1.0).non_negative:
            polynomial, lower, upper = polynomial * -1.0, -upper, -lower
        if polynomial.non_negative and lower <= 0 and upper == math.inf:
            return
        if polynomial.non_negative and lower <= 0 and upper == 0:
            for monomial in polynomial.terms:
                if not (rest := tuple(sorted(set(monomial) - self._positive))):
                    if self._needed.intersection(monomial):
                        raise ImpossibleEvidenceError(IMPOSSIBLE)
                    raise ProvedEmptyError("a product cannot be zero")
                yield Side(Polynomial({rest: 1.0}), 0.0, 0.0)
            return
        if not any(end for end in (lower, upper) if math.isfinite(end)):
            polynomial = polynomial.without(
                Counter({atom: power for atom, power in polynomial.common.items() if atom in self._positive})
            )
        if polynomial.constant:
            yield from self._simplest(Side(polynomial, lower, upper))
        else:
            yield Side(polynomial, lower, upper)

    def _with_fixed_sum(self, polynomial: Polynomial) -> Polynomial:
        """What one atom is multiplied by may be fixed as a whole, as the chance of a condition often is."""
        products = [monomial for monomial in polynomial.terms if len(monomial) > 1]
        if len(products) > 1 and polynomial.degree == 2:
            shared = Polynomial({monomial: polynomial.terms[monomial] for monomial in products})
            if (atom := shared.common) and not (factor := self.known(shared.without(atom))).degree:
                return polynomial - shared + factor * Polynomial({tuple(atom): 1.0})
        return polynomial

    def _narrow(self, polynomials: Sequence[Polynomial]) -> bool:
        """Finds the ranges of the atoms in products. True if that settles something."""
        products = {m for each in polynomials for m in each.given(self.fixed).terms if len(m) > 1}
        settled = False
        for atom, _ in Counter(atom for monomial in sorted(products) for atom in monomial).most_common():
            if self._ranged_in.get(atom) is self.block_of(atom):
                continue
            if (
                settled
                and self.fixed
                and all(sum(a not in self.fixed for a in m) < 2 for m in products if atom in m)
            ):
                continue
            self._deadline.check("reducing the polynomial programme")
            self._ranged_in[atom] = self.block_of(atom)
            low, high = self.range(Polynomial({(atom,): 1.0}))
            self.ranges[atom] = low, high = max(low, 0.0), min(high, 1.0)
            if (value := _point_of((low, high))) is not None:
                self.fixed[atom], settled = value, True
            elif low > _MISS and atom not in self._positive:
                self._positive.add(atom)
                settled = True
        return settled


def _point_of(interval: tuple[float, float]) -> float | None:
    low, high = interval
    size = max(abs(low), abs(high))
    return 0.0 if size <= NOISE else (low + high) / 2 if high - low <= 1e-15 + 1e-11 * size else None
