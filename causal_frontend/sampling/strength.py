"""The strength of each measured covariate, on the scale of `confounding(X, Y) <= Γ`.

Leave a covariate out of the model of X, and each row's odds of X change by some factor. Had it been hidden,
Γ would have had to cover those factors, so a high quantile of them is its strength.

The model is the default regression, whatever the study's learner: two fits of a forest differ by more than
most covariates matter. Its terms are chosen once, so that the fits differ by one covariate and nothing else.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from causal_frontend.data.design import Design
from causal_frontend.data.encoding import Matrix, Values, encoding_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.sampling.flexible import chosen_terms
from causal_frontend.sampling.ridge import inverse_logit, logistic
from causal_frontend.sampling.threads import one_thread
from credalnet import InputError
from credalnet.backend import GAP, Deadline, Floats, Ints

QUANTILE = 0.95
_LEAST_ROWS = 10  # of a state that is compared
_MOST_ROWS = 25_000  # of each state
_SEARCHED = 10  # degrees of freedom for a term that was the best of many

Strengths = tuple[tuple[str, float], ...]


def strengths(knowledge: Knowledge, variable: str, seed: int, deadline: Deadline) -> Strengths:
    """Each covariate with its strength, from the strongest."""
    if (covariates := knowledge.covariates) is None:
        raise InputError(
            "calibration measures the strength of covariates, and the study has none",
            "name them in covariates (--covariates)",
        )
    if variable in covariates.names:
        raise InputError(f"{variable!r} is a covariate", "name the treatment, whose odds they change")
    knowledge.model.parents(variable)
    if variable in knowledge.ranges:
        raise InputError(f"{variable!r} is numeric, so it has no odds", "cut it with bins (--bins)")
    store = covariates.predictions.setdefault(seed, {})
    if (key := ("strengths", variable)) not in store:
        with one_thread():
            found = _strengths(_sample(knowledge, variable, seed), covariates.names, deadline)
        store[key] = tuple(sorted(zip(covariates.names, found, strict=True), key=lambda pair: -pair[1]))
    return store[key]


@dataclass(frozen=True)
class _Sample:
    """In random order. The states are numbered from the commonest."""

    matrix: Matrix
    owners: Sequence[str]  # the variable behind each dense column, and then behind each column of codes
    states: Ints
    weights: Floats
    rows: Ints  # of the design
    design: Design


def _sample(knowledge: Knowledge, variable: str, seed: int) -> _Sample:
    assert knowledge.covariates is not None
    people, covariates = knowledge.people, knowledge.covariates
    rows, parents = _informative(knowledge, variable)
    rows, cells = np.random.default_rng(seed).permutation(rows), people.cells[variable]
    groups = sorted((rows[cells[rows] == state] for state in np.unique(cells[rows])), key=len, reverse=True)
    groups = [group for group in groups if len(group) >= _LEAST_ROWS]
    if len(groups) < 2:
        raise InputError(
            f"calibration needs two states of {variable!r} that each arose in {_LEAST_ROWS} rows or more, "
            "without being set by an experiment or fixed by its parents",
            "name a variable that varies in the observational data",
        )
    states, weights = np.full(len(people), GAP), people.weights.astype(float)
    for number, group in enumerate(groups):
        states[group[:_MOST_ROWS]] = number
        weights[group] *= max(len(group) / _MOST_ROWS, 1)
    rows = rows[states[rows] != GAP]
    parts = [(covariates.encoding, covariates.matrix.take(rows))]
    if parents:
        values = {name: each._replace(cells=each.cells[rows]) for name, each in parents.items()}
        parts.append((encoding := encoding_of(values, []), encoding.encode(values)[0]))
    dense: list[str] = []
    coded: list[str] = []
    blocks = []
    for encoding, part in parts:
        owners = [name for name, _ in encoding.columns]
        width = len(owners) - sum(part.widths)
        dense += owners[:width]
        coded += dict.fromkeys(owners[width:])
        blocks.append(part.dense[:, :width])
    matrix = Matrix(
        np.hstack(blocks),
        np.hstack([part.codes for _, part in parts]),
        tuple(width for _, part in parts for width in part.widths),
    )
    return _Sample(matrix, dense + coded, states[rows], weights[rows], rows, people.design)


def _informative(knowledge: Knowledge, variable: str) -> tuple[Ints, Mapping[str, Values]]:
    """The rows in which the variable took its own course and could vary, and its parents' columns."""
    people = knowledge.people
    cells = people.cells[variable]
    natural = [n for n, sample in enumerate(people.samples) if variable not in sample.do]
    usable = (cells != GAP) & (people.weights > 0) & np.isin(people.source, natural)
    rows = np.flatnonzero(usable & (people.source == people.source[usable.argmax()]))
    parents, contexts = {}, np.zeros(len(rows), np.intp)
    for name in knowledge.graph.parents[variable]:
        values = Values(people.cells[name], None if name in knowledge.ranges else knowledge.states[name])
        gaps = values.gaps[rows]
        # An answer that is missing just when this variable says so would give the variable away.
        if not gaps.all() and len(np.unique(cells[rows[gaps]])) != 1:
            parents[name] = values
            if values.categories is not None:
                joint = contexts * (len(values.categories) + 1) + values.cells[rows] - GAP
                contexts = np.unique(joint, return_inverse=True)[1]
    some = np.zeros(len(rows), cells.dtype)
    some[contexts] = cells[rows]
    varies = np.bincount(contexts, cells[rows] != some[contexts]) > 0
    return rows[varies[contexts]], parents


