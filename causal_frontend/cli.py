"""The `causal-bounds` command."""

import argparse
import csv
import math
import os
import re
from collections.abc import Collection, Hashable, Sequence
from typing import Any

from causal_frontend.errors import IncompatibleDataError
from causal_frontend.models.model import CausalModel
from causal_frontend.models.model_files import read_model
from causal_frontend.options import METHODS, AnswerOptions, Experiment, InputOptions, keywords_for
from causal_frontend.plot import dot, draw_graph
from causal_frontend.reports.ranking import MEASURES, ranked
from causal_frontend.routes.batch import Interrupted, local_workers
from causal_frontend.study import Study
from credalnet import InputError
from credalnet.commands.console import print_json, print_lines, run_command
from credalnet.commands.parser import CommandParser
from credalnet.commands.report import Report
from credalnet.limits import Deadline

_EXAMPLE = 'causal-bounds "Z -> X; Z -> Y; X -> Y" drug.csv "PNS(X, Y)" --count n'
_ORDER = "; put them before --covariates and --causes, which take every word that follows"
_NONE = "none"
_TABLE_OPTIONS = {
    "count": ("COLUMN", "the column of counts or weights, in every table"),
    "encoding": ("NAME", "of every text table, such as cp1250"),
    "decimal": ("MARK", "of every table: . or ,"),
    "sheet": ("NAME", "of DATA, if it is a workbook"),
}
_ABOUT_ANSWERS = (
    *("on_incompatible", "confidence", "asymptotic", "method", "runs", "seed", "jobs"),
    *("explain", "csv", "plot"),
)


def main(argv: Sequence[str] | None = None) -> int:
    def body() -> int:
        try:
            options = _options(argv)
        except SystemExit:  # after --help or --version
            return 0
        return _run(options)

    return run_command(body, {IncompatibleDataError: 3})


class _Parser(CommandParser):
    def _parse_optional(self, arg_string: str) -> Any:
        # A query may start with a minus sign.
        return None if re.match(r"-[^-].*[)\]]", arg_string) else super()._parse_optional(arg_string)


class _ForLastExperiment(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, options: Any, value: Any, name: Any = None) -> None:
        if not options.experiment:
            parser.error(f"{name} goes after the --experiment that it is about")
        options.overrides = options.overrides | {(len(options.experiment) - 1, self.const): value}


