"""The response types in the models at the two ends of an interval: who is helped, harmed or unaffected.

A type is a set of pairs of the effect's states, one in a baseline world and one in a treated world.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from causal_frontend.language.query import Outcome, Query, quote_name, quote_state
from causal_frontend.language.query_forms import Argument, Forms
from causal_frontend.language.query_parser import named_arguments, parse_query
from causal_frontend.models.model import SpecifiedModel
from credalnet import Bounds, CredalNetError, InputError
from credalnet.backend import figure, leaves, require_at_most, table_lines

_MOST_CONTRASTS = 6
_MOST_PAIRED_STATES = 5
_MOST_STATES = 30


class _Contrast(NamedTuple):
    baseline: Outcome
    treated: Outcome
    values: Sequence[float | None]  # of the effect's states: higher is what "helped" means; None has no rank


class _Type(NamedTuple):
    name: str
    meaning: str
    pairs: list[tuple[int, int]]


def explainable(bounds: Bounds) -> Bounds:
    """The same result, whose `explain` then lists response types. Nothing is computed until it is called."""
    return replace(bounds, plain=bounds.plain and explainable(bounds.plain), _describe=response_lines)


def response_lines(bounds: Bounds) -> list[str]:
    try:
        return list(_lines(bounds.query, (bounds.argmin, bounds.argmax)))
    except CredalNetError as error:  # the bounds stand, even where two whole worlds are too much
        return [f"Response types are not listed: {error}."]


def _lines(text: str, ends: Sequence[SpecifiedModel]) -> Iterator[str]:
    forms = Forms(ends[0].structure.graph, ends[0].structure.states)
    query, states = parse_query(text, forms.graph, forms.states), forms.states
    parts = [query] if isinstance(query, Query) else list(leaves(query.tree))
    named = [_named_contrast(forms, *call) for call in named_arguments(text, forms.graph, states)]
    contrasts = list({(*each[:2], *each.values): each for each in named}.values())
    contrasts = contrasts or list(_written_contrasts(forms, parts))
    if not contrasts:
        yield "No response types: no intervention in the query can reach what it asks about."
    shared = [event for event in parts[0].condition if all(event in part.condition for part in parts)]
    given = ", ".join(_event(event.outcome, event.state, states) for event in shared)
    for contrast in contrasts[:_MOST_CONTRASTS]:
        baseline, treated = _outcome(contrast.baseline, states), _outcome(contrast.treated, states)
        rows = []
        for name, meaning, pairs in _types(contrast, states[contrast.treated.variable]):
            share = " + ".join(
                f"P({_event(contrast.baseline, before, states)}, {_event(contrast.treated, after, states)}"
                f"{' | ' if given else ''}{given})"
                for before, after in pairs
            )
            lower, upper = (figure(end.value(share)) for end in ends)
            rows.append(
                {"Type": name, f"{baseline} -> {treated}": meaning, "At lower": lower, "At upper": upper}
            )
        whom = f"those with {given}" if given else "the population"
        yield f"Response types in a model at each end, as shares of {whom}:"
        yield from (f"  {line}" for line in table_lines(rows))
    if len(contrasts) > _MOST_CONTRASTS:
        yield f"{len(contrasts) - _MOST_CONTRASTS} further pairs of worlds are not listed."
    if contrasts:
        yield "These are examples: other models may reach the same ends with other shares."


def _named_contrast(forms: Forms, function: str, arguments: Sequence[Argument]) -> _Contrast:
    """A query without mediators compares the same two worlds as ATE."""
    cause, effect, *mediators = arguments[:2] if function == "LATE" else arguments
    terms = forms.effect(
        function if mediators else "ATE", cause, effect._replace(other=None), *mediators
    ).terms
    treated, baseline = terms[0].events[0].outcome, terms[-1].events[0].outcome
    asked = forms.measure(function, effect._replace(other=None))[0]
    indicator = [float(state == asked) for state in range(len(forms.states[effect.variable]))]
    values = forms.numbers(effect.variable) if asked is None else indicator
    if effect.other is None:
        return _Contrast(baseline, treated, values)
    compared = (effect.state, effect.other)
    return _Contrast(baseline, treated, [v if state in compared else None for state, v in enumerate(values)])


def _written_contrasts(forms: Forms, parts: Sequence[Query]) -> Iterator[_Contrast]:
    """Each variable's worlds against its lowest. A lone world gets its opposite, or else the factual one."""

    def rank(outcome: Outcome) -> float:
        return sum(
            rank(setting)
            if isinstance(setting, Outcome)
            else truth[setting]
            if (truth := forms.truth_values(name))
            else setting
            for name, setting in outcome.settings
        )

    asked = dict.fromkeys(event.outcome for part in parts for term in part.terms for event in term.events)
    for variable in dict.fromkeys(outcome.variable for outcome in asked if outcome.settings):
        worlds = [outcome for outcome in asked if outcome.variable == variable]
        if len(worlds) == 1:
            (name, setting), *others = worlds[0].settings
            flips = not others and isinstance(setting, int) and len(forms.states[name]) == 2
            worlds.append(Outcome(variable, ((name, int(setting == 0)),) if flips else ()))
        baseline, *treated = sorted(worlds, key=lambda world: (bool(world.settings), rank(world)))
        try:
            values: Sequence[float | None] = forms.numbers(variable)
        except InputError:  # which label is the better one is not guessed
            values = [None] * len(forms.states[variable])
        yield from (_Contrast(baseline, world, values) for world in treated)


