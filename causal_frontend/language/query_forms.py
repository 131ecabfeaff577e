"""What `P`, `E` and the named queries mean: their terms, and their wording in English."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from causal_frontend.language.comparisons import numbers_of
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import (
    Claim,
    Comparison,
    Event,
    Meaning,
    Outcome,
    Range,
    minimal,
    potential_outcome,
    quote_name,
    quote_state,
)
from credalnet import ImpossibleEvidenceError, InputError
from credalnet.backend import Operation, mapped, truth


class Argument(NamedTuple):
    """A variable in a named query, written `X`, `X=state` or `X=state vs other`."""

    variable: str
    state: Any = None  # its number among the states or, for a numeric variable, a value
    other: Any = None


class _Not(NamedTuple):
    """Any value of a numeric variable but this one."""

    value: float


class Combined(NamedTuple):
    """Arithmetic on meanings."""

    tree: Operation[Meaning]
    words: str


Phrase = Meaning | Combined
Clause = Event | Comparison


@dataclass(frozen=True)
class Forms:
    """Builds the meanings of queries about one graph and its variables' states."""

    graph: Graph
    states: Mapping[str, tuple]
    covariates: Collection[str] = ()

    def probability(self, events: Sequence[Clause]) -> Meaning:
        words = "probability that " + " and ".join(map(self._event_words, events))
        return Meaning((Claim(1.0, tuple(events)),), (), words)

    def expectation(self, signed: Sequence[tuple[int, Outcome]]) -> Meaning:
        terms: list[Claim] = []
        words = ""
        for sign, outcome in signed:
            terms += self._mean(sign, outcome)
            words += (" minus " if sign < 0 else " plus ") + outcome.variable + self._world_words(outcome)
        return Meaning(tuple(terms), (), "mean of " + words.removeprefix(" plus ").lstrip())

    def causation(self, name: str, cause: Argument, effect: Argument) -> Meaning:
        """PN, PS or PNS: the effect would happen with the cause, and would not without it."""
        x, y = cause.variable, effect.variable
        present, absent = self._contrast(cause)
        happens = self.true_state(effect)
        fails = self._all_but(y, happens) if effect.other is None else [effect.other]
        treated, untreated = Outcome(y, ((x, present),)), Outcome(y, ((x, absent),))
        condition: tuple[Clause, ...] = ()
        if name == "PNS":
            role = "necessary and sufficient"
            terms = [
                Claim(1.0, (self.event(treated, happens), self.event(untreated, state))) for state in fails
            ]
        elif name == "PN":
            role = "necessary"
            terms = [Claim(1.0, (self.event(untreated, state),)) for state in fails]
            condition = (Event(Outcome(x), present), self.event(Outcome(y), happens))
        elif len(fails) == 1 and not isinstance(fails[0], _Not):
            role = "sufficient"
            terms = [Claim(1.0, (self.event(treated, happens),))]
            condition = (Event(Outcome(x), absent), self.event(Outcome(y), fails[0]))
        else:
            raise InputError(f"PS starts from one other state of {y!r}; name it, as in {self._example(y)}")
        words = f"probability that {self._contrast_words(x, present, absent)} is {role} for "
        return Meaning(tuple(terms), condition, words + self._contrast_words(y, happens, effect.other))

    def effect(self, name: str, cause: Argument, effect: Argument, *mediators: Argument) -> Meaning:
        """ATE, ATT, CDE, NDE or NIE: the difference in the effect's mean between two worlds."""
        x, y = cause.variable, effect.variable
        present, absent = self._contrast(cause)
        changed: dict[str, int | Outcome] = {x: absent if name == "NIE" else present}
        baseline: dict[str, int | Outcome] = {x: absent}
        for m, state, other in mediators:
            self.require_settable(m)
            if name == "CDE" and state is not None and other is None:
                changed[m] = baseline[m] = state
            elif name == "CDE":
                raise InputError(f"CDE holds {m!r} at one state; give it, as in {self._written(m, 0)}")
            elif state is None:
                changed[m] = Outcome(m, ((x, present if name == "NIE" else absent),))
            else:
                raise InputError(f"{name} leaves {m!r} at its natural value; drop its state, or use CDE")
        state, target = self.measure(name, effect)
        terms = self._mean(1, potential_outcome(y, changed), state)
        terms += self._mean(-1, potential_outcome(y, baseline), state)
        subject = f"effect of {self._contrast_words(x, present, absent)} on {target}"
        through = " and ".join(m if state is None else self._is(m, state) for m, state, _ in mediators)
        words = {
            "ATE": f"average {subject}",
            "ATT": f"average {subject} among those with {self._is(x, present)}",
            "CDE": f"direct {subject}, holding {through}",
            "NDE": f"natural direct {subject}, not through {through}",
            "NIE": f"natural indirect {subject}, through {through}",
        }
        return Meaning(terms, (Event(Outcome(x), present),) if name == "ATT" else (), words[name])

    def ratio(self, name: str, cause: Argument, effect: Argument) -> Combined:
        """RR, OR or PAF."""
        x, y = cause.variable, effect.variable
        state, target = self.measure(name, effect)
        if name == "OR" and state is None:
            raise InputError(f"odds are those of one state of {y!r}; name it, as in {self._written(y, -1)}")

        def risk(*world: tuple[str, int], failing: bool = False) -> Meaning:
            states = self._all_but(y, state) if failing else [state]
            return Meaning(
                tuple(c for each in states for c in self._mean(1, Outcome(y, world), each)), (), ""
            )

        present, absent = self._contrast(cause)
        treated, untreated = (x, present), (x, absent)
        contrast = self._contrast_words(x, present, absent)
        if name == "PAF":
            tree: Operation[Meaning] = Operation("-", 1.0, Operation("/", risk(untreated), risk()))
            return Combined(
                tree, f"share of {target} that is attributable to {x} not being {self.states[x][absent]}"
            )
        if name == "RR":
            kind = "ratio" if state is None else "risk ratio"
            return Combined(
                Operation("/", risk(treated), risk(untreated)), f"{kind} of {contrast} for {target}"
            )
        above = Operation("*", risk(treated), risk(untreated, failing=True))
        below = Operation("*", risk(treated, failing=True), risk(untreated))
        return Combined(Operation("/", above, below), f"odds ratio of {contrast} for {target}")

    def local_effect(self, name: str, cause: Argument, effect: Argument, instrument: Argument) -> Meaning:
        """LATE: the average effect among those whose cause follows the instrument."""
        x, z = cause.variable, instrument.variable
        if z not in self.graph.ancestors([x]):
            raise InputError(f"{z!r} does not affect {x!r}, so nobody complies; name the instrument last")
        levels = zip(self._contrast(instrument), self._contrast(cause), strict=True)
        compliers = tuple(Event(Outcome(x, ((z, offered),)), taken) for offered, taken in levels)
        terms, _, words = self.effect("ATE", cause, effect)
        return Meaning(terms, compliers, f"{words} among those who comply with {z}")

    def conditioned(self, phrase: Phrase, given: Sequence[Clause], do: Mapping[str, int]) -> Phrase:
        """The phrase with what follows its `|` applied, and with every outcome minimal."""
        words = phrase.words
        if do:
            words += " when " + " and ".join(f"{x} is set to {self.states[x][s]}" for x, s in do.items())
        if given:
            words += ", given " + " and ".join(map(self._event_words, given))
        if isinstance(phrase, Combined):
            return Combined(mapped(phrase.tree, lambda each: self._conditioned(each, given, do)), words)
        return self._conditioned(phrase, given, do)._replace(words=words)

    def _conditioned(self, meaning: Meaning, given: Sequence[Clause], do: Mapping[str, int]) -> Meaning:
        def settle(event: Clause) -> Clause:
            outcome = minimal(_under(do, event.outcome), self.graph)
            if isinstance(event, Event):
                return Event(outcome, event.state)
            other = event.other and minimal(_under(do, event.other), self.graph)
            return replace(event, outcome=outcome, other=other)

        def settled(events: Iterable[Clause]) -> tuple[Clause, ...]:
            return tuple(dict.fromkeys(map(settle, events)))

        for event in given:
            if (x := event.outcome.variable) in do:
                raise InputError(
                    f"{x!r} is both set by do() and observed; for an observed {x!r} in another world, "
                    "write potential outcomes, as in P(Y(X=1)=1 | X=0)"
                )
        condition = settled([*(meaning.condition or ()), *given])
        required: dict[Outcome, int] = {}
        for event in (event for event in condition if isinstance(event, Event)):
            x = event.outcome.variable
            setting = dict(event.outcome.settings).get(x)
            first = required.setdefault(event.outcome, setting if isinstance(setting, int) else event.state)
            if first != event.state:
                raise ImpossibleEvidenceError(
                    f"the condition can never hold: it needs both {self._written(x, first)} and "
                    f"{self._written(x, event.state)} in one world",
                    "change it",
                )
        terms = tuple(
            Claim(weight, settled(events), times and minimal(_under(do, times), self.graph))
            for weight, events, times in meaning.terms
        )
        return Meaning(terms or (Claim(0.0, ()),), condition, meaning.words)

    def truth_values(self, variable: str) -> list[int] | None:
        """1 for the true state and 0 for the false one, if those are the variable's states."""
        values = [] if self.is_numeric(variable) else [truth(state) for state in self.states[variable]]
        return next((order for order in ([0, 1], [1, 0]) if values == order), None)

    def true_state(self, argument: Argument) -> int:
        variable = argument.variable
        if len(self.states[variable]) < 2:
            raise InputError(
                f"{variable!r} has only one state, so there is nothing to compare; declare the other"
            )
        if argument.state is not None:
            if argument.state == argument.other:
                raise InputError(f"a state of {variable!r} is compared with itself; name two different ones")
            return argument.state
        if values := self.truth_values(variable):
            return values.index(1)
        if self.is_numeric(variable):
            raise InputError(
                f"this needs states of a numeric variable, {variable!r}; ask about a mean, a threshold or a "
                "comparison, as in P(Y(X=1) > Y(X=0)), or cut it with bins (--bins)"
            )
        raise InputError(
            f"the states of {variable!r} are not 0/1, true/false or yes/no; "
            f"spell out which is meant, as in {self._example(variable)}"
        )

    def _contrast(self, cause: Argument) -> tuple[int, int]:
        self.require_settable(cause.variable)
        present = self.true_state(cause)
        if cause.other is not None:
            return present, cause.other
        if len(self.states[cause.variable]) == 2:
            return present, 1 - present
        raise InputError(
            f"{cause.variable!r} has more than two states; "
            f"name the two to compare, as in {self._example(cause.variable)}"
        )

    def measure(self, name: str, effect: Argument) -> tuple[Any, str]:
        """The state whose probability is the effect's measure, or None for its mean; and the words for it."""
        y = effect.variable
        many = self.is_numeric(y) or len(self.states[y]) > 2
        if effect.other is not None and many:
            raise InputError(f"{name} compares one state of {y!r} with all the others; drop the 'vs'")
        if effect.state is None and many:
            self.numbers(y)
            return None, f"the mean of {y}"
        happens = self.true_state(effect)
        return happens, self._is(y, happens)

    def _mean(self, sign: float, outcome: Outcome, state: Any = None) -> tuple[Claim, ...]:
        """The mean of an outcome, or the probability of one of its states."""
        if state is not None:
            return (Claim(float(sign), (self.event(outcome, state),)),)
        if self.is_numeric(outcome.variable):
            return (Claim(float(sign), (), outcome),)
        values = enumerate(self.numbers(outcome.variable))
        return tuple(Claim(sign * value, (Event(outcome, each),)) for each, value in values if value)

    def event(self, outcome: Outcome, state: Any) -> Clause:
        if isinstance(state, _Not):
            return Comparison(outcome, "!=", None, state.value)
        if self.is_numeric(outcome.variable):
            return Comparison(outcome, "=", None, state)
        return Event(outcome, state)

    def _all_but(self, variable: str, state: Any) -> list[Any]:
        if self.is_numeric(variable):
            return [_Not(state)]
        return [other for other in range(len(self.states[variable])) if other != state]

    def is_numeric(self, variable: str) -> bool:
        return isinstance(self.states[variable], Range)

    def require_settable(self, variable: str) -> None:
        if variable in self.covariates:
            raise InputError(
                f"{variable!r} is a covariate, whose effects are not modelled; to study it as a cause, "
                "draw it in the graph and take it out of covariates (--covariates)"
            )
        if self.is_numeric(variable):
            raise InputError(f"{variable!r} is numeric, so it cannot be set; cut it with bins (--bins)")

    def numbers(self, variable: str) -> Sequence[float]:
        if values := numbers_of(self.states[variable]):
            return values
        raise InputError(
            f"the states of {variable!r} are not all numbers, so it has no mean; "
            f"ask about one state, such as {self._written(variable, -1)}"
        )

    def _written(self, variable: str, state: int) -> str:
        return f"{quote_name(variable)}={quote_state(self.states[variable][state])}"

    def _example(self, variable: str) -> str:
        states = self.states[variable]
        return self._written(variable, -1) + (f" vs {quote_state(states[0])}" if len(states) > 2 else "")

    def _is(self, variable: str, state: int) -> str:
        if self.is_numeric(variable):
            return f"{variable}={state:.15g}"
        return f"{variable}={self.states[variable][state]}"

    def _contrast_words(self, variable: str, state: int, other: int | None) -> str:
        states = self.states[variable]
        return self._is(variable, state) + (
            f" (vs {states[other]})" if other is not None and len(states) > 2 else ""
        )

    def _event_words(self, event: Clause) -> str:
        variable, world = event.outcome.variable, self._world_words(event.outcome)
        if isinstance(event, Event):
            return self._is(variable, event.state) + world
        if event.other is None:
            states = self.states[variable]
            value = f"{event.value:.15g}" if numbers_of(states) else states[int(event.value)]
            return f"{variable} {event.relation} {value}{world}"
        other = event.other.variable + self._world_words(event.other)
        margin = f" {'plus' if event.value > 0 else 'minus'} {abs(event.value):.15g}" if event.value else ""
        return f"{variable}{world} {_RELATION_WORDS[event.relation]} {other}{margin}"

    def _world_words(self, outcome: Outcome) -> str:
        settings = [
            f"{name} as {self._world_words(value).lstrip() or 'it is'}"
            if isinstance(value, Outcome)
            else self._is(name, value)
            for name, value in outcome.settings
        ]
        if len(settings) > 1:
            return f" under ({', '.join(settings)})"
        return f" under {settings[0]}" if settings else ""


