"""Exact queries on the CREPO networks, beside SCIP."""

import random
import statistics
from typing import Any

from benchmarks import problems
from benchmarks.cases import Case
from benchmarks.report import NOTHING, Row, duration, grouped, memory, ratio, summary
from benchmarks.run import Run
from benchmarks.tool import Timing

_BUILDING_SECONDS = 60  # for SCIP's program to be written, outside its time


def crepo(run: Run) -> None:
    cases = run.cases("crepo")
    if not cases:
        run.say("CREPO was not passed, so these are small generated networks.")
        cases = problems.small_networks(run.scratch, 1 if run.quick else 10)
    scip, rows, own, beside = run.tool("scip"), [], {}, {}
    for group, members in grouped(cases, lambda case: case.group).items():
        members = members[:2] if run.quick else members
        chosen = random.Random(0).sample(range(len(members)), min(run.sample or len(members), len(members)))
        own[group], beside[group] = [], []
        for number, case in enumerate(members):
            ours = run.ours("network_query", case, witnesses=case.reference != "exact", repeats=3)
            own[group].append(ours)
            rows.append({"name": case.name, "group": group} | ours.columns("ours"))
            # SCIP's program needs vertices, which the other groups give for the same networks.
            if number in chosen and group != "halfspace" and not scip.absent:
                theirs = _scip(run, case)
                run.check_peer("SCIP", case, theirs, ours)
                beside[group].append((ours, theirs))
                rows[-1] |= theirs.columns("scip")
    run.save("crepo", rows)

    own["all"] = [timing for timings in own.values() for timing in timings]
    run.say(f"credalnet on every query, with {run.seconds:g} s for the two ends together:")
    run.table([{"Group": group} | summary(timings, run.seconds) for group, timings in own.items()])
    if scip.absent:
        return
    beside["all"] = [pair for pairs in beside.values() for pair in pairs]
    run.say(f"Beside SCIP, on {'a seeded sample' if run.sample else 'them all'}:")
    run.table([{"Group": group} | _compared(pairs) for group, pairs in beside.items() if pairs])
    run.draw("crepo", 1, lambda axes: _paint(axes, beside["all"], run.seconds))


def _scip(run: Run, case: Case) -> Timing:
    arguments = case.problem | {"time_limit": run.seconds}
    return run.tool("scip").time(
        "network_query", limit=run.seconds + _BUILDING_SECONDS, repeats=3, **arguments
    )


def _compared(pairs: list[tuple[Timing, Timing]]) -> Row:
    both = [(a.seconds, b.seconds) for a, b in pairs if a.exact and b.exact and a.seconds and b.seconds]
    ours, theirs = (
        (statistics.geometric_mean(side) for side in zip(*both, strict=True)) if both else [None] * 2
    )
    return {
        "Queries": len(pairs),
        "Exact: credalnet": sum(a.exact for a, _ in pairs),
        "Exact: SCIP": sum(b.exact for _, b in pairs),
        "Geometric mean where both finish": f"{duration(ours)} and {duration(theirs)}" if both else NOTHING,
        "Speed-up": ratio(theirs, ours),
        "SCIP is faster": sum(b < a for a, b in both) + sum(b.exact and not a.exact for a, b in pairs),
        "Peak memory": " and ".join(memory(side) for side in zip(*pairs, strict=True)),
    }


def _paint(axes: Any, pairs: list[tuple[Timing, Timing]], limit: float) -> None:
    for label, timings in zip(("credalnet", "SCIP"), zip(*pairs, strict=True), strict=True):
        seconds = sorted(timing.seconds for timing in timings if timing.exact)
        axes.step([*seconds, limit], [*range(1, len(seconds) + 1), len(seconds)], where="post", label=label)
    axes.set(xscale="log", xlabel="seconds", ylabel=f"queries solved exactly, of {len(pairs)}")
    axes.legend()
