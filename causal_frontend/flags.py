"""The flags of the `causal-bounds` command, and the values in them."""

import argparse
import contextlib
import math
import os
import re
from collections.abc import Collection, Sequence
from typing import Any

from causal_frontend.options import METHODS
from causal_frontend.reports.ranking import MEASURES
from credalnet.backend import CommandParser

_EXAMPLE = 'causal-bounds "Z -> X; Z -> Y; X -> Y" drug.csv "PNS(X, Y)" --count n'
_ORDER = "; put them before --covariates and --causes, which take every word that follows"
NONE = "none"
_TABLE_OPTIONS = {
    "count": ("COLUMN", "the column of counts or weights, in every table"),
    "encoding": ("NAME", "of every text table, such as cp1250"),
    "decimal": ("MARK", "of every table: . or ,"),
    "sheet": ("NAME", "of DATA, if it is a workbook"),
}
_ABOUT_ANSWERS = (
    *("on_incompatible", "confidence", "asymptotic", "method", "runs", "seed", "jobs"),
    *("explain", "csv", "plot", "formula", "latex", "sensitivity", "confounding", "breakdown", "report"),
)


class _Parser(CommandParser):
    def _parse_optional(self, arg_string: str) -> Any:
        # A query or a number may start with a minus sign.
        return None if re.match(r"-([^-].*[)\]]|\.?\d)", arg_string) else super()._parse_optional(arg_string)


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
        help="a graph or its file (DAGitty, DOT, GML), a Bayesian network, or a CAUSAL UAI file",
    )
    add("data", metavar="DATA", nargs="?", help=f"a table of observations, or {NONE} if there are none")
    add("queries", metavar="QUERY", nargs="*", help='such as "PNS(X, Y)" or "P(Y(X=0)=0 | X=1, Y=1)"')
    parser.add_version()
    add = parser.add_argument_group("other tasks").add_argument
    add("--rank", metavar="EFFECT", help="rank the causes of an effect, such as Death=home")
    add("--causes", metavar="CAUSE", nargs="+", action="extend", help="to rank (default: its ancestors)")
    add("--measure", type=str.upper, choices=MEASURES, help="to rank by (default PNS)")
    add("--individuals", metavar="FILE", help="with --covariates: also write each person's bounds as CSV")
    add("--people", metavar="FILE", help="a table of their covariates (default: DATA)")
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
    add("--clusters", metavar="COLUMN", help="rows of one cluster may depend on each other")
    add("--strata", metavar="COLUMN", help="of a survey's design; clusters are numbered within them")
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
            help="of the experiment before it" + f"; {NONE} if its rows are individuals" * (name == "count"),
        )
    add(
        "--on-incompatible",
        choices=("error", "nearest"),
        default="error",
        help="nearest: refit data that the model cannot produce",
    )
    add(
        "--on-poor-overlap",
        choices=("warn", "bound"),
        default="warn",
        help="bound: do not extrapolate to rows whose covariates all but rule out a treatment",
    )
    add("--confidence", type=float, metavar="LEVEL", help="allow for sampling error, as in 0.95")
    add("--asymptotic", action="store_true", help="with --confidence: a narrower, large-sample interval")
    parser.add_result_options(METHODS)
    add = parser.add_argument_group("reporting").add_argument
    add("--formula", action="store_true", help="show each end as a formula in observed probabilities")
    add("--latex", action="store_true", help="the same in LaTeX")
    add(
        "--sensitivity",
        nargs=3,
        metavar=("ASSUMPTION", "START", "STOP"),
        action="append",
        help='vary the t in an assumption, as in "P(Y(X=1)=0, Y(X=0)=1) <= t" 0 0.5',
    )
    add(
        "--confounding",
        nargs="?",
        const=True,
        type=_largest,
        metavar="LARGEST",
        help="how much hidden confounding would overturn each answer, up to this factor on the odds",
    )
    add(
        "--breakdown",
        type=_number,
        metavar="VALUE",
        help="find the first t whose bounds hold it (default: no effect)",
    )
    add("--report", metavar="FILE", help="also write one HTML page with the whole study")
    add = parser.add_argument_group("effort").add_argument
    add("--runs", type=int, metavar="N", help="the number of EMCC runs")
    add("--jobs", type=int, default=1, metavar="N", help="processes for queries or EMCC runs (default 1)")
    parser.set_defaults(overrides={})
    return parser


def read_flags(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    options = parser.parse_intermixed_args(argv)
    tasks = sum([bool(options.queries), options.rank is not None, options.check])
    draws = options.dot is not None or options.plot_graph is not None
    lists = bool(options.covariates or options.causes)
    if options.model is None or not (options.data is not None if tasks else draws):
        parser.error(f"give a model, a table (or {NONE}) and a query, as in {_EXAMPLE}" + _ORDER * lists)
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
    if tasks and options.data.lower() == NONE and not os.path.isfile(options.data):
        options.data = None
    if options.breakdown is not None and not (options.sensitivity or options.confounding):
        parser.error("--breakdown goes with --sensitivity ASSUMPTION START STOP, or with --confounding")
    if options.sensitivity and options.confounding:
        parser.error("there is one curve for each query, so give --sensitivity or --confounding")
    if options.csv == "-" and (options.formula or options.latex):
        parser.error("--csv - takes the whole output; name a file, or drop --formula and --latex")
    if options.sensitivity:
        options.sensitivity = _sweep(options.sensitivity, parser)
    if options.people is not None and options.individuals is None:
        parser.error("--people goes with --individuals FILE, which names the table to write")
    if options.individuals is not None and (options.individuals == "-" or not options.queries):
        parser.error("--individuals takes a file to write, and needs queries")
    if options.jobs < 1:
        parser.error(f"--jobs must be 1 or more, not {options.jobs}")
    if options.data is None and options.sheet is not None:
        parser.error("--sheet is about DATA; put --experiment-sheet after an experiment")
    return options


def _number(text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")


def _largest(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 1 < (value := float(text)) < math.inf:
            return value
    raise argparse.ArgumentTypeError(
        f"{text!r} is no finite number above 1; give the largest factor, or put the flag after the queries"
    )


def _sweep(given: list[list[str]], parser: CommandParser) -> tuple[list[str], float, float]:
    try:
        (start, stop), *others = {(_number(start), _number(stop)) for _, start, stop in given}
    except argparse.ArgumentTypeError as error:
        parser.error(f"--sensitivity takes an assumption, then the first and the last t, and {error}")
    if others:
        parser.error("there is one t, so give every --sensitivity the same START and STOP")
    return [assumption for assumption, _, _ in given], start, stop


def names_in(text: str, variables: Collection[str]) -> list[str]:
    """The items between commas, unless the commas are part of a variable's name or of quoted text."""
    if text in variables:
        return [text]
    items = [item.strip() for item in re.findall(r'(?:"(?:[^"\\]|\\.)*"|[^,])+', text)]
    return [item[1:-1] if item[1:-1] in variables and item[0] == '"' else item for item in items] or [text]
