"""A study that keeps its rows, because it has covariates, numeric outcomes or sampling weights."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from causal_frontend.estimation.covariates import Covariates
from causal_frontend.estimation.grids import Grid, Use, above, compares, grid_for
from causal_frontend.estimation.people import People, people_in
from causal_frontend.knowledge.assumptions import Assumption, parsed
from causal_frontend.knowledge.frequencies import Sample
from causal_frontend.knowledge.knowledge import Fit, Knowledge
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import (
    Comparison,
    Compound,
    Event,
    Expression,
    Meaning,
    Measurements,
    Monotone,
    Outcome,
    Query,
    Statement,
)
from causal_frontend.language.query_parser import parse_expression
from causal_frontend.language.scanner import NUMBER
from causal_frontend.models.equations import States
from causal_frontend.options import InputOptions
from credalnet import InputError
from credalnet.compound.arithmetic import leaves
from credalnet.limits import Deadline
from credalnet.result import figure

# States that no text names, so that only a mean has terms on them.
_UNNAMED = (0.3183098861837907, 0.4342944819032518, 0.5772156649015329)


class Cohort(Knowledge):
    """The inherited tables hold no more than a placeholder for a numeric outcome. `on` gives real ones."""

    def __init__(
        self,
        read: Knowledge,
        people: People | None = None,
        *,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        guessed: Iterable[str] = (),
        covariates: Covariates | None = None,
        weighted: bool = False,
    ) -> None:
        vars(self).update(vars(read))
        self.people = people or people_in(read)
        self.covariates, self.weighted = covariates, weighted
        self.ranges = dict(ranges or {})
        """Of each numeric outcome and numeric covariate."""
        self.guessed = frozenset(guessed)
        """The outcomes whose range is that of the data."""
        self.outcomes = [name for name in self.ranges if name in self.graph.parents]
        self.states = {**self.states, **{name: Measurements(self.ranges[name]) for name in self.outcomes}}
        self.fitted: dict[Any, Any] = {}
        """Predictions, which all queries share."""

    @property
    def beyond_polytopes(self) -> str | None:
        if self.covariates:
            return "the study has covariates"
        return f"{self.outcomes[0]!r} is numeric" if self.outcomes else super().beyond_polytopes

    def adopt(self, assumed: Iterable[object], deadline: Deadline) -> None:
        if not (self.covariates or self.outcomes):
            return super().adopt(assumed, deadline)
        self.assumed = tuple(assumed)
        self.assumptions = self.assumptions_on(self.grids(self.uses()))
        return None

    def fit(self, *arguments: Any, **options: Any) -> Fit:
        self.require_counts()
        return super().fit(*arguments, **options)

    def require_counts(self) -> None:
        if self.covariates or self.outcomes:
            raise InputError(
                f"this needs one table of counts, but {self.beyond_polytopes}; ask for bounds instead, or "
                "draw every variable in the graph and cut the numeric ones with bins (--bins)"
            )

    def parse(self, query: str) -> Query | Compound:
        if not self.ranges and not self.covariates:
            return super().parse(query)
        grids = self.grids(self.uses(query))
        return lowered(self.expression(query, grids), self.states_on(grids))

    def tolerant(self) -> "Cohort":
        """The same study, in which data that the model cannot produce are refitted."""
        other = copy.copy(self)
        other.refit = True
        return other

    def grids(self, uses: Mapping[str, Use]) -> dict[str, Grid]:
        """The coarsest that serve."""
        return {name: grid_for(uses[name], limits) for name, limits in self.ranges.items()}

    def states_on(self, grids: Mapping[str, Grid]) -> dict[str, tuple]:
        """Also those of the covariates."""
        labels = self.covariates.states if self.covariates else {}
        return {**self.states, **labels, **{name: grid.states for name, grid in grids.items()}}

    def expression(self, query: str, grids: Mapping[str, Grid]) -> Expression:
        return parse_expression(query, self._spoken, self.states_on(grids), self._orderly)

    def assumptions_on(self, grids: Mapping[str, Grid]) -> list[Assumption]:
        return [parsed(given, self._spoken, self.states_on(grids), self._orderly) for given in self.assumed]

    def on(
        self, grids: Mapping[str, Grid], samples: list[Sample], assumed: Iterable[object], deadline: Deadline
    ) -> Knowledge:
        """An ordinary study, in which the numeric outcomes have the states of these grids."""
        states = {name: own for name, own in self.states_on(grids).items() if name in self.graph.parents}
        options = InputOptions(assume=tuple(assumed), on_incompatible="nearest" if self.refit else "error")
        return Knowledge(self.model, states, self._orderly, samples, options, deadline)

    @property
    def _orderly(self) -> frozenset[str]:
        return self.ordered.union(self.ranges, self.covariates.ordered if self.covariates else ())

    @property
    def _spoken(self) -> Graph:
        """The graph whose variables a text may name."""
        names = self.covariates.names if self.covariates else ()
        parents = {variable: (*names, *own) for variable, own in self.graph.parents.items()}
        return replace(self.graph, parents=dict.fromkeys(names, ()) | parents)

    def uses(self, query: str | None = None) -> dict[str, Use]:
        """What the query and the assumptions read of each numeric variable."""
        uses = {name: Use() for name in self.ranges}
        for given in self.assumed:
            self._read_assumption(given, uses)
        if query is not None:
            self._read(*self._probed(query, parse_expression), uses, assumed=False)
        for name, use in uses.items():
            if use.compared and use.mean:
                raise InputError(
                    f"the mean of {name!r} and a comparison of its values cannot be bounded together; "
                    "ask for each on its own, or cut it with bins (--bins)"
                )
        return uses

    def _read_assumption(self, given: object, uses: dict[str, Use]) -> None:
        assumption, states = self._probed(given, parsed)
        if isinstance(assumption, Statement):
            assert assumption.written is not None
            self._read(assumption.written, states, uses, assumed=True)
        elif isinstance(assumption, Monotone):
            self._require_no_covariate(assumption.cause)
            if assumption.effect in uses:
                uses[assumption.effect].ranked = True
        elif assumption.variable in self.outcomes:
            raise InputError(
                f"{assumption.variable!r} is numeric, so its mechanisms cannot be listed; "
                "cut it with bins (--bins)"
            )

    def _read(self, expression: Expression, states: States, uses: dict[str, Use], assumed: bool) -> None:
        for event, in_condition in _events(expression):
            other = event.other if isinstance(event, Comparison) else None
            for outcome in filter(None, (event.outcome, other)):
                self._require_settings(outcome)
                if (name := outcome.variable) not in uses:
                    continue
                if isinstance(event, Event):
                    self._read_state(name, cast(float, states[name][event.state]), uses[name])
                elif compares(event, uses):
                    if assumed or in_condition:
                        raise InputError(
                            f"{name!r} is numeric, so its outcomes can be compared only in the event that a "
                            "query asks about; use monotone for an assumption, or cut it with bins (--bins)"
                        )
                    uses[name].compared = True
                elif other is None:
                    uses[name].cuts |= _cuts(event.relation, event.value)
                    if event.relation == "!=":
                        self._read_state(name, event.value, uses[name])

    def _read_state(self, name: str, value: float, use: Use) -> None:
        low, high = self.ranges[name]
        if value in _UNNAMED:
            use.mean = True
        elif low <= value <= high:
            use.cuts |= _cuts("=", value)
        elif not use.mean:
            raise InputError(
                f"{name!r} lies between {figure(low)} and {figure(high)}, so it is never {figure(value)}; "
                "correct the value, or widen ranges (--range)"
            )

    def _probed(self, text: object, parse: Callable[..., Any]) -> tuple[Any, States]:
        """The text parsed with no more states for each numeric variable than those that it names."""

        def attempt(named: Mapping[str, set[float]]) -> tuple[Any, States]:
            states = self.states_on({}) | {name: (*_UNNAMED, *sorted(own)) for name, own in named.items()}
            return parse(text, self._spoken, states, self._orderly), states

        with suppress(InputError):
            return attempt({name: set() for name in self.ranges})
        written = map(float, NUMBER.findall(text)) if isinstance(text, str) else ()
        numbers = {sign * number + 0.0 for number in written for sign in (1, -1) if np.isfinite(number)}
        named = dict.fromkeys(self.ranges, numbers)
        try:
            found = attempt(named)
        except InputError as error:
            if (
                str(_UNNAMED[0]) not in str(error)
                and str(_UNNAMED[-1]) not in str(error)
                and "0/1" not in str(error)
            ):
                raise
            raise InputError(
                f"{text!r} needs states of a numeric variable; ask about a mean, a threshold or a "
                "comparison, as in P(Y(X=1) > Y(X=0)), or cut it with bins (--bins)"
            ) from None
        for name in self.ranges:
            for dropped in (numbers, *({number} for number in numbers)):
                if dropped <= named[name]:
                    with suppress(InputError):
                        found = attempt(fewer := named | {name: named[name] - dropped})
                        named = fewer
        return found

    def _require_settings(self, outcome: Outcome) -> None:
        for name, value in outcome.settings:
            if name in self.outcomes:
                raise InputError(f"{name!r} is numeric, so it cannot be set; cut it with bins (--bins)")
            self._require_no_covariate(name)
            if isinstance(value, Outcome):
                self._require_settings(value)

    def _require_no_covariate(self, name: str) -> None:
        if name not in self.graph.parents:
            raise InputError(
                f"{name!r} is a covariate, whose effects are not modelled; to study it as a cause, "
                "draw it in the graph and take it out of covariates (--covariates)"
            )


def _cuts(relation: str, value: float) -> set[float]:
    return (
        {value}
        if relation in ("<", ">=")
        else {above(value)}
        if relation in ("<=", ">")
        else {value, above(value)}
    )


def _events(expression: Expression) -> Iterator[tuple[Event | Comparison, bool]]:
    """Each event, and whether it is in a condition."""
    meaning: Meaning
    for meaning in leaves(expression.tree):
        yield from ((event, False) for claim in meaning.terms for event in claim.events)
        yield from ((event, True) for event in meaning.condition or ())
