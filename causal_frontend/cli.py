"""The `causal-bounds` command."""

import argparse
import math
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from causal_frontend.errors import IncompatibleDataError
from causal_frontend.flags import NONE, names_in, read_flags
from causal_frontend.models.model import CausalModel
from causal_frontend.models.model_files import read_model
from causal_frontend.options import AnswerOptions, Experiment, InputOptions, keywords_for
from causal_frontend.plot import dot, draw_graph
from causal_frontend.reports.findings import Findings
from causal_frontend.reports.page.sections import page, page_path
from causal_frontend.reports.ranking import ranked
from causal_frontend.reports.sensitivity.confounding import with_interval
from causal_frontend.routes.batch import Interrupted, local_workers
from causal_frontend.study import Study
from credalnet import Bounds, InputError
from credalnet.backend import (
    Deadline,
    Report,
    UnknownNameError,
    items_in,
    lists_in,
    print_json,
    print_lines,
    run_command,
    write_text,
)


def main(argv: Sequence[str] | None = None) -> int:
    def body() -> int:
        try:
            options = read_flags(argv)
        except SystemExit:  # after --help or --version
            return 0
        return _run(options, shlex.join(["causal-bounds", *(sys.argv[1:] if argv is None else argv)]))

    return run_command(body, {IncompatibleDataError: 3})


def _run(options: argparse.Namespace, command: str) -> int:
    deadline = Deadline(options.time_limit)
    inputs = [options.model, options.data, options.people, *(file for _, file in options.experiment)]
    report = Report(options, inputs, [options.dot, options.report, options.individuals], [options.plot_graph])
    if options.report is not None:
        page_path(options.report)
    model = read_model(options.model)
    if options.dot is not None:
        report.save(options.dot, dot(model))
    if options.plot_graph is not None:
        report.draw(options.plot_graph, lambda ax: draw_graph(model, ax, resize=True))
    if not (options.queries or options.rank is not None or options.check):
        return 0
    study = _study(model, options, _left(deadline))
    if options.check:
        return _check(study, options.json, _left(deadline))
    settings: dict[str, Any] = keywords_for(AnswerOptions, vars(options)) | {"time_limit": _left(deadline)}
    if options.confounding:
        settings |= study.interval_options(options.confidence)
    if options.individuals is not None:
        study.save_individuals(options, report, _left(deadline))
    with local_workers(options.jobs) as settings["executor"]:
        # These come first, so that a query without a formula, or a mistyped assumption, costs no search.
        findings = _extras(study, options.queries, options, settings)
        try:
            results = _answers(study, options, settings)
        except Interrupted as stop:
            if stop.results:
                report.deliver(stop.results if options.queries else ranked(stop.results))
            raise
        if not options.queries:
            findings = _extras(study, [result.query for result in results], options, settings)
        findings = replace(findings, results=results)
        try:
            report.deliver(results, findings.appendix(latex=options.latex))
        except BrokenPipeError:  # which must not cost the page
            study.save_page(options.report, findings, settings, command)
            raise
        study.save_page(options.report, findings, settings, command)
    return 0


class _Study(Study):
    def interval_options(self, confidence: float | None) -> dict[str, Any]:
        return with_interval(self._knowledge, {} if confidence is None else {"confidence": confidence})

    def save_individuals(self, options: argparse.Namespace, report: Report, seconds: float) -> None:
        settings, rows, notes = AnswerOptions(seed=options.seed, time_limit=seconds), [], list[str]()
        for query in options.queries:
            found = self._individuals(query, options.people, settings)
            rows += found.rows(query)
            notes += found.cautions
        report.save_rows(options.individuals, rows)
        print(f"Wrote {options.individuals}.", *dict.fromkeys(notes), file=sys.stderr)

    def save_page(self, path: str | None, findings: Findings, settings: dict[str, Any], command: str) -> None:
        if path is not None:
            write_text(path, [page(self._knowledge, findings, AnswerOptions(**settings), command)])


def _answers(study: Study, options: argparse.Namespace, settings: dict[str, Any]) -> list[Bounds]:
    if options.queries:
        return study.batch(options.queries, **settings)
    causes = options.causes and [c for text in options.causes for c in names_in(text, study.model.variables)]
    return study.rank_causes(options.rank, causes, measure=options.measure or "PNS", **settings)


def _extras(
    study: Study, queries: Sequence[str], options: argparse.Namespace, settings: dict[str, Any]
) -> Findings:
    wanted = options.formula or options.latex
    formulas = [study.formula(query, time_limit=settings["time_limit"]) for query in queries if wanted]
    sweeps = [
        study.sensitivity(query, *options.sensitivity, **settings) for query in queries if options.sensitivity
    ]
    if options.confounding:
        largest = None if options.confounding is True else options.confounding
        sweeps = [study.confounding(q, largest, breakdown=options.breakdown, **settings) for q in queries]
    return Findings(
        (), {each.query: each for each in formulas}, {each.query: each for each in sweeps}, options.breakdown
    )


def _left(deadline: Deadline) -> float:
    deadline.check("reading the input")
    return max(deadline.remaining, 1e-9)


def _study(model: CausalModel, options: argparse.Namespace, seconds: float) -> _Study:
    shared = {"count": options.count, "encoding": options.encoding, "decimal": options.decimal}
    experiments = []
    for number, (names, file) in enumerate(options.experiment):
        # A sheet is not shared: in one workbook, that would pass the observations off as a trial.
        table_options = shared | {
            name: value for (which, name), value in options.overrides.items() if which == number
        }
        do = names_in(names, model.variables)
        if not set(do) <= set(model.variables) and ("=" in names or file in model.variables):
            raise InputError(
                "--experiment takes the variables that were set, without states, and then the file, as in "
                f"--experiment X trial.csv, not {names!r} and {file!r}"
            )
        experiments.append(Experiment(file, do, **_counted(table_options)))
    try:
        parsed = {
            "states": lists_in("--states", options.states, model.variables, "states", "Dose=low,mid,high"),
            "experiments": experiments,
            "covariates": [name for text in options.covariates for name in items_in(text)],
            "ranges": lists_in("--range", options.ranges, model.variables, "numbers", "Weight=-50,50")
            or None,
            "bins": lists_in("--bins", options.bins, model.variables, "numbers", "Income=20,40") or None,
        }
        given = keywords_for(InputOptions, vars(options)) | parsed | _counted(shared)
        return _Study(model, options.data, **given | {"time_limit": seconds})
    except InputError as error:
        if experiments and isinstance(error, UnknownNameError) and error.name == options.count:
            error.add_note(
                "--count is for every table; after an --experiment, --experiment-count names its own column, "
                f"or {NONE}"
            )
        raise


def _counted(table: dict[str, Any]) -> dict[str, Any]:
    return table | {"count": None} if table["count"] == NONE else table


def _check(study: Study, as_json: bool, seconds: float) -> int:
    notes = study.notes
    try:
        study.check(time_limit=seconds)
    except IncompatibleDataError as error:
        if as_json:
            statistic = None if error.statistic == math.inf else error.statistic  # JSON has no infinity
            figures = {"component": error.component, "statistic": statistic, "p_value": error.p_value}
            print_json({"compatible": False, **figures, "message": str(error), "notes": notes})
        raise
    if as_json:
        print_json({"compatible": True, "notes": notes})
    else:
        verdict = "Compatible: the model can produce each component's frequencies"
        doubt = ", but the data contradict the graph's independences" * bool(study.doubts)
        print_lines([f"{verdict}{doubt}."], notes=notes)
    return 0
