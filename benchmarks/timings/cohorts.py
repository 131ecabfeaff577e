"""Estimates with covariates: beside dualbounds and DoubleML, and as the rows grow."""

from typing import Any

from benchmarks import cohorts
from benchmarks.report import NOTHING, cost, duration, ratio
from benchmarks.run import Run
from benchmarks.tool import Timing

_BENEFIT = "P(W(X=1) > W(X=0))"
_CONTESTS = [
    ("dualbounds", "benefit", "Y", "PNS(X, Y)", "", False),
    ("dualbounds", "benefit", "W", _BENEFIT, "", False),
    ("dualbounds", "benefit", "Y", "PNS(X, Y)", "", True),
    ("doubleml", "effect", "W", "ATE(X, W)", "linear", True),
    ("doubleml", "effect", "W", "ATE(X, W)", "forests", True),
]
_CURVES = [
    (5000, 50, "Y", ""),
    (5000, 20, "Y", "forests"),
    (5000, 20, "W", "forests"),
    (5000, 6, "Y", "linear"),
    (1_000_000, 20, "Y", ""),
]
_CLUSTERED = [(5000, 100, "linear"), (50_000, 1000, "linear"), (5000, 100, "forests")]


def estimators(run: Run) -> None:
    size, path, table = 1000 if run.quick else 5000, run.scratch / "cohort.csv", []
    for peer, job, outcome, query, learner, curved in _CONTESTS:
        cohorts.cohort(size, 0, curved=curved).to_csv(path, index=False)
        true = cohorts.true_bounds(curved)
        given: dict[str, Any] = {"data": path, "outcome": outcome, "covariates": cohorts.names()}
        given |= {"limit": 120, "budget": 1 if run.quick else 4} | ({"learner": learner} if learner else {})
        ours, theirs = (
            run.tool("cohorts").time("estimate", query=query, **given),
            run.tool(peer).time(job, **given),
        )
        run.require(query, ours.problem or _misses(ours, true[query]))
        if theirs.problem != "absent":
            run.require(f"{peer} on {query}", theirs.problem or _misses(theirs, true[query]))
            # Linear models of a curved outcome give valid but wider bounds.
            if learner or not curved:
                run.require(f"{peer} on {query}", disagreement(ours, theirs))
        table.append(
            {
                "Query": query,
                "Outcome": "curved" if curved else "linear",
                "Models": learner or "each one's default",
                "Truth": _shown(*true[query]),
                "credalnet": _answer(ours),
                "Peer": f"{peer} {_answer(theirs)}",
                "Time": f"{duration(ours.seconds)} and {duration(theirs.seconds)}",
                "Speed-up": ratio(theirs.seconds, ours.seconds),
            }
        )
    run.save("estimators", table)
    run.say(f"{size:,} rows. Each estimate is followed by its 95% interval.")
    run.table(table)


def clusters(run: Run) -> None:
    path, table = run.scratch / "sites.csv", []
    given: dict[str, Any] = {"outcome": "W", "clusters": "site", "limit": 300}
    for size, count, learner in [(1000, 50, "linear")] if run.quick else _CLUSTERED:
        cohorts.clustered(size, count).to_csv(path, index=False)
        both = given | {"data": path, "covariates": cohorts.names(), "learner": learner, "budget": 2}
        ours = run.tool("cohorts").time("estimate", query="ATE(X, W)", **both)
        theirs = run.tool("doubleml").time("effect", **both)
        run.require(f"{count} clusters", ours.problem or _misses(ours, (1, 1)))
        if theirs.problem != "absent":
            run.require(f"doubleml on {count} clusters", theirs.problem or disagreement(ours, theirs))
        table.append(
            {
                "Rows": f"{size:,}",
                "Clusters": f"{count:,}",
                "Models": learner,
                "credalnet": _answer(ours),
                "DoubleML": _answer(theirs),
                "Time": f"{duration(ours.seconds)} and {duration(theirs.seconds)}",
                "Speed-up": ratio(theirs.seconds, ours.seconds),
            }
        )
    run.save("clusters", table)
    run.table(table)


