"""What an estimate should be doubted for: poor overlap, thin contexts, and data that go against the model."""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist

import numpy as np

from causal_frontend.compile.cells import Factor
from causal_frontend.compile.forms import starts_of
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.notes import Doubt
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.sources import Sheet, Whole
from credalnet import InputError
from credalnet.backend import Floats

_RARER = 15  # times less likely than in the whole sample
_WARNED, _REFUSED = 0.01, 0.97  # shares of the rows
_ROWS, _FEW = 5000, 10
_DOUBTFUL, _REFUTED = 0.01, 1e-4  # p-values


def overlap_doubts(estimator: Estimator, states: Mapping[str, tuple]) -> Iterator[str]:
    """A row is affected if the estimate needs a context that rows like it hardly ever have."""
    source = estimator.scorer.source
    assert isinstance(source, CrossFitted)
    rows = np.flatnonzero(estimator.factors.people.source == 0)
    frequencies, _, reach = source.at(rows[:: 1 + len(rows) // _ROWS], floored=False)
    worst = 0.0, ""

    for factor, chances in reach.items():
        shares = {}
        for context in np.flatnonzero(factor.rows).tolist():
            chance = chances[:, context]
            if (rare := chance < chance.mean() / _RARER).any() and (
                needed := _reliance(estimator, frequencies, factor, context)
            ).any():
                magnified = needed * chance.mean() > 0.5 * _RARER * needed.mean() * chance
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
        yield Doubt(f"poor overlap: {text}; there the estimate rests on the outcome's model alone")


def _reliance(estimator: Estimator, frequencies: Floats, factor: Factor, context: int) -> Floats:
    """For each row of frequencies, how much the ends change with this context's."""
    scorer, start = estimator.scorer, starts_of(estimator.family.factors)[factor]
    seen = np.flatnonzero(factor.counts[context])
    changes = np.zeros(frequencies.shape)
    cells = changes[:, start + context * factor.counts.shape[1] :]
    cells[:, seen[-1]] = 1
    cells[:, seen[0] if len(seen) > 1 else (seen[0] + 1) % factor.counts.shape[1]] -= 1
    inputs = scorer.inputs(Sheet(np.zeros(len(changes)), frequencies, changes))
    return np.abs([each @ scorer.scores(each, inputs)[0] for each in estimator.used.values()]).sum(axis=0)


def thin_notes(estimator: Estimator, states: Mapping[str, tuple]) -> Iterator[str]:
    """Names the context with the fewest rows that an end depends on, if they are very few."""
    thin = [
        (int(factor.rows[context]), context, factor)
        for factor in estimator.family.factors
        for context in np.flatnonzero((factor.rows > 0) & (factor.rows < _FEW)).tolist()
    ]
    frequencies = next(estimator.scorer.source.sheets()).frequencies[:200] if thin else np.zeros(0)
    for rows, context, factor in sorted(thin, key=lambda each: each[0])[:50]:
        if _reliance(estimator, frequencies, factor, context).max() > 1e-7:
            where = _words(factor, context, estimator, states)
            yield f"The interval may be too narrow: rows{' with ' * bool(where)}{where} number only {rows}."
            return


def misfit_doubts(estimator: Estimator, tolerated: bool, confidence: float | None) -> Iterator[str]:
    """Raises if the data clearly refute the model, unless that is `tolerated`."""
    from scipy.special import chdtrc

    family, whole = estimator.family, isinstance(estimator.scorer.source, Whole)
    names = " and ".join("{" + ", ".join(members) + "}" for members in family.free)
    tests = [(f"the model of {names}", estimator.scorer.misfit())]
    for what, excess in tests + [(repr(text), excess) for text, excess in estimator.breaches]:
        if excess.value <= 1e-6:
            continue
        z = excess.value / excess.error if excess.error else math.inf
        # Without held-out rows, the same data chose the constraint, so every direction is allowed for.
        p_value = float(chdtrc(family.uncertain.sum(), z**2)) if whole else NormalDist().cdf(-z)
        text = f"{'the' if whole else 'given the covariates, the'} data contradict {what} (p = {p_value:.2g})"
        if p_value < (1 - (confidence or 0.95) if whole else _REFUTED) and not tolerated:
            raise IncompatibleDataError(
                f"{text}; revise the model, or go on regardless with on_incompatible='nearest' "
                "(--on-incompatible nearest)",
                family.free[0] if family.free else (),
                p_value=p_value,
            )
        if p_value < _DOUBTFUL:
            yield Doubt(f"{text}, so the estimate may mean nothing")


def _words(factor: Factor, context: int, estimator: Estimator, states: Mapping[str, tuple]) -> str:
    numbers = np.unravel_index(context, factor.shape) if factor.shape else ()
    label = "" if factor.table is None else estimator.factors.people.samples[factor.table].label
    text = ", ".join(
        f"{name}={states[name][number]}" for name, number in zip(factor.given, numbers, strict=True)
    )
    return " in ".join(filter(None, (text, label)))
