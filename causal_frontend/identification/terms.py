"""A query as a sum of expectations, each under one intervention, and its value where all are identified."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from causal_frontend.data.samples import Sample
from causal_frontend.identification.algorithm import Effect, Estimand, estimand
from causal_frontend.identification.formula import Frequency, Names, frequencies, written
from causal_frontend.identification.kernels import applies
from causal_frontend.identification.values import Observed, at
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import Event, Outcome, Query, minimal, potential_outcome, quote_name
from credalnet.backend import Deadline

POOLED = "The frequencies are the whole model's fit, pooled wherever it says that a variable does not matter."


class Expectation(NamedTuple):
    """The sum of weight * P(outcomes' states | do, given), with `do` and `given` at the states of `fixed`."""

    effect: Effect
    fixed: dict[str, int]
    weights: dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Identified:
    expectations: list[Expectation]
    estimands: dict[Effect, Estimand]

    @property
    def frequencies(self) -> list[Frequency]:
        return list(dict.fromkeys(f for each in self.estimands.values() for f in frequencies(each.formula)))

    @property
    def variables(self) -> Names:
        return tuple(dict.fromkeys(v for frequency in self.frequencies for v in frequency.variables))

    def ends(self, observed: Observed) -> tuple[float, float]:
        """The least and the greatest value, which are one if no mass is left unplaced."""
        ends = np.zeros(2)
        for effect, fixed, weights in self.expectations:
            table = at(observed.of(self.estimands[effect].formula), fixed)
            least = table.along(effect.outcomes)
            gains = np.zeros(least.shape)
            for states, weight in weights.items():
                gains[states] = weight
            unplaced = table.unplaced(effect.outcomes).values
            ends += (gains * least).sum() + unplaced * np.array([gains.min(), gains.max()])
        return float(ends[0]) + 0.0, float(ends[1]) + 0.0

    def words(self) -> Iterator[str]:
        """The adjustment set or the formula of each effect."""
        for (outcomes, do, given), (formula, adjusted) in self.estimands.items():
            if not (do and outcomes):
                continue
            names = [", ".join(map(quote_name, group)) for group in (outcomes, do, given, adjusted or ())]
            effect = f"P({names[0]} | do({names[1]}){', ' * bool(given)}{names[2]})"
            if adjusted is None:
                yield (
                    f"Identified by the do-calculus: {effect} = {written(formula, (*outcomes, *do, *given))}."
                )
            else:
                yield f"{effect} is identified " + (
                    f"by adjusting for {names[3]}." if adjusted else "as it stands."
                )


def identified(
    query: Query, graph: Graph, sample: Sample, sizes: Mapping[str, int], deadline: Deadline
) -> Identified | None:
    """None if a term spans several worlds, or the graph does not identify it from this table."""
    if (parts := expectations(query, graph)) is None:
        return None
    estimands = {}
    for effect in dict.fromkeys(part.effect for part in parts):
        if not applies(sample, effect, graph) or not (
            found := estimand(sample.graph, effect, sizes, deadline)
        ):
            return None
        estimands[effect] = found
    return Identified(parts, estimands)


def expectations(query: Query, graph: Graph) -> list[Expectation] | None:
    found: dict[tuple, Expectation] = {}
    for term in query.terms:
        world = _one_world([*term.events, *query.condition], graph)
        if world is None or (given := _states(query.condition, {})) is None:
            return None
        if (states := _states(term.events, given)) is None:
            continue
        outcomes, fixed = tuple(sorted(states.keys() - given)), world | given
        effect = Effect(outcomes, tuple(sorted(world)), tuple(sorted(given)))
        weights = found.setdefault((effect, *sorted(fixed.items())), Expectation(effect, fixed, {})).weights
        cell = tuple(states[v] for v in outcomes)
        weights[cell] = weights.get(cell, 0) + term.weight
    return list(found.values())


def _one_world(events: Sequence[Event], graph: Graph) -> dict[str, int] | None:
    """An intervention under which all the events happen, if there is one."""
    outcomes = dict.fromkeys(minimal(event.outcome, graph) for event in events)
    world = {name: state for outcome in outcomes for name, state in outcome.settings}
    if any(isinstance(state, Outcome) for state in world.values()):
        return None
    for outcome in outcomes:
        if outcome.variable in world or minimal(potential_outcome(outcome.variable, world), graph) != outcome:
            return None
    return world  # type: ignore[return-value]


def _states(events: Sequence[Event], besides: Mapping[str, int]) -> dict[str, int] | None:
    """None for events of one world that cannot happen together."""
    states = dict(besides)
    agree = all(states.setdefault(event.outcome.variable, event.state) == event.state for event in events)
    return states if agree else None
