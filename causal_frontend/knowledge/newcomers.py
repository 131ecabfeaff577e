"""People with covariates and no outcomes, for whom a study's models are to predict."""

from dataclasses import replace

import numpy as np

from causal_frontend.data.column_kinds import values_of
from causal_frontend.data.columns import binned, pooled
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Range
from causal_frontend.options import InputOptions, listed
from credalnet.backend import GAP, Deadline, read_rows

_REFERENCES = 2000  # rows, among which a person's nearest neighbour is looked for
_FAR = 0.998  # the share of those rows whose own nearest neighbour is nearer


def with_newcomers(
    knowledge: Knowledge, people: object, options: InputOptions, deadline: Deadline
) -> tuple[Knowledge, np.ndarray]:
    """The study, with these people's covariates after its own rows; and who is unlike anybody in it."""
    covariates, study = knowledge.covariates, knowledge.people
    assert covariates is not None
    saved = {name: getattr(options, name) for name in ("encoding", "sheet", "decimal")}
    rows = read_rows(
        people,
        covariates.names,
        keep_missing=True,
        missing=listed(options.missing),
        deadline=deadline,
        **saved,
    )
    rows = binned(rows, {name: listed(cuts) for name, cuts in (options.bins or {}).items()})
    cells, values = dict(study.cells), {}
    for name in covariates.names:
        states = knowledge.states[name]
        numeric = isinstance(states, Range)
        column, labels = pooled([rows], name, None if numeric else tuple(states))
        values[name] = values_of(
            name, column, states if numeric else labels, covariates.encoding.is_category(name)
        )
        cells[name] = np.append(
            cells[name], column if numeric else np.where(column < len(states), column, GAP)
        )
    matrix, novel = covariates.encoding.encode(values)
    unlike = np.any(list(novel.values()), axis=0) | _far(covariates.matrix.dense, matrix.dense, deadline)
    covariates = replace(covariates, newcomers=matrix, predictions={})
    return replace(
        knowledge, rows=replace(study, cells=cells), covariates=covariates, deadline=deadline
    ), unlike


def _far(known: np.ndarray, new: np.ndarray, deadline: Deadline) -> np.ndarray:
    """Each value may be common, and their combination still unheard of."""
    from sklearn.neighbors import NearestNeighbors

    rng = np.random.default_rng(0)
    references = np.unique(known[rng.permutation(len(known))[: 50 * _REFERENCES]], axis=0)
    references = rng.permutation(references)[:_REFERENCES]
    if len(references) < 2 or not known.shape[1]:
        return np.zeros(len(new), bool)
    deadline.check("comparing the people with the study's")
    neighbours = NearestNeighbors(n_neighbors=1).fit(references)
    usual = np.quantile(neighbours.kneighbors()[0], _FAR)
    far = neighbours.kneighbors(new)[0][:, 0] > usual * (1 + 1e-6)
    if 0 < far.sum() * len(known) <= 10**9:  # the other rows may hold somebody nearer
        far[far] = NearestNeighbors(n_neighbors=1).fit(known).kneighbors(new[far])[0][:, 0] > usual
    return far
