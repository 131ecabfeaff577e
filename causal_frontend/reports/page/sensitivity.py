"""The section on sensitivity: each curve as a picture and a table, and the covariates that calibrate it."""

import re
from collections.abc import Iterator

from causal_frontend.notes import Doubt
from causal_frontend.reports.findings import Findings
from causal_frontend.reports.page.figures import Figures
from causal_frontend.reports.page.markup import Markup, remark, table, tag
from causal_frontend.reports.page.pictures import curve_picture
from causal_frontend.reports.sensitivity.conclusion import factor
from causal_frontend.reports.sensitivity.curve import Sensitivity, cells
from causal_frontend.sampling.strength import QUANTILE
from credalnet import Bounds

_MOST_COVARIATES = 10


def sensitivity(findings: Findings) -> Iterator[Markup]:
    results = {result.query: result for result in findings.results}
    calibrations: dict[tuple[tuple[str, float], ...], tuple[str, ...]] = {}
    told = set(map(_gist, findings.notes))
    for query, sweep in findings.sweeps.items():
        yield tag("h3", tag("code", query))
        assumed = [[" and " * bool(n), tag("code", text)] for n, text in enumerate(sweep.assumptions)]
        conclusion = sweep.conclusion(findings.value(query))
        if sweep.over_confounding:
            meaning = (
                ", where t = Γ is the factor by which hidden variables may change the odds of the cause. "
            )
            yield tag("p", "Assuming ", assumed, meaning, conclusion, class_="caption")
        else:
            yield tag("p", "Assuming also ", assumed, ". ", tag("b", conclusion), class_="caption")
        yield tag("figure", curve_picture(sweep, findings.value(query)))
        yield table(_rows(sweep, results.get(query)), class_="dense" if sweep.over_confounding else "")
        if e_value := sweep.e_value:
            yield tag("p", str(e_value))
        for note in sweep.notes:
            if _gist(note) not in told:
                told.add(_gist(note))
                yield remark(note)
        if sweep.calibration:
            calibrations.setdefault(sweep.calibration, sweep.assumptions)
    for strengths, assumptions in calibrations.items():
        yield tag("h3", "The measured covariates, on the scale of ", tag("code", assumptions[0]))
        shown = strengths[:_MOST_COVARIATES]
        yield table([{"Covariate": name, "Strength": factor(size)} for name, size in shown], class_="dense")
        rest = ", ".join(f"{name} {factor(size)}" for name, size in strengths[len(shown) :])
        yield remark(
            "Leaving a covariate out of the cause's model changes each row's odds by some factor. Its "
            f"strength is the {100 * QUANTILE:g}th percentile of those factors, net of sampling noise. "
            "The curve marks those of the strongest few that lie within its range.",
            f" The others: {rest}." * bool(rest),
        )


def _gist(note: str) -> str:
    """A doubt comes again at each t, with slightly other figures."""
    return re.sub(r"[\d.]+", "", note) if isinstance(note, Doubt) else note


def _rows(sweep: Sensitivity, result: Bounds | None) -> list[dict[str, str]]:
    """Estimates are written as the answer's are."""
    rows = cells(sweep)
    if result is not None and result.estimated:
        figures = Figures(result)
        for row, point in zip(rows, sweep.curve, strict=True):
            if point.quality == "estimated" and point.outer:
                row[list(row)[1]] = figures.interval(point.outer)
                row["Plain bounds"] = figures.interval(point.plain) if point.plain else ""
    return rows
