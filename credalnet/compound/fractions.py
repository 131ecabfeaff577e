"""An objective's tree in its simplest form, and as one fraction."""

import math
from collections.abc import Callable

from credalnet.arrays import Floats
from credalnet.compound.arithmetic import Operation, Tree, applied, combined, folded, leaves, value_of
from credalnet.compound.polynomial import ONE, Polynomial
from credalnet.compound.programme import Sum

Fraction = tuple[Polynomial, Polynomial]


def atoms_of(tree: Tree[Sum]) -> set[int]:
    return {atom for leaf in leaves(tree) for atom in leaf.numerator.atoms | leaf.denominator.atoms}


def value_at(tree: Tree[Sum], values: Floats) -> float:
    return value_of(tree, lambda leaf: applied("/", leaf.numerator.at(values), leaf.denominator.at(values)))


def simplified(tree: Tree[Sum], known: Callable[[Polynomial], Polynomial]) -> Tree[Sum]:
    """Puts in what is `known`, cancels, and adds up the leaves that have one denominator."""

    def leaf(each: Sum) -> Tree[Sum]:
        top, bottom = _cancelled(known(each.numerator), known(each.denominator))
        return Sum(top, bottom, each.limits) if top.degree or bottom.degree else top.constant

    def combine(operator: str, left: Tree[Sum], right: Tree[Sum]) -> Tree[Sum]:
        if isinstance(left, float) and isinstance(right, float):
            return applied(operator, left, right)
        if isinstance(left, Sum) and isinstance(right, Sum) and operator in "+-":
            top = left.numerator + right.numerator * (1.0 if operator == "+" else -1.0)
            if left.denominator == right.denominator:
                return leaf(Sum(top, left.denominator, combined(operator, left.limits, right.limits)))
        return Operation(operator, left, right)

    return folded(tree, leaf, float, combine)


def fraction(tree: Tree[Sum], *, cancel: bool = True) -> Fraction:
    """It has the tree's value wherever that is defined. Without `cancel`, it is 0/0 wherever a leaf is."""
    shortened = _cancelled if cancel else lambda top, bottom: (top, bottom)

    def number(value: float) -> Fraction:
        if math.isfinite(value):
            return Polynomial.of(value), ONE
        return Polynomial.of(0.0 if math.isnan(value) else math.copysign(1, value)), Polynomial.of(0.0)

    def combine(operator: str, left: Fraction, right: Fraction) -> Fraction:
        (a, b), (c, d) = left, right
        if operator == "*":
            return shortened(a * c, b * d)
        if b != d:
            a, c, b = a * d, c * b, b * d if operator != "/" else b
        return shortened(a, c) if operator == "/" else shortened(a + c if operator == "+" else a - c, b)

    return folded(tree, lambda leaf: (leaf.numerator, leaf.denominator), number, combine)


def _cancelled(top: Polynomial, bottom: Polynomial) -> Fraction:
    common = top.common & bottom.common if bottom.degree else None
    if common:
        top, bottom = top.without(common), bottom.without(common)
    if bottom.terms and not bottom.degree:
        return top * (1 / bottom.constant), ONE
    if bottom.terms and top.terms.keys() <= bottom.terms.keys():
        monomial, weight = next(iter(bottom.terms.items()))
        if top == bottom * (ratio := top.terms.get(monomial, 0.0) / weight):
            return Polynomial.of(ratio), ONE
    return top, bottom
