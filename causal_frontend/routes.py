"""The options of a query, and the route that they and the model call for: the mapping, or EMCC."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real

from causal_frontend.component import Component, Space
from causal_frontend.emcc.models import whole_model
from causal_frontend.emcc.search import Search, Settings
from causal_frontend.knowledge import Knowledge
from causal_frontend.linear import Members
from causal_frontend.mapping import mapped_bounds, spaces_for
from causal_frontend.worlds import Layout
from credalnet import Bounds, InputError
from credalnet.toolkit import METHODS as EXACT_ROUTE_METHODS
from credalnet.toolkit import Deadline, require_at_most, unknown

_EMCC = ("emcc", "emcc-plain")
METHODS = (*EXACT_ROUTE_METHODS, *_EMCC)
_MOST_RUNS = 1_000_000


@dataclass(frozen=True)
class Options:
    refit: bool
    confidence: float | None
    method: str
    runs: int | None
    seed: int

    @property
    def may_refit(self) -> bool:
        """A sample may miss the model by noise that confidence intervals cover, so that is no error yet."""
        return self.refit or self.confidence is not None

    def __post_init__(self) -> None:
        if self.method == "2u":
            raise InputError("2U does not fit causal queries, whose networks have loops; use method='auto'")
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        if self.confidence is not None and not (
            isinstance(self.confidence, Real) and 0 < self.confidence < 1
        ):
            raise InputError(f"confidence must lie between 0 and 1, as in 0.95, not be {self.confidence!r}")
        if self.confidence is not None and self.method == "emcc-plain":
            raise InputError(
                "plain EMCC ends at the observed frequencies, so it cannot explore their confidence "
                "intervals; use method='emcc', or leave out confidence"
            )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"the seed must be a whole number from 0 up, not {self.seed!r}")
        if self.runs is None:
            return
        if isinstance(self.runs, bool) or not isinstance(self.runs, Integral) or self.runs < 1:
            raise InputError(f"the number of runs must be a whole number from 1 up, not {self.runs!r}")
        require_at_most(self.runs, _MOST_RUNS, "the number of runs", "ask for fewer")
        if self.method not in ("auto", *_EMCC):
            raise InputError(f"method {self.method!r} makes no runs; leave out runs, or use method='emcc'")


def require_executor(executor: Executor | None) -> None:
    if executor is not None and (not hasattr(executor, "submit") or hasattr(executor, "get_executor")):
        raise InputError(
            f"executor must be a concurrent.futures executor, not {type(executor).__name__}; for Dask, give "
            "client.get_executor()"
        )


class Route:
    """EMCC if it is asked for, or the query reads a component with several causes; else the mapping."""

    def __init__(
        self, knowledge: Knowledge, layout: Layout, options: Options, executor: Executor | None
    ) -> None:
        require_executor(executor)
        self._knowledge, self.layout, self._options, self._executor = knowledge, layout, options, executor
        several = [
            knowledge.components[m] for m in layout.readings if len(knowledge.components[m].causes) > 1
        ]
        if several and options.method not in ("auto", *_EMCC):
            raise InputError(
                f"component {several[0]} has several hidden causes, so method {options.method!r} does not "
                "apply; use method='auto' or 'emcc'"
            )
        self.by_emcc = bool(several) or options.method in _EMCC

    def bounds(
        self,
        components: Mapping[Members, Component],
        deadline: Deadline,
        spaces: Mapping[Members, Space] | None = None,
        *,
        widened: bool = False,
    ) -> tuple[Bounds, dict[Members, str]]:
        """Also the note on each component that EMCC refitted."""
        knowledge, layout, options = self._knowledge, self.layout, self._options
        if self.by_emcc:
            runs = None if options.runs is None else int(options.runs)
            settings = Settings(options.method, runs, int(options.seed), options.may_refit, widened)
            search = Search(knowledge, components, layout, settings, deadline)
            return search.bounds(self._executor), {
                m: pool.note for m, pool in search.pools.items() if pool.note
            }
        if spaces is None:
            spaces = spaces_for(layout, components, deadline)
        build = partial(whole_model, knowledge, components, options.may_refit)
        found = mapped_bounds(components, layout, spaces, options.method, deadline, options.seed, build)
        if options.runs is not None:
            found = replace(
                found, notes=(*found.notes, "The exact route applies, so no EMCC runs were made.")
            )
        return found, {}