def _parser() -> CommandParser:
    parser = _Parser(
        prog="causal-bounds",
        usage="%(prog)s MODEL DATA (QUERY... | --rank EFFECT | --check) [options]",
        description="Bounds on counterfactuals from a causal graph and data.",
        epilog=f"example:\n  {_EXAMPLE}\n\n"
        "exit status: 0 answered, 1 failed, 2 bad input, 3 the data refute the model",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "model",
        metavar="MODEL",
        nargs="?",
        help="a graph in DAGitty's syntax, its file, or a CAUSAL UAI file",
    )
    add("data", metavar="DATA", nargs="?", help=f"a table of observations, or {_NONE} with experiments alone")
    add("queries", metavar="QUERY", nargs="*", help='such as "PNS(X, Y)" or "P(Y(X=0)=0 | X=1, Y=1)"')
    parser.add_version()
    add = parser.add_argument_group("other tasks").add_argument
    add("--rank", metavar="EFFECT", help="rank the causes of an effect, such as Death=home")
    add("--causes", metavar="CAUSE", nargs="+", action="extend", help="to rank (default: its ancestors)")
    add("--measure", type=str.upper, choices=MEASURES, help="to rank by (default PNS)")
    add("--check", action="store_true", help="only test whether the model can produce the data")
    add("--plot-graph", metavar="FILE", help="draw the graph: .png, .svg or .pdf")
    add("--dot", metavar="FILE", help="save the graph for Graphviz; - prints it")
    add = parser.add_argument_group("tables").add_argument
    for name, (metavar, summary) in _TABLE_OPTIONS.items():
        add(f"--{name}", metavar=metavar, help=summary)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--states", metavar="VAR=A,B,C", help="a variable's states, from low to high; repeatable", **repeated)
    add("--missing", metavar="CODE", help="also marks a missing value, as in 99; repeatable", **repeated)
    add("--drop-missing", action="store_true", help="drop the rows with a missing value")
    add("--keep-missing", action="store_true", help="keep them: an empty cell may hold any state")
    add("--weights", metavar="COLUMN", help="sampling weights; each row is still one individual")
    add("--bins", metavar="VAR=A,B", help="cut a numeric column at these values; repeatable", **repeated)
    add(
        "--range",
        dest="ranges",
        metavar="VAR=LOW,HIGH",
        help="what a numeric outcome can be; repeatable",
        **repeated,
    )
    add = parser.add_argument_group("knowledge").add_argument
    add(
        "--covariates",
        metavar="COLUMN",
        nargs="+",
        action="extend",
        default=[],
        help="measured causes of everything in the graph, as in age,sex",
    )
    add(
        "--assume",
        metavar="TEXT",
        help='such as "monotone(X, Y)" or "ATE(X, Y) >= 0"; repeatable',
        **repeated,
    )
    add("--experiment", nargs=2, metavar=("X[,W]", "FILE"), help="a trial that set X; repeatable", **repeated)
    for name, (metavar, _) in _TABLE_OPTIONS.items():
        add(
            f"--experiment-{name}",
            action=_ForLastExperiment,
            const=name,
            metavar=metavar,
            help="of the experiment before it" + f"; {_NONE} if its rows are individuals" * (name == "count"),
        )
    add(
        "--on-incompatible",
        choices=("error", "nearest"),
        default="error",
        help="nearest: refit data that the model cannot produce",
    )
    add("--confidence", type=float, metavar="LEVEL", help="allow for sampling error, as in 0.95")
    add("--asymptotic", action="store_true", help="with --confidence: a narrower, large-sample interval")
    parser.add_result_options(METHODS)
    add = parser.add_argument_group("effort").add_argument
    add("--runs", type=int, metavar="N", help="the number of EMCC runs")
    add("--jobs", type=int, default=1, metavar="N", help="processes for queries or EMCC runs (default 1)")
    parser.set_defaults(overrides={})
    return parser


