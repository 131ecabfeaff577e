"""The answers to some queries, with the formulas and the sensitivity curves that were asked for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from causal_frontend.reports.formulas.formula import Formula
from causal_frontend.reports.sensitivity.curve import Sensitivity, text_of
from credalnet import Bounds
from credalnet.backend import Appendix


def no_effect(query: str) -> float:
    return 1.0 if re.match(r"\s*(RR|OR)\s*[(\[]", query, re.IGNORECASE) else 0.0


@dataclass(frozen=True)
class Findings:
    """`formulas` and `sweeps` are keyed by the query of a result."""

    results: Sequence[Bounds]
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    sweeps: Mapping[str, Sensitivity] = field(default_factory=dict)
    breakdown: float | None = None

    @property
    def notes(self) -> set[str]:
        return {note for result in self.results for note in result.notes}

    def value(self, query: str) -> float:
        """The value whose breakdown point is shown: unless one was given, that of no effect."""
        if self.breakdown is not None:
            return self.breakdown
        return self.sweeps[query].no_effect if query in self.sweeps else no_effect(query)

    def appendix(self, *, latex: bool) -> Appendix:
        """For the command. Curves take the place of the intervals in its CSV and its plot."""
        keys = {result.query: dict(self._keys(result.query)) for result in self.results}
        lines = [line for text in self._texts(latex) for line in ("", *text.split("\n"))]
        rows = [{"query": query} | row for query, sweep in self.sweeps.items() for row in sweep.rows()]
        return Appendix(keys, lines, rows, self._draw if self.sweeps else None)

    def _keys(self, query: str) -> Iterator[tuple[str, Any]]:
        if formula := self.formulas.get(query):
            yield "formula", formula.to_dict()
        if sweep := self.sweeps.get(query):
            earliest, latest = sweep.bracket(value := self.value(query))
            found: dict[str, Any] = {"value": value, "breakdown": earliest, "bracket": [earliest, latest]}
            if sweep.over_confounding and any(point.plain for point in sweep.curve):
                earliest, latest = sweep.bracket(value, plain=True)
                found |= {"plain_breakdown": earliest, "plain_bracket": [earliest, latest]}
            yield "sensitivity", sweep.to_dict() | found | {"conclusion": sweep.conclusion(value)}

    def _texts(self, latex: bool) -> Iterator[str]:
        for formula in self.formulas.values():
            yield formula.latex() if latex else repr(formula)
        for query, sweep in self.sweeps.items():
            yield text_of(sweep, self.notes, self.value(query))

    def _draw(self, ax: Any) -> None:
        figure = ax.figure
        figure.clear()
        figure.set_size_inches(7, 4.4 * len(self.sweeps))
        for axes, (query, sweep) in zip(
            figure.subplots(len(self.sweeps), squeeze=False).flat, self.sweeps.items(), strict=True
        ):
            sweep.plot(value=self.value(query), ax=axes)
