"""What follows from constraints that compare two products of positive atoms.

A solver cannot tell a tiny atom from zero, where such constraints all hold. Multiplying two of them and
cancelling gives one that still says something there.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from typing import TypeAlias

from credalnet.compound.polynomial import Monomial, Polynomial
from credalnet.compound.programme import Side

Quotient: TypeAlias = tuple[Monomial, Monomial]  # with no atom on both sides

_MOST_PAIRS = 400  # of those that cancel one quotient


class Binomials:
    def __init__(self, positive: Collection[int]) -> None:
        self._positive = positive
        self._given: dict[Quotient, float] = {}  # the most that each can be
        self._derived: dict[Quotient, float] = {}
        self._handed_out: set[Quotient] = set()

    def add(self, sides: Iterable[Side], home: Callable[[int], Hashable]) -> None:
        """Derives what the sides say about the atoms of one home alone."""
        for polynomial, lower, upper in sides:
            if len(polynomial.terms) == 2 and all(atom in self._positive for atom in polynomial.atoms):
                (minus, b), (plus, a) = sorted(polynomial.terms.items(), key=lambda term: term[1])
                if b < 0 < a and upper == 0:
                    _lower(self._given, (plus, minus), -b / a)
                if b < 0 < a and lower == 0:
                    _lower(self._given, (minus, plus), -a / b)
        by_rest: dict[tuple[Hashable, Quotient], list[Quotient]] = {}
        for above, below in self._given:
            for place in dict.fromkeys(map(home, above + below)):
                rest = (
                    tuple(a for a in above if home(a) != place),
                    tuple(a for a in below if home(a) != place),
                )
                if any(rest):
                    by_rest.setdefault((place, rest), []).append((above, below))
        for (place, rest), quotients in by_rest.items():
            for one, other in itertools.islice(
                itertools.product(quotients, by_rest.get((place, rest[::-1]), ())), _MOST_PAIRS
            ):
                if any(product := _times(one, other)) and max(map(len, product)) <= 2:
                    _lower(self._derived, product, self._given[one] * self._given[other])

    def new_linear(self) -> list[Side]:
        new = {
            q: most
            for q, most in self._derived.items()
            if max(map(len, q)) == 1 and q not in self._handed_out
        }
        self._handed_out.update(new)
        return list(_sides(new))

    def cuts(self) -> list[Side]:
        return list(_sides({q: most for q, most in self._derived.items() if max(map(len, q)) > 1}))

    def about(self, top: Polynomial, bottom: Polynomial, ratio: int) -> list[Side]:
        """Constraints on a new atom that equals `top / bottom`, if those are products of positive atoms."""
        if not (
            len(top.terms) == len(bottom.terms) == 1
            and all(a in self._positive for a in (top * bottom).atoms)
        ):
            return []
        (above, a), (below, b) = *top.terms.items(), *bottom.terms.items()
        found: dict[Quotient, float] = {}
        for quotient, most in (*self._given.items(), *self._derived.items()) if a * b > 0 else ():
            for one, size in (((*below, ratio), above), a / b), ((above, (*below, ratio)), b / a):
                if sum(map(len, product := _times(quotient, one))) < sum(map(len, quotient)):
                    _lower(found, product, most * size)
        return list(_sides(found))


def _lower(limits: dict[Quotient, float], quotient: Quotient, most: float) -> None:
    quotient = _times(quotient, ((), ()))
    limits[quotient] = min(most, limits.get(quotient, most))


def _times(one: Quotient, other: Quotient) -> Quotient:
    above, below = Counter(one[0] + other[0]), Counter(one[1] + other[1])
    return tuple(sorted((above - below).elements())), tuple(sorted((below - above).elements()))


def _sides(limits: dict[Quotient, float]) -> Iterator[Side]:
    for (above, below), most in limits.items():
        is_equation = abs(most * limits.get((below, above), 0) - 1) < 1e-11
        if not is_equation or above < below:
            yield Side(Polynomial({above: 1.0, below: -most}), 0.0 if is_equation else -float("inf"), 0.0)
