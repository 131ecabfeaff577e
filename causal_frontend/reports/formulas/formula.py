"""The result of asking for a formula."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from causal_frontend.reports.formulas.expressions import LATEX, written
from causal_frontend.reports.formulas.linear import Ends
from credalnet.backend import DECIMALS, Resolution, figure, printable

_TIE = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class Formula:
    """The lower bound is the greatest of `lower`, and the upper bound the least of `upper`.

    Each term is the text of a query, and `values` has the two sides' values on the study's own data.
    """

    query: str
    lower: tuple[str, ...]
    upper: tuple[str, ...]
    values: tuple[tuple[float, ...], tuple[float, ...]]
    notes: tuple[str, ...]
    _ends: Ends = field(kw_only=True)
    _resolution: Resolution = field(kw_only=True, default=DECIMALS)

    @property
    def identified(self) -> bool:
        """Both ends are the same one term."""
        return self._ends.identified

    @property
    def binding(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The terms of each side that give its end on these data: one, unless several tie."""
        lower, upper = (
            tuple(
                term
                for term, value in zip(terms, values, strict=True)
                if math.isclose(
                    value, best(values), rel_tol=_TIE, abs_tol=_TIE * 1e3 * self._resolution.absolute + 1e-15
                )
            )
            for terms, values, best in zip((self.lower, self.upper), self.values, (max, min), strict=True)
        )
        return lower, upper

    def sides(self) -> Iterator[tuple[str, list[tuple[str, float, bool]]]]:
        """A heading for each side, and each of its terms with its value and whether it binds."""
        names = ["Value"] if self.identified else ["Lower bound", "Upper bound"]
        parts = zip(
            names, ("greatest", "least"), (self.lower, self.upper), self.values, self.binding, strict=False
        )
        for name, best, terms, values, binding in parts:
            several = len(terms) > 1
            rows = [
                (term, value, several and term in binding) for term, value in zip(terms, values, strict=True)
            ]
            yield name + f", the {best} of" * several, rows

    def value_text(self, value: float) -> str:
        return figure(value, self._resolution)

    def latex(self) -> str:
        """A display for amsmath, with a star on the terms that bind."""
        lines = []
        for (heading, rows), side, best in zip(self.sides(), self._ends, ("max", "min"), strict=False):
            terms = [
                written(term, LATEX) + r"\quad\star" * row[2] for term, row in zip(side, rows, strict=True)
            ]
            room = "[1ex]" * any(r"\frac" in term for term in terms)
            listed = f" \\\\{room}\n  ".join(terms)
            if len(terms) > 1:
                listed = f"\\{best} \\left\\{{ \\begin{{array}}{{l}}\n  {listed}\n\\end{{array}} \\right\\}}"
            lines.append(f"\\text{{{heading.partition(',')[0].lower()}}} &= {listed}")
        return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. A value that is not finite is None."""
        values = [[value if math.isfinite(value) else None for value in side] for side in self.values]
        sides = {"lower": list(self.lower), "upper": list(self.upper), "values": values}
        return sides | {
            "binding": list(map(list, self.binding)),
            "latex": self.latex(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        lines = [f"Formula for {self.query}"]
        width = max(len(self.value_text(value)) for side in self.values for value in side)
        for heading, rows in self.sides():
            lines.append(f"  {heading}:")
            lines += [
                f"  {' *'[binds]} {self.value_text(value):<{width}}  {term}" for term, value, binds in rows
            ]
        return "\n".join(map(printable, [*lines, *(f"  Note: {note}" for note in self.notes)]))