def cluster_size(run: Run) -> None:
    path, size, table = run.scratch / "sites.pickle", 5000 if run.quick else 1_000_000, []
    cohorts.clustered(size, size // 100, 20).to_pickle(path)
    given: dict[str, Any] = {"data": path, "outcome": "W", "clusters": "site", "limit": 300, "repeats": 1}
    for label, more in (("20 numbers", []), ("20 numbers and the cluster", ["site"])):
        covariates = cohorts.names(20) + more
        ours = run.tool("cohorts").time("estimate", query="ATE(X, W)", covariates=covariates, **given)
        run.require(label, ours.problem or _misses(ours, (1, 1)))
        table.append({"Covariates": label, "Answer": _answer(ours), "Cost": cost(ours)})
    run.save("cluster-size", table)
    run.say(f"{size:,} rows in {size // 100:,} clusters.")
    run.table(table)


def cohort_size(run: Run) -> None:
    path, true, table = run.scratch / "cohort.pickle", cohorts.true_bounds()["PNS(X, Y)"], []
    for size in (1000, 10_000) if run.quick else (10_000, 100_000, 300_000, 1_000_000):
        cohorts.cohort(size, 0, 20).to_pickle(path)
        given = {"data": path, "outcome": "Y", "covariates": cohorts.names(20), "query": "PNS(X, Y)"}
        ours = run.tool("cohorts").time("estimate", limit=300, repeats=1, **given)  # type: ignore[arg-type]
        run.require(f"{size:,} rows", ours.problem or _misses(ours, true))
        each = duration(ours.seconds and ours.seconds / size * 1e5)
        table.append(
            {"Rows": f"{size:,}", "Answer": _answer(ours), "Cost": cost(ours), "Per 100,000 rows": each}
        )
    run.save("cohort-size", table)
    run.say(f"The true bounds are {_shown(*true)}.")
    run.table(table)


def confounding_curves(run: Run) -> None:
    path, table = run.scratch / "cohort.pickle", []
    for size, count, outcome, learner in [(1000, 6, "Y", "linear")] if run.quick else _CURVES:
        cohorts.cohort(size, 0, count).to_pickle(path)
        given: dict[str, Any] = {
            "data": path,
            "outcome": outcome,
            "covariates": cohorts.names(count),
            "learner": learner,
        }
        given |= {"limit": 900, "repeats": 1}
        single, curve = (
            run.tool("cohorts").time("confounding", points=points, **given) for points in (1, 11)
        )
        theirs = run.tool("doubleml").time("sensitivity", points=11, **given) if learner else None
        run.require(f"a curve on {size:,} rows", single.problem or curve.problem)
        table.append(
            {
                "Rows": f"{size:,}",
                "Covariates": count,
                "Outcome": "binary" if outcome == "Y" else "numeric",
                "Models": learner or "default",
                "One query": cost(single),
                "The curve": cost(curve),
                "In queries": ratio(curve.seconds, single.seconds),
                "DoubleML": duration(theirs.seconds) if theirs else NOTHING,
            }
        )
    run.save("confounding-curves", table)
    run.table(table)


def disagreement(ours: Timing, theirs: Timing) -> str | None:
    """A complaint, if two estimates of an end differ by more than the margin of either's interval."""
    for number, end in enumerate(("lower", "upper")):
        answers = [timing.answers[0] for timing in (ours, theirs) if timing.answers]
        margin = max(abs(answer["interval"][number] - answer[end]) for answer in answers)
        if abs(answers[0][end] - answers[-1][end]) > margin:
            return f"the {end} ends differ by more than {margin:.2g}"
    return None


def _misses(ours: Timing, true: tuple[float, float]) -> str | None:
    """One sample may miss by chance, so each margin is doubled."""
    answer = ours.answers[0]
    low, high = (
        2 * limit - answer[end] for limit, end in zip(answer["interval"], ("lower", "upper"), strict=True)
    )
    return None if low <= true[0] and true[1] <= high else f"{_answer(ours)} is far from {_shown(*true)}"


def _shown(lower: float, upper: float) -> str:
    return f"{lower:.3f}" if lower == upper else f"[{lower:.3f}, {upper:.3f}]"


def _answer(timing: Timing) -> str:
    if not timing.answers:
        return NOTHING
    answer = timing.answers[0]
    return f"{_shown(answer['lower'], answer['upper'])} in {_shown(*answer['interval'])}"
