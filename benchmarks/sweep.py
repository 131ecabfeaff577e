"""`python -m benchmarks.sweep`: cost and error on random problems, as one parameter varies.

Every option takes several values. The parameter that is named goes along the plot's horizontal axis, and
each combination of the others is a line.
"""

import argparse
import itertools
import math
import statistics
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import causal_frontend
from benchmarks import known
from benchmarks.cases import NARROWEST, TOLERANCE, as_answer, contradiction, rrmse
from benchmarks.report import NOTHING, Row, duration, grouped
from benchmarks.run import Run
from causal_frontend.generators import random_model
from causal_frontend.hardness import partition_instance
from credalnet import (
    Bounds,
    DataWarning,
    InexactWarning,
    InputError,
    TimeLimitError,
    TooLargeError,
    generators,
)
from credalnet.commands.console import print_lines, run_command
from credalnet.commands.parser import CommandParser

_NETWORK = {"size": 10, "states": 2, "vertices": 2, "width": 1.0, "query": "marginal", "method": "auto"}
_CAUSAL = {"size": 5, "states": 2, "max_parents": 2, "rows": 1000, "runs": 20, "method": "auto"}
FAMILIES: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("chain", "tree"), _NETWORK),
    **dict.fromkeys(("polytree", "in_tree", "network"), _NETWORK | {"max_parents": 2}),
    **dict.fromkeys(("Markovian", "quasi-Markovian"), _CAUSAL),
    "partition": {"size": 10, "largest": 20, "runs": 20, "method": "auto"},
}
_DEFAULTS = {name: value for family in FAMILIES.values() for name, value in family.items()}


def sweep(
    run: Run,
    name: str,
    family: str,
    along: str,
    values: Mapping[str, Sequence[Any]],
    seeds: int,
    seconds: float,
) -> None:
    """Writes `name`.csv and `name`.png, and adds a table to the run."""
    for parameter in {along, *values} - FAMILIES[family].keys():
        raise InputError(f"the family {family} has no {parameter}; it has {', '.join(FAMILIES[family])}")
    grid = {parameter: [default] for parameter, default in FAMILIES[family].items()} | dict(values)
    methods, rows = grid.pop("method"), []
    for *combination, seed in itertools.product(*grid.values(), range(seeds)):
        setting = dict(zip(grid, combination, strict=True)) | {"seed": seed}
        measured = _measure(run, family, setting, methods, seconds)
        rows += [{"family": family} | setting | {"method": method} | measured[method] for method in methods]
    run.save(name, rows)

    varied = [parameter for parameter in values if parameter != along and len(values[parameter]) > 1]
    by_line = grouped(rows, lambda row: ", ".join(_label(each, row[each]) for each in varied) or family)
    lines = {
        label: {x: _point(own) for x, own in grouped(line, lambda row: row[along]).items()}
        for label, line in by_line.items()
    }
    run.say(
        f"Median time, exact answers of {seeds} within {seconds:g} s, and mean RRMSE where there is an error:"
    )
    run.table([{along: x} | {label: _cell(line[x]) for label, line in lines.items()} for x in values[along]])
    has_errors = any(point["error"] >= NARROWEST for line in lines.values() for point in line.values())
    run.draw(name, 2 + has_errors, lambda *panels: _paint(panels, lines, along, seconds))


def _measure(run: Run, family: str, setting: Row, methods: Sequence[str], seconds: float) -> dict[str, Row]:
    """Each method's answer to one problem. `auto` always runs, as the others' errors are measured from it."""
    results: dict[str, Row] = {}
    for method in dict.fromkeys(["auto", *methods]):
        ask, judge = _problem(family, **setting)  # afresh, so that no method inherits another's work
        options = {"runs": setting["runs"]} if method.startswith("emcc") and "runs" in setting else {}
        start = perf_counter()
        try:
            found = ask(method=method, time_limit=seconds, **options)
        except (TimeLimitError, TooLargeError) as error:
            results[method] = {"seconds": seconds, "exact": False, "problem": str(error)}
            continue
        results[method] = {"seconds": perf_counter() - start} | as_answer(found) | judge(found)
        own, best = results[method], results["auto"]
        own["solver"], what = own.pop("method"), f"{method} on {family} with {setting}"
        run.require(what, "it decides the partition wrongly" if own.get("decided") == "wrongly" else None)
        if "outer" in best:
            run.require(what, contradiction(own, best, TOLERANCE))
        if best["exact"] and best["upper"] - best["lower"] > NARROWEST:
            own["rrmse"] = rrmse((found.lower, found.upper), (best["lower"], best["upper"]))
    for own in results.values():
        own["outer_lower"], own["outer_upper"] = own.pop("outer", (None, None))
    return results


def _problem(
    family: str, runs: int = 0, **setting: Any
) -> tuple[Callable[..., Bounds], Callable[[Bounds], Row]]:
    """The query, and what else there is to say of an answer."""
    if family == "partition":
        return _partition(**setting)
    build = _causal if family.endswith("Markovian") else _network
    return build(family, **setting), lambda _: {}