def _types(contrast: _Contrast, labels: Sequence[object]) -> list[_Type]:
    require_at_most(len(labels), _MOST_STATES, "the number of the effect's states", "merge some")
    pairs = [(before, after) for before in range(len(labels)) for after in range(len(labels))]
    values = {state: value for state, value in enumerate(contrast.values) if value is not None}
    same = [(before, after) for before, after in pairs if before == after]
    if not values and len(labels) <= _MOST_PAIRED_STATES:
        return [
            _Type("unaffected" if a == b else "changed", f"{labels[a]} -> {labels[b]}", [(a, b)])
            for a, b in sorted(pairs, key=same.__contains__)
        ]
    ranked = [(a, b) for a, b in pairs if a in values and b in values]
    rising = [(a, b) for a, b in ranked if values[a] < values[b]]
    falling = [(a, b) for a, b in ranked if values[a] > values[b]]
    if not values:
        changed = [(a, b) for a, b in pairs if a != b]
        types = [_Type("changed", "to another state", changed), _Type("unaffected", "the same state", same)]
    elif len(set(values.values())) != 2:
        types = [
            _Type("helped", "to a higher value", rising),
            _Type("harmed", "to a lower value", falling),
            _Type("unaffected", "the same value", same),
        ]
    else:
        best = max(values, key=values.__getitem__)
        rest = [state for state in values if state != best]
        good, bad = labels[best], labels[rest[0]] if len(rest) == 1 else f"not {labels[best]}"
        types = [
            _Type("helped", f"{bad} -> {good}", rising),
            _Type("harmed", f"{good} -> {bad}", falling),
            _Type("unaffected, always", f"{good} -> {good}", [(best, best)]),
            _Type("unaffected, never", f"{bad} -> {bad}", [(a, b) for a in rest for b in rest]),
            _Type("other", "from or to another state", [pair for pair in pairs if pair not in ranked]),
        ]
    return [each for each in types if each.pairs]


def _event(outcome: Outcome, state: int, states: Mapping[str, tuple]) -> str:
    return f"{_outcome(outcome, states)}={quote_state(states[outcome.variable][state])}"


def _outcome(outcome: Outcome, states: Mapping[str, tuple], nested: bool = False) -> str:
    settings = ", ".join(
        _outcome(setting, states, nested=True)
        if isinstance(setting, Outcome)
        else _event(Outcome(name), setting, states)
        for name, setting in outcome.settings
    )
    return quote_name(outcome.variable) + (f"({settings})" if settings or nested else "")
