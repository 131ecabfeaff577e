"""Reads queries and assumptions. The grammar, where a name or a state is a word, a number or quoted text:

sum      = product {("+" | "-") product}
product  = factor {("*" | "/") factor}
factor   = {"+" | "-"} (number | "(" sum ")" | function "(" body ["|" given {"," given}] ")")
body     = event {"," event} | outcome {("+" | "-") outcome} | argument {"," argument}
given    = event | "do" "(" name "=" state {"," name "=" state} ")"
event    = outcome relation (state | number | outcome [("+" | "-") number])
         | outcome "-" outcome relation number
outcome  = name ["(" [setting {"," setting}] ")"]
setting  = name "=" state | name "(" [setting {"," setting}] ")"
argument = name ["=" state ["vs" state]]
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

from causal_frontend.language.comparisons import MAX_TERMS, lowered
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import (
    Claim,
    Compound,
    Confounding,
    Expression,
    Meaning,
    Monotone,
    Outcome,
    Query,
    Range,
    Statement,
    quote_name,
    quote_state,
)
from causal_frontend.language.query_events import EventParser
from causal_frontend.language.query_forms import NAMED, Argument, Combined, Forms, Phrase
from causal_frontend.language.scanner import NUMBER, Token
from credalnet import InputError
from credalnet.backend import Operation, Tree, leaves, require_at_most, unknown

__all__ = [
    "named_arguments",
    "parse_assumption",
    "parse_expression",
    "parse_query",
    "quote_name",
    "quote_state",
]

MAX_OPERATIONS = 200  # that do not fold into one weighted sum

_FUNCTIONS = ("P", "E", *NAMED)
_ASSUMPTIONS = ("monotone", "confounding")
_GIVEN = re.compile(r"\s*\bgiven\s+(the\s+)?covariates\s*$", re.IGNORECASE)
_MOST_CONFOUNDING = 1e6  # beyond which linear programs cannot tell the limit from none
_RELATIONS: dict[str, Literal["<=", ">=", "=="]] = {"<=": "<=", ">=": ">=", "=": "=="}
_OPERATOR_WORDS = {"+": "plus", "-": "minus", "*": "*", "/": "/"}
Names = Collection[str]
Ordered = Names | None  # the variables whose labels have an order; None for all


def parse_expression(
    text: str, graph: Graph, states: Mapping[str, tuple], ordered: Ordered = None, covariates: Names = ()
) -> Expression:
    """The query in `text`, about the graph's variables with these states, with its comparisons as written."""
    parser = _Parser(text, "the query", graph, states, ordered, covariates)
    return parser.finish(parser.sum())


def parse_query(
    text: str, graph: Graph, states: Mapping[str, tuple], ordered: Ordered = None
) -> Query | Compound:
    return lowered(parse_expression(text, graph, states, ordered), states)


def named_arguments(text: str, graph: Graph, states: Mapping[str, tuple]) -> list[tuple[str, list[Argument]]]:
    """The named queries in `text`, such as PNS, each with its arguments."""
    parser = _Parser(text, "the query", graph, states, None, ())
    parser.sum()
    return parser.named


def parse_assumption(
    text: str, graph: Graph, states: Mapping[str, tuple], ordered: Ordered = None, covariates: Names = ()
) -> Monotone | Confounding | Statement:
    """`monotone(X, Y)`, `confounding(X, Y) <= 2`, or two expressions compared by `<=`, `>=` or `=`.

    Any of them may end in `given covariates`.
    """
    written = _GIVEN.sub("", text)
    parser = _Parser(written, "the assumption", graph, states, ordered, covariates, also_known=_ASSUMPTIONS)
    if written != text and not covariates:
        raise InputError(
            f"{text.strip()!r} is about covariates, and the study has none",
            "name them in covariates (--covariates), or leave those words out",
        )
    if parser.at_word("monotone"):
        return replace(parser.monotone(), text=text.strip())
    if parser.at_word("confounding"):
        return replace(parser.confounding(), text=text.strip())
    return replace(parser.statement(), text=text.strip(), given_covariates=written != text)


