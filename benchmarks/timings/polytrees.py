"""All the marginals of a binary polytree, beside pyAgrum's loopy propagation."""

from typing import Any

import numpy as np

from benchmarks import known
from benchmarks.cases import TOLERANCE
from benchmarks.report import NOTHING, Row, cost, duration, grouped, ratio
from benchmarks.run import Run
from benchmarks.tool import TIME_LIMIT, Timing
from credalnet import CredalNetwork
from credalnet.generators import random_polytree

_OBSERVED = 5


def polytrees(run: Run) -> None:
    pyagrum, rows, table = run.tool("pyagrum"), [], []
    for size in (100, 1000) if run.quick else (100, 1000, 10_000, 100_000):
        network = random_polytree(size)
        parents: list[Any] = [network.parents(variable) for variable in network.variables]
        intervals = [[_ends(row.vertices) for row in network.sets(v).values()] for v in network.variables]
        childless = sorted(set(range(size)) - {parent for own in parents for parent in own})
        for given in ([], childless[-_OBSERVED:]):
            name = f"the polytree of {size} variables with {len(given)} observed"
            ours = run.tool("ours").time("all_marginals", limit=120, budget=5, size=size, given=given)
            if given:
                true = _by_general_solver(network, given)
            else:
                true = dict(enumerate(known.binary_polytree_marginals(parents, intervals)))
            run.require(name, ours.problem or (None if ours.exact else "it is not exact"))
            for answer in ours.answers:
                miss = np.abs(np.array(answer["ends"])[list(true)] - list(true.values())).max()
                run.require(name, None if miss <= TOLERANCE else f"a marginal is off by {miss:.2g}")
            theirs = pyagrum.time(
                "all_marginals", limit=4 * run.seconds, budget=5, parents=parents, rows=intervals, given=given
            )
            run.require(
                f"pyAgrum on {name}", None if theirs.problem in ("absent", TIME_LIMIT) else theirs.problem
            )
            busy = ours.median("busy_seconds"), theirs.median("busy_seconds")
            error = _largest_difference(ours, theirs)
            rows.append({"size": size, "observed": len(given), "pyagrum_error": error})
            rows[-1] |= ours.columns("ours") | theirs.columns("pyagrum")
            table.append(
                {
                    "Variables": f"{size:,}",
                    "Observed": len(given),
                    "credalnet": cost(ours),
                    "Per 1,000 variables": duration(ours.seconds and 1000 * ours.seconds / size),
                    "pyAgrum": cost(theirs),
                    "Speed-up": ratio(theirs.seconds, ours.seconds),
                    "Propagation alone": " and ".join(map(duration, busy)),
                    "Speed-up on that": ratio(*busy[::-1]),
                    "pyAgrum's largest error": NOTHING if error is None else f"{error:.1g}",
                }
            )
    run.save("polytrees", rows)
    run.table(table)
    run.draw("polytrees", 1, lambda axes: _paint(axes, rows))


def _ends(vertices: Any) -> known.Ends:
    ones = vertices[:, 1].tolist()
    return min(ones), max(ones)


def _by_general_solver(network: CredalNetwork, given: list[int]) -> dict[Any, Any]:
    """The marginals that the evidence moves most: those of its parents."""
    moved = {parent for variable in given for parent in network.parents(variable)}
    found = {v: network.bounds({v: 1}, dict.fromkeys(given, 0), method="vertex") for v in moved}
    return {variable: bounds.outer for variable, bounds in found.items()}


def _largest_difference(ours: Timing, theirs: Timing) -> float | None:
    if not (ours.finished and theirs.finished):
        return None
    return float(np.abs(np.subtract(ours.answers[0]["ends"], theirs.answers[0]["ends"])).max())


def _paint(axes: Any, rows: list[Row]) -> None:
    for observed, line in grouped(rows, lambda row: row["observed"]).items():
        for colour, tool, label in (("C0", "ours", "credalnet"), ("C1", "pyagrum", "pyAgrum")):
            if points := [(row["size"], row[f"{tool}_seconds"]) for row in line if row[f"{tool}_seconds"]]:
                style = "o--" if observed else "o-"
                axes.plot(*zip(*points, strict=True), style, c=colour, label=f"{label}, {observed} observed")
    axes.set(xscale="log", yscale="log", xlabel="variables", ylabel="seconds for all marginals")
    axes.legend()