def _options(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    options = parser.parse_intermixed_args(argv)
    tasks = sum([bool(options.queries), options.rank is not None, options.check])
    draws = options.dot is not None or options.plot_graph is not None
    lists = bool(options.covariates or options.causes)
    if options.model is None or not (options.data is not None if tasks else draws):
        parser.error(f"give a model, a table (or {_NONE}) and a query, as in {_EXAMPLE}" + _ORDER * lists)
    if tasks > 1:
        parser.error("give queries, --rank or --check, and only one of them")
    if options.rank is None and (options.causes or options.measure):
        parser.error("--causes and --measure go with --rank EFFECT")
    if not options.queries and options.rank is None:
        for name in _ABOUT_ANSWERS:
            if getattr(options, name) != parser.get_default(name):
                parser.error(f"--{name.replace('_', '-')} needs queries or --rank, so leave it out")
    if tasks and options.dot == "-":
        parser.error("--dot - takes the whole output; name a file, or give the model alone")
    if options.json and not tasks:
        parser.error("--json needs queries, --rank or --check, so leave it out")
    if tasks and options.data.lower() == _NONE and not os.path.isfile(options.data):
        options.data = None
    if options.jobs < 1:
        parser.error(f"--jobs must be 1 or more, not {options.jobs}")
    if options.data is None and options.sheet is not None:
        parser.error("--sheet is about DATA; put --experiment-sheet after an experiment")
    return options


def _run(options: argparse.Namespace) -> int:
    deadline = Deadline(options.time_limit)
    inputs = [options.model, options.data, *(file for _, file in options.experiment)]
    report = Report(options, inputs, [options.dot], [options.plot_graph])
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
    settings = keywords_for(AnswerOptions, vars(options))
    try:
        with local_workers(options.jobs) as executor:
            settings |= {"time_limit": _left(deadline), "executor": executor}
            if options.queries:
                results = study.batch(options.queries, **settings)
            else:
                causes = options.causes and [
                    c for text in options.causes for c in _names(text, model.variables)
                ]
                results = study.rank_causes(
                    options.rank, causes, measure=options.measure or "PNS", **settings
                )
    except Interrupted as stop:
        if stop.results:
            report.deliver(stop.results if options.queries else ranked(stop.results))
        raise
    report.deliver(results)
    return 0


def _left(deadline: Deadline) -> float:
    deadline.check("reading the input")
    return max(deadline.remaining, 1e-9)


def _study(model: CausalModel, options: argparse.Namespace, seconds: float) -> Study:
    shared = {"count": options.count, "encoding": options.encoding, "decimal": options.decimal}
    experiments = []
    for number, (names, file) in enumerate(options.experiment):
        # A sheet is not shared: in one workbook, that would pass the observations off as a trial.
        own = shared | {name: value for (which, name), value in options.overrides.items() if which == number}
        do = _names(names, model.variables)
        if not set(do) <= set(model.variables) and ("=" in names or file in model.variables):
            raise InputError(
                "--experiment takes the variables that were set, without states, and then the file, as in "
                f"--experiment X trial.csv, not {names!r} and {file!r}"
            )
        experiments.append(Experiment(file, do, **_counted(own)))
    try:
        parsed = {
            "states": _lists("--states", options.states, model.variables, "states", "Dose=low,mid,high"),
            "experiments": experiments,
            "covariates": [name for text in options.covariates for name in _items(text)],
            "ranges": _lists("--range", options.ranges, model.variables, "numbers", "Weight=-50,50") or None,
            "bins": _lists("--bins", options.bins, model.variables, "numbers", "Income=20,40") or None,
        }
        given = keywords_for(InputOptions, vars(options)) | parsed | _counted(shared)
        return Study(model, options.data, **given | {"time_limit": seconds})
    except InputError as error:
        if experiments and f"unknown column: {options.count!r}" in str(error):
            error.add_note(
                "--count is for every table; after an --experiment, --experiment-count names its own column, "
                f"or {_NONE}"
            )
        raise


def _counted(table: dict[str, Any]) -> dict[str, Any]:
    return table | {"count": None} if table["count"] == _NONE else table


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


def _names(text: str, variables: Collection[str]) -> list[str]:
    """The items between commas, unless the commas are part of a variable's name or of quoted text."""
    if text in variables:
        return [text]
    items = [item.strip() for item in re.findall(r'(?:"(?:[^"\\]|\\.)*"|[^,])+', text)]
    return [item[1:-1] if item[1:-1] in variables and item[0] == '"' else item for item in items] or [text]


def _items(text: str) -> list[str]:
    """The items between commas. One with a comma of its own stands in double quotes."""
    return [item.strip() for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]


def _lists(
    flag: str, texts: Sequence[str], variables: Collection[str], what: str, example: str
) -> dict[str, list[Hashable]]:
    """Each `VAR=A,B,C` of a repeatable flag."""
    declared: dict[str, list[Hashable]] = {}
    for text in texts:
        cuts = [at for at, char in enumerate(text) if char == "="]
        cut = next((at for at in cuts if text[:at].strip() in variables), min(cuts, default=len(text)))
        name, labels = text[:cut].strip(), _items(text[cut + 1 :])
        values = _typed(labels)
        if not (labels and all(labels)) or (what == "numbers" and isinstance(values[0], str)):
            raise InputError(f"{flag} {text!r} is not a list of {what}; write it as in {example}")
        if name in declared:
            raise InputError(f"{flag} names {name!r} twice; list all its {what} at once")
        declared[name] = values
    return declared


def _typed(labels: list[str]) -> list[Hashable]:
    """Numbers if all are, as in a table, so that the variable has a mean."""
    for kind, pattern in (
        (int, r"[-+]?\d{1,18}"),
        (float, r"[-+]?(\d{1,18}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?"),
    ):
        if all(re.fullmatch(pattern, label) for label in labels):
            return [kind(label) for label in labels]
    return list(labels)
