"""How often large-sample intervals cover with clusters, surveys, thin evidence, selection and attrition."""

import statistics
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas
from scipy.special import expit, ndtri
from scipy.stats import norm

import causal_frontend
from benchmarks import known
from benchmarks.experiments.coverage import CONFIDENCE, judged
from benchmarks.report import Row
from benchmarks.run import Run
from credalnet import Bounds

_LEAST_COVERAGE = 0.93
Trial = Callable[[np.random.Generator], tuple[Bounds, known.Ends]]  # an interval, and the true bounds


def _interval(graph: str, columns: dict[str, Any], query: str = "ATE(X, Y)", **options: Any) -> Bounds:
    table = pandas.DataFrame(columns)
    return causal_frontend.bounds(graph, table, query, confidence=CONFIDENCE, asymptotic=True, **options)


def _coin(rng: np.random.Generator, chances: Any) -> np.ndarray:
    return (rng.random(len(chances)) < chances).astype(int)


def _cluster_trial(count: int, rng: np.random.Generator) -> tuple[Bounds, known.Ends]:
    """Half of the clusters are treated. They have 10 to 50 rows, and risks from 0.1 to 0.6."""
    cluster = np.repeat(np.arange(count), rng.integers(10, 51, count))
    x = cluster % 2
    y = _coin(rng, rng.uniform(0.1, 0.6, count)[cluster] + 0.1 * x)
    return _interval("X -> Y", {"X": x, "Y": y, "cluster": cluster}, clusters="cluster"), (0.1, 0.1)


def _survey(rng: np.random.Generator) -> tuple[Bounds, known.Ends]:
    """Four clusters from each of 12 strata. The effect is larger where the weights are."""
    cluster, weights, effects = np.repeat(np.arange(48), 40), np.linspace(1, 5, 12), np.linspace(0, 0.3, 12)
    stratum, x = cluster // 4, rng.integers(2, size=len(cluster))
    effect = effects[stratum] + rng.uniform(-0.1, 0.1, 48)[cluster]
    y = _coin(rng, rng.uniform(0.15, 0.45, 48)[cluster] + effect * x)
    columns = {"X": x, "Y": y, "unit": cluster % 4, "stratum": stratum, "w": weights[stratum]}
    true = float(np.average(effects, weights=weights))
    return _interval("X -> Y", columns, weights="w", clusters="unit", strata="stratum"), (true, true)


def _rare(rng: np.random.Generator) -> tuple[Bounds, known.Ends]:
    """About 50 of 4,000 are treated, and the risk is 3% in either arm."""
    a = rng.normal(size=4000)
    columns = {"a": a, "X": _coin(rng, expit(0.5 * a - 4.5)), "Y": _coin(rng, expit(0.4 * a - 3.5))}
    return _interval("X -> Y", columns, covariates=["a"]), (0, 0)


def _heavy_weights(rng: np.random.Generator) -> tuple[Bounds, known.Ends]:
    """Pareto's weights with the index 1.2, which have no variance."""
    x = rng.integers(2, size=1000)
    columns = {"X": x, "Y": _coin(rng, 0.2 + 0.15 * x), "w": 1 + rng.pareto(1.2, 1000)}
    return _interval("X -> Y", columns, weights="w"), (0.15, 0.15)


def _selection(rng: np.random.Generator) -> tuple[Bounds, known.Ends]:
    """600 cases and 600 controls, with a prevalence from 2% to 10%."""
    exposed, y = np.array([0.3, 0.6]), np.repeat([0, 1], 600)

    def effect(prevalence: float) -> float:
        cells = np.array([1 - exposed, exposed]) * [1 - prevalence, prevalence]
        return float(np.diff(cells[:, 1] / cells.sum(axis=1))[0])

    columns, assume = {"X": _coin(rng, exposed[y]), "Y": y}, ["P(Y=1) >= 0.02", "P(Y=1) <= 0.1"]
    return _interval("X -> Y -> S; S [selected]", columns, assume=assume), (effect(0.02), effect(0.1))


def _dropout(rng: np.random.Generator) -> tuple[Bounds, known.Ends]:
    """Of 3,000, those with a side effect W mostly drop out. It shares a hidden cause with the outcome."""
    x, u = rng.integers(2, size=(2, 3000))
    w, y = _coin(rng, 0.1 + 0.3 * x + 0.4 * u), _coin(rng, 0.2 + 0.2 * x + 0.4 * u)
    gone = _coin(rng, 0.1 + 0.5 * w)
    columns = {"X": x, "W": w, "S": gone, "Y": np.where(gone, np.nan, y)}
    return _interval("X -> W -> S; X -> Y; W <-> Y", columns, keep_missing=True), (0.2, 0.2)


def _lee(rng: np.random.Generator) -> tuple[Bounds, known.Ends]:
    """3,000 rows and three covariates, of which one predicts the outcome. 60% and 70% are observed."""
    (a, b, c, noise), x, rank = rng.normal(size=(4, 3000)), rng.integers(2, size=3000), rng.random(3000)
    seen = (rank < 0.6 + 0.1 * x).astype(int)
    columns = {"a": a, "b": b, "c": c, "X": x, "S": seen, "Y": seen * (0.5 * x + a + noise)}
    query = "ATE(X, Y | S(X=0)=1, S(X=1)=1)"
    found = _interval(
        "X -> S; X -> Y; S <-> Y", columns, query, covariates=list("abc"), assume="monotone(X, S)"
    )
    trimmed = float(norm.pdf(ndtri(6 / 7)) / (6 / 7))
    return found, (0.5 - trimmed, 0.5 + trimmed)


TRIALS: dict[str, tuple[Trial, int]] = {
    "A trial of 30 clusters": (partial(_cluster_trial, 30), 1000),
    "A trial of 200 clusters": (partial(_cluster_trial, 200), 1000),
    "A stratified, weighted survey": (_survey, 1000),
    "A rare treatment and a rare outcome": (_rare, 150),
    "Heavy-tailed weights": (_heavy_weights, 1000),
    "Selection: a case-control study": (_selection, 200),
    "Dropout at random": (_dropout, 200),
    "Lee's bounds with covariates": (_lee, 100),
}


def coverage_of(run: Run, name: str, trial: Trial, samples: int) -> Row:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = [
            trial(np.random.default_rng([samples, seed])) for seed in range(1 if run.quick else samples)
        ]
    rows, true = [judged(*each) for each in results], results[0][1]
    covered = statistics.fmean(row["covers"] for row in rows)
    if not run.quick and covered < _LEAST_COVERAGE:
        run.require(name, f"the coverage is {covered:.1%}")
    return {
        "Case": name,
        "True bounds": f"[{true[0]:.3f}, {true[1]:.3f}]",
        "Samples": len(rows),
        "Coverage": f"{covered:.1%}",
        "Mean excess width": f"{statistics.fmean(row['excess'] for row in rows):.3f}",
    }


def designs(run: Run) -> None:
    table = [coverage_of(run, name, *trial) for name, trial in TRIALS.items()]
    run.save("designs", table)
    run.table(table)
