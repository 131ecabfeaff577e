"""How often `confidence=0.95` covers a population's bounds, and how much wider than them it is."""

import itertools
import statistics
from collections.abc import Callable

import numpy as np
import pandas
from scipy.stats import binom

import causal_frontend
from benchmarks import known, problems
from benchmarks.cases import TOLERANCE
from benchmarks.report import Row, grouped
from benchmarks.run import Run
from credalnet import Bounds
from credalnet.arrays import Floats

CONFIDENCE = 0.95
_FALSE_ALARM = 1e-4
# The published tables have empty or rare cells, so each graph also gets a population without any.
_EVEN_INSTRUMENT = np.array([[[45, 25], [10, 20]], [[15, 10], [25, 50]]])
_EVEN_COVARIATE = np.array([[[42, 18], [12, 28]], [[16, 24], [12, 48]]])
_INSTRUMENT = problems.INSTRUMENT, "ATE(X, Y)", known.ate_with_instrument
_COVARIATE = problems.COVARIATE, "PNS(X, Y)", known.pns_given_covariates
_POPULATIONS: dict[str, tuple[Floats, str, str, Callable[[Floats], known.Ends]]] = {
    "Instrument, lipid trial": (problems.LIPID, *_INSTRUMENT),
    "Instrument, no rare cell": (_EVEN_INSTRUMENT, *_INSTRUMENT),
    "Drug graph, drug study": (problems.DRUG, *_COVARIATE),
    "Drug graph, no rare cell": (_EVEN_COVARIATE, *_COVARIATE),
}


def coverage(run: Run) -> None:
    samples, rows, table = 4 if run.quick else 500, [], []
    cells = pandas.DataFrame(itertools.product((0, 1), repeat=3), columns=list("ZXY"))
    for name, (weights, model, query, formula) in _POPULATIONS.items():
        true, own = formula(weights), []
        for size in (100, 1000, 10_000):
            for counts in np.random.default_rng(size).multinomial(
                size, weights.ravel() / weights.sum(), samples
            ):
                found = causal_frontend.bounds(
                    model, cells.assign(n=counts), query, count="n", confidence=CONFIDENCE
                )
                own.append({"population": name, "rows": size} | judged(found, true))
        rows += own
        for size, group in grouped(own, lambda row: row["rows"]).items():
            covered = sum(row["covers"] for row in group)
            run.require(f"{name} at {size} rows", shortfall(covered, samples))
            table.append(
                {
                    "Population": name,
                    "True bounds": f"[{true[0]:.3f}, {true[1]:.3f}]",
                    "Rows": f"{size:,}",
                    "Coverage": f"{covered / samples:.1%}",
                    "Mean excess width": f"{statistics.fmean(row['excess'] for row in group):.3f}",
                    "Plain bounds cover": f"{statistics.fmean(row['plain_covers'] for row in group):.1%}",
                    "Exact": f"{statistics.fmean(row['exact'] for row in group):.1%}",
                }
            )
    run.save("coverage", rows)
    run.say(f"Each line is {samples} samples.")
    run.table(table)


def shortfall(covered: int, samples: int) -> str | None:
    """A complaint, if chance cannot explain so few covering intervals."""
    return (
        f"only {covered} of {samples} cover"
        if binom.cdf(covered, samples, CONFIDENCE) < _FALSE_ALARM
        else None
    )


def judged(found: Bounds, true: known.Ends) -> Row:
    def covers(bounds: Bounds) -> bool:
        return bool(bounds.lower - TOLERANCE <= true[0] and true[1] <= bounds.upper + TOLERANCE)

    assert found.plain is not None
    return {
        "lower": found.lower,
        "upper": found.upper,
        "exact": found.exact,
        "covers": covers(found),
        "excess": found.upper - found.lower - (true[1] - true[0]),
        "plain_covers": covers(found.plain),
    }
