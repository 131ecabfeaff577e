"""The answer to a query."""

from __future__ import annotations

import html
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from credalnet.errors import DataWarning, InexactWarning, InputError

EXACT = 1e-6
REFITTED = "the data were refitted"
_MOST_HTML_ROWS = 200
STATUSES = {
    "identified": "Every model that fits gives this one value.",
    "exact": "Models that fit reach both ends, and none goes beyond them.",
    "approximate": "Models that fit reach both ends, but the bounds may be as wide as the proved interval.",
    "outer only": "The bounds are proved to lie in this interval, but no model was found at its ends.",
    "estimated": "The ends come from fitted models or a large-sample argument; none is attained or proved.",
}


@dataclass(frozen=True)
class Resolution:
    """How finely values are told apart. Solvers stop at it, statuses rest on it, and printing ends at it."""

    relative: float
    absolute: float

    def at(self, value: float) -> float:
        """The largest difference from this value that does not count."""
        return max(self.absolute, self.relative * abs(value)) if math.isfinite(value) else self.absolute

    def near(self, low: float, high: float) -> bool:
        """Whether `high` does not count as above `low`."""
        return bool(low == high or high - low <= self.at(min(abs(low), abs(high))))

    @classmethod
    def of_mean(cls, least: float, most: float) -> Resolution:
        """Six digits of the values' range, as far as a float holds them. From 0 to 1, as a probability."""
        return SIGNIFICANT if (least, most) == (0, 1) else cls(1e-14, EXACT * (most - least))


DECIMALS = Resolution(0.0, EXACT)
SIGNIFICANT = Resolution(EXACT, 1e-305)  # a float has no six digits far below that


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bounds:
    """An interval that models attain, inside one that is proved to contain the true interval."""

    lower: float
    upper: float
    outer: tuple[float, float]
    method: str
    query: str = ""
    words: str = ""
    notes: tuple[str, ...] = ()
    """What a reader must know to interpret the interval."""
    plan: tuple[str, ...] = ()
    """What was pruned, the sizes, and why this solver."""
    trace: tuple[tuple[float, float, float, float, float], ...] = ()
    """During a search: (seconds, outer lower, lower, upper, outer upper)."""
    interrupted: bool = False
    refitted: bool = False
    estimated: bool = False
    """The ends come from fitted models or a large-sample argument, so nothing is attained or proved."""
    attained: bool = True
    """False if no model was found. `lower` and `upper` then repeat `outer`."""
    confidence: float | None = None
    plain: Bounds | None = None
    """With `confidence`, the bounds that ignore sampling error."""
    resolution: Resolution = DECIMALS
    """What `exact`, `identified` and the printed digits mean."""
    # Whole models can cost more to build than the bounds did, so they wait until they are asked for.
    _witnesses: tuple[Callable[[], Any], Callable[[], Any]] = field(compare=False)
    # A front end's lines about those models, which wait too.
    _describe: Callable[[Bounds], Iterable[str]] | None = None

    @property
    def exact(self) -> bool:
        if self.estimated or not self.attained:
            return self.identified and not self.estimated
        near = self.resolution.near
        return near(self.outer[0], self.lower) and near(self.upper, self.outer[1])

    @property
    def identified(self) -> bool:
        """Every model gives the same value."""
        return self.resolution.near(*self.outer)

    @cached_property
    def argmin(self) -> Any:
        """A model that attains `lower`."""
        return self._witnesses[0]()

    @cached_property
    def argmax(self) -> Any:
        """A model that attains `upper`."""
        return self._witnesses[1]()

    @property
    def status(self) -> str:
        return quality_of(self) + (", refitted" if self.refitted else "")

    def to_dict(self) -> dict[str, Any]:
        """The figures, as plain values for JSON. An unbounded end is None."""
        names = ("query", "lower", "upper", "outer", "exact", "method", "identified", "refitted", "notes")
        figures = {name: getattr(self, name) for name in names}
        lower, upper, *outer = (
            e if math.isfinite(e) else None for e in (self.lower, self.upper, *self.outer)
        )
        figures |= {"lower": lower, "upper": upper, "outer": outer, "notes": list(self.notes)}
        figures |= {"estimated": self.estimated, "attained": self.attained, "status": self.status}
        if self.confidence is not None:
            figures |= {"confidence": self.confidence, "plain": self.plain and self.plain.to_dict()}
        return figures

    def explain(self) -> str:
        """The answer, its notes, how it was computed, and what is known of the models at its ends."""
        return "\n".join([repr(self), *(f"  {line}" for line in (*self.notes, *self.account()))])

    def account(self) -> list[str]:
        """The plan, and what is known of the models at the ends."""
        if self.estimated or not self.attained:
            return [*self.plan, STATUSES[quality_of(self)]]
        return [*self.plan, *(self._describe(self) if self._describe else ())]

    def ends_text(self, *, outer: bool = False) -> str:
        """The attained or the proved interval, with the digits that its resolution allows."""
        lower, upper = self.outer if outer else (self.lower, self.upper)
        return interval(lower, upper, self.resolution)

    def __repr__(self) -> str:
        text = f"{self.query} = " if self.query else ""
        text += f"{self.ends_text()} ({self.status}"
        if _has_gap(self):
            text += f", proved within {self.ends_text(outer=True)}"
        if self.confidence is not None:
            text += f", {100 * self.confidence:g}% confidence"
        if self.plain is not None:
            text += f"; plain bounds {self.plain.ends_text()}"
            text += ", refitted" if self.plain.refitted else ""
        return text + ")"

    def _repr_html_(self) -> str:
        rows = [*cells_of(self).items(), ("Method", self.method), *(("Note", note) for note in self.notes)]
        return _html_table(_tags("th", [name]) + _tags("td", [text]) for name, text in rows if text)


