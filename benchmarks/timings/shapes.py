"""Networks on which first-order bounds fail: wide intervals, fault trees and long chains."""

import itertools
import math

from benchmarks.cases import Case
from benchmarks.report import duration
from benchmarks.run import Run
from benchmarks.timings.networks import report


def wide_intervals(run: Run) -> None:
    if cases := [case for case in run.cases("intervals") if case.group == "marginal"]:
        report(run, "intervals", "interval_query", cases[: 2 if run.quick else None])
    else:
        run.say("Skipped: no interval networks were passed.")


def fault_trees(run: Run) -> None:
    cases = run.cases("trees")[: 2 if run.quick else None]
    if not cases:
        run.say("Skipped: no fault trees were passed.")
        return
    for case, timing in zip(cases, report(run, "trees", "fault_tree_query", cases), strict=True):
        for answer in (answer for answer in timing.answers if answer["exact"]):
            pairs = zip((answer["lower"], answer["upper"]), case.ends, strict=True)
            right = all(math.isclose(*pair, rel_tol=1e-6) for pair in pairs)
            run.require(case.name, None if right else "an end is wrong in its first six digits")


def chains(run: Run) -> None:
    steps, rows = 20 if run.quick else 1000, []
    for states, stay in itertools.product((3,) if run.quick else (3, 4, 5), (0, 0.8)):
        rows.append({"States": states, "Chance to stay, at least": stay})
        for epsilon in (0.02, 0.1):
            problem = {"steps": steps, "states": states, "stay": stay, "epsilon": epsilon, "seed": run.seed}
            for answer in run.ours(
                "smoothing_query", Case("smoothing", "chains", problem), repeats=1
            ).answers:
                share = (answer["upper"] - answer["lower"]) / (answer["outer"][1] - answer["outer"][0])
                rows[-1][f"Gap at a contamination of {epsilon}"] = f"{1 - share:.1%}"
    run.say(f"The middle state of {steps:,} steps, given all signals, with {run.seconds:g} s:")
    run.table(rows)
    rows = []
    for length in (100,) if run.quick else (1_000, 4_000, 16_000):
        timing = run.tool("ours").time("chain_marginals", limit=120, repeats=1, length=length, seed=run.seed)
        run.require(f"a chain of {length}", timing.problem or (None if timing.exact else "it is not exact"))
        rows.append({"Variables": f"{length:,}", "Time": duration(timing.seconds)})
    run.say("All marginals of a chain with three states and a table of its own at each step, all exact:")
    run.table(rows)
