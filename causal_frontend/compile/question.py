"""The compiled query: one expression against one study, laid out and classified once for every route."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

from causal_frontend.data.samples import Sample
from causal_frontend.identification.terms import Identified, identified
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.query import Compound, Expression, Query
from causal_frontend.options import AnswerOptions
from causal_frontend.polytopes.worlds import Layout
from credalnet import Bounds, TooLargeError
from credalnet.backend import Deadline, Resolution


class Kind(Enum):
    NUMERIC = auto()  # its outcomes need grids first
    POLYNOMIAL = auto()  # something is known that no one component's polytope holds
    ARITHMETIC = auto()  # on several sums, over polytopes that hold all that is known
    MULTILINEAR = auto()  # one sum of products, with a factor from each component


@dataclass(eq=False)
class Question:
    """`deadline` is for compiling it. With `refit`, data that the model cannot produce are refitted."""

    knowledge: Knowledge
    expression: Expression
    options: AnswerOptions
    deadline: Deadline
    refit: bool
    resolution: Resolution
    fitted: dict[Members, Component] = field(default_factory=dict, init=False)
    """The components that have been tested against their data, or refitted to them."""

    @property
    def may_refit(self) -> bool:
        """A sample may miss the model by noise that confidence intervals cover, so that is no error yet."""
        return self.refit or self.options.confidence is not None

    @property
    def level(self) -> float:
        """Of a large-sample interval."""
        return self.options.confidence or 0.95

    @property
    def any_method(self) -> bool:
        return self.options.method == "auto" and self.options.runs is None

    @cached_property
    def kind(self) -> Kind:
        if self.knowledge.outcomes:
            return Kind.NUMERIC
        if has_side_constraints(self.knowledge, self.deadline, refit=self.may_refit):
            return Kind.POLYNOMIAL
        return Kind.ARITHMETIC if isinstance(self.asked, Compound) else Kind.MULTILINEAR

    @cached_property
    def asked(self) -> Query | Compound:
        return lowered(self.expression, self.knowledge.states, self.deadline)

    @property
    def query(self) -> Query:
        assert isinstance(self.asked, Query)
        return self.asked

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.query, self.knowledge.graph, self.knowledge.sizes, self.deadline)

    @cached_property
    def formula(self) -> tuple[Identified, Sample] | None:
        """What identifies a sum: from the observations if they are enough, or else from one experiment."""
        knowledge = self.knowledge
        for sample in sorted(knowledge.samples, key=lambda each: bool(each.do)):
            found = identified(self.query, knowledge.graph, sample, knowledge.sizes, self.deadline)
            if found is None:
                continue
            # A formula need not read the condition, which may still be impossible.
            counts = sample.counts
            seen = counts.weights > 0
            for event in self.query.condition:
                seen &= counts.codes[:, counts.columns.index(event.outcome.variable)] == event.state
            if seen.any():
                return found, sample
        return None


Solve = Callable[[Question, Deadline, float | None], Bounds]
"""With a level of confidence, over all frequencies within simultaneous intervals at that level."""
Attempt = Callable[[Question, Deadline, float | None], Bounds | None]
"""The same, or None where it does not apply."""


def has_side_constraints(knowledge: Knowledge, deadline: Deadline, *, refit: bool) -> bool:
    components = knowledge.components
    if components.beyond or not components.links:
        return bool(components.beyond)
    try:
        return None in components.fit(deadline, refit=refit, may_clash=True, only=(), partly=True).targets
    except TooLargeError:
        return True
