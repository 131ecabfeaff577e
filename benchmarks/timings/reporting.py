"""What a formula and a sensitivity curve cost, in processor time and in single queries."""

import itertools
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import causal_frontend as cf
from benchmarks.report import duration, ratio
from benchmarks.run import Run
from credalnet import TooLargeError

_INSTRUMENT, _COVARIATE = "Z -> X -> Y; X <-> Y", "Z -> X; Z -> Y; X -> Y"
_HARMED, _DEFIERS = "P(Y(X=1) < Y(X=0)) <= {}", "P(X(Z=1)=0, X(Z=0)=1) <= {}"
_CURVES = [
    ("ATE, share harmed", _INSTRUMENT, 2, "ATE(X, Y)", _HARMED, None),
    ("The same with confidence", _INSTRUMENT, 2, "ATE(X, Y)", _HARMED, 0.95),
    ("The same, three states of Z", _INSTRUMENT, 3, "ATE(X, Y)", _HARMED, None),
    ("PNS given a covariate, share harmed", _COVARIATE, 2, "PNS(X, Y)", _HARMED, None),
    ("RR, share harmed", _INSTRUMENT, 2, "RR(X, Y)", _HARMED, None),
    ("LATE, share of defiers", _INSTRUMENT, 2, "LATE(X, Y, Z)", _DEFIERS, None),
    ("PN, share harmed, with confidence", "X -> Y; X <-> Y", 2, "PN(X, Y)", _HARMED, 0.95),
    (
        "ATE, share harmed among those who would have Y=1",
        _INSTRUMENT,
        2,
        "ATE(X, Y)",
        "P(Y(X=1)=0 | Y(X=0)=1) <= {}",
        None,
    ),
    ("Two polytopes: PNS given a covariate, with confidence", _COVARIATE, 2, "PNS(X, Y)", _HARMED, 0.95),
]


def _table(z: int, x: int = 2, y: int = 2) -> pd.DataFrame:
    """X leans towards Z, and Y towards X."""
    table = pd.DataFrame(itertools.product(range(z), range(x), range(y)), columns=list("ZXY"))
    noise = np.random.default_rng(0).integers(90, 110, len(table))
    return table.assign(n=noise * (1 + 2 * (table.Z % x == table.X)) * (1 + (table.X % y == table.Y)))


def _seconds(work: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def curves(run: Run) -> None:
    rows, repeats = [], 1 if run.quick else 15
    for name, graph, size, query, assumption, confidence in _CURVES:
        study = partial(cf.Study, graph, _table(size), count="n")
        curve = partial(study().sensitivity, query, assumption.format("t"), 0, 0.5, confidence=confidence)
        sweep = curve()
        point = sweep.curve[-3]
        single = partial(study(assume=assumption.format(point.t)).bounds, query, confidence=confidence)
        run.require(name, None if np.allclose(single().outer, point.outer) else "the curve misses the query")
        whole, one = _seconds(curve, repeats), _seconds(single, repeats)
        cells = {"Curve": name, "Points": len(sweep.curve), "Complete": "yes" if sweep.complete else "no"}
        rows.append(cells | {"Time": duration(whole), "One query": duration(one), "Ratio": ratio(whole, one)})
    run.save("curves", rows)
    run.table(rows)


def _terms(study: cf.Study) -> str:
    try:
        formula = study.formula("ATE(X=1 vs 0, Y)")
    except TooLargeError:
        return "refused"
    return f"{len(formula.lower)} and {len(formula.upper)}"


def formulas(run: Run) -> None:
    rows, sizes = (
        [],
        [(2, 2, 2), (3, 3, 3), (3, 2, 2), (4, 2, 2), (5, 2, 2), (2, 3, 2), (2, 2, 3), (2, 2, 4), (8, 2, 2)],
    )
    for size in sorted(sizes[: 2 if run.quick else None]):
        work = partial(_terms, cf.Study(_INSTRUMENT, _table(*size), count="n"))
        cells = {"States of Z, X, Y": ", ".join(map(str, size)), "Terms": work()}
        rows.append(cells | {"Time": duration(_seconds(work, 1 if run.quick else 3))})
    run.save("formulas", rows)
    run.table(rows)
