"""The formula of arithmetic on queries, of which the tables fix all but one."""

from collections.abc import Callable
from typing import NamedTuple

from causal_frontend.language.query import Compound, Query
from causal_frontend.reports.formulas.expressions import ONE, Expression, product, ratio, total
from causal_frontend.reports.formulas.linear import Ends
from credalnet import InputError
from credalnet.backend import folded, rational

_OPERATIONS: dict[str, Callable[[Expression, Expression], Expression]] = {
    "+": lambda left, right: total([(1, left), (1, right)]),
    "-": lambda left, right: total([(1, left), (-1, right)]),
    "*": lambda left, right: product([left, right]),
    "/": ratio,
}


class _Signed(NamedTuple):
    ends: Ends
    sign: int  # on every table, or 0 if that is not known


def compound_ends(query: Compound, linear: Callable[[Query], Ends]) -> Ends:
    def leaf(part: Query) -> _Signed:
        return _Signed(linear(part), int(all(term.weight >= 0 for term in part.terms)))

    def number(value: float) -> _Signed:
        constant = total([(rational(value), ONE)])
        return _Signed(Ends([constant], [constant]), 1 if value >= 0 else -1)

    return folded(query.tree, leaf, number, _combined).ends


def _combined(operator: str, left: _Signed, right: _Signed) -> _Signed:
    if not (left.ends.identified or right.ends.identified):
        raise InputError(
            "it joins two quantities that the tables leave free, so it is not linear; ask about each"
        )
    # Whether the result rises or falls with each side. Only a free side needs that to be known.
    slopes = {"+": (1, 1), "-": (1, -1), "*": (right.sign, left.sign), "/": (right.sign, 0)}[operator]
    if operator == "/" and right.sign and len(right.ends.lower) == len(right.ends.upper) == 1:
        slopes = right.sign, -left.sign  # with more terms, one that does not bind could change its sign
    sides = []
    for side, slope in zip((left.ends, right.ends), slopes, strict=True):
        if not (slope or side.identified):
            raise InputError(
                "it is not linear in the quantity that the tables leave free; ask for the formula of that one"
            )
        sides.append(side[::-1] if slope < 0 else side)
    lower, upper = (
        [_OPERATIONS[operator](one, other) for one in ones for other in others]
        for ones, others in zip(*sides, strict=True)
    )
    if operator in "*/":
        return _Signed(Ends(lower, upper), left.sign * right.sign)
    return _Signed(Ends(lower, upper), left.sign * (left.sign == right.sign * slopes[1]))