def _network(family: str, query: str, **setting: Any) -> Callable[..., Bounds]:
    network = getattr(generators, f"random_{family}")(**setting)
    if query == "marginal":
        return partial(network.bounds, {network.variables[-1]: 0})
    parents = {parent for variable in network.variables for parent in network.parents(variable)}
    return partial(network.bounds, {0: 0}, {v: 0 for v in network.variables[1:] if v not in parents})


def _causal(family: str, rows: int, **setting: Any) -> Callable[..., Bounds]:
    model = random_model(kind=family, **setting)
    query = "P({1}({0}=1)=1, {1}({0}=0)=0)".format("V1", f"V{setting['size']}")
    data = model.sample(rows, seed=setting["seed"])
    return partial(causal_frontend.bounds, model, data, query, on_incompatible="nearest")


def _partition(size: int, largest: int, seed: int) -> tuple[Callable[..., Bounds], Callable[[Bounds], Row]]:
    numbers = np.random.default_rng(seed).integers(1, largest, size, endpoint=True).tolist()
    instance, truth = partition_instance(numbers), known.splits_evenly(numbers)
    verdicts = {None: "no", truth: "rightly", not truth: "wrongly"}
    return instance.bounds, lambda found: {"splits": truth, "decided": verdicts[instance.decide(found)]}


def _label(parameter: str, value: object) -> str:
    return value if isinstance(value, str) else f"{parameter} {value}"


def _point(rows: list[Row]) -> Row:
    errors = [row["rrmse"] for row in rows if "rrmse" in row]
    return {
        "seconds": statistics.median(row["seconds"] for row in rows),
        "exact": sum(row["exact"] for row in rows),
        "share": statistics.fmean(row["exact"] for row in rows),
        "error": statistics.fmean(errors) if errors else math.nan,
        "decided": sum(row.get("decided") == "rightly" for row in rows) if "largest" in rows[0] else None,
    }


def _cell(point: Row) -> str:
    cells = [duration(point["seconds"]), str(point["exact"])]
    if not point["error"] < NARROWEST:
        cells.append(NOTHING if math.isnan(point["error"]) else f"{point['error']:.2g}")
    return ", ".join(cells) + ("" if point["decided"] is None else f"; {point['decided']} decided")


def _paint(panels: Sequence[Any], lines: dict[str, dict[Any, Row]], along: str, limit: float) -> None:
    titles = {"seconds": "median seconds", "share": f"share exact within {limit:g} s", "error": "mean RRMSE"}
    for axes, (key, title) in zip(panels, titles.items(), strict=False):
        for (label, line), marker in zip(lines.items(), itertools.cycle("osD^vx+"), strict=False):
            axes.plot(
                list(line), [p[key] for p in line.values()], marker=marker, fillstyle="none", label=label
            )
        ticks = list(next(iter(lines.values())))
        if not isinstance(ticks[0], str) and 0 < 10 * min(ticks) < max(ticks):
            axes.set_xscale("log")
        axes.set_xticks(ticks, [tick if isinstance(tick, str) else f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        axes.set(xlabel=along, ylabel=title)
    panels[0].set_yscale("log")
    panels[1].set_ylim(-0.05, 1.05)
    legend = panels[0].get_legend_handles_labels()
    panels[0].figure.legend(*legend, loc="outside upper center", ncols=len(panels), frameon=False)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _run(_parser().parse_args(arguments)))


def _parser() -> CommandParser:
    parser = CommandParser(prog="python -m benchmarks.sweep", description="See docs/experiments.md.")
    add = parser.add_argument
    add("family", choices=FAMILIES, metavar="FAMILY", help=", ".join(FAMILIES))
    add("along", metavar="PARAMETER", help="the one along the horizontal axis, as in size")
    for name, default in _DEFAULTS.items():
        choices = ("marginal", "conditional") if name == "query" else None
        add(
            f"--{name.replace('_', '-')}",
            nargs="+",
            type=type(default),
            choices=choices,
            help="one or more values",
        )
    add("--seeds", type=int, default=5, help="problems at each point (default 5)")
    add("--seconds", type=float, default=2, help="the time limit of a query (default 2)")
    add(
        "--out",
        type=Path,
        default=Path("benchmark-results/sweep"),
        help="without the extension; default %(default)s",
    )
    return parser


def _run(options: argparse.Namespace) -> int:
    values = {name: list(dict.fromkeys(own)) for name in _DEFAULTS if (own := getattr(options, name))}
    along = options.along.replace("-", "_")
    if along not in values:
        raise InputError(
            f"{options.along!r} has no values; name an option that has, as in: size --size 5 10 20"
        )
    counts = [options.seeds, *(count for name in ("size", "largest") for count in values.get(name, []))]
    if min(counts) < 1 or max(counts) >= 2**63 or not 0 < options.seconds < math.inf:
        raise InputError("--seeds, --size, --largest and --seconds must be positive and finite")
    for category in (InexactWarning, DataWarning):  # the table counts these
        warnings.simplefilter("ignore", category)
    folder = options.out.parent
    folder.mkdir(parents=True, exist_ok=True)
    run = Run(folder, folder)
    sweep(run, options.out.name, options.family, along, values, options.seeds, options.seconds)
    print_lines("\n\n".join(run.text).splitlines())
    return int(bool(run.faults))


if __name__ == "__main__":
    sys.exit(main())
