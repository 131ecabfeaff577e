"""One query on its way through the routes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from causal_frontend.identification.sources import fitted_sources, raw_sources
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.linear import Members
from causal_frontend.language.query import Compound, Query
from causal_frontend.mapping.floor import Floor
from causal_frontend.options import AnswerOptions
from causal_frontend.polytopes.worlds import Layout
from credalnet import Bounds
from credalnet.limits import Deadline
from credalnet.result import EXACT

_GRACE = 0.5  # seconds for the floor, which may come after the time limit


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


def floored(run: Run, bounds: Bounds, components: Mapping[Members, Component]) -> Bounds:
    """Where a search was cut short, the query's own variables may prove more than it did."""
    if bounds.exact or bounds.interrupted:
        return bounds
    floor = Floor(run.knowledge, run.query, fitted_sources(run.knowledge, components, run.layout.readings))
    floor.start(Deadline(_GRACE))
    (least, most), (low, high) = bounds.outer, floor.outer
    outer = max(least, min(low, bounds.lower)), min(most, max(high, bounds.upper))
    if outer == bounds.outer or low > bounds.lower + EXACT or high < bounds.upper - EXACT:
        return bounds
    return replace(bounds, outer=outer, plan=(*bounds.plan, *floor.plan()))
