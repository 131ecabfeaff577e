"""A query's bounds for people with given covariates, from the fitted frequencies at those."""

import math

import numpy as np

from causal_frontend.compile.fractions import Fraction
from causal_frontend.sampling.programs import Inputs, Solution
from causal_frontend.sampling.scores import Scorer
from credalnet.backend import Floats, Tree, folded

_TINY = 1e-9
_STEPS = 30
_LOSS = 1e-4  # of the largest cost, that unsolved programs may add to the mean width
Pairs = tuple[Floats, Floats]


def individual_ends(scorer: Scorer, tree: Tree[Fraction], inputs: Inputs) -> Pairs:
    """By row. They are NaN where a condition cannot hold."""

    def leaf(fraction: Fraction) -> Pairs:
        low = _least(scorer, inputs, fraction.least, 1.0, fraction.below)
        high = -_least(scorer, inputs, fraction.most, -1.0, fraction.below)
        middle = np.where(low > high, (low + high) / 2, np.nan) if (low > high).any() else np.nan
        # Where the fitted frequencies miss the model, the ends cross, and meet in the middle.
        return np.clip(np.fmin(low, middle), *fraction.limits), np.clip(
            np.fmax(high, middle), *fraction.limits
        )

    def number(value: float) -> Pairs:
        return (np.full(len(inputs.base), value),) * 2

    with np.errstate(divide="ignore", invalid="ignore"):
        return folded(tree, leaf, number, _combined)


def _forms(scorer: Scorer, inputs: Inputs, multipliers: Floats) -> Floats:
    """(form, row), at the models that make each row's own sum of the forms least."""
    solution = Solution(multipliers)
    for programs in scorer.programs:
        programs.search(solution, _LOSS, inputs)
    return scorer.scores(solution, inputs)[0]


def _least(scorer: Scorer, inputs: Inputs, above: int, sign: float, below: int | None) -> Floats:
    """As `Estimator` finds a ratio, but with a t for each row."""
    multipliers = np.zeros((len(inputs.base), len(scorer.family.known)))
    if below is None:
        multipliers[:, above] = sign
        return sign * _forms(scorer, inputs, multipliers)[above]
    multipliers[:, below] = -1
    forms = _forms(scorer, inputs, multipliers)
    possible = forms[below] > _TINY
    undefined = np.where(np.abs(forms[above]) > _TINY, sign * forms[above] * math.inf, np.nan)
    ratios = np.where(possible, sign * forms[above] / forms[below], 0)
    unbounded = np.zeros(len(ratios), bool)
    for _ in range(_STEPS):
        multipliers[:, below] = -ratios
        multipliers[:, above] = sign - ratios * (above == below)
        forms = _forms(scorer, inputs, multipliers)
        left, moving = sign * forms[above] - ratios * forms[below], possible & (forms[below] > _TINY)
        unbounded |= possible & ~moving & (left < -_TINY * np.maximum(1, np.abs(ratios)))
        moves = np.where(moving, left / forms[below], 0)
        ratios = ratios + moves
        if (np.abs(moves) <= 1e-6 * np.maximum(1, np.abs(ratios))).all():
            break
    return np.where(possible, np.where(unbounded, -math.inf, ratios), undefined)


def _combined(operator: str, left: Pairs, right: Pairs) -> Pairs:
    """Interval arithmetic, row by row."""
    low, high = right
    if operator in "+-":
        return (left[0] + low, left[1] + high) if operator == "+" else (left[0] - high, left[1] - low)
    if operator == "/":
        spans = (low < 0) & (high > 0)
        right = (
            np.where(spans | (high == 0), -math.inf, 1 / high),
            np.where(spans | (low == 0), math.inf, 1 / low),
        )
    products = [np.where((a == 0) | (b == 0), 0, a * b) for a in left for b in right]
    return np.min(products, axis=0), np.max(products, axis=0)
