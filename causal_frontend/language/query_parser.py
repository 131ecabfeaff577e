"""Reads queries and assumptions. The grammar, where a name or a state is a word, a number or quoted text:

sum      = product {("+" | "-") product}
product  = factor {("*" | "/") factor}
factor   = {"+" | "-"} (number | "(" sum ")" | function "(" body ["|" given {"," given}] ")")
body     = event {"," event} | outcome {("+" | "-") outcome} | argument {"," argument}
given    = event | "do" "(" name "=" state {"," name "=" state} ")"
event    = outcome "=" state
outcome  = name ["(" [setting {"," setting}] ")"]
setting  = name "=" state | name "(" [setting {"," setting}] ")"
argument = name ["=" state ["vs" state]]
"""

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, TypeVar

from causal_frontend.language.graph import Graph
from causal_frontend.language.query import (
    Event,
    Monotone,
    Outcome,
    Query,
    Statement,
    Term,
    potential_outcome,
    quote_name,
    quote_state,
)
from causal_frontend.language.query_forms import NAMED, Argument, Forms, Meaning
from causal_frontend.language.scanner import NUMBER, WORD, Scanner, Token, quoted, token_pattern
from credalnet import InputError
from credalnet.limits import require_at_most
from credalnet.names import unknown
from credalnet.tables.values import find_state

__all__ = ["named_arguments", "parse_assumption", "parse_query", "quote_name", "quote_state"]

MAX_QUERY_LENGTH = 100_000
MAX_TERMS = 100_000

_TOKENS = token_pattern("<=|>=|==|!=", word=f"{NUMBER.pattern}|{WORD.pattern}")
_FUNCTIONS = ("P", "E", *NAMED)
_RELATIONS: dict[str, Literal["<=", ">=", "=="]] = {"<=": "<=", ">=": ">=", "=": "=="}
_Item = TypeVar("_Item")


def parse_query(text: str, graph: Graph, states: Mapping[str, tuple]) -> Query:
    """The query in `text`, about the graph's variables with these states."""
    parser = _Parser(text, "the query", graph, states)
    return parser.finish(parser.sum())


def named_arguments(text: str, graph: Graph, states: Mapping[str, tuple]) -> list[tuple[str, list[Argument]]]:
    """The named queries in `text`, such as PNS, each with its arguments."""
    parser = _Parser(text, "the query", graph, states)
    parser.sum()
    return parser.named


def parse_assumption(text: str, graph: Graph, states: Mapping[str, tuple]) -> Monotone | Statement:
    """`monotone(X, Y)`, or two sums compared by `<=`, `>=` or `=`."""
    parser = _Parser(text, "the assumption", graph, states, also_known=("monotone",))
    return parser.monotone() if parser.at_word("monotone") else parser.statement()


