"""How often large-sample intervals cover a population's bounds, and how much wider than them they are."""

import itertools
import statistics
from typing import Any

import numpy as np
import pandas

import causal_frontend
from benchmarks import cohorts, known, problems
from benchmarks.experiments.coverage import CONFIDENCE, judged, shortfall
from benchmarks.report import Row
from benchmarks.run import Run

_LARGE = 3000  # rows, from which the coverage is checked
_MOST_EXCESS = 0.6  # of the finite-sample interval's, at 2,000 rows
# By (Z, X, Y).
_INSTRUMENTS = {
    "Formulas tie": np.array([[[40, 20], [10, 30]], [[10, 20], [40, 30]]]),
    "A useless instrument: all tie": np.ones((2, 2, 2)),
    "No tie": np.array([[[45, 25], [10, 20]], [[15, 10], [25, 50]]]),
}


class _WrongOutcomes:
    """Logistic in all the covariates for the treatment, which is right, but in one alone for the outcome."""

    def __init__(self, size: int) -> None:
        self.size = size

    def fit(self, x: np.ndarray, y: np.ndarray) -> None:
        from sklearn.linear_model import LogisticRegression

        # An outcome is fitted within one arm, and so on fewer rows than the treatment is.
        self.columns = slice(None) if len(y) > 0.7 * self.size else slice(3, 4)
        self.model = LogisticRegression().fit(x[:, self.columns], y)

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.model.predict_proba(x[:, self.columns]))


def ties(run: Run) -> None:
    samples, table = 4 if run.quick else 300, []
    for (name, weights), size in itertools.product(_INSTRUMENTS.items(), (500, 2000, 3000, 30_000)):
        large, finite = (instrument_samples(weights, size, samples, own) for own in (True, False))
        ratio = _mean(large, "excess") / _mean(finite, "excess")
        if size == 2000 and not run.quick and ratio >= _MOST_EXCESS:
            run.require(name, f"the excess width is {ratio:.2f} of the finite-sample interval's")
        line = _line(run, name, size, known.ate_with_instrument(weights), large)
        table.append(line | {"Of the finite-sample one": f"{ratio:.2f}"})
    run.save("ties", table)
    run.table(table)


def instrument_samples(weights: np.ndarray, size: int, samples: int, asymptotic: bool) -> list[Row]:
    cells = pandas.DataFrame(itertools.product((0, 1), repeat=3), columns=list("ZXY"))
    options: dict[str, Any] = {"count": "n", "confidence": CONFIDENCE, "asymptotic": asymptotic}
    return [
        judged(
            causal_frontend.bounds(problems.INSTRUMENT, cells.assign(n=counts), "ATE(X, Y)", **options),
            known.ate_with_instrument(weights),
        )
        for counts in np.random.default_rng(size).multinomial(size, weights.ravel() / weights.sum(), samples)
    ]


def adjusted(run: Run) -> None:
    true, table = cohorts.true_bounds(), []
    for wrong, (size, samples) in itertools.product(
        (False, True), {500: 100, 3000: 300, 30_000: 100}.items()
    ):
        rows = [cohort_sample(size, seed, wrong, true) for seed in range(2 if run.quick else samples)]
        for query in rows[0]:
            name = f"{query}, {'wrong outcome model' if wrong else 'default models'}"
            table.append(_line(run, name, size, true[query], [row[query] for row in rows]))
    table.sort(key=lambda line: line["Case"])
    run.save("adjusted", table)
    run.table(table)


def cohort_sample(size: int, seed: int, wrong: bool, true: dict[str, known.Ends]) -> dict[str, Row]:
    learner = _WrongOutcomes(size) if wrong else None
    study = causal_frontend.Study(
        "X -> Y", cohorts.cohort(size, seed), covariates=cohorts.names(), learner=learner
    )
    return {q: judged(study.bounds(q, confidence=CONFIDENCE), true[q]) for q in ("PNS(X, Y)", "ATE(X, Y)")}


def _mean(rows: list[Row], key: str) -> float:
    return statistics.fmean(row[key] for row in rows)


def _line(run: Run, name: str, size: int, true: known.Ends, rows: list[Row]) -> Row:
    if size >= _LARGE:
        run.require(f"{name} at {size} rows", shortfall(sum(row["covers"] for row in rows), len(rows)))
    return {
        "Case": name,
        "True bounds": f"[{true[0]:.3f}, {true[1]:.3f}]",
        "Rows": f"{size:,}",
        "Samples": len(rows),
        "Coverage": f"{_mean(rows, 'covers'):.1%}",
        "Mean excess width": f"{_mean(rows, 'excess'):.3f}",
    }
