"""Derives a query's formula, and holds it against the query's bounds."""

import contextlib
import math
from collections.abc import Callable
from functools import cache, partial

from causal_frontend.compile.digits import resolution_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.query import Expression, Query
from causal_frontend.notes import EmptyContext
from causal_frontend.options import AnswerOptions
from causal_frontend.reports.formulas.compound import compound_ends
from causal_frontend.reports.formulas.estimands import estimand_of
from causal_frontend.reports.formulas.expressions import QUERY, Chance, value_of, written
from causal_frontend.reports.formulas.formula import Formula
from causal_frontend.reports.formulas.linear import Ends, linear_ends
from causal_frontend.reports.formulas.measurements import Shares, as_measured
from causal_frontend.routes.planner import answer
from credalnet import Bounds, ImpossibleEvidenceError, InputError, TooLargeError
from credalnet.backend import EXACT, Deadline

_MOST_QUERIES = 200
_REFITTED = (
    "The values are those of the fitted model, as the sample does not meet the model's constraints exactly."
)
_GAPS = "Contexts without data are left out. On a table that has them, the bounds can be narrower."
_APART = (
    "The bounds differ from this value: they pool cells where the graph allows it, and leave empty ones open."
)


def formula_of(knowledge: Knowledge, text: str, deadline: Deadline) -> Formula:
    query = knowledge.parse(text)
    try:
        return _Derivation(knowledge, query, deadline).formula()
    except ImpossibleEvidenceError:
        raise
    except InputError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else InputError
        raise kind(f"there is no formula for {query.text}: {error}") from None


class _Derivation:
    def __init__(self, knowledge: Knowledge, query: Expression, deadline: Deadline) -> None:
        self._knowledge, self._query, self._deadline = knowledge, query, deadline
        self._observed, self._fitted = Shares(knowledge), dict[Chance, float]()
        self._bounds = cache(partial(self._answer, query))
        self._ways: set[str] = set()

    def formula(self) -> Formula:
        if reason := self._knowledge.beyond_polytopes:
            raise InputError(
                f"that needs complete tables and linear assumptions, but {reason}; use the bounds alone"
            )
        first = self._ends(calculus=True)
        ways = set(self._ways)
        if found := self._checked(first):
            return found
        if "calculus" in ways:
            # The polytopes also know what empty cells leave open.
            with contextlib.suppress(InputError):
                if found := self._checked(self._ends(calculus=False)):
                    return found
        if "polytope" in ways:
            raise InputError(
                "empty cells or other knowledge take part in its bounds on these data; use the bounds alone"
            )
        return self._evaluated(first, self._observed.of, [_APART])

    def _ends(self, *, calculus: bool) -> Ends:
        linear = partial(self._linear, calculus=calculus)
        query = lowered(self._query, self._knowledge.states)
        return linear(query) if isinstance(query, Query) else compound_ends(query, linear)

    def _linear(self, query: Query, *, calculus: bool) -> Ends:
        only = as_measured(self._knowledge, query, self._observed)
        if only is None and calculus and (only := estimand_of(self._knowledge, query, self._deadline)):
            self._ways.add("calculus")
        if only is not None:
            return Ends([only], [only])
        self._ways.add("polytope")
        return linear_ends(self._knowledge, query, partial(self._linear, calculus=calculus), self._deadline)

    def _checked(self, ends: Ends) -> Formula | None:
        """The formula, if it gives the bounds from the frequencies as they are, or as the model fits them."""
        bounds = self._bounds()
        notes = [_GAPS] * (
            not ends.identified and any(isinstance(note, EmptyContext) for note in bounds.notes)
        )
        for value, remarks in ((self._observed.of, notes), (self._fit, [*notes, _REFITTED])):
            found = self._evaluated(ends, value, remarks)
            (low, high), close = (
                found.values,
                partial(math.isclose, rel_tol=EXACT, abs_tol=bounds.resolution.absolute),
            )
            if not any(map(math.isnan, low + high)) and all(map(close, (max(low), min(high)), bounds.outer)):
                return found
        return None

    def _evaluated(self, ends: Ends, value: Callable[[Chance], float], notes: list[str]) -> Formula:
        texts = {term: written(term, QUERY) for side in ends for term in side}
        ends = Ends(*(sorted(set(side), key=lambda term: (len(texts[term]), texts[term])) for side in ends))
        lower, upper = (tuple(texts[term] for term in side) for side in ends)
        low, high = (tuple(value_of(term, value) for term in side) for side in ends)
        resolution = resolution_of(self._query, self._knowledge.states)
        return Formula(
            self._query.text, lower, upper, (low, high), tuple(notes), _ends=ends, _resolution=resolution
        )

    def _fit(self, chance: Chance) -> float:
        if chance not in self._fitted and len(self._fitted) < _MOST_QUERIES:
            self._fitted[chance] = math.nan
            with contextlib.suppress(ImpossibleEvidenceError):
                found = self._answer(self._knowledge.parse(written(chance, QUERY)))
                self._fitted[chance] = found.lower if found.identified else math.nan
        return self._fitted.get(chance, math.nan)

    def _answer(self, query: Expression) -> Bounds:
        self._deadline.check("deriving a formula")
        found = answer(self._knowledge, query, AnswerOptions(), self._deadline)
        if found.interrupted:
            raise KeyboardInterrupt
        return found
