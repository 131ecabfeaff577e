"""The most probable explanation: the joint states with the greatest upper or lower probability."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from credalnet.errors import ImpossibleEvidenceError, InputError, NumericalError
from credalnet.inference.evidence import Evidence, is_state
from credalnet.inference.one_end import GLANCE, LOWER, UPPER, Settings
from credalnet.names import Name, State, unknown
from credalnet.nodes import Nodes, assignment_text
from credalnet.questions.answer import Answer, Stop, pass_on_interrupt
from credalnet.questions.joint_states import Best, JointStates, States
from credalnet.questions.maximin import Maximin
from credalnet.result import EXACT, SIGNIFICANT, figure

CRITERIA = {"maximax": UPPER, "maximin": LOWER}

_TINY = 1e-295  # a search tells no smaller values apart
_ALL_ZERO = "All states have a lower probability of 0; these are the best by maximax."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Explanation(Answer):
    """With the evidence, `states` have an upper (maximax) or lower (maximin) probability of at least `value`.

    That of no states exceeds `ceiling`. `log_value`, the natural logarithm, holds what a float cannot.
    """

    query: str
    criterion: str
    states: dict[Name, State]
    value: float
    log_value: float
    ceiling: float
    exact: bool
    interrupted: bool = False
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """As plain values for JSON. The logarithm of 0 is None."""
        figures = {name: getattr(self, name) for name in ("query", "criterion", "states", "value", "ceiling")}
        return (
            figures | {"log_value": self.log_value if self.log_value > -math.inf else None} | self._standing()
        )

    def value_text(self) -> str:
        """The value and its standing."""
        tiny = self.value < _TINY and self.log_value > -math.inf
        value = f"{Decimal(self.log_value).exp():.6g}" if tiny else figure(self.value, SIGNIFICANT)
        proved = "" if self.exact else f", proved at most {figure(self.ceiling, SIGNIFICANT)}"
        return f"{value} by {self.criterion} ({self.status}{proved})"

    def __repr__(self) -> str:
        return f"{assignment_text(self.states)}: {self.value_text()}"


def most_probable(
    nodes: Nodes, variables: Name | Iterable[Name] | None, given: Any, criterion: str, settings: Settings
) -> Explanation:
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    if settings.method == "2u":
        raise InputError("2U does not find explanations; use method='auto'")
    evidence, named = Evidence(nodes, given), nodes.listed(variables)
    free = [name for name in named if name not in evidence.observed]
    if variables is None:  # a list of one state is no reason to leave a variable out
        named = [
            name
            for name in named
            if not (name in evidence.given and is_state(evidence.given[name], nodes[name].states))
        ]
    if not named:
        raise InputError("there is no variable to explain; name one, or observe fewer")
    question, stop = JointStates(evidence, free, CRITERIA[criterion], settings), Stop(settings.deadline)
    try:
        best, logarithm = _solved(question, criterion, stop)
    except ImpossibleEvidenceError:
        if criterion == "maximax":
            raise
        found = most_probable(nodes, variables, given, "maximax", settings)
        nothing: dict[str, Any] = {"value": 0.0, "log_value": -math.inf, "ceiling": 0.0, "exact": True}
        return replace(found, criterion=criterion, notes=(_ALL_ZERO,), **nothing)
    assert best.states is not None
    states, exact = evidence.observed | best.states, best.ceiling <= best.value * (1 + EXACT)
    logarithm += evidence.log_scale
    return Explanation(
        query=evidence.about(", ".join(map(str, named)) if variables is not None else "all variables"),
        criterion=criterion,
        states={name: nodes[name].states[states[name]] for name in named},
        value=_exp(logarithm),
        log_value=logarithm,
        ceiling=_exp(max(logarithm, _log(best.ceiling) + evidence.log_scale)),
        exact=exact,
        interrupted=stop.interrupted,
        notes=stop.notes(exact),
    )


def _solved(question: JointStates, criterion: str, stop: Stop) -> tuple[Best, float]:
    """The best states, and the logarithm of their value."""
    if question.is_product:
        states, logarithm = question.max_sum(question.settings.latest)
        return Best(states, ceiling=0.0), logarithm  # no gap is left
    best = Best()
    with stop.caught(lambda: best.states is not None):
        if criterion == "maximin" and question.choices:
            Maximin(question, best).run()
        else:
            _by_one_search(question, best)
    if 0 < best.ceiling < _TINY or (best.ceiling == 0 and not (criterion == "maximin" and question.choices)):
        raise NumericalError(
            "all states are too improbable for floating point", "explain fewer variables, or all of them"
        )
    return best, _log(best.value)


def _by_one_search(question: JointStates, best: Best) -> None:
    settings, guess = question.settings, question.first_guess(best)
    if guess is not None:
        _evaluate(question, guess, GLANCE, best)
    search, starts = question.of_region(question.whole).search, [guess or {}, {}]
    for work in (GLANCE, math.inf):  # the first ceiling may be all the proof that it takes
        found, final = search(None, UPPER, None, work, settings.deadline, starts)
        states, certain = question.chosen(found)
        best.lower_ceiling(found.outer[1])
        best.offer(states, found.upper if certain else 0.0)
        pass_on_interrupt(found)
        if final or best.ceiling <= best.enough or settings.deadline.passed:
            break
        starts = [states]
    if best.value < found.upper:  # a tie, or too little time, has left a mixture of states
        _evaluate(question, states, math.inf, best)


def _evaluate(question: JointStates, states: States, work: float, best: Best) -> None:
    with suppress(ImpossibleEvidenceError):
        found = question.of_states(states).search(None, UPPER, None, work, question.settings.latest).bounds
        best.offer(states, found.upper)
        pass_on_interrupt(found)


def _log(value: float) -> float:
    return math.log(value) if value else -math.inf


def _exp(logarithm: float) -> float:
    """Large likelihoods can make a value too large for a float."""
    return math.exp(logarithm) if logarithm < 709 else math.inf
