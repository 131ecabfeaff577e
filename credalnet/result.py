"""The answer to a query."""

from __future__ import annotations

import html
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from credalnet.errors import DataWarning, InexactWarning

EXACT = 1e-6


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
    confidence: float | None = None
    plain: Bounds | None = None
    """With `confidence`, the bounds that ignore sampling error."""
    # Whole models can cost more to build than the bounds did, so they wait until they are asked for.
    _witnesses: tuple[Callable[[], Any], Callable[[], Any]] = field(compare=False)

    @property
    def exact(self) -> bool:
        return bool(max(self.lower - self.outer[0], self.outer[1] - self.upper) <= EXACT)

    @property
    def identified(self) -> bool:
        """Every model gives the same value."""
        return bool(self.outer[1] - self.outer[0] <= EXACT)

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
        quality = "identified" if self.identified else "exact" if self.exact else "approximate"
        return quality + (", refitted" if self.refitted else "")

    def to_dict(self) -> dict[str, Any]:
        """The figures, as plain values for JSON."""
        names = ("query", "lower", "upper", "outer", "exact", "method", "identified", "refitted", "notes")
        figures = {name: getattr(self, name) for name in names}
        figures |= {"outer": list(self.outer), "notes": list(self.notes)}
        if self.confidence is not None:
            figures |= {"confidence": self.confidence, "plain": self.plain and self.plain.to_dict()}
        return figures

    def explain(self) -> str:
        """The answer, its notes, and how it was computed."""
        return "\n".join([repr(self), *(f"  {line}" for line in (*self.notes, *self.plan))])

    def __repr__(self) -> str:
        text = f"{self.query} = " if self.query else ""
        text += f"{interval(self.lower, self.upper)} ({self.status}"
        if not self.exact:
            text += f", proved within {interval(*self.outer)}"
        if self.confidence is not None:
            text += f", {100 * self.confidence:g}% confidence"
        if self.plain is not None:
            text += f"; plain bounds {interval(self.plain.lower, self.plain.upper)}"
            text += ", refitted" if self.plain.refitted else ""
        return text + ")"

    def _repr_html_(self) -> str:
        rows = [("Query", self.query), ("In words", self.words), ("Bounds", interval(self.lower, self.upper))]
        rows += [("Status", self.status), ("Proved within", "" if self.exact else interval(*self.outer))]
        if self.confidence is not None:
            rows.append(("Confidence", f"{100 * self.confidence:g}%"))
        if self.plain is not None:
            rows.append(
                ("Plain bounds", f"{interval(self.plain.lower, self.plain.upper)} ({self.plain.status})")
            )
        rows += [("Method", self.method), *(("Note", note) for note in self.notes)]
        # The classes stop MathJax from typesetting names with dollar signs.
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        body = "".join(cell.format(name, html.escape(text)) for name, text in rows if text)
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def interval(lower: float, upper: float) -> str:
    return f"[{_figure(lower)}, {_figure(upper)}]"


def _figure(value: float) -> str:
    if 1e-12 < abs(value) < 1e-5:
        return f"{value:.2g}"
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def warn_about(bounds: Bounds) -> Bounds:
    """For public functions to return through, so that the warning points at their caller."""
    if not bounds.exact:
        warnings.warn(f"not proved exact: {bounds!r}", InexactWarning, stacklevel=3)
    refit = bounds if bounds.plain is None else bounds.plain
    if refit.refitted:
        warnings.warn(f"the data were refitted, see the notes: {bounds!r}", DataWarning, stacklevel=3)
    return bounds
