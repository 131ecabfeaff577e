"""The `credalnet` command: query, describe and convert network files."""

import argparse
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from credalnet.commands.console import print_json, print_lines, run_command
from credalnet.commands.parser import CommandParser
from credalnet.commands.report import Report
from credalnet.display import table_lines
from credalnet.errors import InputError
from credalnet.files import FORMATS, read, write
from credalnet.files.uai import BLOCK_ORDERS
from credalnet.inference import METHODS
from credalnet.names import Name, State, unknown
from credalnet.network import CredalNetwork
from credalnet.nodes import assignment_text


def main(argv: Sequence[str] | None = None) -> int:
    def body() -> int:
        try:
            options = _parser().parse_args(argv)
        except SystemExit:  # after --help or --version
            return 0
        if options.command is None:
            raise InputError("name a command: query, info or convert; see credalnet --help")
        network = read(options.network, upper=options.upper, block_order=options.block_order)
        if options.contaminate is not None:
            network = network.contaminated(options.contaminate)
        return {"query": _query, "info": _info, "convert": _convert}[options.command](network, options)

    return run_command(body)


def _parser() -> argparse.ArgumentParser:
    parser = CommandParser(prog="credalnet", description="Exact inference in credal networks.")
    parser.add_version()
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> Any:
        add = commands.add_parser(name, help=summary, description=summary).add_argument
        add("network", metavar="NETWORK", help="a UAI, BIF, JSON, Hugin, XMLBIF or GeNIe file")
        return add

    query = command("query", "bound probabilities in a network")
    several = {"nargs": "+", "action": "extend"}
    query(
        "--target",
        required=True,
        metavar="NAME[=STATE]",
        help="a variable, for each of its states; or states of one or more variables, as one event",
        **several,
    )
    query("--given", default=[], metavar="NAME=STATE", help="the evidence", **several)
    query("--classify", choices=("maximality", "interval"), help="list the target's undominated states")
    commands.choices["query"].add_result_options(METHODS)
    info = command("info", "describe a network's variables and sets")
    convert = command("convert", "save a network in another format")
    convert("output", metavar="OUTPUT", help="the file to write: .json, .uai or .bif")
    convert("--format", type=str.lower, choices=FORMATS, help="by default, that of the extension")
    convert("--output-block-order", choices=BLOCK_ORDERS, help="if it differs from --block-order")
    info("--json", action="store_true", help="print JSON")
    for add in (query, info, convert):
        add("--upper", metavar="FILE", help="a BIF file of upper limits; NETWORK then has the lower ones")
        add(
            "--block-order", choices=BLOCK_ORDERS, default="crema", help="of credal UAI files (default crema)"
        )
        add(
            "--contaminate",
            type=float,
            metavar="EPS",
            help="first mix each row with any other at this weight",
        )
    return parser


def _query(network: CredalNetwork, options: argparse.Namespace) -> int:
    given = _assignment(network, options.given, "--given")
    settings = {"method": options.method, "time_limit": options.time_limit, "seed": options.seed}
    variable, *state = _term(network, options.target[0])
    whole = len(options.target) == 1 and not state
    if options.classify:
        if not whole or options.explain or options.csv or options.plot:
            raise InputError(
                "--classify takes one --target without a state, and no --explain, --csv or --plot"
            )
        states = network.undominated(variable, given, criterion=options.classify, **settings)
        subject = f"{variable} given {assignment_text(given)}" if given else str(variable)
        if options.json:
            print_json([{"query": subject, "criterion": options.classify, "undominated": states}])
        else:
            print_lines([f"Undominated states of {subject} ({options.classify}): {_joined(states)}"])
        return 0
    report = Report(options, [options.network, options.upper])
    if whole:
        results = list(network.marginal(variable, given, **settings).values())
    else:
        results = [
            network.bounds(_assignment(network, options.target, "a joint --target"), given, **settings)
        ]
    report.deliver(results)
    return 130 if any(result.interrupted for result in results) else 0


def _info(network: CredalNetwork, options: argparse.Namespace) -> int:
    variables: list[dict[str, Any]] = []
    for name in network.variables:
        if network.is_extensive(name):
            forms = Counter(tables=len(network.tables(name)))
        else:
            forms = Counter(
                "precise" if row.form == "vertices" and len(row.arguments[0]) == 1 else row.form
                for row in network.sets(name).values()
            )
        variables.append(
            {"name": name, "states": network.states(name), "parents": network.parents(name), "sets": forms}
        )
    arcs = sum(len(entry["parents"]) for entry in variables)
    if options.json:
        print_json({"arcs": arcs, "variables": variables})
        return 0
    rows = [
        {
            "Variable": str(entry["name"]),
            "States": _joined(entry["states"], most=8),
            "Parents": _joined(entry["parents"]),
            "Sets": _joined(f"{form}: {count}" for form, count in entry["sets"].items()),
        }
        for entry in variables
    ]
    print_lines([f"Variables: {len(variables)}, arcs: {arcs}", "", *table_lines(rows)])
    return 0


def _convert(network: CredalNetwork, options: argparse.Namespace) -> int:
    inputs = filter(None, (options.network, options.upper))
    if os.path.exists(options.output) and any(
        os.path.samefile(options.output, os.path.expanduser(path)) for path in inputs
    ):
        raise InputError(f"{options.output!r} is an input of this command; name another file")
    block_order = options.output_block_order or options.block_order
    write(network, options.output, format=options.format, block_order=block_order)
    return 0


def _assignment(network: CredalNetwork, texts: Sequence[str], option: str) -> dict[Name, State]:
    assignment: dict[Name, State] = {}
    for text in texts:
        variable, *state = _term(network, text)
        if not state:
            example = f"{variable}={network.states(variable)[0]}"
            raise InputError(f"{option} needs a state for {variable!r}, as in {example}")
        if assignment.setdefault(variable, state[0]) != state[0]:
            raise InputError(f"{option} has two states for {variable!r}; give one")
    return assignment


def _term(network: CredalNetwork, text: str) -> tuple[Name, ...]:
    """The variable that NAME[=STATE] names, and its state if any. Both may hold "=" themselves."""
    spellings = set(map(str, network.variables))
    cuts = [len(text), *(at for at, char in enumerate(text) if char == "=")]
    named = (cut for cut in cuts if not spellings.isdisjoint((text[:cut], text[:cut].strip())))
    cut = next(named, min(cuts))
    variable = _spelled("variable", text[:cut], network.variables)
    if cut == len(text):
        return (variable,)
    return variable, _spelled(f"state of {variable!r}", text[cut + 1 :], network.states(variable))


def _spelled(what: str, text: str, names: Sequence[Name]) -> Name:
    for spelling in (text, text.strip()):
        found = [name for name in names if str(name) == spelling]
        if len(found) > 1:
            raise InputError(f"the {what} {text!r} could be any of {found}; rename one, or ask from Python")
        if found:
            return found[0]
    raise unknown(what, text, names)


def _joined(items: Iterable[object], most: int | None = None) -> str:
    texts = list(map(str, items))
    if most is not None and len(texts) > most:
        texts[most - 1 :] = [f"… ({len(texts)} in all)"]
    return ", ".join(texts)
