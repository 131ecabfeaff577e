"""One query on its way through the routes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from causal_frontend.identification.sources import raw_sources
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Compound, Query
from causal_frontend.mapping.floor import Floor
from causal_frontend.options import AnswerOptions
from causal_frontend.polytopes.worlds import Layout
from credalnet import Bounds
from credalnet.limits import Deadline
from credalnet.result import EXACT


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

    @cached_property
    def floor(self) -> Floor:
        """What has been proved so far from the tables as they are."""
        return Floor(self.knowledge, self.query, raw_sources(self.knowledge))

    @property
    def may_refit(self) -> bool:
        """A sample may miss the model by noise that confidence intervals cover, so that is no error yet."""
        return self.knowledge.refit or self.options.confidence is not None


def noted(bounds: Bounds, notes: Iterable[str]) -> Bounds:
    return replace(bounds, notes=tuple(dict.fromkeys([*notes, *bounds.notes])))


def narrowed(bounds: Bounds, outer: tuple[float, float], plan: Iterable[str]) -> Bounds:
    """With a second proved interval, where that is the tighter."""
    low, high = (
        max(bounds.outer[0], min(outer[0], bounds.lower)),
        min(bounds.outer[1], max(outer[1], bounds.upper)),
    )
    if (low, high) == bounds.outer or outer[0] > bounds.lower + EXACT or outer[1] < bounds.upper - EXACT:
        return bounds
    return replace(bounds, outer=(low, high), plan=(*bounds.plan, *plan))
