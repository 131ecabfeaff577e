"""Published Bayesian networks: contaminated, beside SCIP, and precise, beside pyAgrum."""

import gzip
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import credalnet
from benchmarks.cases import PEER_TOLERANCE, Case
from benchmarks.drawn import drawn_cases
from benchmarks.report import NOTHING, Row, cost, digits, duration, grouped, ratio, summary
from benchmarks.run import Run
from benchmarks.tool import Timing
from credalnet.generators import random_network

_PRECISE = ("water", "mildew", "barley", "pigs", "munin")
_REACHED = 1e-5


def contaminated(run: Run) -> None:
    timings = report(run, "networks", "contaminated_query", _cases(run))
    slowest = max(timing.median("contaminating_seconds") or 0 for timing in timings)
    run.say(f"Contaminating a network took at most {duration(slowest)}.")


def drawn(run: Run) -> None:
    if cases := drawn_cases(2 if run.quick else 200, run.seed):
        run.say(f"The seed is {run.seed}.")
        report(run, "drawn", "contaminated_query", cases)
    else:
        run.say("Skipped: pgmpy is not installed.")


def report(run: Run, name: str, job: str, cases: list[Case]) -> list[Timing]:
    """A table by group, and one of the gaps."""
    timings = [(case, run.ours(job, case, repeats=3)) for case in cases]
    run.save(name, [{"name": case.name} | timing.columns("ours") for case, timing in timings])
    groups, known = grouped(timings, lambda pair: pair[0].group), all(c.reference != "none" for c in cases)
    run.say(f"With {run.seconds:g} s for the two ends together:")
    run.table(
        [
            {"Group": group}
            | summary([timing for _, timing in members], run.seconds)
            | ({"Reach the known values": sum(_reaches(*member) for member in members)} if known else {})
            for group, members in (groups | ({"all": timings} if len(groups) > 2 else {})).items()
        ]
    )
    if left := [
        (case, timing.answers[0]) for case, timing in timings if timing.finished and not timing.exact
    ]:
        run.say("The queries that are not exact:")
        run.table([{"Query": case.name} | _gap(answer) for case, answer in left])
    return [timing for _, timing in timings]


def beside_scip(run: Run) -> None:
    scip, pairs = run.tool("scip"), []
    for case in (case for case in _cases(run) if case.group != "large" and not scip.absent):
        ours = run.ours("contaminated_query", case, repeats=3)
        # Writing its program is not timed, but may take only as long as solving it.
        theirs = scip.time("network_query", limit=2 * run.seconds + 1, repeats=1, **_for_scip(run, case))
        run.check_peer("SCIP", case, theirs, ours)
        pairs.append((case, ours, theirs))
    if not pairs:
        return
    run.save("networks-scip", [{"name": c.name} | a.columns("ours") | b.columns("scip") for c, a, b in pairs])
    groups = grouped(pairs, lambda pair: Path(pair[0].problem["path"]).stem) | {"all": pairs}
    run.say(f"With {run.seconds:g} s for each:")
    run.table([{"Network": name} | _compared(members) for name, members in groups.items()])


def precise(run: Run) -> None:
    paths = {path.stem: path for path in (case.problem["path"] for case in _cases(run))}
    rows, ratios = [], []
    for name in [name for name in _PRECISE if name in paths] or paths:
        ours, theirs = (
            run.tool(tool).time("precise_marginals", limit=60, repeats=3, budget=10, path=paths[name])
            for tool in ("ours", "pyagrum")
        )
        run.require(name, ours.problem)
        rows.append({"Network": name, "credalnet": cost(ours), "pyAgrum": cost(theirs)})
        if ours.seconds and theirs.seconds:
            own, other = (timing.answers[0]["marginals"] for timing in (ours, theirs))
            miss = max(np.abs(np.subtract(own[variable], other[variable])).max() for variable in own)
            run.require(name, None if miss <= PEER_TOLERANCE else f"a marginal is off by {miss:.2g}")
            rows[-1] |= {"Speed-up": ratio(theirs.seconds, ours.seconds), "Largest difference": f"{miss:.0e}"}
            ratios.append(theirs.seconds / ours.seconds)
    run.save("precise", rows)
    run.table(rows)
    if ratios:
        run.say(f"The geometric mean of the speed-ups is {digits(statistics.geometric_mean(ratios))}×.")


