"""The queries that compare all causes of one effect, and their order."""

import itertools
from collections.abc import Iterable

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import quote_name, quote_state
from causal_frontend.language.query_forms import Argument, Forms
from causal_frontend.language.scanner import Scanner, token_pattern
from credalnet import Bounds, InputError
from credalnet.backend import BoundsList, unknown

MEASURES = ("PNS", "PN", "PS", "ATE", "ATT", "RR", "OR", "PAF")
_MOST_STATES = 4  # of a cause whose contrasts are all ranked: there are 12
_TOKENS = token_pattern("(?!)")


def cause_queries(knowledge: Knowledge, effect: str, causes: list[str] | None, measure: str) -> list[str]:
    if str(measure).upper() not in MEASURES:
        raise unknown("measure", measure, MEASURES)
    target, state = _argument(knowledge, effect, "the effect")
    if not state:
        # Said here, the error is about what the user wrote, and not about a query made from it.
        forms, measured = Forms(knowledge.graph, knowledge.states), Argument(target)
        if measure.upper() in ("ATE", "ATT"):
            forms.measure(measure, measured)
        else:
            forms.true_state(measured)
    if causes is None:
        ancestors = knowledge.graph.ancestors([target]) - {target}
        causes = [variable for variable in knowledge.graph.parents if variable in ancestors]
    if not causes:
        raise InputError(
            f"{target!r} has no causes to rank; name an effect that arrows lead to, or some causes"
        )
    contrasts = (
        each for cause in causes for each in _contrasts(knowledge, *_argument(knowledge, cause, "a cause"))
    )
    return [f"{measure.upper()}({each}, {quote_name(target)}{state})" for each in dict.fromkeys(contrasts)]


def ranked(results: Iterable[Bounds]) -> BoundsList:
    return BoundsList(sorted(results, key=lambda each: (-round(each.lower, 9), -round(each.upper, 9))))


def _argument(knowledge: Knowledge, given: object, what: str) -> tuple[str, str]:
    """The variable, and what follows it in a query. A name or a lone state needs no quotes here."""
    text = str(given)
    for cut in (len(text), *(at for at, char in enumerate(text) if char == "=")):
        if (variable := text[:cut].strip()) in knowledge.states:
            spelled = {str(state): f"={quote_state(state)}" for state in knowledge.states[variable]}
            return variable, spelled.get(text[cut + 1 :].strip(), text[cut:])
    scanner = Scanner(text, _TOKENS, what)
    variable = (
        scanner.name("a variable").text if scanner.next.kind == "quoted" else text.partition("=")[0].strip()
    )
    knowledge.model.parents(variable)
    return variable, "" if scanner.next.kind == "end" else text[scanner.next.start :]


def _contrasts(knowledge: Knowledge, variable: str, rest: str) -> list[str]:
    """The cause as given. If that leaves open which state is the treatment, each is in turn."""
    name, states = quote_name(variable), list(map(quote_state, knowledge.states[variable]))
    if rest or len(states) < 2 or Forms(knowledge.graph, knowledge.states).truth_values(variable):
        return [name + rest]
    if len(states) == 2:
        return [f"{name}={state}" for state in states]
    if len(states) > _MOST_STATES:
        raise InputError(
            f"the cause {variable!r} has {len(states)} states, too many to rank every pair; list the causes "
            f"(--causes) with the pairs to compare, as in '{name}={states[-1]} vs {states[0]}'"
        )
    return [f"{name}={one} vs {other}" for one, other in itertools.permutations(states, 2)]
