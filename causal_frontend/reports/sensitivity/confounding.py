"""The whole analysis of hidden confounding between a query's cause and its effect."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from causal_frontend.data.samples import sample_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Confounding, outcomes_of, quote_name
from causal_frontend.language.query_parser import named_arguments
from causal_frontend.options import AnswerOptions
from causal_frontend.reports.sensitivity.curve import Sensitivity
from causal_frontend.reports.sensitivity.sweep import Sweep
from causal_frontend.reports.sensitivity.template import Template
from credalnet import InputError
from credalnet.backend import Deadline

_RANGES = 2.0, 3.0, 6.0, 11.0, 21.0  # whose tenths are round
_POINTS = 11
_BY_HAND = 'vary "confounding(X, Y) <= t" with sensitivity (--sensitivity)'


def with_interval(knowledge: Knowledge, options: Mapping[str, Any]) -> dict[str, Any]:
    """Unless they say otherwise, a large-sample 95% interval, wherever there is a sample to have an error."""
    try:
        knowledge.require_a_sample()
    except InputError:
        return dict(options)
    level = options.get("confidence", 0.95)
    return {"confidence": level, "asymptotic": level is not None, **options}


def confounding_of(
    knowledge: Knowledge, query: str, largest: float | None, value: float | None, options: AnswerOptions
) -> Sensitivity:
    """Without `largest`, the curve runs over the shortest of some ranges that holds the breakdown point."""
    if largest is not None and not (isinstance(largest, Real) and 1 < largest < math.inf):
        raise InputError(f"the largest Γ must be a finite number above 1, such as 3, not {largest!r}")
    deadline, pair = Deadline(options.time_limit), _cause_and_effect(knowledge, query)
    knowledge = _confounded(knowledge, *pair, deadline)
    template = Template([f"confounding({', '.join(map(quote_name, pair))}) <= t"])
    sweep = Sweep(knowledge, knowledge.parse(query), template, 1.0, float(largest or 2), options, value)
    if largest is None:
        sweep.stop = sweep.reach(_RANGES, _POINTS, deadline)
    return sweep.result(_POINTS, deadline)


def _cause_and_effect(knowledge: Knowledge, query: str) -> tuple[str, str]:
    outcomes, graph = list(outcomes_of(knowledge.parse(query))), knowledge.graph
    named = named_arguments(query, knowledge.spoken, knowledge.states)
    pairs = {(cause.variable, effect.variable) for _, (cause, effect, *_) in named} or {
        (cause, outcome.variable) for outcome in outcomes for cause, _ in outcome.settings
    }
    if len(pairs) != 1:
        raise InputError(
            f"the analysis of confounding needs one cause and one effect, but {query.strip()!r} has "
            f"{'several' if pairs else 'none'}",
            f"ask a query such as ATE(X, Y), or {_BY_HAND}",
        )
    ((cause, effect),) = pairs
    if effect not in graph.parents or cause not in graph.ancestors(graph.parents[effect]):
        raise InputError(
            f"no arrows lead from {cause!r} to {effect!r}, so there is no effect to overturn",
            "draw the arrow",
        )
    return cause, effect


def _confounded(knowledge: Knowledge, cause: str, effect: str, deadline: Deadline) -> Knowledge:
    """With a hidden cause of the two, and no limit on it. The covariates keep their fitted models."""
    graph, pair = knowledge.graph, {cause, effect}
    kept = [
        each
        for each in knowledge.assumptions
        if not (isinstance(each, Confounding) and (each.cause, each.effect) == (cause, effect))
    ]
    if any(pair <= set(children) for children in graph.hidden.values()):
        return knowledge.under(kept, deadline)
    if knowledge.model.structure.equations:
        raise InputError(
            f"the model's equations give {cause!r} and {effect!r} no hidden cause to share",
            "give its graph alone",
        )
    name = next(name for n in itertools.count(1) if (name := f"U{n}") not in {*graph.hidden, *graph.parents})
    graph = replace(graph, hidden={**graph.hidden, name: (cause, effect)}, drawing=None)
    model = copy.copy(knowledge.model)
    model.structure = replace(model.structure, graph=graph)
    tables = [sample_of(each.counts, each.do, graph, each.label, each.selected) for each in knowledge.tables]
    rows = knowledge.rows and replace(knowledge.rows, samples=tables)
    return replace(
        knowledge, model=model, tables=tables, rows=rows, assumptions=tuple(kept), deadline=deadline
    )
