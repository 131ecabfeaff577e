"""autobounds, called as in its own examples."""

from importlib.metadata import distributions
from time import perf_counter
from typing import Any

import pandas
from autobounds import DAG, causalProblem

VERSION = next((each.version for each in distributions() if each.name.startswith("autobounds")), "unknown")


def causal_query(
    parents: dict[str, list[str]],
    components: list[list[str]],
    data: str,
    measure: str,
    cause: str,
    effect: str,
) -> dict[str, Any]:
    counts = pandas.read_csv(data)
    is_markovian = len(components) == len(parents)
    joint = (
        _factorised(counts, parents) if is_markovian else counts.assign(prob=counts["n"] / counts["n"].sum())
    )
    start = perf_counter()
    hidden = {f"U{number}": members for number, members in enumerate(components) if len(members) > 1}
    edges = [f"{parent} -> {child}" for child, own in parents.items() for parent in own]
    edges += [f"{name} -> {member}" for name, members in hidden.items() for member in members]
    graph = DAG()
    graph.from_structure(", ".join(edges), unob=", ".join(hidden))
    problem = causalProblem(graph)
    problem.load_data(joint)
    if measure == "ATE":
        problem.set_ate(cause, effect)
    else:
        problem.set_estimand(problem.p(f"{effect}({cause}=1)=1&{effect}({cause}=0)=0"))
    program = problem.write_program()
    written = perf_counter() - start
    # By default it stops at any interval narrower than theta, which is not the tightest.
    least, most, *_ = program.run_scip(verbose=False, theta=0)
    if not least["end"] == most["end"] == 1:
        return {"seconds": perf_counter() - start, "refuted": True, "exact": False}
    return {
        "seconds": perf_counter() - start,
        # It polls its two SCIP processes after half a second, and then every five.
        "busy_seconds": written + max(least["time"], most["time"]),
        "lower": least["primal"],
        "upper": most["primal"],
        "outer": (least["dual"], most["dual"]),
        "exact": True,
    }


def _factorised(counts: pandas.DataFrame, parents: dict[str, list[str]]) -> pandas.DataFrame:
    """autobounds matches the whole joint distribution, so it gets one with the graph's independences."""
    cells = pandas.MultiIndex.from_product([(0, 1)] * len(parents), names=list(parents))
    joint = (
        counts.groupby(list(parents))["n"].sum().reindex(cells, fill_value=0).reset_index().assign(prob=1.0)
    )
    for variable, own in parents.items():
        totals = joint.groupby(own)["n"].transform("sum") if own else joint["n"].sum()
        joint["prob"] *= joint.groupby([*own, variable])["n"].transform("sum") / totals
    return joint
