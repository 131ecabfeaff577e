"""Causal queries: beside autobounds and SCIP, beside the textbook route, and EMCC beside bcause."""

import re
import statistics
from typing import Any

from benchmarks import problems
from benchmarks.cases import Case
from benchmarks.report import Row, cost, duration, grouped, memory, ratio, speedup, summary
from benchmarks.run import Run
from benchmarks.tool import TIME_LIMIT, Timing
from causal_frontend import read_model
from credalnet import InputError

_RUNS = 200
_UNCONVERGED = 5e-3  # bcause stops after 100 iterations, so its models only nearly fit the data


def causal_cases(run: Run) -> None:
    cases = [case for name in ("cases", "studies", "synthetic") for case in run.cases(name)]
    if not cases:
        run.say("No causal data set was passed, so these are the built-in problems.")
        cases = [*_small_cases(run), problems.many_parents(run.scratch, 10), problems.chain(run.scratch, 10)]
    rows, table = [], []
    for group, members in grouped(cases, lambda case: case.group).items():
        members = members[:6] if run.quick else members
        timings = [run.ours("causal_query", case, repeats=3) for case in members]
        for case, timing in zip(members, timings, strict=True):
            rows.append({"name": case.name, "group": group, "query": case.problem["query"]})
            rows[-1] |= timing.columns("ours")
        table.append({"Group": group} | summary(timings, run.seconds) | _gaps(timings))
    run.save("causal", rows)
    run.table(table)


def _gaps(timings: list[Timing]) -> Row:
    """How much wider the proved intervals are than the attained ones."""
    answers = [timing.answers[0] for timing in timings if timing.finished and "outer" in timing.answers[0]]
    gaps = [each["outer"][1] - each["upper"] + each["lower"] - each["outer"][0] for each in answers]
    if all(timing.exact for timing in timings) or not gaps:
        return {}
    return {"Median gap": f"{statistics.median(gaps):.1g}", "Widest gap": f"{max(gaps):.2g}"}


def peers(run: Run) -> None:
    scip, autobounds, rows, table = run.tool("scip"), run.tool("autobounds"), [], []
    patience = 3 * run.seconds
    for case in _small_cases(run):
        ours, program, parts = Timing([]), Timing([]), _parts(case)
        # These times are close, and the machine's speed drifts, so the two take turns.
        for _ in range(1 if run.quick else 15):
            ours += run.ours("causal_query", case, repeats=21)
            program += scip.time("causal_query", limit=2 * patience, repeats=21, time_limit=patience, **parts)
        theirs = autobounds.time("causal_query", limit=patience, repeats=3, **parts)
        run.check_peer("SCIP", case, program, ours)
        run.check_peer("autobounds", case, theirs, ours)
        rows.append({"name": case.name} | ours.columns("ours"))
        for name, timing in (("SCIP", program), ("autobounds", theirs)):
            busy = timing.median("busy_seconds") if timing.exact else None
            rows[-1] |= timing.columns(name.lower()) | {f"{name.lower()}_busy_seconds": busy}
            table.append(
                {
                    "Problem": f"{case.name}, {parts['measure']}",
                    "credalnet": cost(ours),
                    "Peer": name,
                    "Its cost": cost(timing),
                    "Speed-up": speedup(timing, ours),
                    "Its busy time": duration(busy),
                    "Speed-up on that": ratio(busy, ours.seconds),
                }
            )
    run.save("peers", rows)
    run.say(f"The peers' time limit is {patience:g} s.")
    run.table(table)


