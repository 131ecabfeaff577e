"""The keywords of the public calls, as one object for reading the inputs and one for answering."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from credalnet import InputError
from credalnet.backend import DEFAULT_SECONDS, Deadline, require_at_most, unknown
from credalnet.backend import METHODS as ENGINE_METHODS

EMCC_METHODS = ("emcc", "emcc-plain")
METHODS = (*ENGINE_METHODS, *EMCC_METHODS)
_MOST_RUNS = 1_000_000
_Call = TypeVar("_Call", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Experiment:
    """A table in which the variables of `do` were set at random. It need not record every variable."""

    data: Any
    do: str | Sequence[str]
    _: KW_ONLY
    count: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class InputOptions:
    """How to read the tables, and what else is known."""

    count: str | None = None
    states: Mapping[str, int | Iterable[Hashable]] | None = None
    assume: Any = ()
    experiments: Experiment | Iterable[Experiment] = ()
    on_incompatible: str = "error"
    drop_missing: bool = False
    missing: Iterable[Hashable] = ()
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    keep_missing: bool = False
    covariates: Iterable[str] = ()
    learner: Any = None
    weights: str | None = None
    clusters: str | None = None
    strata: str | None = None
    ranges: Mapping[str, Sequence[float]] | None = None
    bins: Mapping[str, Sequence[float]] | None = None
    on_poor_overlap: str = "warn"
    time_limit: float | None = DEFAULT_SECONDS

    def __post_init__(self) -> None:
        if self.on_poor_overlap not in ("warn", "bound"):
            raise unknown("on_poor_overlap", self.on_poor_overlap, ("warn", "bound"))
        if self.keep_missing and self.drop_missing:
            raise InputError("rows with gaps are either kept or dropped; give keep_missing or drop_missing")
        if self.on_incompatible not in ("error", "nearest"):
            raise unknown("on_incompatible", self.on_incompatible, ("error", "nearest"))


@dataclass(frozen=True, kw_only=True)
class AnswerOptions:
    """How to answer a query."""

    confidence: float | None = None
    asymptotic: bool = False
    method: str = "auto"
    time_limit: float | None = DEFAULT_SECONDS
    runs: int | None = None
    seed: int = 0
    executor: Executor | None = None

    def __post_init__(self) -> None:
        Deadline(self.time_limit)
        executor = self.executor
        if executor is not None and (not hasattr(executor, "submit") or hasattr(executor, "get_executor")):
            raise InputError(
                f"executor must be a concurrent.futures executor, not {type(executor).__name__}; for Dask, "
                "give client.get_executor()"
            )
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
        if self.method not in ("auto", *EMCC_METHODS):
            raise InputError(f"method {self.method!r} makes no runs; leave out runs, or use method='emcc'")


def keywords_for(kind: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the given values that are options of this kind."""
    return {field.name: given[field.name] for field in fields(kind) if field.name in given}


def takes(kind: type) -> Callable[[_Call], _Call]:
    """Shows a function's `**options` to `help` and to notebooks as the keywords of this kind."""

    def described(function: Any) -> Any:
        signature = inspect.signature(function)
        keywords = inspect.signature(kind).parameters.values()
        function.__signature__ = signature.replace(
            parameters=[*list(signature.parameters.values())[:-1], *keywords]
        )
        return function

    return described


def listed(values: Any) -> list[Any]:
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
