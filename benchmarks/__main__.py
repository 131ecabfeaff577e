"""`python -m benchmarks`: runs the sections, and writes their CSV files, Markdown tables and figures."""

import argparse
import contextlib
import math
import os
import platform
import re
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.cases import DATA_SETS
from benchmarks.experiments import complexity, confounding, coverage, designs, estimates, evaluation
from benchmarks.run import Run
from benchmarks.timings import (
    causal,
    cohorts,
    crepo,
    graphs,
    incomplete,
    networks,
    overheads,
    polytrees,
    questions,
    reporting,
    shapes,
)
from credalnet import DataWarning, InexactWarning, InputError
from credalnet.commands.console import print_lines, run_command
from credalnet.commands.parser import CommandParser

GROUPS: dict[str, dict[str, Callable[[Run], None]]] = {
    "timings": {
        "crepo": crepo.crepo,
        "networks": networks.contaminated,
        "drawn": networks.drawn,
        "intervals": shapes.wide_intervals,
        "trees": shapes.fault_trees,
        "chains": shapes.chains,
        "networks-scip": networks.beside_scip,
        "precise": networks.precise,
        "causal": causal.causal_cases,
        "peers": causal.peers,
        "incomplete": incomplete.incomplete,
        "textbook": causal.textbook,
        "polytrees": polytrees.polytrees,
        "emcc": causal.emcc,
        "command": overheads.command,
        "reading": overheads.reading,
        "measurements": overheads.measurements,
        "estimators": cohorts.estimators,
        "cohort-size": cohorts.cohort_size,
        "clusters": cohorts.clusters,
        "cluster-size": cohorts.cluster_size,
        "confounding-curves": cohorts.confounding_curves,
        "curves": reporting.curves,
        "graphs": graphs.graphs,
        "partial": graphs.beside_autobounds,
        "formulas": reporting.formulas,
    },
    "questions": {
        "influences": questions.influences,
        "robustness": questions.robustness,
        "classify": questions.classify,
        "explanations": questions.explanations,
    },
    "experiments": {
        "coverage": coverage.coverage,
        "ties": estimates.ties,
        "adjusted": estimates.adjusted,
        "designs": designs.designs,
        "confounding": confounding.confounding,
        "individuals": confounding.individuals,
        "accuracy": evaluation.accuracy,
        "asia": evaluation.asia,
        "binary-or-ternary": complexity.binary_or_ternary,
        "marginal-or-conditional": complexity.marginal_or_conditional,
        "approximations": complexity.approximations,
        "partition": complexity.partition,
    },
}
SECTIONS = {name: section for group in GROUPS.values() for name, section in group.items()}
PEERS = ("autobounds", "bcause", "doubleml", "dualbounds")


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _run(_parser().parse_args(arguments)))


def _parser() -> CommandParser:
    parser = CommandParser(prog="python -m benchmarks", description="See docs/benchmarks.md.")
    add, names = parser.add_argument, [*GROUPS, *SECTIONS]
    add("--quick", action="store_true", help="small problems and few repeats")
    add("--only", nargs="+", choices=names, default=list(GROUPS), metavar="NAME", help=", ".join(names))
    add("--out", type=Path, default=Path("benchmark-results"), metavar="FOLDER", help="default %(default)s")
    add("--data", type=Path, metavar="FOLDER", help=f"holds any of the folders {', '.join(DATA_SETS)}")
    add("--seconds", type=float, help="the time limit of a query (default 10, or 1 with --quick)")
    add("--seed", type=int, default=0, help="for the queries that are drawn (default 0)")
    add(
        "--scip-sample",
        type=int,
        default=10,
        metavar="N",
        help="CREPO queries a group (default 10; 0 for all)",
    )
    add(
        "--refresh",
        nargs="+",
        type=Path,
        default=[],
        metavar="PAGE",
        help="put the new tables in these pages",
    )
    for peer in PEERS:
        add(f"--{peer}-python", type=_interpreter, metavar="PYTHON", help=f"one that can import {peer}")
    return parser


def _interpreter(name: str) -> str:
    if (path := shutil.which(name)) is None:
        raise argparse.ArgumentTypeError(f"{name!r} is not a program")
    return os.path.abspath(path)  # resolving links would leave a virtual environment


def _check(options: argparse.Namespace) -> None:
    if not hasattr(os, "fork"):
        raise InputError("the benchmarks fork a process for each job; run them on Linux, macOS or WSL")
    if options.data and not any((options.data / name).is_dir() for name in DATA_SETS):
        raise InputError(f"{options.data} has none of the folders {', '.join(DATA_SETS)}; name their parent")
    if options.scip_sample < 0 or not (options.seconds is None or 0 < options.seconds < math.inf):
        raise InputError("--seconds must be positive and finite, and --scip-sample at least 0")
    for page in options.refresh:
        if not page.is_file():
            raise InputError(f"{page} is not a file; name a page such as docs/benchmarks.md")


def _run(options: argparse.Namespace) -> int:
    _check(options)
    for category in (InexactWarning, DataWarning):  # the tables count these
        warnings.simplefilter("ignore", category)
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(
            options.out,
            Path(scratch),
            quick=options.quick,
            data=options.data and options.data.resolve(),
            seconds=options.seconds or (1 if options.quick else 10),
            seed=abs(options.seed),
            sample=options.scip_sample or None,
            pythons={peer: getattr(options, f"{peer}_python") for peer in PEERS},
        )
        with contextlib.closing(run):
            for peer in filter(run.pythons.get, PEERS):
                run.tool(peer)  # a bad interpreter should fail now, and not after the first sections
            for name in dict.fromkeys(name for each in options.only for name in GROUPS.get(each, [each])):
                _section(run, name, SECTIONS[name], options.refresh)
            _section(run, "machine", _machine, options.refresh if run.tools else [])
    print_lines([f"Wrong answers: {len(run.faults)}. The results are in {options.out}."])
    return int(bool(run.faults))


def _section(run: Run, name: str, section: Callable[[Run], None], pages: list[Path]) -> None:
    start, earlier, run.text = time.perf_counter(), len(run.faults), []
    section(run)
    text = "\n\n".join([*run.text, *(f"**Wrong:** {fault}" for fault in run.faults[earlier:])])
    (run.out / f"{name}.md").write_text(f"{text}\n", encoding="utf-8")
    print_lines([f"## {name} ({time.perf_counter() - start:.0f} s)", "", *text.splitlines(), ""])
    for page in pages:
        page.write_text(refreshed(page.read_text(encoding="utf-8"), name, text), encoding="utf-8")


def refreshed(page: str, name: str, text: str) -> str:
    """The page with new text between `<!-- name -->` and `<!-- /name -->`."""
    marks = f"<!-- {name} -->", f"<!-- /{name} -->"
    return re.sub(".*?".join(marks), lambda _: f"\n\n{text}\n\n".join(marks), page, flags=re.DOTALL)


def _machine(run: Run) -> None:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    tools = {"credalnet" if name == "ours" else name: tool for name, tool in run.tools.items()}
    versions = [f"{name} {tool.version}" for name, tool in tools.items() if tool.version and name != "shell"]
    hardware = f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, {gigabytes:.0f} GiB"
    run.say(
        f"{hardware}, {platform.system()}. "
        + ", ".join([f"Python {platform.python_version()}", *versions])
        + "."
    )


if __name__ == "__main__":
    sys.exit(main())
