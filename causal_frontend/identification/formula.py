"""Formulas in the observed distribution.

Each is a distribution of its `outcomes` for every state of the rest of its `variables`. A sum may reuse a
name that also stands outside it, as the front-door formula does with the treatment. The inner use hides the
outer.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from causal_frontend.language.query import quote_name

Names = tuple[str, ...]


@dataclass(frozen=True)
class Frequency:
    """P(outcomes | given), as observed."""

    outcomes: Names
    given: Names = ()

    @property
    def variables(self) -> Names:
        return (*self.given, *self.outcomes)


@dataclass(frozen=True)
class Sum:
    """The product of the factors, summed over some of their outcomes, or over none."""

    over: Names
    factors: tuple[Formula, ...]

    @cached_property
    def outcomes(self) -> Names:
        return tuple(v for factor in self.factors for v in factor.outcomes if v not in self.over)

    @cached_property
    def variables(self) -> Names:
        return tuple(dict.fromkeys(v for each in self.factors for v in each.variables if v not in self.over))


@dataclass(frozen=True)
class Conditional:
    """`joint`, divided by its sum over `outcomes`."""

    outcomes: Names
    joint: Formula

    @property
    def variables(self) -> Names:
        return self.joint.variables


@dataclass(frozen=True)
class Anywhere:
    """`inner`, which the graph says is the same at every state of `idle`. A sample's values are averaged."""

    idle: Names
    inner: Formula

    @property
    def outcomes(self) -> Names:
        return self.inner.outcomes

    @cached_property
    def variables(self) -> Names:
        return tuple(v for v in self.inner.variables if v not in self.idle)


Formula = Frequency | Sum | Conditional | Anywhere


def product(factors: Iterable[Formula]) -> Formula:
    flat = tuple(part for factor in factors for part in _factors(factor))
    return flat[0] if len(flat) == 1 else Sum((), flat)


def summed(formula: Formula, over: Collection[str]) -> Formula:
    """The sum over some outcomes, without the factors that add up to one."""
    factors, left = list(_factors(formula)), set(over)
    for factor in reversed(factors):
        others = (v for other in factors if other is not factor for v in other.variables)
        if left.issuperset(factor.outcomes) and set(factor.outcomes).isdisjoint(others):
            factors.remove(factor)
            left -= set(factor.outcomes)
    inside = tuple(factor for factor in factors if not left.isdisjoint(factor.variables))
    if not inside:
        return product(factors)
    total = Sum(tuple(v for factor in inside for v in factor.outcomes if v in left), inside)
    return product(total if f is inside[-1] else f for f in factors if f is inside[-1] or f not in inside)


def conditioned(joint: Formula, outcomes: Names) -> Formula:
    """The distribution of some outcomes given the others. Factors that do not read them cancel."""
    kept = product(factor for factor in _factors(joint) if not set(outcomes).isdisjoint(factor.variables))
    return kept if set(kept.outcomes) == set(outcomes) else Conditional(outcomes, kept)


def only_of(formula: Formula, variables: Collection[str]) -> Formula:
    """The same formula, which is known to depend on nothing but these variables."""
    idle = tuple(v for v in formula.variables if v not in variables)
    return Anywhere(idle, formula) if idle else formula


def frequencies(formula: Formula) -> list[Frequency]:
    """The distinct observed tables that a formula reads."""
    if isinstance(formula, Frequency):
        return [formula]
    if isinstance(formula, Sum):
        return list(dict.fromkeys(each for factor in formula.factors for each in frequencies(factor)))
    return frequencies(formula.joint if isinstance(formula, Conditional) else formula.inner)


def written(formula: Formula, outside: Iterable[str]) -> str:
    """As in a textbook. A name that is summed over gets a prime if it is already in use."""
    return _written(formula, {name: quote_name(name) for name in (*outside, *formula.variables)})


def _written(formula: Formula, names: Mapping[str, str]) -> str:
    def bound(over: Names) -> tuple[dict[str, str], str]:
        inner = {**names, **{v: names[v] + "′" if v in names else quote_name(v) for v in over}}
        return inner, ", ".join(inner[v] for v in over)

    if isinstance(formula, Frequency):
        sides = (", ".join(names[v] for v in side) for side in (formula.outcomes, formula.given) if side)
        return f"P({' | '.join(sides)})"
    if isinstance(formula, Sum):
        inner, over = bound(formula.over)
        text = " ".join(_written(factor, inner) for factor in formula.factors) or "1"
        return f"Σ_{{{over}}}[{text}]" if over else text
    if isinstance(formula, Conditional):
        inner, over = bound(formula.outcomes)
        return f"({_written(formula.joint, names)} / Σ_{{{over}}}[{_written(formula.joint, inner)}])"
    inner, over = bound(formula.idle)
    return f"mean_{{{over}}}[{_written(formula.inner, inner)}]"


def _factors(formula: Formula) -> tuple[Formula, ...]:
    return formula.factors if isinstance(formula, Sum) and not formula.over else (formula,)
