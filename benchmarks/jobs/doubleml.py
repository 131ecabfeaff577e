"""DoubleML's interactive regression model."""

from time import process_time
from typing import Any

import doubleml
import numpy as np
import pandas

from benchmarks.jobs import learners

VERSION = doubleml.__version__


def effect(
    data: str, outcome: str, covariates: list[str], learner: str, clusters: str | None = None
) -> dict[str, Any]:
    frame, (classifier, regressor), start = pandas.read_csv(data), learners.named(learner), process_time()
    np.random.seed(0)  # its folds come from the global generator
    table = doubleml.DoubleMLData(frame, y_col=outcome, d_cols="X", x_cols=covariates, cluster_cols=clusters)
    found = doubleml.DoubleMLIRM(table, ml_g=regressor, ml_m=classifier, n_folds=5).fit()
    value, interval = float(found.coef[0]), found.confint().to_numpy()[0].tolist()
    return {"seconds": process_time() - start, "lower": value, "upper": value, "interval": interval}
