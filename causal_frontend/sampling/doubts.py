"""What an estimate should be doubted for: poor overlap, and data that go against the model."""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.cells import Contexts
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.notes import Doubt
from causal_frontend.sampling.crossfit import RARER, CrossFitted
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.estimates import Ends
from causal_frontend.sampling.sources import Whole
from causal_frontend.sampling.thin import needs
from credalnet import InputError

_WARNED, _REFUSED = 0.01, 0.97  # shares of the rows
_DOUBTFUL, _REFUTED = 0.01, 1e-4  # p-values


class Overlap(NamedTuple):
    """Where the estimate needs a context that rows like these hardly ever have."""

    contexts: Contexts
    share: float  # of the rows
    worst: str

    @property
    def text(self) -> str:
        share = f"{100 * self.share:.3g}% of the rows"
        return f"for {share}, the covariates all but rule out {self.worst} or another needed case"

    def doubts(self) -> Iterator[str]:
        remedy = "to bound those rows instead, use on_poor_overlap='bound' (--on-poor-overlap bound)"
        if self.share > _REFUSED:
            raise InputError(
                f"there is too little overlap for an estimate: {self.text}",
                "drop any covariate that only predicts the treatment, or keep the rows in which each "
                "treatment "
                f"occurs; or, {remedy}",
            )
        if self.share >= _WARNED:
            yield Doubt(
                f"poor overlap: {self.text}; there the estimate rests on the outcome's model alone; {remedy}"
            )


def overlap_of(estimator: Estimator, ends: Ends, states: Mapping[str, tuple]) -> Overlap:
    source = estimator.scorer.source
    assert isinstance(source, CrossFitted)
    (rows, reach), contexts, worst = source.typical, set(), (0.0, "")
    sheet = source.sheet(rows)
    for factor, chances in reach.items():
        shares, rare = {}, chances < source.rarest(factor)
        for context in np.flatnonzero((factor.rows > 0) & rare.any(axis=0)).tolist():
            needed = np.ptp(needs(estimator, ends, sheet, factor, context), axis=2).sum(axis=0)
            chance = chances[:, context]
            magnified = needed * chance.mean() > 0.5 * RARER * needed.mean() * chance
            if (affected := rare[:, context] & magnified).any():
                shares[context] = float(needed[affected].sum() / needed.sum())
                contexts.add((factor.table, factor.variable, context))
        if shares:
            where = estimator.factors.words(factor, max(shares, key=shares.__getitem__), states)
            worst = max(worst, (min(sum(shares.values()), 1.0), where))
    return Overlap(frozenset(contexts), *worst)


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
