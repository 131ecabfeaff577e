"""What an estimate should be doubted for: poor overlap, thin contexts, and data that go against the model."""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist

import numpy as np

from causal_frontend.errors import IncompatibleDataError
from causal_frontend.estimation.crossfit import CrossFitted
from causal_frontend.estimation.ends import Estimator
from causal_frontend.estimation.factors import Factor
from causal_frontend.estimation.forms import starts_of
from causal_frontend.estimation.sources import Sheet, Whole
from credalnet import InputError
from credalnet.arrays import Floats

_RARER = 15  # times less likely than in the whole sample
_WARNED, _REFUSED = 0.01, 0.6  # shares of the rows
_ROWS, _FEW = 5000, 10
_DOUBTFUL, _REFUTED = 0.01, 1e-4  # p-values


def overlap_doubts(estimator: Estimator, states: Mapping[str, tuple]) -> Iterator[str]:
    """A row is affected if the estimate needs a context that rows like it hardly ever have."""
    source, scorer = estimator.scorer.source, estimator.scorer
    assert isinstance(source, CrossFitted)
    rows = np.flatnonzero(estimator.factors.people.source == 0)
    frequencies, _, reach = source.at(rows[:: 1 + len(rows) // _ROWS])
    starts, worst = starts_of(estimator.programme.factors), (0.0, "")

    def reliance(factor: Factor, context: int) -> Floats:
        seen = starts[factor] + context * factor.counts.shape[1] + np.flatnonzero(factor.counts[context])
        changes = np.zeros(frequencies.shape)
        changes[:, seen[0]] += 1
        changes[:, seen[-1]] -= 1
        inputs = scorer.inputs(Sheet(np.zeros(len(changes)), frequencies, changes))
        return np.abs([each @ scorer.scores(each, inputs)[0] for each in estimator.used]).sum(axis=0)

    for factor, chances in reach.items():
        shares = {}
        for context in np.flatnonzero(factor.rows).tolist():
            own = chances[:, context]
            if (rare := own < own.mean() / _RARER).any() and (needed := reliance(factor, context)).any():
                magnified = needed * own.mean() > 0.5 * _RARER * needed.mean() * own
                shares[context] = float(needed[rare & magnified].sum() / needed.sum())
        if shares:
            where = _words(factor, max(shares, key=shares.__getitem__), estimator, states)
            worst = max(worst, (min(sum(shares.values()), 1.0), where))
    share, where = worst
    text = (
        f"for {100 * share:.3g}% of the rows, the covariates all but rule out {where} or another needed case"
    )
    if share > _REFUSED:
        raise InputError(
            f"there is too little overlap for an estimate: {text}; drop any covariate that only predicts "
            "the treatment, or keep the rows in which each treatment occurs"
        )
    if share >= _WARNED:
        yield f"poor overlap: {text}; there the estimate rests on the outcome's model alone"


def thin_notes(estimator: Estimator, states: Mapping[str, tuple]) -> Iterator[str]:
    thin = [
        (int(factor.rows[context]), _words(factor, context, estimator, states))
        for factor in estimator.programme.factors
        for context in np.flatnonzero((factor.rows > 0) & (factor.rows < _FEW)).tolist()
    ]
    if thin:
        rows, where = min(thin)
        yield f"The interval may be too narrow: the number of rows{' with ' * bool(where)}{where} is {rows}."


def misfit_doubts(estimator: Estimator, tolerated: bool, confidence: float | None) -> Iterator[str]:
    """Raises if the data clearly refute the model, unless that is `tolerated`."""
    from scipy.special import chdtrc

    programme, whole = estimator.programme, isinstance(estimator.scorer.source, Whole)
    names = " and ".join("{" + ", ".join(members) + "}" for members in programme.free)
    tests = [(f"the model of {names}", estimator.scorer.misfit())]
    for what, excess in tests + [(repr(text), excess) for text, excess in estimator.breaches]:
        if excess.value <= 1e-6:
            continue
        z = excess.value / excess.error if excess.error else math.inf
        # Without held-out rows, the same data chose the constraint, so every direction is allowed for.
        p_value = float(chdtrc(programme.uncertain.sum(), z**2)) if whole else NormalDist().cdf(-z)
        text = f"{'the' if whole else 'given the covariates, the'} data contradict {what} (p = {p_value:.2g})"
        if p_value < (1 - (confidence or 0.95) if whole else _REFUTED) and not tolerated:
            raise IncompatibleDataError(
                f"{text}; revise the model, or go on regardless with on_incompatible='nearest' "
                "(--on-incompatible nearest)",
                programme.free[0] if programme.free else (),
                p_value=p_value,
            )
        if p_value < _DOUBTFUL:
            yield f"{text}, so the estimate may mean nothing"


def _words(factor: Factor, context: int, estimator: Estimator, states: Mapping[str, tuple]) -> str:
    numbers = np.unravel_index(context, factor.shape) if factor.shape else ()
    label = "" if factor.table is None else estimator.factors.people.samples[factor.table].label
    text = ", ".join(
        f"{name}={states[name][number]}" for name, number in zip(factor.given, numbers, strict=True)
    )
    return " in ".join(filter(None, (text, label)))
