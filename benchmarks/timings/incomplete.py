"""Gaps, selection and measurement error: all the cases, and autobounds' own examples beside it."""

from typing import Any

from benchmarks.cases import Case
from benchmarks.report import cost, duration, grouped, ratio, speedup, summary
from benchmarks.run import Run
from benchmarks.tool import Timing

_STOPS = [
    ["Y(M=0)=1", "", "==", 0],
    ["M(D=0)=1&M(D=1)=0", "", "==", 0],
    ["M(D=0)=0", "D=1&M=1", ">=", 0.32],
    ["M=1", "", ">=", 0.01],
]
# The first case of each name, as autobounds is told it.
_EXAMPLES: dict[str, dict[str, Any]] = {
    "outcome-selection": {"edges": "X -> Y, Y -> S, U -> X, U -> Y", "hidden": "U"},
    "misreported": {
        "edges": "X -> Y, Y -> S, U -> Y, U -> S",
        "hidden": "U",
        "assume": [["S(Y=0)=1&S(Y=1)=0", "", "==", 0]],
    },
    "nonresponse": {"edges": "X -> Y, Y -> R, X -> R"},
    "joint-missingness": {"edges": "X -> Y, Y -> B, A -> B"},
    "police-stops": {
        "edges": "D -> M, D -> Y, M -> Y, U -> M, U -> Y",
        "hidden": "U",
        "cause": "D",
        "selected": "M",
        "assume": _STOPS,
    },
}
_USUAL = {"hidden": "", "cause": "X", "effect": "Y", "selected": "", "assume": []}


def incomplete(run: Run) -> None:
    cases = run.cases("incomplete")
    if not cases:
        run.say("Skipped: the cases with incomplete data were not passed.")
        return
    limit = 2 * run.seconds
    ours = [run.ours("causal_query", case, seconds=limit, repeats=11) for case in cases]
    timed = list(zip(cases, ours, strict=True))
    groups = grouped(timed, lambda each: each[0].group)
    run.table([{"Group": name} | summary([own for _, own in each], limit) for name, each in groups.items()])
    first = {case.name: (case, own) for case, own in reversed(timed)}
    patience = 6 * run.seconds
    run.say(f"autobounds' time limit is {patience:g} s.")
    run.table([_beside(run, *first[name], patience) for name in _EXAMPLES if name in first])
    run.save("incomplete", [{"name": case.name} | own.columns("ours") for case, own in timed])


def _beside(run: Run, case: Case, ours: Timing, patience: float) -> dict[str, str]:
    told = _USUAL | _EXAMPLES[case.name] | {"data": case.problem["data"]}
    theirs = run.tool("autobounds").time("incomplete_query", limit=patience, repeats=3, **told)
    run.check_peer("autobounds", case, theirs, ours, slack=0.01)  # it stops at a gap of that size
    busy = theirs.median("busy_seconds") if theirs.exact else None
    return {
        "Example": case.name,
        "credalnet": cost(ours),
        "autobounds": cost(theirs),
        "Speed-up": speedup(theirs, ours),
        "Its busy time": duration(busy),
        "Speed-up on that": ratio(busy, ours.seconds),
    }
