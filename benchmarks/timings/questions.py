"""Influences, robustness, classification and explanations, on published networks with seeded queries."""

import gzip
import importlib.util
import statistics
from pathlib import Path
from typing import Any

import numpy as np

import credalnet
from benchmarks.cases import TOLERANCE
from benchmarks.report import NOTHING, Row, cost, digits, duration, memory, ratio, write_csv
from benchmarks.run import Run
from benchmarks.tool import Timing

SEED = 2026
_CLASSES = {"alarm": "LVFAILURE", "hepar2": "Cirrhosis", "insurance": "Accident", "pathfinder": "Fault"}
_RANKED = ("alarm", "hepar2", "win95pts", "water", "pathfinder", "munin")
_EXPLAINED = ("alarm", "hepar2", "win95pts", "andes")


def questions(run: Run) -> None:
    if importlib.util.find_spec("pgmpy") is None:
        run.say("Skipped: the networks come with the package pgmpy, which is not installed.")
        return
    for part in (_influences, _robustness, _classify, _most_probable):
        rows = part(run, np.random.default_rng(SEED))
        run.save(f"questions{part.__name__.replace('_', '-')}", rows)
        run.table(rows)


def _influences(run: Run, random: np.random.Generator) -> list[Row]:
    run.say("`influences` at a contamination of 0.01, beside `bounds` on the precise network (medians):")
    rows = []
    for name in _RANKED[: 1 if run.quick else None]:
        path, network = _published(run, name)
        queries = [_diagnosis(network, random) for _ in range(3 if run.quick else 12)]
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


def _robustness(run: Run, random: np.random.Generator) -> list[Row]:
    run.say(f"`robustness` to 1%, with {run.seconds:g} s for each diagnosis:")
    rows = []
    for name in ("alarm", "hepar2"):
        (path, network), timings = _published(run, name), []
        for _ in range(2 if run.quick else 20):
            query = _diagnosis(network, random) | {"path": path, "time_limit": run.seconds}
            timings.append(
                run.tool("questions").time("robustness", limit=2 * run.seconds + 5, repeats=1, **query)
            )
            run.require(name, timings[-1].problem or timings[-1].answers[0].get("fault"))
        found = [answer for timing in timings for answer in timing.answers]
        close = [each["seconds"] for each in found if min(each["broken"], 1) <= 1.01 * each["safe"]]
        rows.append(
            {
                "Network": name,
                "Queries": len(timings),
                "To 1%": len(close),
                "Within 1 s": sum(seconds <= 1 for seconds in close),
                "Median": duration(statistics.median(each["seconds"] for each in found)),
                "Slowest": duration(max(each["seconds"] for each in found)),
                "Median `safe`": f"{statistics.median(each['safe'] for each in found):.1%}",
                "Peak memory": memory(timings),
            }
        )
    return rows


def _classify(run: Run, random: np.random.Generator) -> list[Row]:
    count = 50 if run.quick else 1000
    run.say(f"`classify` on {count:,} sampled cases, with a column for each leaf and 30% of the cells empty:")
    rows = []
    for name, target in list(_CLASSES.items())[: 1 if run.quick else None]:
        (path, network), cases = _published(run, name), run.scratch / f"{name}.csv"
        leaves = _leaves(network)
        worlds = (_sample(network, random) for _ in range(count))
        write_csv(cases, [{v: world[v] if random.random() > 0.3 else "" for v in leaves} for world in worlds])
        job = {"limit": 6 * run.seconds + 30, "repeats": 3, "path": path, "cases": cases, "target": target}
        ours, wider = (
            run.tool("questions").time("classify", epsilon=epsilon, time_limit=3 * run.seconds, **job)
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


def _most_probable(run: Run, random: np.random.Generator) -> list[Row]:
    run.say("Precise `most_probable`, beside pgmpy's `map_query`, which builds the variables' joint table:")
    rows = []
    for name in _EXPLAINED[: 1 if run.quick else None]:
        path, network = _published(run, name)
        given = _diagnosis(network, random)["given"]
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
    package = Path(importlib.util.find_spec("pgmpy").origin).parent
    path = run.scratch / f"{name}.bif"
    path.write_bytes(gzip.decompress(next(package.rglob(f"{name}.bif.gz")).read_bytes()))
    return path, credalnet.read(path)


def _leaves(network: credalnet.CredalNetwork) -> list[str]:
    parents = {parent for name in network.variables for parent in network.parents(name)}
    return [name for name in network.variables if name not in parents]


def _sample(network: credalnet.CredalNetwork, random: np.random.Generator) -> dict[str, str]:
    world: dict[str, int] = {}
    for name in network.variables:
        row = network.table(name)[tuple(world[parent] for parent in network.parents(name))].cumsum()
        world[name] = int(row.searchsorted(random.random() * row[-1], side="right"))
    return {name: network.states(name)[state] for name, state in world.items()}


def _diagnosis(network: credalnet.CredalNetwork, random: np.random.Generator) -> dict[str, Any]:
    """Four leaves as they are in one sampled world, and one of their ancestors."""
    world, observed = _sample(network, random), random.permutation(_leaves(network))[:4].tolist()
    ancestors = set(observed)
    for name in reversed(network.variables):
        ancestors.update(network.parents(name) if name in ancestors else ())
    target = str(random.choice(sorted(ancestors - set(observed))))
    return {"target": target, "given": {name: world[name] for name in observed}}
