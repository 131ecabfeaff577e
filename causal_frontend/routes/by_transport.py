"""The share whose numeric outcome is higher in one world than in another, where it has a closed form."""

import math

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError, Frequencies
from causal_frontend.compile.forms import Form, form_of
from causal_frontend.compile.question import Question
from causal_frontend.data.grids import Grid, compares
from causal_frontend.language.comparisons import holds, lowered
from causal_frontend.language.query import Claim, Comparison, Event, Expression, Meaning, Query
from causal_frontend.polytopes.worlds import Layout
from causal_frontend.sampling.sources import observed
from credalnet import Bounds, TooLargeError
from credalnet.backend import Deadline, exceeding, no_witnesses


def by_transport(question: Question, deadline: Deadline, confidence: float | None) -> Bounds | None:
    """Applies if the data give both distributions within each pair of contexts that is compared."""
    knowledge, meaning = question.knowledge, question.expression.tree
    graph, people, grids = (
        knowledge.graph,
        knowledge.people,
        knowledge.grids(knowledge.uses(question.expression)),
    )
    if (
        confidence is not None
        or not question.any_method
        or graph.hidden
        or graph.latent
        or knowledge.assumptions
        or len(people.samples) > 1
        or people.samples[0].counts.has_gaps
    ):
        return None
    if not isinstance(meaning, Meaning) or [len(claim.events) for claim in meaning.terms] != [1]:
        return None
    ((weight, (asked,), _),), condition = meaning.terms, meaning.condition or ()
    if not (isinstance(asked, Comparison) and compares(asked, grids)) or asked.relation in ("=", "!="):
        return None
    name = asked.outcome.variable
    if not asked.other or asked.other.variable != name or any(e.outcome.variable in grids for e in condition):
        return None
    # Two states are enough to tell which context each of the two outcomes is in.
    grids[name] = Grid(np.array([0.0, 1.0]), math.inf)
    states = knowledge.states_on(grids)
    sizes = {variable: len(labels) for variable, labels in states.items()}

    def form(*events: Event | Comparison) -> Form:
        query = lowered(Expression("", "", Meaning((Claim(1.0, events),), (), "")), states)
        assert isinstance(query, Query)
        return form_of(Layout(query, graph, sizes, deadline), factors)

    try:
        factors = Frequencies(graph, people, grids, sizes, [name])
        given, pairs = form(*condition), form(*condition, Event(asked.outcome, 0), Event(asked.other, 1))
    except (BeyondOnePolytopeError, TooLargeError):
        return None
    if any(members for _, members in given) or any(members != (name,) for _, members in pairs):
        return None
    whole, shares = sum(_shares(given).values()), _shares(pairs)
    compared = [context for pair in shares for context in pair]
    contexts = np.ravel_multi_index(
        [people.cells[p] for p in graph.parents[name]], [sizes[p] for p in graph.parents[name]]
    )
    if not whole or len(set(compared)) < len(compared) or not np.isin(compared, contexts).all():
        return None
    ends = np.full(2, (whole - sum(shares.values())) * holds(asked, 0.0, 0.0))
    values = people.cells[name]
    # As in `holds`, rounding must not decide whether a margin is reached.
    digits = 13 - math.ceil(math.log10(max(np.abs(values).max(), abs(asked.value)))) if asked.value else None
    for pair, share in shares.items():
        sides = []
        for context, shift in zip(pair, (asked.value, 0), strict=True):
            shifted = values[contexts == context] - shift
            sides.append(
                (shifted if digits is None else shifted.round(digits), people.weights[contexts == context])
            )
        above, below = sides if ">" in asked.relation else sides[::-1]
        ends += share * np.array(exceeding(above, below, strictly="=" not in asked.relation))
    low, high = sorted(weight * float(end) for end in np.clip(ends / whole, 0, 1))
    return Bounds(
        lower=low,
        upper=high,
        outer=(low, high),
        method="transport",
        resolution=question.resolution,
        plan=("The data give both distributions, so the ends are Makarov's.",),
        _witnesses=no_witnesses("the values of a numeric outcome were grouped"),
    )


def _shares(form: Form) -> dict[tuple[int, ...], float]:
    """For each event, its contexts in the order of their states, and its weight."""
    found: dict[tuple[int, ...], float] = {}
    for (chain, _), terms in form.items():
        product = math.prod(observed(factor).flat[cell] for factor, cell in chain)
        for event, weight in terms.items():
            key = tuple(context for _, context, _ in sorted(event, key=lambda response: response[2]))
            found[key] = found.get(key, 0.0) + weight * product
    return found
