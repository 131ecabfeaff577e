"""Proved intervals from latent projections: the query on some of the variables. An outer reduction.

Hiding a variable, merging hidden causes and dropping a constraint only add models. What the whole graph
identifies about the remaining variables is kept. On the query's own variables, this gives Manski's bounds and
Tian and Pearl's.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from causal_frontend.compile.digits import CHANCE
from causal_frontend.compile.question import Question
from causal_frontend.identification.algorithm import Effect
from causal_frontend.identification.formula import Formula, Names, frequencies
from causal_frontend.identification.kernels import (
    Kernel,
    Source,
    applies,
    effect_of,
    formula_of,
    groups_of,
    kernel_of,
    own_formula,
)
from causal_frontend.identification.sources import fitted_sources, raw_sources
from causal_frontend.identification.subgraphs import latent_projection
from causal_frontend.knowledge.assumptions import Assumption, Tabulated, monotone_constraints, survives
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members, statement_link
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import (
    Monotone,
    Query,
    Statement,
    expression_of,
    limits_of,
    variables_of,
)
from causal_frontend.polytopes.responses import Responses
from causal_frontend.polytopes.worlds import Layout
from causal_frontend.reductions.independence import Relaxation, relaxation
from credalnet import (
    Bounds,
    ImpossibleEvidenceError,
    InputError,
    NumericalError,
    TimeLimitError,
    TooLargeError,
)
from credalnet.backend import DEFAULT_SECONDS, EXACT, Deadline, Resolution, no_witnesses, solve

_MOST_CELLS = 2**11  # of one kernel
_MOST_COLUMNS, _MOST_FIRST_COLUMNS = 2**13, 2**17
_MOST_CANDIDATES, _MOST_VARIABLES = 8, 14
_GAIN = 1e-7


class Proof(NamedTuple):
    variables: Names
    outer: tuple[float, float]
    layout: Layout
    relaxations: dict[Members, Relaxation]
    closed: bool  # whether the engine got to the end of it
    assumed: set[int]  # the numbers of the assumptions that it uses


class Projections:
    """`outer` is where the proofs so far overlap. `proofs` has the best one for either end."""

    def __init__(
        self, knowledge: Knowledge, query: Query, sources: Sequence[Source], confidence: float | None = None
    ) -> None:
        """With `confidence`, only `start` may be called, as the data must not choose the variables."""
        self._query, self._graph, self._sizes = query, knowledge.graph, knowledge.sizes
        self._sources, self._assumptions, self._confidence = sources, knowledge.assumptions, confidence
        self._states = knowledge.states
        self._attained = math.inf, -math.inf
        self._asked = frozenset(variables_of(expression_of(query)))
        self._tried: dict[frozenset[str], Proof | None] = {}
        self._formulas: dict[tuple[int, Effect], Formula | None] = {}
        self.outer = limits_of(query)
        self.proofs: dict[int, Proof] = {}
        self.clashed = False
        """Whether some frequencies fitted no model of a smaller problem, which was then passed over."""

    @property
    def closed(self) -> bool:
        (low, high), (lower, upper) = self.outer, self._attained
        return high - low <= CHANCE.at(high) or max(lower - low, high - upper) <= EXACT / 2

    def start(self, deadline: Deadline) -> None:
        """On the query's own variables."""
        self._tried.pop(self._asked, None)
        self._try(self._asked, deadline)

    def grow(self, deadline: Deadline, attained: tuple[float, float] = (math.inf, -math.inf)) -> None:
        """On all that bears on the query, if that fits, and with one more variable at a time."""
        self._attained = attained
        kept, near = self._asked, self._nearest_first()
        if len(near) + len(kept) <= _MOST_VARIABLES and not self.closed:
            self._try(kept.union(near), deadline.share(0.3))
        while len(kept) < _MOST_VARIABLES and not (self.closed or deadline.passed):
            candidates = [kept | {v} for v in near if v not in kept][:_MOST_CANDIDATES]
            proofs = [proof for each in candidates if (proof := self._try(each, deadline.share(0.25)))]
            if not proofs:
                return
            kept = frozenset(min(proofs, key=lambda p: round((p.outer[1] - p.outer[0]) / _GAIN)).variables)

    def words(self, way: int) -> str:
        kept = self.proofs[way].variables
        rest = "the other variables hidden, " * (len(kept) < len(self._graph.parents))
        return (
            f"holds for {', '.join(kept)}, with {rest}one hidden cause for each component, and what the "
            "graph identifies as constraints"
        )

    def plan(self) -> Iterator[str]:
        if self.proofs:
            yield from proved_by(self.words(-1), self.words(1))

    def unused(self) -> Iterator[str]:
        used = {number for proof in self.proofs.values() for number in proof.assumed}
        for number, assumption in enumerate(self._assumptions):
            if number not in used:
                text = "a list of mechanisms" if isinstance(assumption, Tabulated) else repr(assumption.text)
                yield f"The proved interval does not use {text}, so it may be wider than need be."

    def _nearest_first(self) -> list[str]:
        """The others that could matter: the query's ancestors, their components, and the parents of these."""
        graph, above = self._graph, self._graph.ancestors(self._asked)
        joined = [v for members in graph.components() if above.intersection(members) for v in members]
        useful = {*joined, *(parent for v in joined for parent in graph.parents[v])}
        links = {v: set(parents) for v, parents in graph.parents.items()}
        for group in (
            *graph.hidden.values(),
            *((v, p) for v, parents in graph.parents.items() for p in parents),
        ):
            for v in group:
                links[v].update(group)
        found, rim = dict.fromkeys(self._asked), set(self._asked)
        while rim := {other for v in rim for other in links[v]} - found.keys():
            found |= dict.fromkeys(v for v in graph.parents if v in rim)
        return [v for v in found if v in useful and v not in self._asked]

    def _try(self, kept: frozenset[str], deadline: Deadline) -> Proof | None:
        if kept in self._tried or (self.closed and self.proofs):
            return self._tried.get(kept)
        proof, first = None, kept == self._asked
        # A sample's noise can set the identified effects against the variables' own table.
        for alone in (False, True):
            try:
                proof = self._proof(kept, deadline, alone=alone)
                break
            except NumericalError:
                self.clashed = True
            except (TimeLimitError, TooLargeError):
                pass
            except ImpossibleEvidenceError:
                if first:
                    raise
        self._tried[kept] = proof
        if proof is not None:
            self._keep(proof)
        return proof

    def _keep(self, proof: Proof) -> None:
        (low, high), (least, most) = proof.outer, self.outer
        if low > most + _GAIN or high < least - _GAIN:
            self.clashed = True
            return
        for way, gain in ((-1, low - least), (1, most - high)):
            if gain > _GAIN or way not in self.proofs:
                self.proofs[way] = proof
        low, high = sorted((max(low, least), min(high, most)))
        self.outer = low, high

    def _proof(self, kept: frozenset[str], deadline: Deadline, *, alone: bool) -> Proof:
        """With `alone`, from each component's own table, with nothing of its parts."""
        deadline.check("proving an interval")
        small = latent_projection(self._graph, kept)
        layout = Layout(self._query, small, self._sizes, deadline)
        kernels = self._kernels(small, layout.readings, deadline, alone=alone)
        columns, relaxations = _MOST_FIRST_COLUMNS if kept == self._asked else _MOST_COLUMNS, {}
        assumed = set()
        for members, reading in layout.readings.items():
            component = Component(members, (), Responses(small, members, self._sizes, {}), self._sizes)
            for number, assumption in enumerate(() if alone else self._assumptions):
                if narrower := self._assuming(assumption, component, small, deadline):
                    component = narrower
                    assumed.add(number)
            found = relaxation(component, small, kernels[members], reading.events, columns, deadline)
            if found.space is not None and not found.space.polytope.has_point(deadline):
                raise NumericalError(f"no model of {component} has these frequencies")
            relaxations[members] = found
        factors = [relaxations[members].factor(reading) for members, reading in layout.readings.items()]
        bounds = solve(
            layout.problem(factors, Resolution(EXACT, 1e-9)), dict, method="auto", deadline=deadline
        )
        if bounds.interrupted:
            raise KeyboardInterrupt
        return Proof(tuple(small.parents), bounds.outer, layout, relaxations, bounds.exact, assumed)

    def _kernels(
        self, small: Graph, components: Collection[Members], deadline: Deadline, *, alone: bool
    ) -> dict[Members, dict[Names, Kernel]]:
        found = [
            (members, effect, source, formula)
            for members in components
            for effect in (
                effect_of(group, small) for group in ([members] if alone else groups_of(members, small))
            )
            if math.prod(self._sizes[v] for v in (*effect.outcomes, *effect.do))
            <= (_MOST_FIRST_COLUMNS if small.parents.keys() == self._asked else _MOST_CELLS)
            for source, formula in self._formulas_of(effect, small, deadline, alone=alone)
        ]
        tables = {(source.do, each) for _, _, source, formula in found for each in frequencies(formula)}
        kernels: dict[Members, dict[Names, Kernel]] = {members: {} for members in components}
        for members, effect, source, formula in found:
            deadline.check("proving an interval")
            observed = source.observed
            if self._confidence is not None:
                twins = sum(other.do == source.do for other in self._sources)
                observed = observed.within((1 - self._confidence) / len(tables) / twins)
            try:
                new = kernel_of(observed.of(formula), effect, small, self._sizes)
            except TooLargeError:
                continue
            # A later table only fills what an earlier one left open, so that noise does not set them at odds.
            old = kernels[members].setdefault(effect.outcomes, new)
            if sum(high - low for low, high in new.values()) < sum(high - low for low, high in old.values()):
                kernels[members][effect.outcomes] = new
        return kernels

    def _formulas_of(
        self, effect: Effect, small: Graph, deadline: Deadline, *, alone: bool
    ) -> Iterator[tuple[Source, Formula]]:
        for number, source in enumerate(self._sources):
            if not applies(source, effect, self._graph) or (alone and number):
                continue
            if formula := own_formula(source, effect, small):
                yield source, formula
            elif not alone:
                if (number, effect) not in self._formulas:
                    deadline.check("proving an interval")
                    self._formulas[number, effect] = formula_of(source, effect, self._sizes, deadline)
                if formula := self._formulas[number, effect]:
                    yield source, formula

    def _assuming(
        self, assumption: Assumption, component: Component, small: Graph, deadline: Deadline
    ) -> Component | None:
        """With the assumption, if it still says something linear about this component."""
        if not survives(assumption, self._graph, small):
            return None
        if isinstance(assumption, Monotone):
            if (
                assumption.effect in component.members
                and assumption.cause in small.parents[assumption.effect]
            ):
                more = monotone_constraints(assumption, small, self._sizes)
                return replace(component, assumptions=component.assumptions + more)
        elif isinstance(assumption, Statement):
            with suppress(InputError):
                link = statement_link(assumption, small, self._states, deadline)
                if link and link.components == [component.members]:
                    return link.applied(component.members, component, {}, deadline)
        return None


