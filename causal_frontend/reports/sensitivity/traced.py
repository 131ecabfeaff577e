"""A curve from one polytope that is built once, where the query and the assumption read no other."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from causal_frontend.knowledge.assumptions import parsed
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.linear import Link, Members, statement_link
from causal_frontend.language.query import Compound, Query, Statement, Term
from causal_frontend.reports.sensitivity.curve import Pair
from credalnet.arrays import Floats, dense
from credalnet.compound.arithmetic import Operation, Tree
from credalnet.geometry.parametric import Moving
from credalnet.limits import Deadline

_SAME, _RARE = 1e-10, 1e-4
_BETWEEN = 0.381966  # a third point, at which a row must lie on the line through the other two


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
    query: Query | Compound,
    texts: Callable[[float], list[str]],
    confidence: float | None,
    deadline: Deadline,
) -> list[Curve] | None:
    """The curve, and after a confidence curve the plain one. None where this way does not apply.

    `texts` gives the assumptions at a share of the way.
    """
    graph, sizes = knowledge.graph, knowledge.sizes
    moving: list[list[Link]] = [[], [], []]
    for links, share in zip(moving, (0, 1, _BETWEEN), strict=True):
        for text in texts(share):
            statement = parsed(text, graph, knowledge.states, knowledge.ordered)
            if not (isinstance(statement, Statement) and isinstance(statement.query, Query)):
                return None
            links.append(statement_link(statement, graph, sizes, deadline))
    if not (sums := _fraction(query if isinstance(query, Query) else query.tree)):
        return None
    asked = [statement_link(Statement("", each, "<="), graph, sizes, deadline) for each in sums]
    fit = knowledge.fit(deadline, refit=False)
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
    own = knowledge.components[target]
    tied = knowledge.with_components(
        {**knowledge.components}
        | {target: replace(own, assumptions=[*own.assumptions, Constraint({}, 0.0, 0.0)])}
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
            return [tree, Query("", "", (Term(1.0, condition),), ())] if condition else [tree]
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
    if not all(_rests_on(link, target, components, deadline) for link in (*asked, *moving[0])):
        return None
    component, blank = components[target], replace(components[target], assumptions=[])
    costs, *rows = (
        [row for link in links for row in link.applied(target, blank, components, deadline).assumptions]
        for links in (asked, *moving)
    )
    tree, polytope = component.space(
        [e for own in (costs, *rows) for row in own for e in row.terms], deadline
    )
    (cost, *condition), first, last, between = (
        dense(tree.matrix([r.terms for r in own])) for own in (costs, *rows)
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


def _rests_on(
    link: Link, target: Members, components: Mapping[Members, Component], deadline: Deadline
) -> bool:
    """Whether the data fix all else that it reads."""
    for members, reading in link.layouts[0].readings.items():
        if (
            members != target
            and np.ptp(components[members].ranges(reading.events, deadline), axis=0).max() > _SAME
        ):
            return False
    return True
