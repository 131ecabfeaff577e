"""Arithmetic in measured probabilities, with its value, its text as a query, and its LaTeX."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from causal_frontend.language.query import quote_name, quote_state
from credalnet.backend import printable

Values: TypeAlias = tuple[tuple[str, Hashable], ...]  # variables, each with a state's label


@dataclass(frozen=True)
class Chance:
    """A probability in the observed population, or with `do` in an arm of an experiment."""

    events: Values
    given: Values = ()
    do: Values = ()


@dataclass(frozen=True)
class Sum:
    terms: tuple[tuple[Fraction, "Expression"], ...]


@dataclass(frozen=True)
class Product:
    factors: tuple["Expression", ...]


@dataclass(frozen=True)
class Ratio:
    above: "Expression"
    below: "Expression"


Expression: TypeAlias = Chance | Sum | Product | Ratio
ZERO, ONE = Sum(()), Product(())


def total(terms: Iterable[tuple[Fraction | int, Expression]]) -> Expression:
    """Like terms are joined, and what is added comes before what is taken away."""
    weights: dict[Expression, Fraction] = {}
    for weight, term in terms:
        for inner, part in _terms(term):
            weights[part] = weights.get(part, 0) + weight * inner
    kept = sorted(
        ((w, part) for part, w in weights.items() if w), key=lambda t: (t[0] < 0, (t[1] == ONE) == (t[0] < 0))
    )
    return kept[0][1] if len(kept) == 1 and kept[0][0] == 1 else Sum(tuple(kept))


def product(factors: Iterable[Expression]) -> Expression:
    weight, flat = Fraction(1), list[Expression]()
    for factor in factors:
        coefficient, parts = _factors(factor)
        weight, flat = weight * coefficient, flat + parts
    return total([(weight, flat[0] if len(flat) == 1 else Product(tuple(flat)))])


def ratio(above: Expression, below: Expression) -> Expression:
    """Common factors cancel."""
    (weight, over), (divisor, under) = _factors(above), _factors(below)
    if not divisor:
        return Ratio(above, below)
    top = product((Counter(over) - Counter(under)).elements())
    bottom = product((Counter(under) - Counter(over)).elements())
    return total([(weight / divisor, top if bottom == ONE else Ratio(top, bottom))])


def _terms(expression: Expression) -> tuple[tuple[Fraction, Expression], ...]:
    return expression.terms if isinstance(expression, Sum) else ((Fraction(1), expression),)


def _factors(expression: Expression) -> tuple[Fraction, list[Expression]]:
    terms = _terms(expression)
    weight, part = terms[0] if len(terms) == 1 else (Fraction(bool(terms)), expression)
    return weight, list(part.factors) if isinstance(part, Product) else [part]


def value_of(expression: Expression, chance: Callable[[Chance], float]) -> float:
    """A probability given something that never happens is NaN, and vanishes beside a factor of zero."""
    match expression:
        case Chance():
            return chance(expression)
        case Sum(terms):
            return sum((float(weight) * value_of(term, chance) for weight, term in terms), 0.0)
        case Product(factors):
            values = [value_of(factor, chance) for factor in factors]
            return 0.0 if 0 in values else math.prod(values, start=1.0)
        case Ratio(above, below):
            top, bottom = value_of(above, chance), value_of(below, chance)
            return top / bottom if bottom else top * math.inf


class Notation(NamedTuple):
    name: Callable[[str], str]
    state: Callable[[Hashable], str]
    bar: str
    do: str
    times: str
    over: str | None  # a pattern for a fraction that needs no brackets


def written(expression: Expression, notation: Notation) -> str:
    def listed(values: Values) -> list[str]:
        return [f"{notation.name(name)}={notation.state(state)}" for name, state in values]

    def inside(part: Expression, loose: tuple[type, ...]) -> str:
        text = written(part, notation)
        return f"({text})" if isinstance(part, loose) else text

    match expression:
        case Chance(events, given, do):
            after = [f"{notation.do}({', '.join(listed(do))})"] * bool(do) + listed(given)
            return f"P({', '.join(listed(events))}{notation.bar * bool(after)}{', '.join(after)})"
        case Product(factors):
            return notation.times.join(inside(factor, (Sum, Ratio)) for factor in factors) or "1"
        case Ratio(above, below) if notation.over:
            return notation.over % (written(above, notation), written(below, notation))
        case Ratio(above, below):
            return f"{inside(above, (Sum,))} / {inside(below, (Sum, Product, Ratio))}"
    text = ""
    for weight, term in expression.terms:
        parts = [_number(abs(weight), notation)] * (abs(weight) != 1 or term == ONE)
        parts += [written(term, notation)] * (term != ONE)
        text += (" - " if weight < 0 else " + ") + notation.times.join(parts)
    return re.sub(r"^ (?:\+|(-)) ", r"\1", text) or "0"


def _number(value: Fraction, notation: Notation) -> str:
    decimal = Decimal(value.numerator) / value.denominator
    if decimal == value:
        return f"{decimal:f}"
    return (notation.over or "%s/%s") % (value.numerator, value.denominator)


_SPECIAL = {char: f"\\{char}" for char in "#$%&_{} "} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "-": "{-}",  # two would join into a dash
}


def _latex(label: Hashable) -> str:
    text = printable(str(label))
    if re.fullmatch(r"[A-Za-z]|-?[0-9]+(\.[0-9]+)?", text):
        return text
    return r"\text{" + "".join(_SPECIAL.get(char, char) for char in text) + "}"


QUERY = Notation(quote_name, quote_state, " | ", "do", " * ", None)
LATEX = Notation(_latex, _latex, r" \mid ", r"\mathrm{do}", r"\,", r"\frac{%s}{%s}")
