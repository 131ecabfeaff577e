"""Looks for dependences in a table that its graph rules out, as a forgotten arrow would leave.

Each variable should be independent of each earlier one, given its parents in the endogenous network. The
evidence against that is the likelihood with the earlier one, averaged over Jeffreys' prior, divided by the
best likelihood without it. Under independence its mean is at most one, however sparse the table. So by
Markov's inequality it exceeds 1 / p with probability at most p.
"""

import math
from collections.abc import Iterator

import numpy as np

from causal_frontend.data.factorisation import conditionals
from causal_frontend.data.samples import Sample
from causal_frontend.notes import Doubt
from credalnet.backend import MAX_TABLE_CELLS, Deadline, Floats, Ints

_FALSE_ALARM = 0.01  # for all of a table's pairs together
_MOST_WORK = 2 * 10**7  # pairs times distinct rows; past this, only the nearest pairs are tested


def dependence_note(sample: Sample, deadline: Deadline) -> Doubt | None:
    """Words on the clearest such dependence. Weights that are not counts cannot be judged."""
    counts = sample.counts
    tests = list(_independences(sample)) if counts.whole_counts else []
    if not tests:
        return None
    reach = max(1, _MOST_WORK // (len(tests) * len(counts.weights)))
    strongest, found = math.log(sum(len(others[-reach:]) for _, _, others in tests) / _FALSE_ALARM), None
    sizes = {name: len(states) for name, states in counts.states.items()}
    column = dict(zip(counts.columns, counts.codes.T, strict=True))
    for variable, given, others in tests:
        deadline.check("testing the graph's independences")
        contexts = np.zeros(len(counts.weights), np.intp)
        for name in given:
            contexts = _numbered(contexts * sizes[name] + column[name])
        size, codes = sizes[variable], column[variable]
        if len(contexts) * size > MAX_TABLE_CELLS // 4:
            continue
        best = _log_likelihood(_tally(contexts, codes, size, counts.weights))
        for other in others[-reach:]:
            table = _tally(_numbered(contexts * sizes[other] + column[other]), codes, size, counts.weights)
            # The maximum is quicker to find than the average, and rules most pairs out.
            if _log_likelihood(table) - best > strongest and (gain := _log_average(table) - best) > strongest:
                strongest, found = gain, (variable, given, other)
    if found is None:
        return None
    variable, given, other = found
    return Doubt(
        f"{sample.label or 'the data'} contradict{'s' * bool(sample.label)} the graph: {variable} depends on "
        f"{other}{' given ' + ', '.join(given) if given else ''} (p < {_FALSE_ALARM}), which the bounds "
        "ignore; check for a missing arrow or hidden cause"
    )


def _independences(sample: Sample) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each variable, those that screen it off, and the other earlier ones."""
    order, factors = list(sample.graph.parents), conditionals(sample.graph)
    for position, variable in enumerate(order):
        screen = factors[variable].blanket
        if len(screen) < position and variable not in sample.do:
            yield variable, sorted(screen), [v for v in order[:position] if v not in screen]


def _numbered(keys: Ints) -> Ints:
    """Small numbers that tell the same keys apart."""
    return keys if keys.max() < 4 * len(keys) else np.unique(keys, return_inverse=True)[1]


def _tally(contexts: Ints, states: Ints, size: int, weights: Floats) -> Floats:
    cells = np.bincount(contexts * size + states, weights, (contexts.max() + 1) * size)
    return np.asarray(cells, float).reshape(-1, size)


def _log_likelihood(table: Floats) -> float:
    cells, totals = table[table > 0], table.sum(axis=1)
    return float(cells @ np.log(cells) - totals @ np.log(np.maximum(totals, 1)))


def _log_average(table: Floats) -> float:
    def log_rising(start: float, lengths: Floats) -> float:
        distinct, repeats = np.unique(lengths, return_counts=True)
        return float(repeats @ [math.lgamma(start + each) - math.lgamma(start) for each in distinct.tolist()])

    return log_rising(0.5, table) - log_rising(table.shape[1] / 2, table.sum(axis=1))
