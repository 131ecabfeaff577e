"""The page, section by section."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from causal_frontend.knowledge.assumptions import Assumption, Tabulated
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.options import AnswerOptions
from causal_frontend.reports.findings import Findings, no_effect
from causal_frontend.reports.narrowing import Case, comparisons, narrower_by
from causal_frontend.reports.page import inputs, pictures
from causal_frontend.reports.page.markup import BREAK, Markup, bullets, document, listing, table, tag
from causal_frontend.reports.sensitivity.curve import cells, verdict
from credalnet import Bounds, InputError
from credalnet.backend import STATUSES, Deadline, FilePath, marks_of, path_text, quality_of

Parts = Iterator[Markup]


def page_path(path: FilePath) -> str:
    """Checked before the work. The ending also keeps a slip from replacing a table."""
    name = path_text(path)
    if not name.lower().endswith((".html", ".htm")):
        raise InputError(f"a report is an HTML page, so end its name in .html, not {name!r}")
    real = os.path.realpath(os.path.expanduser(name))
    if os.path.isdir(real) or not os.path.isdir(os.path.dirname(real)):
        raise InputError(f"cannot write {name!r}; name a file in a folder that exists")
    return name


def page(knowledge: Knowledge, findings: Findings, options: AnswerOptions, recipe: str) -> str:
    """`recipe` is the command or the program that gives this page again."""
    results = findings.results
    sections = {
        "Answers" if len(results) > 1 else "Answer": _answers(results),
        "Notes": _notes(results),
        "Graph": inputs.graph(knowledge),
        "Data": inputs.data(knowledge),
        "Assumptions": _assumptions(knowledge, results, options),
        "Formulas": _formulas(findings),
        "Sensitivity": _sensitivity(findings),
        "Method": _method(results),
        "To reproduce": _recipe(recipe),
    }
    title = (
        f"Bounds on {results[0].query}" if len(results) == 1 else f"Bounds on {len(results):,} causal queries"
    )
    written = {name: list(parts) for name, parts in sections.items()}
    return document(
        title, (tag("section", tag("h2", name), parts) for name, parts in written.items() if parts)
    )


def _answers(results: Sequence[Bounds]) -> Parts:
    scale = pictures.scale_of(results, (no_effect(each.query) for each in results))
    rows: list[dict[str, Any]] = [
        {
            "Question": [
                each.words[:1].upper() + each.words[1:],
                BREAK,
                tag("small", tag("code", each.query)),
            ],
            "": pictures.strip(each, scale),
            "Interval": _figures(each),
        }
        for each in results
    ]
    yield table([*rows, {"Question": "", "": pictures.axis(scale), "Interval": ""}], class_="wide")
    yield pictures.key(mark for each in results for mark in marks_of(each))
    shown = [result for each in results for result in (each, each.plain) if result]
    meanings = {quality: STATUSES[quality] for quality in map(quality_of, shown)}
    if any(each.refitted for each in shown):
        meanings["refitted"] = (
            "The model cannot produce the data, so the likeliest distribution that it allows is used."
        )
    sampling = "Sampling error is not counted: the frequencies are taken for the population's."
    if results[0].confidence is not None:
        sampling = "Each confidence level holds for its query alone. Plain bounds ignore sampling error."
    yield tag(
        "p",
        tag(
            "small",
            ([tag("b", f"{name.capitalize()}: "), text, BREAK] for name, text in meanings.items()),
            sampling,
        ),
    )


def _figures(result: Bounds) -> list[object]:
    remarks = [
        result.status + ("" if result.confidence is None else f", {100 * result.confidence:g}% confidence")
    ]
    if quality_of(result) == "approximate":
        remarks.append(f"proved within {result.ends_text(outer=True)}")
    if plain := result.plain:
        remarks.append(f"plain {plain.ends_text()}" + f", {plain.status}" * (plain.status != result.status))
    ends = tag("b", result.ends_text())
    return [tag("span", ends, ([BREAK, tag("small", remark)] for remark in remarks), class_="figure")]


def _notes(results: Sequence[Bounds]) -> Parts:
    queries = {result.query for result in results}
    about: dict[str, list[str]] = {}
    for result in results:
        for note in result.notes:
            about.setdefault(note, []).append(result.query)
    if about:
        yield bullets(
            note if set(those) == queries else f"On {' and '.join(those)}: {note}"
            for note, those in about.items()
        )


def _assumptions(knowledge: Knowledge, results: Sequence[Bounds], options: AnswerOptions) -> Parts:
    if not knowledge.assumptions:
        yield tag("p", "Nothing is assumed beyond the graph.")
        return
    yield bullets(map(_assumption, knowledge.assumptions), "ol")
    for result, cases in zip(
        results, comparisons(knowledge, results, options, Deadline(options.time_limit)), strict=True
    ):
        yield tag("h3", tag("code", result.query))
        scale = pictures.scale_of(case.found for case in cases if isinstance(case.found, Bounds))
        rows = [_case(case, cases[0], scale) for case in cases]
        yield table([*rows, dict.fromkeys(rows[0], "") | {"": pictures.axis(scale)}], class_="wide")


def _assumption(given: Assumption) -> object:
    return (
        f"{given.text[0].upper()}{given.text[1:]}."
        if isinstance(given, Tabulated)
        else tag("code", given.text)
    )


def _case(case: Case, first: Case, scale: pictures.Scale) -> dict[str, object]:
    found, share = case.found, None if case is first else narrower_by(case.found, first.found)
    return {
        "Assumed": case.name,
        "": pictures.strip(found, scale) if isinstance(found, Bounds) else "",
        "Interval": _figures(found) if isinstance(found, Bounds) else f"None, as {found}.",
        "Narrower by": "" if share is None else f"{round(100 * share, 1) + 0.0:g}%",
    }


def _formulas(findings: Findings) -> Parts:
    for formula in findings.formulas.values():
        yield tag("h3", tag("code", formula.query))
        for heading, terms in formula.sides():
            yield table(
                [
                    {
                        heading: tag("mark" if binds else "span", tag("code", term)),
                        "On these data": tag(
                            "span", formula.value_text(value), " (binds)" * binds, class_="figure"
                        ),
                    }
                    for term, value, binds in terms
                ],
                class_="wide terms",
            )
        yield from (tag("p", note) for note in formula.notes)


def _sensitivity(findings: Findings) -> Parts:
    for query, sweep in findings.sweeps.items():
        yield tag("h3", tag("code", query))
        assumed = [[" and " * bool(n), tag("code", text)] for n, text in enumerate(sweep.assumptions)]
        yield tag("p", "Assuming also ", assumed, ". ", tag("b", verdict(sweep, findings.value(query))))
        yield from pictures.curve_picture(sweep, findings.value(query))
        yield table(cells(sweep))
        yield from (tag("p", note) for note in sweep.notes if note not in findings.notes)


def _method(results: Sequence[Bounds]) -> Parts:
    for result in results:
        yield tag(
            "p", tag("code", result.query), f", by {result.method}. ", tag("small", " ".join(result.plan))
        )


def _recipe(recipe: str) -> Parts:
    from importlib.metadata import version

    yield listing(recipe.split("\n"))
    yield tag("p", tag("small", f"Made with credalnet {version('credalnet')}."))
