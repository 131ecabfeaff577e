"""A curve from one polytope that is built once, where the query and the assumption read no other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from causal_frontend.knowledge.assumptions import Assumption
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Link, Members, statement_link
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.query import (
    Expression,
    Query,
    Statement,
    Term,
    chance_of,
    expression_of,
)
from causal_frontend.reports.sensitivity.points import Pair
from credalnet import InputError
from credalnet.backend import Deadline, Floats, Moving, Operation, Tree, dense

_SAME, _RARE = 1e-10, 1e-4
_BETWEEN = 0.381966  # a third point, at which a row must lie on the line through the other two
SHARES = 0, 1, _BETWEEN


class Curve:
    """A query's ends over the share of the way from the first t to the last."""

    def __init__(self, moving: Moving, above: Floats, below: Floats | None, deadline: Deadline) -> None:
        self._moving, self._above, self._below = moving, above, below
        self._chains = moving.chains(above, deadline) if below is None and moving.reach else []
        self.straight = below is None
        self.corners = [share for chain in self._chains for share in chain[:, 0].tolist()] or [*moving.reach]
        self.knows_edges = moving.shifts

    def at(self, share: float, deadline: Deadline) -> Pair | None:
        if self._below is not None:
            return self._moving.ratios(share, self._above, self._below, deadline)
        if not self._chains or not min(self.corners) - _SAME <= share <= max(self.corners) + _SAME:
            return None
        lower, upper = (float(np.interp(share, *chain.T)) + 0.0 for chain in self._chains)
        return min(lower, upper), upper


def traced(
    knowledge: Knowledge,
    expression: Expression,
    assumed: Sequence[Sequence[Assumption]],
    confidence: float | None,
    deadline: Deadline,
) -> list[Curve] | None:
    """The curve, and after a confidence curve the plain one. None where this way does not apply.

    `assumed` has the assumptions at each of the `SHARES` of the way.
    """

    def link_of(assumption: Assumption) -> Link:
        if isinstance(assumption, Statement) and (
            link := statement_link(assumption, knowledge.graph, knowledge.states, deadline)
        ):
            return link
        raise InputError("the assumption is not linear")

    moving, query = [list(map(link_of, each)) for each in assumed], lowered(expression, knowledge.states)
    if not (sums := _fraction(query if isinstance(query, Query) else query.tree)):
        return None
    asked = [link_of(Statement("", expression_of(each), "<=")) for each in sums]
    fit = knowledge.components.fit(deadline, refit=False)
    target = asked[0].target(fit.components, deadline)
    if target is None or any(
        len(fit.components[members].causes) > 1 for link in asked for members in link.components
    ):
        return None
    plain = _curve(fit.components, target, asked, moving, deadline)
    if plain is None or confidence is None:
        return [plain] if plain else None
    if any(link.components != [target] for link in (*asked, *moving[0])):
        return None
    # An assumption can tie a component's contexts together, so that each of them needs its interval.
    component = knowledge.components[target]
    tied = knowledge.components.replacing(
        {target: replace(component, assumptions=[*component.assumptions, Constraint({}, 0.0, 0.0)])}
    )
    wide = _curve(
        tied.widened(fit, asked[0].layouts[0], confidence, deadline), target, asked, moving, deadline
    )
    return [wide, plain] if wide else None


def _fraction(tree: Tree[Query]) -> list[Query]:
    """A numerator and, unless it is 1, a denominator. Empty for other arithmetic."""
    match tree:
        case Query(condition=condition):
            # As a statement, a conditional query is its numerator.
            return [tree, chance_of(condition)] if condition else [tree]
        case Operation("/", Query(condition=()) as above, Query(condition=()) as below):
            return [above, below]
        case Operation("-", float() as number, Operation() as ratio) if parts := _fraction(ratio):
            scaled = zip((-1.0, number), parts, strict=True)
            terms = tuple(
                Term(times * term.weight, term.events) for times, part in scaled for term in part.terms
            )
            return [Query("", "", terms, ()), parts[1]]
    return []


def _curve(
    components: Mapping[Members, Component],
    target: Members,
    asked: list[Link],
    moving: list[list[Link]],
    deadline: Deadline,
) -> Curve | None:
    if any(
        {*link.free(components, deadline)} - {target}
        for link in (*asked, *moving[0])
        if link.components != [target]
    ):
        return None
    component, blank = components[target], replace(components[target], assumptions=[])
    costs, *rows = (
        [row for link in links for row in link.applied(target, blank, components, deadline).assumptions]
        for links in (asked, *moving)
    )
    tree, polytope = component.space(
        [e for group in (costs, *rows) for row in group for e in row.terms], deadline
    )
    (cost, *condition), first, last, between = (
        dense(tree.matrix([r.terms for r in group])) for group in (costs, *rows)
    )
    if np.abs(first + _BETWEEN * (last - first) - between).max() > _SAME * np.abs([first, last]).max():
        return None
    family = Moving(polytope, first, last - first, np.array([row[1:] for row in rows[0]]).T, deadline)
    below = condition[0] if condition else dense(tree.matrix([{frozenset(): 1.0}]))[0]
    (least,), (most,) = polytope.ranges(below[None], deadline) if condition else ([1.0], [1.0])
    if least < _RARE:
        return None
    if family.shifts and most - least <= _SAME * least:
        return Curve(family, cost / ((least + most) / 2), None, deadline)
    return Curve(family, cost, below, deadline)
