"""credalnet with covariates. As for the peers, the time starts with the table in a frame."""

from time import process_time
from typing import Any

import pandas

import causal_frontend
from benchmarks.jobs import learners

VERSION = ""


def confounding(
    data: str, outcome: str, covariates: list[str], points: int, learner: str = ""
) -> dict[str, Any]:
    """The bounds at a limit of 2, alone or as the end of a curve."""
    frame, models = pandas.read_pickle(data), learners.named(learner) if learner else None
    graph, query, limit = (
        f"X -> {outcome}; X <-> {outcome}",
        f"ATE(X, {outcome})",
        f"confounding(X, {outcome}) <=",
    )
    options: dict[str, Any] = {"confidence": 0.95, "time_limit": None}
    start, assume = process_time(), [f"{limit} 2"] * (points == 1)
    study = causal_frontend.Study(graph, frame, covariates=covariates, learner=models, assume=assume)
    found = (
        study.bounds(query, **options)
        if assume
        else study.sensitivity(query, f"{limit} t", 1, 2, points=points, **options).curve[-1]
    )
    return {"seconds": process_time() - start, "interval": [found.lower, found.upper]}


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
