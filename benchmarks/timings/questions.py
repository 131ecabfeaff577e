"""Influences, robustness, classification and explanations, on published networks with seeded queries."""

import gzip
import itertools
import statistics
from collections.abc import Callable
from pathlib import Path

import numpy as np

import credalnet
from benchmarks.cases import TOLERANCE
from benchmarks.drawn import drawn_query, leaves_of, published, worlds
from benchmarks.report import NOTHING, Row, cost, digits, duration, memory, ratio, write_csv
from benchmarks.run import Run
from benchmarks.tool import Timing

SEED = 2026
_CLASSES = {"alarm": "LVFAILURE", "hepar2": "Cirrhosis", "insurance": "Accident"}
_RANKED = ("alarm", "hepar2", "win95pts", "water", "pathfinder", "munin")
_EXPLAINED = ("alarm", "hepar2", "win95pts", "andes")


def section(make_rows: Callable[[Run, np.random.Generator], list[Row]]) -> Callable[[Run], None]:
    def run_section(run: Run) -> None:
        if published("alarm") is None:
            run.say("Skipped: the networks come with the package pgmpy, which is not installed.")
            return
        rows = make_rows(run, np.random.default_rng(SEED))
        run.save(make_rows.__name__, rows)
        run.table(rows)

    return run_section


@section
def influences(run: Run, random: np.random.Generator) -> list[Row]:
    run.say("`influences` at a contamination of 0.01, beside `bounds` on the precise network (medians):")
    rows = []
    for name in _RANKED[: 1 if run.quick else None]:
        path, network = _published(run, name)
        queries = [drawn_query(network, 5, random) for _ in range(3 if run.quick else 8)]
        timing = run.tool("questions").time("influences", limit=120, repeats=1, path=path, queries=queries)
        run.require(name, timing.problem)
        for found in timing.answers:
            run.require(name, None if found["miss"] < TOLERANCE else f"a range is off by {found['miss']:.2g}")
            rows.append(
                {
                    "Network": name,
                    "Rows": f"{found['rows']:,}",
                    "`influences`": cost(timing),
                    "One precise query": duration(found["precise_seconds"]),
                    "In precise queries": digits(found["ratio"]),
                    "First call, which labels the rows": duration(found["first_seconds"]),
                }
            )
    return rows


@section
def robustness(run: Run, random: np.random.Generator) -> list[Row]:
    groups: dict[tuple[str, str], list[dict]] = {}
    for name in ("alarm", "hepar2"):
        path, network = _published(run, name)
        given = [case.problem for case in run.cases("networks") if case.name.startswith(f"{name}-")]
        groups[name, "those of `networks`"] = [each | {"path": path} for each in given]
        for count in (2,) if run.quick else (2, 5, 8):
            drawn = (drawn_query(network, count, random) for _ in range(2 if run.quick else 6))
            groups[name, f"{count} findings"] = [each | {"path": path} for each in drawn]
    run.say("`robustness` with `tolerance=0.01`, and a limit of 2.5 s for each query:")
    rows = []
    for (name, group), queries in groups.items():
        timings = []
        for query in queries:
            job = {key: query[key] for key in ("path", "target", "given")}
            timings.append(
                run.tool("questions").time("robustness", limit=10, repeats=1, time_limit=2.5, **job)
            )
            run.require(name, timings[-1].problem or timings[-1].answers[0].get("fault"))
        if found := [answer for timing in timings for answer in timing.answers]:
            gaps = [1 - each["safe"] / min(each["broken"], 1) if each["broken"] else 0 for each in found]
            rows.append(
                {
                    "Network": name,
                    "Queries": f"{len(found)}, {group}",
                    "To 1%": sum(gap <= 0.01 for gap in gaps),
                    "Within 1 s": sum(
                        gap <= 0.01 and each["seconds"] <= 1 for gap, each in zip(gaps, found, strict=True)
                    ),
                    "Median time": duration(statistics.median(each["seconds"] for each in found)),
                    "Widest gap": f"{max(gaps):.0%}",
                    "Median `safe`": f"{statistics.median(each['safe'] for each in found):.1%}",
                    "Peak memory": memory(timings),
                }
            )
    return rows


@section
def classify(run: Run, random: np.random.Generator) -> list[Row]:
    count = 50 if run.quick else 1000
    run.say(f"`classify` on {count:,} sampled cases, with a column for each leaf and 30% of the cells empty:")
    rows = []
    for name, target in list(_CLASSES.items())[: 1 if run.quick else None]:
        (path, network), cases = _published(run, name), run.scratch / f"{name}.csv"
        leaves = leaves_of(network)
        sample = itertools.islice(worlds(network, random), count)
        write_csv(cases, [{v: world[v] if random.random() > 0.3 else "" for v in leaves} for world in sample])
        job = {
            "limit": 12 * run.seconds + 30,
            "repeats": 3,
            "budget": 1,
            "path": path,
            "cases": cases,
            "target": target,
        }
        ours, wider = (
            run.tool("questions").time("classify", epsilon=epsilon, time_limit=6 * run.seconds, **job)
            for epsilon in (0, 0.001)
        )
        theirs = run.tool("pyagrum").time("classify", **job)
        for timing in (ours, wider):
            run.require(name, timing.problem)
            if timing.finished and theirs.finished:
                pairs = zip(theirs.answers[0]["states"], timing.answers[0]["states"], strict=True)
                run.require(name, None if all(a in b for a, b in pairs) else "pyAgrum's class is left out")
        times = {
            "credalnet": cost(ours),
            "pyAgrum": cost(theirs),
            "Speed-up": ratio(theirs.seconds, ours.seconds),
        }
        rows.append({"Network": name} | times | {"Contaminated by 0.001": cost(wider)})
    return rows


@section
def explanations(run: Run, random: np.random.Generator) -> list[Row]:
    run.say("Precise `most_probable`, beside pgmpy's `map_query`, which builds the variables' joint table:")
    rows = []
    for name in _EXPLAINED[: 1 if run.quick else None]:
        path, network = _published(run, name)
        given = drawn_query(network, 5, random)["given"]
        unobserved = [each for each in random.permutation(network.variables).tolist() if each not in given]
        for count in (5,) if run.quick else (5, 15, len(unobserved)):
            job = {"limit": run.seconds + 5, "path": path, "variables": unobserved[:count], "given": given}
            ours = run.tool("questions").time("most_probable", time_limit=run.seconds, **job)
            theirs = run.tool("pgmpy").time("most_probable", **job) if count < 30 else Timing([], NOTHING)
            run.require(name, ours.problem)
            if ours.exact and theirs.finished:
                value = network.bounds(theirs.answers[0]["states"] | given).upper
                same = abs(value / ours.answers[0]["value"] - 1) < TOLERANCE
                run.require(name, None if same else f"pgmpy's states have the probability {value}")
            times = {
                "credalnet": cost(ours),
                "pgmpy": cost(theirs),
                "Speed-up": ratio(theirs.seconds, ours.seconds),
            }
            rows.append({"Network": name, "Variables": count} | times)
    return rows


def _published(run: Run, name: str) -> tuple[Path, credalnet.CredalNetwork]:
    """Unpacked, for pyAgrum."""
    path = run.scratch / f"{name}.bif"
    path.write_bytes(gzip.decompress(published(name).read_bytes()))
    return path, credalnet.read(path)