def quality_of(result: Bounds) -> str:
    """A key of `STATUSES`."""
    if result.estimated:
        return "estimated"
    if result.exact:
        return "identified" if result.identified else "exact"
    return "approximate" if result.attained else "outer only"


def _has_gap(result: Bounds) -> bool:
    """Whether there is a proved interval to show beside the attained one."""
    return result.attained and not (result.exact or result.estimated)


def with_query(result: Bounds, query: str) -> Bounds:
    """As `replace` would make it, which takes a twentieth of a small query's time."""
    named = object.__new__(type(result))
    vars(named).update(vars(result), query=query)
    return named


def no_witnesses(reason: str) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """For a result without models at its ends."""
    return partial(_refuse, reason), partial(_refuse, reason)


def _refuse(reason: str) -> None:
    raise InputError(f"this result has no model at its ends, as {reason}")


class BoundsList(list[Bounds]):
    """A list that a notebook shows as one table."""

    def _repr_html_(self) -> str:
        return _html_rows(self)


class BoundsDict(dict[Any, Any]):
    """A dictionary of results, or of such dictionaries, that a notebook shows as one table."""

    def _repr_html_(self) -> str:
        return _html_rows(flattened(self))


def witnesses_of(low: Bounds, high: Bounds) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """The model at one result's lower end and that at another's upper end, both still unbuilt."""
    return partial(getattr, low, "argmin"), partial(getattr, high, "argmax")


def flattened(results: object) -> BoundsList:
    """The results in any nesting of lists and dictionaries."""
    if isinstance(results, Bounds):
        return BoundsList([results])
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise InputError(
            f"results are Bounds, or lists or dictionaries of them, not {type(results).__name__}"
        )
    parts = results.values() if isinstance(results, Mapping) else results
    return BoundsList(result for part in parts for result in flattened(part))


def cells_of(result: Bounds) -> dict[str, str]:
    """A row of the table of results. A cell that does not apply is empty."""
    plain = result.plain
    return {
        "Query": result.query,
        "In words": result.words,
        "Bounds": result.ends_text(),
        "Status": result.status + (", interrupted" if result.interrupted else ""),
        "Proved within": result.ends_text(outer=True) if _has_gap(result) else "",
        "Confidence": "" if result.confidence is None else f"{100 * result.confidence:g}%",
        "Plain bounds": "" if plain is None else f"{plain.ends_text()} ({plain.status})",
    }


def notes_of(results: Sequence[Bounds], known: Collection[str] = ()) -> list[str]:
    """Each note that is not yet known, once, with its queries unless it is about them all."""
    about: dict[str, dict[str, None]] = {}
    for result in results:
        for note in result.notes:
            about.setdefault(note, {})[result.query] = None
    count = len({result.query for result in results})
    return [
        f"Note: {note}" if len(queries) == count else f"Note on {' and '.join(queries)}: {note}"
        for note, queries in about.items()
        if note not in known
    ]


def _html_rows(results: Sequence[Bounds]) -> str:
    shown = results[:_MOST_HTML_ROWS]
    cells = [cells_of(result) for result in shown]
    headings = [name for name in (cells[0] if cells else ()) if any(row[name] for row in cells)]
    rows = [_tags("th", headings), *(_tags("td", (row[name] for name in headings)) for row in cells)]
    remarks = [f"… and {len(results) - len(shown):,} more"] * (len(results) > len(shown)) + notes_of(shown)
    return _html_table([*rows, *(_tags("td", [line], span=len(headings)) for line in remarks)])


def _tags(tag: str, texts: Iterable[str], span: int = 1) -> str:
    return "".join(
        f'<{tag} colspan="{span}" style="text-align:left">{html.escape(text)}</{tag}>' for text in texts
    )


def _html_table(rows: Iterable[str]) -> str:
    # The classes stop MathJax from typesetting names with dollar signs.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'
    )


def interval(lower: float, upper: float, resolution: Resolution = DECIMALS) -> str:
    return f"[{figure(lower, resolution)}, {figure(upper, resolution)}]"


def figure(value: float, resolution: Resolution = DECIMALS) -> str:
    """The value, down to the last digit whose unit is at least the resolution."""
    if resolution == DECIMALS and 1e-12 < abs(value) < 1e-5:
        return f"{value:.2g}"  # its size, at least
    if math.isnan(value):
        return "undefined"
    if abs(value) >= 1e15 and not (resolution.relative and math.isfinite(value)):
        return f"{value:.6g}"
    decimals = math.floor(1e-9 - math.log10(resolution.at(value) or 1))
    rounded = round(float(value), decimals) + 0.0
    if resolution.relative and not 1e-4 <= abs(rounded) < 1e15:
        return f"{rounded:.15g}"
    return f"{rounded:.{max(decimals, 1)}f}".rstrip("0").rstrip(".")


def warn_about(bounds: Bounds) -> Bounds:
    """For public functions to return through, so that the warning points at their caller."""
    if not (bounds.exact or bounds.estimated):
        warnings.warn(f"not proved exact: {bounds!r}", InexactWarning, stacklevel=3)
    refit = bounds if bounds.plain is None else bounds.plain
    if refit.refitted:
        warnings.warn(f"{REFITTED}, see the notes: {bounds!r}", DataWarning, stacklevel=3)
    return bounds
