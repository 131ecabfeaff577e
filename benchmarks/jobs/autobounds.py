"""autobounds, called as in its own examples."""

import contextlib
import math
from importlib.metadata import distributions
from time import perf_counter
from typing import Any

import pandas
from autobounds import DAG, causalProblem
from autobounds.ProgramUtils import parse_particular_bound_scip

VERSION = next((each.version for each in distributions() if each.name.startswith("autobounds")), "unknown")


class _Chained(DAG):
    """Its own search for components goes one step, and so fails where hidden causes form a chain."""

    def find_c_components(self) -> list[set[str]]:
        components: list[set[str]] = []
        for variable in self.order:
            linked = self.find_u_linked(variable)
            joined = linked.union(*(each for each in components if each & linked))
            components = [*(each for each in components if not each & linked), joined]
        return components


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
    return _solved(_problem(parents, components, joint, measure, cause, effect), start)


def within_time(seconds: float, data: str, **question: Any) -> dict[str, Any]:
    """What it has proved when the time is up. It returns that only if both searches end, but it logs it."""
    counts, start = pandas.read_csv(data), perf_counter()
    joint = counts.assign(prob=counts["n"] / counts["n"].sum()).drop(columns="n")
    program, ends = _problem(joint=joint, **question).write_program(), [{}, {}]
    with contextlib.suppress(UnboundLocalError):
        ends = program.run_scip(verbose=False, theta=0, maxtime=seconds - (perf_counter() - start))[:2]
    outer = [-1.0, 1.0]
    for end, log in enumerate((program.scip_lower_filename, program.scip_upper_filename)):
        for row in (*parse_particular_bound_scip(log, 0)[1], ends[end]):
            outer[end] = row["dual"] if math.isfinite(row.get("dual", math.nan)) else outer[end]
    return {"seconds": perf_counter() - start, "lower": None, "upper": None, "outer": outer, "exact": False}


def _problem(
    parents: dict[str, list[str]],
    components: list[list[str]],
    joint: pandas.DataFrame,
    measure: str,
    cause: str,
    effect: str,
) -> Any:
    """Each of `components` has one hidden cause."""
    hidden = {f"U{number}": members for number, members in enumerate(components) if len(members) > 1}
    edges = [f"{parent} -> {child}" for child, own in parents.items() for parent in own]
    edges += [f"{name} -> {member}" for name, members in hidden.items() for member in members]
    graph = _Chained() if len(set().union(*components)) < sum(map(len, components)) else DAG()
    graph.from_structure(", ".join(edges), unob=", ".join(hidden))
    problem = causalProblem(graph)
    problem.load_data(joint)
    if measure == "ATE":
        problem.set_ate(cause, effect)
    else:
        problem.set_estimand(problem.p(f"{effect}({cause}=1)=1&{effect}({cause}=0)=0"))
    return problem


def incomplete_query(
    edges: str, hidden: str, data: str, cause: str, effect: str, selected: str, assume: list[list[Any]]
) -> dict[str, Any]:
    """The average effect, among the selected if there is a selection.

    An assumption is an event, a condition, a relation and a number. Each pattern of gaps is a table of its
    own, which is right where the table has the response indicators.
    """
    counts = pandas.read_csv(data)
    table = counts.drop(columns="n").assign(prob=counts["n"] / counts["n"].sum())
    start, graph = perf_counter(), DAG()
    graph.from_structure(edges, unob=hidden)
    problem = causalProblem(graph)
    for _, rows in table.groupby(table.isna().apply(tuple, axis=1)):
        rows = rows.dropna(axis=1)
        whole = len(rows) == len(table) and not selected
        own = rows.astype({name: int for name in rows.columns if name != "prob"})
        problem.load_data(own, cond=[selected] if selected else [], optimize=whole)
    for event, given, relation, number in assume:
        problem.add_assumption(problem.p(event, cond=given or None), relation, number)
    problem.set_ate(cause, effect, cond=f"{selected}=1" if selected else None)
    return _solved(problem, start)


def _solved(problem: Any, start: float) -> dict[str, Any]:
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
