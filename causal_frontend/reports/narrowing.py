"""How much each assumption narrows an answer: the same query again, under fewer of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.options import AnswerOptions
from causal_frontend.routes.planner import answer
from credalnet import Bounds, CredalNetError
from credalnet.backend import Deadline


class Case(NamedTuple):
    name: str
    found: Bounds | CredalNetError


def comparisons(
    knowledge: Knowledge, results: Sequence[Bounds], options: AnswerOptions, deadline: Deadline
) -> list[list[Case]]:
    """For each result: no assumption, each alone, all but each, and all. Assumptions go by their numbers."""
    every = tuple(range(len(knowledge.assumptions)))
    names: dict[tuple[int, ...], str] = {(): "None"} | {(one,): f"Only {one + 1}" for one in every}
    for one in every:
        names.setdefault(tuple(other for other in every if other != one), f"All but {one + 1}")
    names.pop(every, None)
    cases: list[list[Case]] = [[] for _ in results]
    expressions = [knowledge.parse(result.query) for result in results]
    left = len(names) * len(results)
    for kept, name in names.items():
        fewer = None
        for rows, expression in zip(cases, expressions, strict=True):
            share, left = deadline.share(1 / left), left - 1
            try:
                deadline.check("comparing the assumptions")
                fewer = fewer or knowledge.under([knowledge.assumptions[number] for number in kept], deadline)
                rows.append(Case(name, found := answer(fewer, expression, options, share)))
            except CredalNetError as error:
                rows.append(Case(name, error))
                continue
            if found.interrupted:
                raise KeyboardInterrupt
    return [[*rows, Case("All", result)] for rows, result in zip(cases, results, strict=True)]


def narrower_by(found: Bounds | CredalNetError, without: Bounds | CredalNetError) -> float | None:
    """The share of the width that goes. None unless both widths are known, and are about the same data."""
    widths = [
        each.upper - each.lower
        for each in (found, without)
        if isinstance(each, Bounds) and (each.exact or each.estimated) and not each.refitted
    ]
    if len(widths) < 2 or not all(map(math.isfinite, widths)):
        return None
    return 0.0 if isinstance(without, Bounds) and without.identified else 1 - widths[0] / widths[1]
