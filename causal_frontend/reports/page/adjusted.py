"""The usual estimate, which assumes no hidden confounding, for a page whose answers allow for some."""

from typing import NamedTuple

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Confounding, Expression, Statement, outcomes_of, quote_name
from causal_frontend.options import AnswerOptions
from causal_frontend.reports.findings import Findings
from causal_frontend.reports.page.figures import is_point
from causal_frontend.routes.planner import answer
from credalnet import Bounds, CredalNetError
from credalnet.backend import Deadline

Pair = tuple[str, str]


class Adjusted(NamedTuple):
    pairs: list[Pair]  # taken to share no hidden cause
    found: Bounds | CredalNetError


def adjusted_estimates(
    knowledge: Knowledge, findings: Findings, options: AnswerOptions, deadline: Deadline
) -> dict[str, Adjusted]:
    """By query. One whose answer is that estimate already has none."""
    estimates = {}
    for number, result in enumerate(findings.results):
        expression = knowledge.parse(result.query)
        if pairs := _confounded_pairs(knowledge, expression, result):
            share = deadline.share(1 / (len(findings.results) - number))
            estimates[result.query] = Adjusted(
                pairs, _unconfounded(knowledge, expression, pairs, options, share)
            )
    return estimates


def _confounded_pairs(knowledge: Knowledge, expression: Expression, result: Bounds) -> list[Pair]:
    """Those whose confounding is limited and, with covariates, the query's causes and effects too."""
    graph = knowledge.graph
    limits = [each for each in knowledge.assumptions if isinstance(each, Confounding)]
    pairs = [(each.cause, each.effect) for each in limits]
    # An estimate from a trial, or one that the graph identifies as it does LATE, needs no such rival.
    by_design = any(sample.do for sample in knowledge.tables) or (
        is_point(result) and not any(isinstance(each, Statement) for each in knowledge.assumptions)
    )
    for outcome in outcomes_of(expression) if knowledge.covariates and not by_design else ():
        pairs += [
            (cause, outcome.variable)
            for cause, _ in outcome.settings
            if cause in graph.parents[outcome.variable]
            and any({cause, outcome.variable} <= set(children) for children in graph.hidden.values())
        ]
    ruled_out = {(each.cause, each.effect) for each in limits if each.limit == 1}
    return [] if set(pairs) <= ruled_out else list(dict.fromkeys(pairs))


def _unconfounded(
    knowledge: Knowledge,
    expression: Expression,
    pairs: list[Pair],
    options: AnswerOptions,
    deadline: Deadline,
) -> Bounds | CredalNetError:
    """Statements go, as they mostly speak of the confounding. Assumptions on equations stay."""
    kept = [each for each in knowledge.assumptions if not isinstance(each, Confounding | Statement)]
    try:
        limits = knowledge.parse_assumptions(
            f"confounding({quote_name(cause)}, {quote_name(effect)}) <= 1" for cause, effect in pairs
        )
        found = answer(knowledge.under([*kept, *limits], deadline), expression, options, deadline)
    except CredalNetError as error:
        return error
    if found.interrupted:
        raise KeyboardInterrupt
    return found