def _under(do: Mapping[str, int], outcome: Outcome) -> Outcome:
    """The outcome, and those nested in it, in the model that `do` has changed."""
    settings: dict[str, int | Outcome] = dict(do)
    for name, value in outcome.settings:
        if do.get(name, value) != value:
            raise InputError(f"{name!r} is set differently by do() and by an outcome; set it in one place")
        settings[name] = _under(do, value) if isinstance(value, Outcome) else value
    return potential_outcome(outcome.variable, settings)


_RELATION_WORDS = {
    "=": "equals",
    "!=": "differs from",
    "<": "is below",
    "<=": "is at most",
    ">": "is above",
    ">=": "is at least",
}
# Each named query's method, which gets the name and the arguments, and how its third argument is written.
NAMED: dict[str, tuple[Callable[..., Phrase], str]] = {
    **dict.fromkeys(("PN", "PS", "PNS"), (Forms.causation, "")),
    **dict.fromkeys(("ATE", "ATT"), (Forms.effect, "")),
    **dict.fromkeys(("NDE", "NIE"), (Forms.effect, "mediator")),
    "CDE": (Forms.effect, "mediator=state"),
    **dict.fromkeys(("RR", "OR", "PAF"), (Forms.ratio, "")),
    "LATE": (Forms.local_effect, "instrument"),
}
