"""credalnet with covariates. As for the peers, the time starts with the table in a frame."""

from time import process_time
from typing import Any

import pandas

import causal_frontend
from benchmarks.jobs import learners

VERSION = ""


def estimate(
    data: str, outcome: str, covariates: list[str], query: str, learner: str = "", clusters: str | None = None
) -> dict[str, Any]:
    frame = pandas.read_pickle(data) if data.endswith(".pickle") else pandas.read_csv(data)
    if clusters in covariates:
        frame[clusters] = frame[clusters].astype("category")
    models, start = learners.named(learner) if learner else None, process_time()
    found = causal_frontend.bounds(
        f"X -> {outcome}",
        frame,
        query,
        covariates=covariates,
        learner=models,
        clusters=clusters,
        confidence=0.95,
        time_limit=None,
    )
    assert found.plain is not None
    ends = {"lower": found.plain.lower, "upper": found.plain.upper, "interval": [found.lower, found.upper]}
    return {"seconds": process_time() - start, **ends}
