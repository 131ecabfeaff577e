"""Polynomials in numbered atoms, each of which stands for a number from 0 to 1."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from credalnet.arrays import Floats
from credalnet.compound.arithmetic import combined
from credalnet.limits import require_at_most

Monomial: TypeAlias = tuple[int, ...]  # sorted, with an atom repeated for its power

MAX_MONOMIALS = 200_000
_RESIDUE = 1e-10  # what is left when terms cancel. A solver would scale it up into a constraint.


class Polynomial:
    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, float]) -> None:
        self.terms = terms

    @staticmethod
    def of(value: Polynomial | float) -> Polynomial:
        return value if isinstance(value, Polynomial) else Polynomial({(): float(value)} if value else {})

    @staticmethod
    def summing(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
        sums: dict[Monomial, float] = {}
        for monomial, weight in terms:
            before = sums.get(monomial)
            if before is None:
                sums[monomial] = weight
            else:
                sums[monomial] = before + weight if abs(before + weight) > _RESIDUE * abs(weight) else 0.0
        return Polynomial({monomial: weight for monomial, weight in sums.items() if weight})

    def __add__(self, other: Polynomial | float) -> Polynomial:
        return total([self, Polynomial.of(other)])

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        return self + other * -1.0

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial({m: weight * other for m, weight in self.terms.items()} if other else {})
        require_few(len(self.terms) * len(other.terms))
        return Polynomial.summing(
            (tuple(sorted(one + two)), a * b)
            for one, a in self.terms.items()
            for two, b in other.terms.items()
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and not (self - other).terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def __repr__(self) -> str:
        return f"Polynomial({self.terms})"

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def atoms(self) -> set[int]:
        return {atom for monomial in self.terms for atom in monomial}

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def non_negative(self) -> bool:
        """Evidently so, term by term."""
        return all(weight > 0 for weight in self.terms.values())

    @property
    def common(self) -> Counter[int]:
        """The atoms that divide every term."""
        found: Counter[int] | None = None
        for monomial in self.terms:
            found = Counter(monomial) if found is None else found & Counter(monomial)
            if not found:
                break
        return found or Counter()

    def without(self, factor: Counter[int]) -> Polynomial:
        """Divided by atoms that are common to all terms."""
        if not factor:
            return self
        return Polynomial({tuple(sorted((Counter(m) - factor).elements())): w for m, w in self.terms.items()})

    def given(self, values: Mapping[int, float]) -> Polynomial:
        if values.keys().isdisjoint(self.atoms):
            return self
        return Polynomial.summing(
            (
                tuple(a for a in monomial if a not in values),
                weight * math.prod(values.get(a, 1.0) for a in monomial),
            )
            for monomial, weight in self.terms.items()
        )

    def at(self, values: Floats) -> float:
        """Zero if the terms cancel, so that rounding cannot pass for a tiny divisor."""
        terms = [
            weight * math.prod(values[atom] for atom in monomial) for monomial, weight in self.terms.items()
        ]
        value = math.fsum(terms)
        return value if abs(value) > 1e-14 * max(map(abs, terms), default=0) else 0.0

    def span(self, ranges: Mapping[int, tuple[float, float]]) -> tuple[float, float]:
        """An interval that holds its values."""
        low = high = 0.0
        for monomial, weight in self.terms.items():
            ends = weight, weight
            for atom in monomial:
                ends = combined("*", ends, ranges.get(atom, (0.0, 1.0)))
            low, high = low + ends[0], high + ends[1]
        return low, high


ONE, ZERO = Polynomial({(): 1.0}), Polynomial({})


def total(polynomials: Iterable[Polynomial]) -> Polynomial:
    return Polynomial.summing(term for each in polynomials for term in each.terms.items())


def require_few(monomials: int) -> None:
    what = "the number of terms in the polynomial programme"
    require_at_most(monomials, MAX_MONOMIALS, what, "leave out variables, or merge states")