def by_projections(question: Question, deadline: Deadline, confidence: float | None) -> Bounds:
    """From the tables as they are, where no model was found."""
    knowledge, interrupted = question.knowledge, False
    proofs = Projections(knowledge, question.query, raw_sources(knowledge), confidence)
    proofs.start(deadline)
    try:
        if confidence is None:
            proofs.grow(deadline.within(min(question.deadline.remaining, DEFAULT_SECONDS)))
    except KeyboardInterrupt:
        interrupted = True
    notes = ["The proved interval takes the frequencies as they are; the model was not tested against them."]
    if proofs.clashed:
        notes.append(
            "Some frequencies fit no model of the graph exactly, by sampling noise or because the graph is "
            "wrong. The proved interval does without them."
        )
    return replace(_proved(proofs, question), notes=(*notes, *proofs.unused()), interrupted=interrupted)


def by_fitted_projection(question: Question, deadline: Deadline, confidence: float | None) -> Bounds:
    """Where a search was cut short, the query's own variables may prove more than it did."""
    sources = fitted_sources(question.knowledge, question.fitted, question.layout.readings, deadline)
    proofs = Projections(question.knowledge, question.query, sources)
    proofs.start(deadline)
    return _proved(proofs, question)


def _proved(proofs: Projections, question: Question) -> Bounds:
    return Bounds(
        lower=proofs.outer[0],
        upper=proofs.outer[1],
        outer=proofs.outer,
        method="floor",
        resolution=question.resolution,
        plan=tuple(proofs.plan()),
        attained=False,
        _witnesses=no_witnesses("none was found"),
    )


def proved_by(lower: str, upper: str) -> list[str]:
    if lower == upper:
        return [f"Either proved end {lower}."]
    return [f"The proved lower end {lower}.", f"The proved upper end {upper}."]
