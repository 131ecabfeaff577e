"""DoubleML's interactive regression model."""

from time import process_time
from typing import Any

import doubleml
import numpy as np
import pandas

from benchmarks.jobs import learners

VERSION = doubleml.__version__


def sensitivity(data: str, outcome: str, covariates: list[str], points: int, learner: str) -> dict[str, Any]:
    """Its own model of confounding, by shares of explained variance, at as many strengths."""
    frame, (classifier, regressor), start = pandas.read_pickle(data), learners.named(learner), process_time()
    np.random.seed(0)
    table = doubleml.DoubleMLData(frame, y_col=outcome, d_cols="X", x_cols=covariates)
    found = doubleml.DoubleMLIRM(table, ml_g=regressor, ml_m=classifier, n_folds=5).fit()
    for share in np.linspace(0, 0.1, points).tolist():
        found.sensitivity_analysis(cf_y=share, cf_d=share)
    return {"seconds": process_time() - start}


def effect(
    data: str, outcome: str, covariates: list[str], learner: str, clusters: str | None = None
) -> dict[str, Any]:
    frame, (classifier, regressor), start = pandas.read_csv(data), learners.named(learner), process_time()
    np.random.seed(0)  # its folds come from the global generator
    table = doubleml.DoubleMLData(frame, y_col=outcome, d_cols="X", x_cols=covariates, cluster_cols=clusters)
    found = doubleml.DoubleMLIRM(table, ml_g=regressor, ml_m=classifier, n_folds=5).fit()
    value, interval = float(found.coef[0]), found.confint().to_numpy()[0].tolist()
    return {"seconds": process_time() - start, "lower": value, "upper": value, "interval": interval}
