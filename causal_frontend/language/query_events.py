"""Reads what stands inside a query's brackets: outcomes, events, conditions and arguments."""

import math
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from causal_frontend.language.comparisons import RELATIONS, numbers_of
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import Comparison, Outcome, potential_outcome
from causal_frontend.language.query_forms import Argument, Clause, Forms
from causal_frontend.language.scanner import NUMBER, WORD, Scanner, Token, quoted, token_pattern
from credalnet import InputError
from credalnet.backend import figure, find_state, require_at_most, unknown

MAX_QUERY_LENGTH = 100_000

_TOKENS = token_pattern("<=|>=|==|!=", word=f"{NUMBER.pattern}|{WORD.pattern}")
_Item = TypeVar("_Item")


class EventParser(Scanner):
    def __init__(
        self,
        text: str,
        subject: str,
        graph: Graph,
        states: Mapping[str, tuple],
        ordered: Collection[str] | None,
        covariates: Collection[str],
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"{subject} must be text, not {type(text).__name__}")
        require_at_most(len(text), MAX_QUERY_LENGTH, f"the length of {subject}", "shorten it")
        super().__init__(text, _TOKENS, subject)
        self._graph, self._states, self._ordered = graph, states, ordered
        self._forms = Forms(graph, states, covariates)

    def at_word(self, word: str) -> bool:
        return self.next.kind == "word" and self.next.text.lower() == word

    def _given(self, allow_do: bool) -> tuple[list[Clause], dict[str, int]]:
        given: list[Clause] = []
        do: dict[str, int] = {}
        while self.accept(",") or not (given or do):
            may_be_do = self.at_word("do")
            name = self.name("a variable")
            if may_be_do and self.at("("):
                outcome = self._outcome(name.text)
                if self.at("-", *RELATIONS):  # a variable that is called do
                    given.append(self._event(Outcome(self._resolved(name), outcome.settings)))
                elif not allow_do:
                    raise self.error("a named query takes no do(); write it out with P(…)", name)
                else:
                    self._extend_do(do, outcome, name)
            else:
                given.append(self._event(self._outcome(self._resolved(name))))
        return given, do

    def _extend_do(self, do: dict[str, int], call: Outcome, start: Token) -> None:
        if not call.settings:
            raise self.error("do() is empty; write do(X=1)", start)
        for name, state in call.settings:
            if isinstance(state, Outcome) or name in do:
                raise self.error(f"do() must set {name!r} once, and to a state", start)
            do[name] = state

    def _event(self, outcome: Outcome) -> Clause:
        variable, start = outcome.variable, self.next
        self._require_quotes(variable, self._graph.parents, self.last)
        other = self._outcome(self._variable()) if self.accept("-") else None
        relation = self.accept(*RELATIONS)
        if relation is None:
            raise self.error(f"expected '=' and a state of {variable!r}, or a comparison")
        value, is_equality = 0.0, relation in ("=", "!=")
        if other is not None:
            value = self._number()
        elif self._at_outcome(variable):
            other = self._outcome(self._variable())
            value = self._number() if self.at("+", "-") else 0.0
        elif relation == "=":
            return self._forms.event(outcome, self._state(variable))
        else:
            numbers = numbers_of(self._states[variable])
            if numbers and not is_equality and (self.at("+", "-") or NUMBER.fullmatch(self.next.text)):
                value = self._number()
            elif self._forms.is_numeric(variable):
                value = self._state(variable)
            else:
                value = float((numbers or range(len(self._states[variable])))[self._state(variable)])
        comparison = Comparison(outcome, relation, other, value)
        with self._located(start):
            self._require_comparable(comparison)
        return comparison

    def _at_outcome(self, variable: str) -> bool:
        """Without brackets, a name is a variable only if it is neither a state nor a number."""
        name = self.next
        if name.kind == "symbol" or unicodedata.normalize("NFC", name.text) not in self._graph.parents:
            return False
        ahead = Scanner(self.text[name.start :], _TOKENS, self._subject)
        ahead.take()
        if ahead.at("("):
            return True
        with suppress(InputError):
            find_state(variable, self._states[variable], name.text)
            return False
        return not NUMBER.fullmatch(name.text)

    def _require_comparable(self, comparison: Comparison) -> None:
        names = [outcome.variable for outcome in (comparison.outcome, comparison.other) if outcome]
        states, by_order = [self._states[name] for name in names], comparison.relation not in ("=", "!=")
        if all(map(numbers_of, states)):
            return
        if comparison.other and comparison.value:
            raise InputError(f"the states of {names[0]!r} are not all numbers, so they cannot be subtracted")
        if states[0] != states[-1] and (by_order or set(states[0]) != set(states[-1])):
            raise InputError(
                f"{names[0]!r} and {names[1]!r} cannot be compared; give both the same states (--states)"
            )
        for name in names:
            if by_order and self._ordered is not None and name not in self._ordered:
                raise InputError(
                    f"the states of {name!r} have no known order; list them from low to high in "
                    "states (--states)"
                )

    def _number(self) -> float:
        sign = self.accept("-", "+") or ""
        if not (NUMBER.fullmatch(self.next.text) and math.isfinite(float(self.next.text))):
            raise self.error("expected a finite number")
        return float(sign + self.take().text)

    def _outcome(self, variable: str) -> Outcome:
        settings: dict[str, int | Outcome] = {}
        if self.accept("("):
            self.descend()
            while self.accept(",") if settings else not self.at(")"):
                name = self._variable()
                if name in settings:
                    raise self.error(f"{name!r} is set twice in one world; set it once", self.last)
                with self._located(self.last):
                    self._forms.require_settable(name)
                if self.at("("):
                    settings[name] = self._outcome(name)
                else:
                    self.expect(
                        "=", f"'=' and a state of {name!r}, or its own settings, as in Y(X=1, M(X=0))"
                    )
                    settings[name] = self._state(name)
            self.ascend(")", "',' or ')'")
        return potential_outcome(variable, settings)

    def _argument(self) -> Argument:
        variable = self._variable()
        if not self.accept("="):
            return Argument(variable)
        state = self._state(variable)
        if not (self.at_word("vs") or self.at_word("vs.")):
            return Argument(variable, state)
        self.take()
        return Argument(variable, state, self._state(variable))

    def _variable(self) -> str:
        return self._resolved(self.name("a variable"))

    def _resolved(self, name: Token) -> str:
        for spelling in (name.text, unicodedata.normalize("NFC", name.text)):
            if spelling in self._graph.parents:
                return spelling
        if self._graph.hides(name.text):
            raise self.error(f"{name.text!r} is hidden; to ask about it, declare its states (--states)", name)
        if name.text.lower() == "do":
            raise self.error("do() goes after the bar, as in P(Y=1 | do(X=1))", name)
        self._require_quotes(name.text, self._graph.parents, name)
        raise self.error(unknown("variable", name.text, self._graph.parents), name)

    def _state(self, variable: str) -> Any:
        """Its number among the states or, for a numeric variable, the value."""
        start = self.next
        if self._forms.is_numeric(variable):
            value, (low, high) = self._number(), self._states[variable]
            if not low <= value <= high:
                raise self.error(
                    f"{variable!r} lies between {figure(low)} and {figure(high)}, so it is never "
                    f"{figure(value)}; correct the value, or widen ranges (--range)",
                    start,
                )
            return value
        sign = self.accept("-", "+") or ""
        token = self.name(f"a state of {variable!r}")
        states, text = self._states[variable], sign + token.text
        if self.at("("):
            raise self.error("expected a state; a nested outcome is written as in Y(X=1, M(X=0))", start)
        try:
            return find_state(variable, states, text)
        except InputError as error:
            self._require_quotes(text, states, start)
            raise self.error(error, start) from None

    def _require_quotes(self, word: str, known: Iterable[object], start: Token) -> None:
        """A name with spaces or signs that was written bare ends, as a word, at the first of them."""
        for name in map(str, known):
            if len(name) > len(word) and self.text.startswith(name, start.start):
                raise self.error(f"write this name in quotes, as in {quoted(name)}", start)

    def _list(self, item: Callable[[], _Item]) -> list[_Item]:
        items = [item()]
        while self.accept(","):
            items.append(item())
        return items

    @contextmanager
    def _located(self, start: Token) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.error(error, start, type(error)) from None
