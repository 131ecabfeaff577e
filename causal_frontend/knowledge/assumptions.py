"""Assumptions about one variable's equation: monotonicity, and lists of mechanisms."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from causal_frontend.knowledge.component import Constraint
from causal_frontend.language.comparisons import MAX_TERMS
from causal_frontend.language.graph import Graph, reachable
from causal_frontend.language.query import (
    Confounding,
    Event,
    Monotone,
    Outcome,
    Query,
    Range,
    Statement,
    Term,
    expression_of,
    variables_of,
)
from causal_frontend.language.query_parser import parse_assumption
from causal_frontend.language.scanner import Scanner, token_pattern
from causal_frontend.models.equations import States, inputs_of, spread, tabulate
from credalnet import InputError
from credalnet.backend import MAX_POLYTOPE_COLUMNS, Ints, require_at_most, unknown

_TOKENS = token_pattern("(?!)")


@dataclass(frozen=True)
class Mechanisms:
    """The assumption that a variable's equation is always one of these.

    Each is a function whose parameters are named after parents. With `parents`, each takes those in that
    order, and may also be a mapping or a list of states with the last parent fastest.

    >>> never_defies = Mechanisms("X", [lambda: 0, lambda Z: Z, lambda: 1])
    """

    variable: str
    allowed: Sequence[Callable[..., Hashable] | Mapping[Any, Hashable] | Sequence[Any]]
    parents: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class Tabulated:
    """`Mechanisms` as state numbers by (mechanism, context), which unlike functions can be pickled."""

    variable: str
    parents: tuple[str, ...]
    table: Ints

    @property
    def text(self) -> str:
        return f"the equation of {self.variable} is always one of {len(self.table):,} that were listed"

    def table_in(self, graph: Graph, sizes: Mapping[str, int]) -> Ints:
        """A latent projection may number the same parents' contexts in another order."""
        by_parent = self.table.T.reshape(*(sizes[parent] for parent in self.parents), -1)
        return (
            spread(by_parent, self.parents, graph.parents[self.variable], sizes)
            .reshape(-1, len(self.table))
            .T
        )


Assumption = Monotone | Confounding | Statement | Tabulated


def parsed(
    given: object, graph: Graph, states: States, ordered: Collection[str], covariates: Collection[str]
) -> Assumption:
    if isinstance(given, str) and re.match(r"\s*mechanisms\s*\(", given, re.IGNORECASE):
        given = _parse_mechanisms(given)
    if isinstance(given, Mechanisms):
        return tabulated(given, graph, states)
    if not isinstance(given, str):
        raise InputError(f"an assumption is text, such as 'monotone(X, Y)', or Mechanisms; not {given!r}")
    assumption = parse_assumption(given, graph, states, ordered, covariates)
    for variable in (assumption.cause, assumption.effect) if isinstance(assumption, Monotone) else ():
        if variable not in ordered:
            raise InputError(
                f"{assumption.text!r} cannot be used: the states of {variable!r} have no known "
                "order; list them from low to high in states (--states)"
            )
    return assumption


def _parse_mechanisms(text: str) -> Mechanisms:
    """`mechanisms(Y(X, Z), [0, 1, 1, 1], …)`: a state for each context, with the last parent fastest."""
    scanner = Scanner(text, _TOKENS, "the assumption")

    def names(closing: str, what: str) -> list[str]:
        found: list[str] = []
        while not found or scanner.accept(","):
            found.append((scanner.accept("-") or "") + scanner.name(what).text)
        scanner.expect(closing)
        return found

    scanner.take()
    scanner.expect("(")
    variable = scanner.name("a variable").text
    parents, tables = names(")", "a parent") if scanner.accept("(") else None, []
    while scanner.accept(","):
        scanner.expect("[", "a list of states, as in [0, 1]")
        tables.append(names("]", "a state"))
    scanner.expect(")")
    if scanner.next.kind != "end":
        raise scanner.error("expected the end")
    return Mechanisms(variable, tables, parents)


