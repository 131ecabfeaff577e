"""The page, section by section."""

import os
from collections.abc import Iterator, Mapping, Sequence

from causal_frontend.knowledge.assumptions import Assumption, Tabulated
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.notes import Doubt
from causal_frontend.options import AnswerOptions
from causal_frontend.reports.findings import Findings, no_effect
from causal_frontend.reports.narrowing import Case, comparisons, narrower_by
from causal_frontend.reports.page import answers, cohort, inputs, pictures
from causal_frontend.reports.page.adjusted import Adjusted, adjusted_estimates
from causal_frontend.reports.page.figures import is_point
from causal_frontend.reports.page.markup import Markup, bullets, document, listing, remark, table, tag
from causal_frontend.reports.page.methods import methods
from causal_frontend.reports.page.sensitivity import sensitivity
from credalnet import Bounds, InputError
from credalnet.backend import Deadline, FilePath, path_text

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
    results, deadline = findings.results, Deadline(options.time_limit)
    adjusted = adjusted_estimates(knowledge, findings, options, deadline)
    shown = [*results, *(each.found for each in adjusted.values() if isinstance(each.found, Bounds))]
    by_arm = list(cohort.covariates_by_arm(knowledge, shown))
    sections = {
        "Conclusion": answers.conclusion(knowledge, findings, adjusted),
        "Answers" if len(results) > 1 else "Answer": answers.answers(knowledge, results, adjusted),
        "Notes": _notes(results, adjusted),
        "Sensitivity": sensitivity(findings),
        "Graph": inputs.graph(knowledge),
        "Data": inputs.data(knowledge, bool(by_arm)),
        "Covariates": by_arm,
        "Balance": cohort.balance(shown),
        "Overlap": cohort.overlap(shown),
        "Assumptions": _assumptions(knowledge, results, options, deadline),
        "Formulas": _formulas(findings),
        "To reproduce": _recipe(recipe, results),
        "Methods": methods(knowledge, findings, adjusted, int(options.seed)),
    }
    if not any(sweep.over_confounding for sweep in findings.sweeps.values()):
        # Such a curve is a main result. Any other follows the assumptions that it adds to.
        for name in ("Sensitivity", "To reproduce", "Methods"):
            sections[name] = sections.pop(name)
    written = {name: list(parts) for name, parts in sections.items()}
    return document(
        _title(results), (tag("section", tag("h2", name), parts) for name, parts in written.items() if parts)
    )


def _title(results: Sequence[Bounds]) -> str:
    kind = "Bounds on"
    if all(each.estimated and is_point(each) for each in results):
        kind = "Estimates of" if len(results) > 1 else "Estimate of"
    return f"{kind} {results[0].query if len(results) == 1 else f'{len(results):,} causal queries'}"


def _notes(results: Sequence[Bounds], adjusted: Mapping[str, Adjusted]) -> Parts:
    queries = {result.query for result in results}
    about: dict[str, list[str]] = {}
    for result in results:
        for note in result.notes:
            about.setdefault(note, []).append(result.query)
    for query, (_, found) in adjusted.items():
        for note in found.notes if isinstance(found, Bounds) else ():
            if isinstance(note, Doubt) and note not in about:
                about[note] = [f"{query} with no hidden confounding"]
    if about:
        yield bullets(
            [
                tag("b", "Caution: ") if isinstance(note, Doubt) else "",
                note if set(those) == queries else f"On {' and '.join(those)}: {note}",
            ]
            for note, those in about.items()
        )


def _assumptions(
    knowledge: Knowledge, results: Sequence[Bounds], options: AnswerOptions, deadline: Deadline
) -> Parts:
    if not knowledge.assumptions:
        yield tag("p", "Nothing is assumed beyond the graph.")
        return
    yield bullets(map(_assumption, knowledge.assumptions), "ol")
    for result, cases in zip(results, comparisons(knowledge, results, options, deadline), strict=True):
        yield tag("h3", tag("code", result.query))
        scale = pictures.scale_of(
            (case.found for case in cases if isinstance(case.found, Bounds)),
            ratios=no_effect(result.query) == 1,
        )
        rows = [_case(case, cases[0], scale) for case in cases]
        yield table([*rows, dict.fromkeys(rows[0], "") | {"": pictures.axis(scale)}], class_="wide answers")


def _assumption(given: Assumption) -> object:
    return (
        f"{given.text[0].upper()}{given.text[1:]}."
        if isinstance(given, Tabulated)
        else tag("code", given.text)
    )


def _case(case: Case, first: Case, scale: pictures.Scale) -> dict[str, object]:
    found, share = case.found, None if case is first else narrower_by(case.found, first.found)
    decimals = 0 if isinstance(found, Bounds) and found.estimated else 1
    return {
        "Assumed": case.name,
        **answers.drawn(found, scale),
        "Narrower by": "" if share is None else f"{round(100 * share, decimals) + 0.0:g}%",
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


def _recipe(recipe: str, results: Sequence[Bounds]) -> Parts:
    yield listing(recipe.split("\n"))
    for result in results:
        yield remark(tag("code", result.query), f", by {result.method}. ", " ".join(result.plan))
