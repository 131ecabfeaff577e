"""One query on its way through the routes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Compound, Query
from causal_frontend.options import AnswerOptions
from causal_frontend.polytopes.worlds import Layout
from credalnet import Bounds
from credalnet.limits import Deadline


@dataclass(eq=False)
class Run:
    knowledge: Knowledge
    asked: Query | Compound
    options: AnswerOptions
    deadline: Deadline

    @property
    def query(self) -> Query:
        """For the linear routes, which a compound query does not reach."""
        assert isinstance(self.asked, Query)
        return self.asked

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.query, self.knowledge.graph, self.knowledge.sizes, self.deadline)

    @property
    def may_refit(self) -> bool:
        """A sample may miss the model by noise that confidence intervals cover, so that is no error yet."""
        return self.knowledge.refit or self.options.confidence is not None


def noted(bounds: Bounds, notes: Iterable[str]) -> Bounds:
    return replace(bounds, notes=tuple(dict.fromkeys([*notes, *bounds.notes])))
