"""The evaluation of Zaffalon et al.: the error of EMCC and ApproxLP on random models, and the Asia table."""

import statistics
from typing import Any

import numpy as np
import pandas

import causal_frontend
from benchmarks import known, problems
from benchmarks.cases import NARROWEST, TOLERANCE, Case, as_answer, contradiction, rrmse
from benchmarks.report import NOTHING, Row, grouped
from benchmarks.run import Run
from credalnet import Bounds

_METHODS = ("emcc-plain", "emcc")
_ASIA_ROWS, _ASIA_RUNS = 5000, 71
_ASIA_PUBLISHED = {
    "Bronchitis": (0.65, 0.76),
    "Cancer": (0.37, 0.48),
    "Tuberculosis": (0.36, 0.46),
    "Smoker": (0.23, 0.53),
    "Asia": (0.01, 0.02),
}


def accuracy(run: Run) -> None:
    cases = [case for case in run.cases("synthetic") if case.group == "published"]
    if not cases:
        run.say("The paper's models were not passed, so these are generated ones.")
        cases = problems.random_models(2 if run.quick else 50)
    counts = (2, 20) if run.quick else (2, 6, 20, 60, 200)
    settings = [("approxlp", None), *((method, runs) for method in _METHODS for runs in counts)]
    rows = [row for case in (cases[:6] if run.quick else cases) for row in _errors(run, case, settings)]
    run.save("accuracy", rows)
    by_setting = grouped(rows, lambda row: (row["method"], row["runs"]))
    run.say(f"RRMSE on the {len(rows) // len(settings)} queries that are not identified:")
    run.table([_summary(method, runs, own) for (method, runs), own in by_setting.items()])
    run.draw("accuracy", 2, lambda *panels: _paint(*panels, by_setting, counts))


def _errors(run: Run, case: Case, settings: list[tuple[str, int | None]]) -> list[Row]:
    exact = causal_frontend.bounds(**case.problem, time_limit=run.seconds)
    run.require(case.name, case.fault(as_answer(exact)))
    if not exact.exact or exact.upper - exact.lower < NARROWEST:
        return []
    rows, kind = [], causal_frontend.read_model(case.problem["model"]).kind
    for method, runs in settings:
        found = causal_frontend.bounds(**case.problem, method=method, runs=runs, time_limit=6 * run.seconds)
        run.require(f"{method} on {case.name}", contradiction(as_answer(found), as_answer(exact), TOLERANCE))
        error = rrmse((found.lower, found.upper), (exact.lower, exact.upper))
        rows.append({"name": case.name, "kind": kind, "method": method, "runs": runs, "rrmse": error})
    return rows


def _errors_of(rows: list[Row], kind: str | None = None) -> list[float]:
    return [row["rrmse"] for row in rows if kind in (None, row["kind"])]


def _summary(method: str, runs: int | None, rows: list[Row]) -> Row:
    errors, confounded = _errors_of(rows), _errors_of(rows, "quasi-Markovian")
    return {
        "Method": f"`{method}`",
        "Runs": runs or NOTHING,
        "Median": f"{statistics.median(errors):.3f}",
        "Upper quartile": f"{np.quantile(errors, 0.75):.3f}",
        "Worst": f"{max(errors):.3f}",
        "Median, quasi-Markovian": f"{statistics.median(confounded):.3f}" if confounded else NOTHING,
    }


def _paint(by_runs: Any, by_method: Any, rows: dict[tuple, list[Row]], counts: tuple[int, ...]) -> None:
    for method in _METHODS:
        quartiles = [np.quantile(_errors_of(rows[method, runs]), [0.25, 0.5, 0.75]) for runs in counts]
        low, middle, high = np.transpose(quartiles)
        by_runs.plot(counts, middle, "o-", label=method)
        by_runs.fill_between(counts, low, high, alpha=0.2)
    by_runs.set(xscale="log", xlabel="runs", ylabel="RRMSE: median and quartiles")
    by_runs.set_xticks(counts, map(str, counts))
    by_runs.legend()
    compared = [*((method, counts[-1]) for method in _METHODS), ("approxlp", None)]
    by_method.boxplot([_errors_of(rows[each], "quasi-Markovian") for each in compared])
    by_method.set_xticks([1, 2, 3], [method for method, _ in compared])
    by_method.set(xlabel=f"quasi-Markovian models, {counts[-1]} runs", ylabel="RRMSE")


def asia(run: Run) -> None:
    names, joint = problems.asia()
    cells = pandas.DataFrame(list(np.ndindex(joint.shape)), columns=names)
    counts = np.random.default_rng(0).multinomial(_ASIA_ROWS, joint.ravel())
    population, sample = (
        causal_frontend.Study(problems.ASIA, cells.assign(n=weights), count="n")
        for weights in (joint.ravel(), counts)
    )
    rows = []
    for cause, published in list(_ASIA_PUBLISHED.items())[: 2 if run.quick else None]:
        query = f"PNS({cause}, Dyspnoea)"
        true, exact = population.bounds(query), sample.bounds(query)
        if cause == "Bronchitis":
            family = np.einsum(joint, range(len(names)), [*map(names.index, ("Either", cause, "Dyspnoea"))])
            formula = Case(query, "asia", {}, "exact", known.pns_given_covariates(family))
            run.require(query, formula.fault(as_answer(true)))
        run.require(query, None if true.exact and exact.exact else "it is not exact")
        rows.append({"Cause": cause, "Population": _shown(true), "Sample": _shown(exact)})
        for method in ("approxlp", *_METHODS):
            found = sample.bounds(query, method=method, runs=None if method == "approxlp" else _ASIA_RUNS)
            run.require(f"{method} on {query}", contradiction(as_answer(found), as_answer(exact), TOLERANCE))
            rows[-1][f"`{method}`"] = _shown(found)
        rows[-1]["The paper's sample"] = "[{:.2f}, {:.2f}]".format(*published)
    run.save("asia", rows)
    run.table(rows)


def _shown(bounds: Bounds) -> str:
    return f"[{bounds.lower:.3f}, {bounds.upper:.3f}]"