def _cases(run: Run) -> list[Case]:
    """With their files unpacked."""
    cases = []
    for case in run.cases("networks")[: 2 if run.quick else None]:
        path = case.problem["path"]
        if path.suffix == ".gz" and not (run.scratch / path.stem).exists():
            (run.scratch / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
        plain = run.scratch / path.stem if path.suffix == ".gz" else path
        cases.append(replace(case, problem=case.problem | {"path": plain}))
    return cases or _generated(run)


def _generated(run: Run) -> list[Case]:
    run.say("No networks were passed, so this is a generated one.")
    size, path = 5 if run.quick else 40, run.scratch / "generated.bif"
    made, named = random_network(size, states=3, vertices=1, width=0), credalnet.CredalNetwork()
    for variable in made.variables:
        parents, rows = [f"V{parent}" for parent in made.parents(variable)], made.sets(variable).values()
        named.add(f"V{variable}", ["a", "b", "c"], parents=parents, sets=list(rows))
    credalnet.write(named, path)
    problem = {"path": path, "epsilon": 0.01, "target": "V0", "state": "a", "given": {f"V{size - 1}": "b"}}
    return [Case("generated", "generated", problem)]


def _for_scip(run: Run, case: Case) -> dict[str, Any]:
    """As SCIP's job takes it: the relevant variables only, numbered, and observed in their first states."""
    target, given = case.problem["target"], case.problem["given"]
    network, relevant = credalnet.read(case.problem["path"]), {target, *given}
    for variable in reversed(network.variables):
        relevant.update(network.parents(variable) if variable in relevant else ())
    numbers = {variable: at for at, variable in enumerate(v for v in network.variables if v in relevant)}
    numbered = credalnet.CredalNetwork()
    for variable, number in numbers.items():
        family = (*network.parents(variable), variable)
        table = np.reshape(
            [row.vertices[0] for row in network.sets(variable).values()],
            [len(network.states(v)) for v in family],
        )
        shifts = [-network.states(v).index(given[v]) if v in given else 0 for v in family]
        table = np.roll(table, shifts, range(len(family)))
        numbered.add(number, table.shape[-1], parents=[numbers[v] for v in family[:-1]], table=table)
    path = run.scratch / f"{case.name}.json"
    credalnet.write(numbered.contaminated(case.problem["epsilon"]), path)
    state, observed = network.states(target).index(case.problem["state"]), [numbers[v] for v in given]
    return {
        "path": path,
        "target": numbers[target],
        "state": state,
        "given": observed,
        "time_limit": run.seconds,
    }


def _reaches(case: Case, timing: Timing) -> bool:
    low, high = case.ends
    return timing.finished and all(
        a["lower"] <= low + _REACHED and a["upper"] >= high - _REACHED for a in timing.answers
    )


def _gap(answer: dict[str, Any]) -> Row:
    (low, high), lower, upper = answer["outer"], answer["lower"], answer["upper"]
    return {
        "Attained": f"[{lower:.5f}, {upper:.5f}]",
        "Proved": f"[{low:.5f}, {high:.5f}]",
        "Share not reached": f"{1 - (upper - lower) / (high - low):.1%}",
    }


def _compared(pairs: list[tuple[Case, Timing, Timing]]) -> Row:
    both = [(a.seconds, b.seconds) for _, a, b in pairs if a.exact and b.exact and a.seconds and b.seconds]
    ours, theirs = map(statistics.geometric_mean, zip(*both, strict=True)) if both else (None, None)
    return {
        "Queries": len(pairs),
        "Exact: credalnet": sum(a.exact for _, a, _ in pairs),
        "Exact: SCIP": sum(b.exact for _, _, b in pairs),
        "Geometric mean where both finish": f"{duration(ours)} and {duration(theirs)}" if both else NOTHING,
        "Speed-up": ratio(theirs, ours),
    }
