"""The `credalnet` command: its arguments, and the function that each of its commands calls."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from credalnet.cli import networks, questions
from credalnet.commands.console import run_command
from credalnet.commands.parser import CommandParser
from credalnet.errors import InputError
from credalnet.files import FORMATS
from credalnet.files.uai import BLOCK_ORDERS
from credalnet.inference import METHODS
from credalnet.questions import dominance, explanation
from credalnet.result import EXACT

COMMANDS: dict[str, tuple[Callable[[Namespace], int], str]] = {
    "query": (questions.query, "bound probabilities in a network"),
    "robustness": (questions.robustness, "find the largest contamination that a diagnosis survives"),
    "influences": (questions.influences, "rank the rows of the tables by how far each moves a probability"),
    "most-probable": (questions.most_probable, "find the most probable states of several variables"),
    "classify": (questions.classify, "list the undominated states for each case in a table"),
    "learn": (networks.learn, "learn a network from a table, by the imprecise Dirichlet model"),
    "info": (networks.info, "describe a network's variables and sets"),
    "convert": (networks.convert, "save a network in another format"),
}
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_REPEATED: dict[str, Any] = {"action": "append", "default": []}


def main(argv: Sequence[str] | None = None) -> int:
    def body() -> int:
        try:
            options = _parser().parse_args(argv)
        except SystemExit:  # after --help or --version
            return 0
        if options.command is None:
            raise InputError(f"name a command: {', '.join(COMMANDS)}; see credalnet --help")
        return COMMANDS[options.command][0](options)

    return run_command(body)


def _parser() -> CommandParser:
    parser = CommandParser(prog="credalnet", description="Exact inference in credal networks.")
    parser.add_version()
    parser.set_defaults(explain=False, csv=None, plot=None)  # of the commands without them
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    commands: dict[str, Any] = {
        name: subparsers.add_parser(name, help=summary, description=summary)
        for name, (_, summary) in COMMANDS.items()
    }
    for name, command in commands.items():
        if name != "learn":
            _add_network(command)
    _add_questions(commands)
    _add_files(commands)
    return parser


def _add_network(command: CommandParser) -> None:
    command.add_argument("network", metavar="NETWORK", help="a UAI, BIF, JSON, Hugin, XMLBIF or GeNIe file")
    add = command.add_argument_group("the network").add_argument
    add("--upper", metavar="FILE", help="a BIF file of upper limits; NETWORK then has the lower ones")
    add("--block-order", choices=BLOCK_ORDERS, default="crema", help="of credal UAI files (default crema)")
    add("--replace", nargs=2, metavar=("NAME", "FILE"), help="take a table from another network", **_REPEATED)
    add("--contaminate", type=float, metavar="EPS", help="first mix each row with any other at this weight")
    add("--only", metavar="NAME", help="contaminate only these variables' tables", **_SEVERAL)


def _add_questions(commands: dict[str, CommandParser]) -> None:
    add = commands["query"].add_argument
    summary = "a variable, for each of its states; or states of one or more variables, as one event"
    add("--target", required=True, metavar="NAME[=STATE]", help=summary, **_SEVERAL)
    add("--classify", choices=dominance.CRITERIA, help="list the target's undominated states")
    add("--argmin", metavar="FILE", help="save the Bayesian network that attains the lower end")
    add("--argmax", metavar="FILE", help="and the one that attains the upper end")
    commands["query"].add_result_options(METHODS)

    add = commands["robustness"].add_argument
    add("--target", required=True, metavar="NAME", help="the variable to diagnose")
    add("--tolerance", type=float, default=EXACT, metavar="SHARE", help="stop at this gap, such as 0.01")
    add("--counterexample", metavar="FILE", help="save the Bayesian network that overturns the diagnosis")

    add = commands["influences"].add_argument
    add("--target", required=True, metavar="NAME=STATE", help="the event", **_SEVERAL)
    add("--top", type=int, default=10, metavar="N", help="the rows to show and draw (default 10)")
    add("--csv", metavar="FILE", help="also save all rows as CSV; - prints it instead of the table")
    add("--plot", metavar="FILE", help="also draw a tornado plot: .png, .svg or .pdf")
    commands["influences"].add_time_limit(add)

    add = commands["most-probable"].add_argument
    add("--target", metavar="NAME", help="the variables; by default, all unobserved ones", **_SEVERAL)
    add("--criterion", choices=explanation.CRITERIA, default="maximax", help="default %(default)s")

    add = commands["classify"].add_argument
    add("cases", metavar="CASES", help="a table with a column for each variable that may be observed")
    add("--target", required=True, metavar="NAME", help="the class; a column of it holds the true states")
    add("--criterion", choices=dominance.CRITERIA, default="maximality", help="default %(default)s")
    add("--csv", metavar="FILE", help="save the cases' states as CSV instead of showing them; - prints it")

    for name in ("query", "robustness", "influences", "most-probable"):
        summary = "the evidence: A=a, or A=a,b for either, or A=a:0.8,b:0.1 for a likelihood"
        commands[name].add_argument("--given", default=[], metavar="NAME=STATE", help=summary, **_SEVERAL)
    for name in ("robustness", "most-probable", "classify"):
        commands[name].add_solving_options(METHODS)
    for name in ("robustness", "influences", "most-probable", "classify", "info"):
        commands[name].add_argument("--json", action="store_true", help="print JSON")


def _add_files(commands: dict[str, CommandParser]) -> None:
    commands["info"].add_argument("--table", metavar="NAME", help="show one variable's probabilities")

    add = commands["learn"].add_argument
    add("data", metavar="DATA", help="a table with a column for each variable")
    add("--naive", metavar="CLASS", help="make this column a parent of the features")
    add("--features", metavar="NAME", help="by default, all other columns", **_SEVERAL)
    add("--arcs", metavar="GRAPH", help='as in "Rain, Hose -> Wet; Wet -> Slip"')
    add("--strength", type=float, default=2.0, metavar="S", help="the imagined rows (default %(default)g)")
    add("--count", metavar="COLUMN", help="the column of counts, if rows are not individuals")
    add("--states", metavar="NAME=A,B", help="a column's states, seen or not; repeatable", **_REPEATED)
    add("--drop-missing", action="store_true", help="drop the rows with a missing value")

    for name in ("learn", "convert"):
        add = commands[name].add_argument
        add("output", metavar="OUTPUT", help="the file to write: .json, .uai or .bif")
        add("--format", type=str.lower, choices=FORMATS, help="by default, that of the extension")
    add = commands["convert"].add_argument
    add("--output-upper", metavar="FILE", help="a BIF file for the upper limits; OUTPUT gets the lower ones")
    add("--output-block-order", choices=BLOCK_ORDERS, help="if it differs from --block-order")

    for name in ("learn", "classify"):
        add = commands[name].add_argument_group("reading the table").add_argument
        add("--missing", metavar="CODE", help="also marks a missing value, as in 99; repeatable", **_REPEATED)
        add("--encoding", metavar="NAME", help="such as cp1250, if the file leaves it open")
        add("--decimal", metavar="MARK", help=". or ,")
        add("--sheet", metavar="NAME", help="of a workbook")
