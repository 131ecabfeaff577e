"""Large graphs and several hidden causes: how often the two intervals meet, and beside autobounds."""

import re
import statistics
from collections.abc import Mapping
from typing import Any

import causal_frontend as cf
from benchmarks.cases import PEER_TOLERANCE, Case
from benchmarks.report import Row, duration
from benchmarks.run import Run
from benchmarks.tool import TIME_LIMIT
from credalnet.result import interval

_FEW_VARIABLES = 6
_EXCUSED = ("", TIME_LIMIT)
_LIMITS = {"ATE": (-1.0, 1.0), "PNS": (0.0, 1.0)}


def gap(answer: Mapping[str, Any]) -> float:
    """The share of the proved interval that no model was found to reach."""
    low, high = answer["outer"]
    if answer["exact"]:
        return 0.0
    return 1 - (answer["upper"] - answer["lower"]) / (high - low) if answer["attained"] else 1.0


def graphs(run: Run) -> None:
    groups: dict[str, list[Row]] = {}
    cases = [
        *run.cases("graphs"),
        *(case for case in run.cases("synthetic") if case.group == "semi-markovian"),
    ]
    for case in cases[:: 10 if run.quick else 1]:
        timing = run.ours("causal_query", case, repeats=1)
        if timing.finished:
            row = {"name": case.name, "query": case.problem["query"], "gap": gap(timing.answers[0])}
            groups.setdefault(case.group, []).append({"group": case.group} | row | timing.columns("ours"))
    if not groups:
        return run.say("Skipped: it needs --data with the folder graphs or synthetic.")
    run.save("graphs", [row for rows in groups.values() for row in rows])
    run.table([_summary(group, rows) for group, rows in groups.items()])


def _summary(group: str, rows: list[Row]) -> Row:
    gaps = [row["gap"] for row in rows if not row["ours_exact"]]
    return {
        "Group": group,
        "Exact": f"{len(rows) - len(gaps)} of {len(rows)}",
        "Median gap of the rest": f"{statistics.median(gaps):.1%}" if gaps else "–",
        "Widest": f"{max(gaps):.0%}" if gaps else "–",
        "Median time": duration(statistics.median(row["ours_seconds"] for row in rows)),
        "Most memory": f"{max(row['ours_megabytes'] for row in rows):.0f} MB",
    }


def beside_autobounds(run: Run) -> None:
    """Both have the same seconds, though autobounds runs a process for each end."""
    rows, peer = [], run.tool("autobounds")
    cases = [case for case in run.cases("graphs") if case.group == "partial" and not peer.absent]
    for case in cases:
        graph = cf.CausalModel(case.problem["model"]).structure.graph
        if len(graph.parents) > _FEW_VARIABLES:
            continue
        measure, cause, effect = re.findall(r"\w+", case.problem["query"])
        ours = run.ours("causal_query", case, repeats=1)
        theirs = peer.time(
            "within_time",
            limit=run.seconds + 7,  # it looks at the clock every five seconds
            repeats=1,
            seconds=run.seconds,
            parents=graph.parents,
            components=list(graph.hidden.values()),
            data=case.problem["data"],
            measure=measure,
            cause=cause,
            effect=effect,
        )
        run.require(f"autobounds on {case.name}", None if theirs.problem in _EXCUSED else theirs.problem)
        if ours.finished:
            rows.append(
                _compared(run, case, ours.answers[0], theirs.answers, theirs.problem, _LIMITS[measure])
            )
    if not rows:
        return run.say("Skipped: it needs autobounds, and --data with the folder graphs.")
    run.save("partial", rows)
    run.table(rows)


def _compared(
    run: Run,
    case: Case,
    ours: Mapping[str, Any],
    theirs: list[dict],
    problem: str,
    limits: tuple[float, float],
) -> Row:
    (low, high), remark = limits, problem and "no programme in time"
    if theirs:
        low, high = max(low, theirs[0]["outer"][0]), min(high, theirs[0]["outer"][1])
        remark = "" if (low, high) != limits else "nothing proved"
        run.require(f"autobounds on {case.name}", case.fault(theirs[0], PEER_TOLERANCE))
    wider = ours["outer"][1] - ours["outer"][0] > high - low + PEER_TOLERANCE
    run.require(case.name, "the proved interval is wider than autobounds's" if wider else None)
    return {
        "Graph": case.name,
        "Query": case.problem["query"][:3],
        "Proved by credalnet": interval(*(round(end, 4) for end in ours["outer"])),
        "Gap": "exact" if ours["exact"] else f"{gap(ours):.1%}",
        "Time": duration(ours["seconds"]),
        "Proved by autobounds": remark or interval(round(low, 4), round(high, 4)),
    }