class _Parser(Scanner):
    def __init__(
        self,
        text: str,
        subject: str,
        graph: Graph,
        states: Mapping[str, tuple],
        also_known: tuple[str, ...] = (),
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"{subject} must be text, not {type(text).__name__}")
        require_at_most(len(text), MAX_QUERY_LENGTH, f"the length of {subject}", "shorten it")
        super().__init__(text, _TOKENS, subject)
        self._graph, self._states, self._forms = graph, states, Forms(graph, states)
        self.given = _FUNCTIONS + also_known
        self._term_count = 0
        self.named: list[tuple[str, list[Argument]]] = []

    def at_word(self, word: str) -> bool:
        return self.next.kind == "word" and self.next.text.lower() == word

    def finish(self, meaning: Meaning) -> Query:
        if self.next.kind != "end":
            raise self.error("expected +, -, *, / or the end")
        if meaning.condition is None:
            raise self.error("there are only numbers here; ask for a probability, as in P(Y=1 | do(X=1))")
        terms = self._scaled(meaning, 1.0, self.last)  # finite weights may still add up to infinity
        return Query(self.text.strip(), meaning.words, terms, meaning.condition)

    def monotone(self) -> Monotone:
        start = self.take()
        self.expect("(")
        cause = self._variable()
        self.expect(",", "',' and the effect, as in monotone(X, Y)")
        effect = self._variable()
        direction = "rising"
        if self.accept(","):
            direction = self.name("rising or falling").text.lower()
            if direction not in ("rising", "falling"):
                raise self.error(unknown("direction", self.last.text, ["rising", "falling"]), self.last)
        self.expect(")")
        if self.next.kind != "end":
            raise self.error("expected the end; give each assumption on its own")
        if cause not in self._graph.parents[effect]:
            raise self.error(
                f"monotone is about an arrow, and the graph has no {cause!r} -> {effect!r}", start
            )
        return Monotone(self.text.strip(), cause, effect, direction == "rising")

    def statement(self) -> Statement:
        left = self.sum()
        if self.at("<", ">", "!=", "≠"):
            raise self.error(
                "a bound is the same with or without equality; write <= or >=, with a margin if need be"
            )
        relation = self.accept(*_RELATIONS)
        if relation is None:
            raise self.error("expected <=, >= or =, as in ATE(X, Y) >= 0")
        start = self.next
        right = self.sum()
        if self.at(*_RELATIONS, "<", ">"):
            raise self.error("an assumption makes one comparison; give each on its own")
        query = self.finish(self._added(left, "-", _bracketed(right), start))
        return Statement(query.text, query, _RELATIONS[relation])

    def sum(self) -> Meaning:
        total = self._product()
        while sign := self.accept("+", "-"):
            start = self.next
            total = self._added(total, sign, self._product(), start)
        return total

    def _added(self, left: Meaning, sign: str, right: Meaning, start: Token) -> Meaning:
        conditions = [part.condition for part in (left, right) if part.condition is not None]
        if len(set(map(frozenset, conditions))) > 1:
            raise self.error(
                "this term's condition differs from the one before, and a sum is bounded over one condition; "
                "give all its terms the same one, or ask for each separately",
                start,
            )
        terms = left.terms + self._scaled(right, 1.0 if sign == "+" else -1.0, start)
        words = left.words + (" plus " if sign == "+" else " minus ") + right.words
        return Meaning(terms, conditions[0] if conditions else None, words)

    def _product(self) -> Meaning:
        left = self._factor()
        while operator := self.accept("*", "/"):
            start = self.next
            right = self._factor()
            if right.condition is None:
                scaled, number = left, sum(term.weight for term in right.terms)
            elif left.condition is None and operator == "*":
                scaled, number = right, sum(term.weight for term in left.terms)
            else:
                raise self.error(
                    "only sums of probabilities can be bounded; multiply and divide by numbers", start
                )
            if operator == "/" and number == 0:
                raise self.error("this divides by zero", start)
            terms = self._scaled(scaled, 1 / number if operator == "/" else number, start)
            left = Meaning(terms, scaled.condition, f"{left.words} {operator} {right.words}")
        return left

    def _scaled(self, meaning: Meaning, number: float, start: Token) -> tuple[Term, ...]:
        terms = tuple(Term(term.weight * number, term.events) for term in meaning.terms)
        if not math.isfinite(sum(abs(term.weight) for term in terms)):
            raise self.error("this weight is too large to be finite; scale the weights down", start)
        return terms

    def _factor(self) -> Meaning:
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        start = self.next
        if self.accept("("):
            self.descend()
            meaning = _bracketed(self.sum())
            self.ascend(")")
        elif start.kind != "word":
            raise self.error("expected a number, P(…), E(…) or a named query such as PNS(X, Y)")
        elif NUMBER.fullmatch(start.text):
            meaning = Meaning((Term(float(start.text), ()),), None, self.take().text)
        else:
            meaning = self._call()
        terms = self._scaled(meaning, -1.0 if negative else 1.0, start)
        return Meaning(terms, meaning.condition, "-" * negative + meaning.words)

    def _call(self) -> Meaning:
        start = self.take()
        function = start.text.upper()
        if function == "MONOTONE":
            raise self.error("monotone(…) is an assumption of its own, and not a quantity", start)
        if function not in _FUNCTIONS:
            raise self.error(unknown("query", start.text, self.given), start)
        closing = "]" if self.at("[") else ")"
        if not self.accept("(", "["):
            raise self.error("expected '('")
        self.descend()
        meaning = self._body(function, start)
        given, do = self._given(allow_do=function in ("P", "E")) if self.accept("|") else ([], {})
        self.ascend(closing)
        with self._located(start):
            meaning = self._forms.conditioned(meaning, given, do)
        self._make_room(len(meaning.terms))
        self._term_count += len(meaning.terms)
        return meaning

    def _body(self, function: str, start: Token) -> Meaning:
        if function == "P":
            return self._forms.probability(self._list(lambda: self._event(self._outcome(self._variable()))))
        if function == "E":
            signed: list[tuple[int, Outcome]] = []
            while (sign := self.accept("+", "-")) or not signed:
                signed.append((-1 if sign == "-" else 1, self._outcome(self._variable())))
            if self.at("="):
                raise self.error("E is the mean of a variable, as in E(Y(X=1)); for one state, use P")
            self._make_room(sum(len(self._states[outcome.variable]) for _, outcome in signed))
            with self._located(start):
                return self._forms.expectation(signed)
        arguments = self._list(self._argument)
        if not self.at("|", ")", "]"):
            raise self.error("expected ',', '|' or ')'")
        build, mediator = NAMED[function]
        if len(arguments) < 2 or (len(arguments) > 2) != bool(mediator):
            raise self.error(f"write {function}(cause, effect{mediator and ', '}{mediator})", start)
        # A variable is trivially its own cause. With the states spelled out, that is taken as meant.
        spelled = build is Forms.causation and all(argument.state is not None for argument in arguments)
        if len({argument.variable for argument in arguments}) < len(arguments) and not spelled:
            raise self.error(f"the variables of {function} must all be different", start)
        self.named.append((function, arguments))
        with self._located(start):
            return build(self._forms, function, *arguments)

    def _make_room(self, terms: int) -> None:
        require_at_most(
            self._term_count + terms, MAX_TERMS, f"the number of terms in {self._subject}", "shorten it"
        )

    def _given(self, allow_do: bool) -> tuple[list[Event], dict[str, int]]:
        given: list[Event] = []
        do: dict[str, int] = {}
        while self.accept(",") or not (given or do):
            may_be_do = self.at_word("do")
            name = self.name("a variable")
            if may_be_do and self.at("("):
                outcome = self._outcome(name.text)
                if self.at("="):  # a variable that is called do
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

    def _event(self, outcome: Outcome) -> Event:
        self.expect("=", f"'=' and a state of {outcome.variable!r}")
        return Event(outcome, self._state(outcome.variable))

    def _outcome(self, variable: str) -> Outcome:
        settings: dict[str, int | Outcome] = {}
        if self.accept("("):
            self.descend()
            while self.accept(",") if settings else not self.at(")"):
                name = self._variable()
                if name in settings:
                    raise self.error(f"{name!r} is set twice in one world; set it once", self.last)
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
        if name.text in self._graph.hidden:
            raise self.error(f"{name.text!r} is hidden; ask about observed variables", name)
        if name.text.lower() == "do":
            raise self.error("do() goes after the bar, as in P(Y=1 | do(X=1))", name)
        self._require_quotes(name.text, self._graph.parents, name)
        raise self.error(unknown("variable", name.text, self._graph.parents), name)

    def _state(self, variable: str) -> int:
        start = self.next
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


def _bracketed(meaning: Meaning) -> Meaning:
    is_sum = " plus " in meaning.words or " minus " in meaning.words
    return meaning._replace(words=f"({meaning.words})") if is_sum else meaning