def textbook(run: Run) -> None:
    counts = (2, 3, 10) if run.quick else (2, 3, 4, 5, 10)
    cases = [problems.many_parents(run.scratch, count) for count in counts]
    studies = [case for case in run.cases("studies") if case.reference == "exact"]
    studies = [case for case in studies if case.group in ("ladder", "triangolo")]
    if not studies:
        run.say("Skipped the ladders and the palliative-care model: the studies were not passed.")
    patience, rows, table = 6 * run.seconds, [], []
    for case in cases + (studies[:2] if run.quick else studies):
        ours, parts = run.ours("causal_query", case, repeats=21), _parts(case)
        arguments = {key: parts[key] for key in ("data", "cause", "effect")} | {"time_limit": patience}
        outcomes = [(1, 1), (0, 0)] if parts["measure"] == "PNS" else [(1, 1)]
        listed = run.tool("ours").time(
            "textbook_query",
            limit=1.5 * patience,
            model=case.problem["model"],
            outcomes=outcomes,
            **arguments,
        )
        if listed.problem.startswith("TimeLimitError"):
            listed = Timing([], TIME_LIMIT)
        run.check_peer("the textbook route", case, listed, ours)
        rows.append({"name": case.name} | ours.columns("ours") | listed.columns("textbook"))
        table.append(
            {
                "Problem": case.name,
                "`bounds`": cost(ours),
                "Textbook route": cost(listed),
                "Speed-up": speedup(listed, ours),
            }
        )
    run.save("textbook", rows)
    run.say(f"The textbook route's time limit is {patience:g} s.")
    run.table(table)


def emcc(run: Run) -> None:
    bcause, rows, table = run.tool("bcause"), [], []
    cases = [
        problems.drug(run.scratch),
        problems.chain(run.scratch, 5),
        problems.many_parents(run.scratch, 3),
    ]
    for case in cases[:1] if run.quick else cases:
        arguments = {key: _parts(case)[key] for key in ("parents", "data", "cause", "effect")}
        theirs = bcause.time(
            "emcc", limit=12 * run.seconds, repeats=3, budget=run.seconds, runs=1, **arguments
        )
        rows.append({"name": case.name} | theirs.columns("bcause"))
        for method in ("emcc-plain", "emcc"):
            one, many = (run.ours("causal_query", case, method=method, runs=runs) for runs in (1, _RUNS))
            run.check_peer("bcause", case, theirs, many, _UNCONVERGED)
            rows[-1] |= one.columns(f"{method}_1") | many.columns(f"{method}_{_RUNS}")
            table.append(
                {
                    "Problem": case.name,
                    "Method": f"`{method}`",
                    "1 run": duration(one.seconds),
                    f"{_RUNS} runs": f"{duration(many.seconds)}, {memory([many])}",
                    "bcause, 1 run": f"{duration(theirs.seconds)}, {memory([theirs])}"
                    if theirs.finished
                    else cost(theirs),
                    "Speed-up, 1 run": ratio(theirs.seconds, one.seconds),
                    f"Speed-up per run of {_RUNS}": ratio(
                        theirs.seconds, many.seconds and many.seconds / _RUNS
                    ),
                }
            )
    run.save("emcc", rows)
    run.table(table)


def _small_cases(run: Run) -> list[Case]:
    sampled = [case for case in run.cases("studies") if case.group == "peers"]
    larger = sampled or [problems.chain(run.scratch, 5), problems.many_parents(run.scratch, 3)]
    return [problems.drug(run.scratch), problems.lipid(run.scratch), *larger]


def _parts(case: Case) -> dict[str, Any]:
    """A case as plain values, for tools that do not read its graph text and query."""
    query = case.problem["query"]
    if named := re.fullmatch(r"(PNS|ATE)\((\w+), (\w+)\)", query):
        measure, cause, effect = named.groups()
    elif plain := re.fullmatch(r"P\((\w+)=1 \| do\((\w+)=1\)\)", query):
        measure, (effect, cause) = "P", plain.groups()
    else:
        raise InputError(f"{case.name} asks for {query}; write PNS(X, Y), ATE(X, Y) or P(Y=1 | do(X=1))")
    model = read_model(case.problem["model"])
    graph = {"parents": {v: model.parents(v) for v in model.variables}, "components": model.components}
    return graph | {"data": case.problem["data"], "measure": measure, "cause": cause, "effect": effect}
