"""Limited confounding with covariates: the bounds' coverage and width, and the error for one person."""

import itertools
import statistics
from functools import cache

import numpy as np
import pandas
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import norm

import causal_frontend
from benchmarks import cohorts, known
from benchmarks.experiments.coverage import CONFIDENCE, judged
from benchmarks.report import Row
from benchmarks.run import Run
from credalnet.arrays import Floats

LIMIT = 2.0
_ROWS, _SAMPLES, _PEOPLE = 3000, 200, 4000
_LEAST_COVERAGE, _MOST_WIDTH = 0.93, 1.05
_QUERIES = {"ATE(X, Y)": "Y", "ATE(X, W)": "W", "PNS(X, Y)": "Y"}


def _effects(c: Floats) -> Floats:
    """(end, person). An unseen risk, and one less it, are within the limit of the seen ones."""
    treated = cohorts.propensity(c)

    def risks(x: int, seen: Floats) -> Floats:
        risk = cohorts.risk(c, x, False)
        unseen = (
            np.maximum(risk / LIMIT, 1 - LIMIT * (1 - risk)),
            np.minimum(LIMIT * risk, 1 - (1 - risk) / LIMIT),
        )
        return seen * risk + (1 - seen) * np.array(unseen)

    return risks(1, treated) - risks(0, 1 - treated)[::-1]


def _benefits(c: Floats) -> Floats:
    """(end, person), by a program over the four types in each arm."""
    treated, types = cohorts.propensity(c), np.array(list(itertools.product((0, 1), repeat=2)))
    seen = np.array([np.kron(np.eye(2)[x], types[:, x] == y) for x in (0, 1) for y in (0, 1)])
    risks = [cohorts.risk(c, x, False) for x in (0, 1)]
    targets = np.column_stack([1 - risks[0], risks[0], 1 - risks[1], risks[1]]).ravel()
    limits, each = np.kron([[1, -LIMIT], [-LIMIT, 1]], np.eye(4)), sparse.eye(len(treated))
    costs = np.kron(np.column_stack([1 - treated, treated]), [0, 1, 0, 0])
    rows = sparse.kron(each, limits), np.zeros(costs.size), sparse.kron(each, seen), targets
    return np.array(
        [(linprog(s * costs.ravel(), *rows).x.reshape(costs.shape) * costs).sum(axis=1) for s in (1, -1)]
    )


def _frechet(c: Floats) -> Floats:
    treated, control = (cohorts.risk(c, x, False) for x in (1, 0))
    return np.array([np.maximum(treated - control, 0), np.minimum(treated, 1 - control)])


@cache
def _people() -> tuple[Floats, dict[str, Floats]]:
    c = cohorts.covariates(np.random.default_rng(1), _PEOPLE, 6)
    return c, {"ATE(X, Y)": _effects(c), "PNS(X, Y)": _benefits(c)}


def sharp_bounds() -> dict[str, known.Ends]:
    """Averaged over the covariates. Fréchet's bounds take the noise out of the programs' mean."""
    many, (few, ends) = cohorts.covariates(np.random.default_rng(0), 2_000_000, 6), _people()
    shift = (LIMIT - 1 / LIMIT) * norm.pdf(norm.ppf(LIMIT / (LIMIT + 1)))  # of a normal mean
    benefit = _frechet(many).mean(axis=1) + (ends["PNS(X, Y)"] - _frechet(few)).mean(axis=1)
    found = _effects(many).mean(axis=1), (1 - shift, 1 + shift), benefit
    return {query: (float(low), float(high)) for query, (low, high) in zip(_QUERIES, found, strict=True)}


def _study(size: int, seed: int, outcome: str) -> causal_frontend.Study:
    return causal_frontend.Study(
        f"X -> {outcome}; X <-> {outcome}",
        cohorts.cohort(size, seed, curved=False),
        covariates=cohorts.names(),
        assume=f"confounding(X, {outcome}) <= {LIMIT}",
    )


def confounding(run: Run) -> None:
    true, table = sharp_bounds(), []
    rows: dict[str, list[Row]] = {query: [] for query in _QUERIES}
    for seed in range(1 if run.quick else _SAMPLES):
        studies = {outcome: _study(_ROWS, seed, outcome) for outcome in "YW"}
        for query, outcome in _QUERIES.items():
            found = studies[outcome].bounds(query, confidence=CONFIDENCE, time_limit=None)
            assert found.plain is not None
            rows[query].append(judged(found, true[query]) | {"width": found.plain.upper - found.plain.lower})
    for query, (low, high) in true.items():
        covered, width, excess = (
            statistics.fmean(row[key] for row in rows[query]) for key in ("covers", "width", "excess")
        )
        if not run.quick and (covered < _LEAST_COVERAGE or width > _MOST_WIDTH * (high - low)):
            run.require(
                query, f"the coverage is {covered:.1%}, at {width / (high - low):.3f} of the sharp width"
            )
        table.append(
            {
                "Query": query,
                "Sharp bounds": f"[{low:.3f}, {high:.3f}]",
                "Samples": len(rows[query]),
                "Coverage": f"{covered:.1%}",
                "Of the sharp width": f"{width / (high - low):.3f}",
                "Mean excess width of the interval": f"{excess:.3f}",
            }
        )
    run.save("confounding", table)
    run.table(table)


def individuals(run: Run) -> None:
    (c, true), table = _people(), []
    people = pandas.DataFrame(c.T, columns=cohorts.names())
    for size, query in itertools.product((1000,) if run.quick else (_ROWS, 30_000), true):
        frames = (_study(size, seed, "Y").individuals(query, people) for seed in range(1 if run.quick else 5))
        errors = np.abs([frame[["lower", "upper"]].to_numpy().T - true[query] for frame in frames])
        table.append(
            {
                "Query": query,
                "Rows": f"{size:,}",
                "Mean true width": f"{np.ptp(true[query], axis=0).mean():.3f}",
                "Mean error of an end": f"{errors.mean():.3f}",
                "95% are within": f"{np.quantile(errors, 0.95):.3f}",
            }
        )
    run.save("individuals", table)
    run.table(table)
