"""dualbounds with its default models, called as in its own examples."""

from time import process_time
from typing import Any

import dualbounds
import pandas

VERSION = dualbounds.__version__


def benefit(data: str, outcome: str, covariates: list[str]) -> dict[str, Any]:
    frame, start = pandas.read_csv(data), process_time()
    found = dualbounds.generic.DualBounds(
        f=lambda y0, y1, x: y0 < y1,
        outcome=frame[outcome],
        treatment=frame["X"],
        covariates=frame[covariates],
    ).fit(nfolds=5, verbose=False, suppress_warning=True)
    (lower, upper), interval = found.estimates, list(found.cis)
    return {"seconds": process_time() - start, "lower": lower, "upper": upper, "interval": interval}