def _strengths(sample: _Sample, names: Sequence[str], deadline: Deadline) -> Iterator[float]:
    """With several states, a row's factor is the greatest for any two of them."""
    least, most = np.zeros((2, len(names), len(sample.rows)), np.float32)
    for state in range(1, sample.states.max() + 1):
        for number, change in enumerate(_changes(sample, state, names, deadline)):
            least[number], most[number] = np.minimum(least[number], change), np.maximum(most[number], change)

    def high(spans: Floats) -> float:
        order = np.argsort(spans)
        shares = np.cumsum(sample.weights[order]) / sample.weights.sum()
        return math.exp(min(spans[order[np.searchsorted(shares, QUANTILE)]], 700))

    return map(high, most - least)


def _changes(sample: _Sample, state: int, names: Sequence[str], deadline: Deadline) -> Iterator[Floats]:
    """For each covariate, what it adds to each row's log odds of this state against the commonest."""
    deadline.check("calibrating the covariates")
    matrix, pair = sample.matrix, np.flatnonzero((sample.states == 0) | (sample.states == state))
    hit, weights = (sample.states[pair] == state) * 1.0, sample.weights[pair] / sample.weights[pair].mean()
    basis, readings = chosen_terms(matrix, pair, hit, weights)
    width = matrix.dense.shape[1]
    owners = [{sample.owners[column] for column in columns if column < width} for columns in readings]
    freedoms = np.where(np.arange(len(owners)) < width, 1, _SEARCHED)

    def fit(terms: np.ndarray, coded: np.ndarray, start: Floats) -> tuple[Floats, Floats]:
        groups = Matrix(basis[:, terms], matrix.codes[:, coded], tuple(np.compress(coded, matrix.widths)))
        model = logistic(groups.take(pair), hit, weights, start[terms])
        return model.predictor(groups.dense, groups.codes), model.slopes

    full, slopes = fit(np.ones(len(owners), bool), np.ones(len(matrix.widths), bool), np.zeros(len(owners)))
    chances = inverse_logit(full[pair])
    for name in names:
        deadline.check("calibrating the covariates")
        terms = np.array([name not in each for each in owners], bool)
        change = full - fit(terms, np.array([name != c for c in sample.owners[width:]], bool), slopes)[0]
        # Chance alone gives a covariate some slope. Take out the mean square that it is expected to add.
        signal = float(weights * chances * (1 - chances) @ change[pair] ** 2)
        scores = np.zeros(len(sample.design.individuals))
        scores[sample.rows[pair]] = weights * (hit - chances) * change[pair]
        noise = freedoms[~terms].sum() * sample.design.error(scores) ** 2
        yield change * (math.sqrt(1 - noise / signal**2) if noise < signal**2 else 0)
