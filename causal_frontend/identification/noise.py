"""The sampling error of an identified query."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causal_frontend.identification.terms import Identified
from causal_frontend.identification.values import Observed
from credalnet.arrays import Floats
from credalnet.limits import Deadline
from credalnet.tables import Counts
from credalnet.tables.counts import merge_rows

_MOST_PROBES, _LEAST_PROBES = 2_000, 200
_STEP = 1e-5


def exact_interval(query: Identified, counts: Counts, confidence: float) -> tuple[float, float]:
    """From Clopper–Pearson intervals on every frequency that the formulas read, in samples of any size."""
    return query.ends(Observed(counts.table, rate=(1 - confidence) / max(len(query.frequencies), 1)))


def standard_errors(
    query: Identified, counts: Counts, squares: Floats, seed: int, deadline: Deadline
) -> Sequence[float]:
    """Of both ends, by the delta method. `squares` has each row's sum of squared weights.

    The variance is the sum over the cells of the squared slope times `squares`. Where the cells are many,
    moving them all at once with random signs estimates that sum.
    """
    columns = query.variables
    if not columns:
        return 0.0, 0.0
    codes = counts.codes.T[[counts.columns.index(v) for v in columns]]
    codes, (weights, squares) = merge_rows(codes, np.array([counts.weights, squares]))
    small = replace(counts, columns=columns, codes=codes.T, weights=weights)

    def ends(moved: Floats) -> Floats:
        return np.array(query.ends(Observed(replace(small, weights=moved).table)))

    centre, steps, changes = ends(weights), _STEP * np.sqrt(squares), []
    each, random = len(weights) <= _MOST_PROBES, np.random.default_rng(seed)
    for probe in range(min(len(weights), _MOST_PROBES)):
        if each or probe < _LEAST_PROBES:
            deadline.check("finding a standard error")
        elif deadline.passed:
            break
        signs = np.arange(len(weights)) == probe if each else random.choice([-1, 1], len(weights))
        changes.append((ends(weights + signs * steps) - centre) / _STEP)
    return np.sqrt((np.sum if each else np.mean)(np.square(changes), axis=0)).tolist()