def tabulated(assumption: Mechanisms, graph: Graph, states: States) -> Tabulated:
    variable = assumption.variable
    if variable not in graph.parents:
        raise unknown("variable", variable, graph.parents)
    if isinstance(states[variable], Range):
        raise InputError(
            f"{variable!r} is numeric, so its mechanisms cannot be listed; cut it with bins (--bins)"
        )
    parents, rows = graph.parents[variable], []
    sizes = {parent: len(states[parent]) for parent in parents}
    for rule in assumption.allowed:
        if assumption.parents is not None:
            inputs = tuple(assumption.parents)
        elif callable(rule):
            inputs = inputs_of(variable, rule)[0]
        elif len(parents) <= 1:
            inputs = parents
        else:
            raise InputError(
                f"a table of {variable!r} needs parents=, which says the order of {', '.join(parents)}"
            )
        for name in inputs:
            if name not in parents:
                raise unknown(f"parent of {variable!r}", name, parents)
        rows.append(spread(tabulate(variable, inputs, rule, states), inputs, parents, sizes).ravel())
    if not rows:
        raise InputError(f"the list of mechanisms of {variable!r} is empty; allow at least one")
    return Tabulated(variable, parents, np.array(rows))


def variables_in(assumption: Assumption, graph: Graph) -> set[str]:
    """Those without which it could not be stated."""
    if isinstance(assumption, Tabulated):
        return {assumption.variable, *assumption.parents}
    if isinstance(assumption, Confounding):
        return {
            assumption.cause,
            assumption.effect,
            *graph.parents[assumption.cause],
            *graph.parents[assumption.effect],
        }
    if isinstance(assumption, Monotone):
        parents = graph.parents[assumption.effect]
        return {assumption.cause, assumption.effect, *(parents if assumption.cause in parents else ())}
    return set(variables_of(assumption.expression))


def survives(assumption: Assumption, whole: Graph, small: Graph) -> bool:
    """Whether it still holds, as it is written, in a latent projection of the graph."""
    if isinstance(assumption, Confounding):
        pair = assumption.cause, assumption.effect
        same = all(v in small.parents and {*small.parents[v]} == {*whole.parents[v]} for v in pair)
        return same and any(set(pair) <= set(members) for members in small.components())
    if not isinstance(assumption, Monotone):
        return variables_in(assumption, whole) <= small.parents.keys()
    cause, effect = assumption.cause, assumption.effect
    if cause not in small.parents or effect not in small.parents:
        return False
    if cause in whole.parents[effect]:  # it must not act through hidden variables too
        hidden = [parent for parent in whole.parents[effect] if parent not in small.parents]
        return cause not in reachable(hidden, whole.parents, ends=small.parents)
    # An ancestor that has become a parent would be monotone whatever the other parents are.
    return cause not in small.parents[effect] or len(small.parents[effect]) == 1


def monotone_constraints(assumption: Monotone, graph: Graph, sizes: Mapping[str, int]) -> list[Constraint]:
    """Between neighbouring states of the cause, a step the wrong way has probability zero."""
    effect, parents = assumption.effect, graph.parents[assumption.effect]
    shape = [sizes[parent] for parent in parents]
    what = f"the number of cases in {assumption.text!r}"
    require_at_most(math.prod(shape) * sizes[effect] ** 2, MAX_POLYTOPE_COLUMNS, what, "merge states")
    contexts = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), parents.index(assumption.cause), 0)
    steps = zip(contexts[:-1].ravel().tolist(), contexts[1:].ravel().tolist(), strict=True)
    wrong = _wrong_steps(assumption, sizes)
    return [
        Constraint(
            {frozenset([(effect, below, first), (effect, above, second)]): 1.0 for first, second in wrong},
            0,
            0,
        )
        for below, above in steps
    ]


def monotone_statement(assumption: Monotone, sizes: Mapping[str, int]) -> Statement:
    """The same for a cause that acts through other variables, which follow it as they would."""
    cause, effect = assumption.cause, assumption.effect
    what = f"the number of cases in {assumption.text!r}"
    require_at_most(sizes[cause] * sizes[effect] ** 2, MAX_TERMS, what, "merge states")
    worlds = [Outcome(effect, ((cause, state),)) for state in range(sizes[cause])]
    terms = tuple(
        Term(1.0, (Event(below, first), Event(above, second)))
        for below, above in itertools.pairwise(worlds)
        for first, second in _wrong_steps(assumption, sizes)
    )
    return Statement(assumption.text, expression_of(Query(assumption.text, "", terms, ())), "<=")


def _wrong_steps(assumption: Monotone, sizes: Mapping[str, int]) -> list[tuple[int, ...]]:
    pairs = itertools.combinations(range(sizes[assumption.effect]), 2)
    return [pair[::-1] if assumption.rising else pair for pair in pairs]