class _Parser(EventParser):
    def __init__(
        self,
        text: str,
        subject: str,
        graph: Graph,
        states: Mapping[str, tuple],
        ordered: Ordered,
        covariates: Names,
        also_known: tuple[str, ...] = (),
    ) -> None:
        super().__init__(text, subject, graph, states, ordered, covariates)
        self._known, self._covariates = _FUNCTIONS + also_known, covariates
        self._term_count = self._operations = 0
        self.named: list[tuple[str, list[Argument]]] = []

    def finish(self, phrase: Phrase) -> Expression:
        if self.next.kind != "end":
            raise self.error("expected +, -, *, / or the end")
        if isinstance(phrase, Combined):
            return Expression(self.text.strip(), phrase.words, phrase.tree)
        # Finite weights may still add up to infinity.
        return Expression(self.text.strip(), phrase.words, self._scaled(phrase, 1.0, self.last))

    def monotone(self) -> Monotone:
        start = self.take()
        self.expect("(")
        cause = self._variable()
        with self._located(self.last):
            self._forms.require_settable(cause)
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
        if cause not in self._graph.ancestors(self._graph.parents[effect]):
            raise self.error(
                f"monotone is about a cause, and no arrows lead from {cause!r} to {effect!r}", start
            )
        return Monotone(self.text.strip(), cause, effect, direction == "rising")

    def confounding(self) -> Confounding:
        start = self.take()
        self.expect("(")
        cause = self._variable()
        self.expect(",", "',' and the outcome, as in confounding(X, Y) <= 1.5")
        effect = self._variable()
        self.expect(")")
        self.expect("<=", "<= and a limit, as in confounding(X, Y) <= 1.5")
        place, limit = self.next, _tree(self.sum())
        if self.next.kind != "end" or not isinstance(limit, float):
            raise self.error("the limit must be a number, as in confounding(X, Y) <= 1.5", place)
        if not 1 <= limit <= _MOST_CONFOUNDING:
            raise self.error(
                "the limit is a factor of the odds, from 1 for no confounding up to a million; write one "
                "such "
                "as 1.5, or drop the assumption for no limit",
                place,
            )
        pair = f"{quote_name(cause)} <-> {quote_name(effect)}"
        if cause == effect or {cause, effect} & set(self._covariates):
            raise self.error(
                "confounding is between two variables of the graph, a cause and its outcome", start
            )
        if effect in self._graph.ancestors([cause]):
            raise self.error(
                f"the cause comes first; write confounding({quote_name(effect)}, {quote_name(cause)})", start
            )
        if isinstance(self._states[cause], Range):
            raise self.error(
                f"{cause!r} is numeric, and a cause needs states; cut it with bins (--bins)", start
            )
        if not any({cause, effect} <= set(children) for children in self._graph.hidden.values()):
            raise self.error(
                f"{cause!r} and {effect!r} share no hidden cause to limit; add {pair} to the graph", start
            )
        return Confounding(self.text.strip(), cause, effect, limit)

    def statement(self) -> Statement:
        left = self.sum()
        if self.at("<", ">", "!="):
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
        excess = self._joined(left, "-", _bracketed(right), start)
        written = self.finish(excess)
        if isinstance(_tree(excess), float):
            raise self.error("there are only numbers here; compare a probability, as in P(Y=1) <= 0.1")
        return Statement(written.text, written, _RELATIONS[relation])

    def sum(self) -> Phrase:
        total = self._product()
        while sign := self.accept("+", "-"):
            start = self.next
            total = self._joined(total, sign, self._product(), start)
        return total

    def _product(self) -> Phrase:
        left = self._factor()
        while operator := self.accept("*", "/"):
            start = self.next
            left = self._joined(left, operator, self._factor(), start)
        return left

    def _joined(self, left: Phrase, operator: str, right: Phrase, start: Token) -> Phrase:
        """One weighted sum if that is possible, as the simplest solvers then apply."""
        words = f"{left.words} {_OPERATOR_WORDS[operator]} {right.words}"
        first, second = _tree(left), _tree(right)
        if operator == "/" and second == 0:
            raise self.error("this divides by zero", start)
        if isinstance(left, Meaning) and isinstance(right, Meaning):
            conditions = [part.condition for part in (left, right) if part.condition is not None]
            if operator in "+-" and len(set(map(frozenset, conditions))) <= 1:
                terms = left.terms + self._scaled(right, 1.0 if operator == "+" else -1.0, start).terms
                return Meaning(terms, conditions[0] if conditions else None, words)
            if operator in "*/" and isinstance(second, float):
                return self._scaled(left, 1 / second if operator == "/" else second, start)._replace(
                    words=words
                )
            if operator == "*" and isinstance(first, float):
                return self._scaled(right, first, start)._replace(words=words)
        if not all(math.isfinite(side) for side in (first, second) if isinstance(side, float)):
            raise self.error("this number is too large to be finite; scale it down", start)
        self._operations += 1
        what = f"the number of products, ratios and differing conditions in {self._subject}"
        require_at_most(self._operations, MAX_OPERATIONS, what, "shorten it")
        return Combined(Operation(operator, first, second), words)

    def _scaled(self, meaning: Meaning, number: float, start: Token) -> Meaning:
        terms = tuple(term._replace(weight=term.weight * number) for term in meaning.terms)
        if not math.isfinite(sum(abs(term.weight) for term in terms)):
            raise self.error("this weight is too large to be finite; scale the weights down", start)
        return meaning._replace(terms=terms)

    def _factor(self) -> Phrase:
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        start = self.next
        if self.accept("("):
            self.descend()
            phrase = _bracketed(self.sum())
            self.ascend(")")
        elif start.kind != "word":
            raise self.error("expected a number, P(…), E(…) or a named query such as PNS(X, Y)")
        elif NUMBER.fullmatch(start.text):
            phrase = self._scaled(_constant(1.0, self.take().text), float(start.text), start)
        else:
            phrase = self._call()
        if negative:
            return self._joined(_constant(-1.0, ""), "*", phrase, start)._replace(words="-" + phrase.words)
        return phrase

    def _call(self) -> Phrase:
        start = self.take()
        function = start.text.upper()
        if function.lower() in _ASSUMPTIONS:
            raise self.error(f"{function.lower()}(…) is an assumption of its own, and not a quantity", start)
        if function not in _FUNCTIONS:
            raise self.error(unknown("query", start.text, self._known), start)
        closing = "]" if self.at("[") else ")"
        if not self.accept("(", "["):
            raise self.error("expected '('")
        self.descend()
        phrase = self._body(function, start)
        given, do = self._given(allow_do=function in ("P", "E")) if self.accept("|") else ([], {})
        self.ascend(closing)
        with self._located(start):
            phrase = self._forms.conditioned(phrase, given, do)
        terms = sum(len(meaning.terms) for meaning in leaves(_tree(phrase)))
        self._make_room(terms)
        self._term_count += terms
        return phrase

    def _body(self, function: str, start: Token) -> Phrase:
        if function == "P":
            return self._forms.probability(self._list(lambda: self._event(self._outcome(self._variable()))))
        if function == "E":
            signed: list[tuple[int, Outcome]] = []
            while (sign := self.accept("+", "-")) or not signed:
                signed.append((-1 if sign == "-" else 1, self._outcome(self._variable())))
            if self.at("=", "!=", "<", "<=", ">", ">="):
                raise self.error("E is the mean of a variable, as in E(Y(X=1)); for one state, use P")
            self._make_room(sum(len(self._states[outcome.variable]) for _, outcome in signed))
            with self._located(start):
                return self._forms.expectation(signed)
        arguments = self._list(self._argument)
        if not self.at("|", ")", "]"):
            raise self.error("expected ',', '|' or ')'")
        build, third = NAMED[function]
        if not 2 + bool(third) <= len(arguments) <= (math.inf if "mediator" in third else 2 + bool(third)):
            raise self.error(f"write {function}(cause, effect{third and ', '}{third})", start)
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


def _constant(number: float, words: str) -> Meaning:
    return Meaning((Claim(number, ()),), None, words)


def _tree(phrase: Phrase) -> Tree[Meaning]:
    if isinstance(phrase, Combined):
        return phrase.tree
    return float(sum(term.weight for term in phrase.terms)) if phrase.condition is None else phrase


def _bracketed(phrase: Phrase) -> Phrase:
    is_compound = re.search(
        " (plus|minus) " if isinstance(phrase, Meaning) else " (plus|minus|[*/]) ", phrase.words
    )
    return phrase._replace(words=f"({phrase.words})") if is_compound else phrase
