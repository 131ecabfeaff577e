"""Models of one variable given the covariates: the default ones, or the user's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.data.covariates import Learners
from causal_frontend.data.encoding import Matrix
from causal_frontend.sampling.flexible import Flexible
from causal_frontend.sampling.ridge import ridge
from credalnet import InputError
from credalnet.backend import Floats, Ints, reraise_if_callers

Predictor = Callable[[Matrix], Floats]

_LEAST_ROWS = 12  # fewer get their plain frequencies
_LEAST_CLASS = 5  # rows, so that a learner's own five folds each have one
_EVEN = 1.05  # weights within this factor hardly change a fit, and make some learners five times slower
_MOST_ROWS = 200_000  # that a default model learns from


class Peers(NamedTuple):
    """An outcome's rows in all of its contexts, such as both arms."""

    rows: Ints
    contexts: Ints
    values: Floats


class Fitter:
    """Fits the folds of one target. `used` gathers the names of the models."""

    def __init__(
        self, learners: Learners, matrix: Matrix, weights: Floats, seed: int, used: set[str]
    ) -> None:
        self._learners, self._matrix, self._weights, self._used = learners, matrix, weights, used
        self._rng = np.random.default_rng(seed)
        self._plans: dict[int | None, str] = {}  # what won in the first fold, for each state
        self._unseeded: dict[str, list[str]] = {}  # each learner's unset random states

    def mean(self, rows: Ints, values: Floats) -> Predictor:
        """`values` are those of the rows."""
        if len(rows) < _LEAST_ROWS or values.min() == values.max():
            level = np.average(values, weights=self._weights[rows])
            return lambda matrix: np.full(len(matrix), level)
        if self._learners.regressor is None:
            return self._default(rows, values, None)
        return self._given(self._learners.regressor, rows, values, "predict")

    def mean_beside(self, rows: Ints, values: Floats, peers: Peers) -> Predictor:
        """A mean whose categories' effects start from fixed effects that all the contexts share.

        An arm has few rows of each of many sites, and shrinking their effects would leave confounding in.
        """
        kept = self._rng.permutation(len(peers.rows))[:_MOST_ROWS]
        matrix, weights = self._matrix.take(peers.rows[kept]), self._weights[peers.rows[kept]]
        contexts = peers.contexts[kept, None] == np.unique(peers.contexts)
        basis = np.hstack([matrix.dense, contexts], dtype=float)
        fitted = ridge(basis, matrix, peers.values[kept], weights / weights.mean(), False, shrunk=False)
        rest = self.mean(rows, values - fitted.shifts(self._matrix.codes[rows]))
        return lambda matrix: rest(matrix) + fitted.shifts(matrix.codes)

    def chances(self, rows: Ints, states: Ints, size: int) -> Predictor:
        """The predictor gives a column for each state."""
        counts = np.bincount(states, self._weights[rows], size)
        seen = np.flatnonzero(counts)
        if len(rows) < _LEAST_ROWS or len(seen) == 1:
            return lambda matrix: np.tile(counts / counts.sum(), (len(matrix), 1))
        classifier = self._learners.classifier
        if classifier is not None and classifier is not self._learners.regressor:
            return self._classified(rows, states, counts / counts.sum())
        # One state after another, from the commonest: is it this one, given that it is none before?
        order, steps = seen[np.argsort(-counts[seen], kind="stable")], []
        for state in order[:-1].tolist():
            hit = (states == state).astype(float)
            if len(rows) < _LEAST_ROWS or classifier is not None:
                steps.append(self.mean(rows, hit))
            else:
                steps.append(self._default(rows, hit, state))
            rows, states = rows[hit == 0], states[hit == 0]

        def predict(matrix: Matrix) -> Floats:
            found, left = np.zeros((len(matrix), size)), np.ones(len(matrix))
            for state, step in zip(order, steps, strict=False):
                found[:, state] = left * np.clip(step(matrix), 0, 1)
                left = left - found[:, state]
            found[:, order[-1]] = left
            return found

        return predict

    def _classified(self, rows: Ints, states: Ints, shares: Floats) -> Predictor:
        """The user's classifier sees the classes 0, 1, … without holes. Very rare ones keep their shares."""
        common = np.bincount(states, minlength=len(shares)) >= _LEAST_CLASS
        if common.sum() < 2:
            return lambda matrix: np.tile(shares, (len(matrix), 1))
        kept, classes = common[states], np.cumsum(common) - 1
        fitted = self._given(self._learners.classifier, rows[kept], classes[states[kept]], "predict_proba")
        spread = np.eye(len(shares))[common] * shares[common].sum()
        return lambda matrix: fitted(matrix) @ spread + shares * ~common

    def _given(self, learner: Any, rows: Ints, target: np.ndarray, method: str) -> Predictor:
        from sklearn.base import clone

        model, weights, name = clone(learner, safe=False), self._weights[rows], type(learner).__name__
        if self._unseeded.get(method) is None:
            options = model.get_params() if hasattr(model, "get_params") else {}
            unset = (key for key, value in options.items() if value is None)
            self._unseeded[method] = [key for key in unset if key.rpartition("__")[2] == "random_state"]
        for key in self._unseeded[method]:
            model.set_params(**{key: int(self._rng.integers(2**31))})
        # To draw rows by weight instead would put copies on both sides of a learner's own cross-validation.
        uneven = weights.max() > _EVEN * weights.min()
        keyword = _weight_keyword(model) if uneven else None
        self._used.add(f"{name} without the weights" if uneven and not keyword else name)

        def guarded(step: str, *inputs: np.ndarray, **more: Floats) -> Any:
            try:
                return getattr(model, step)(*inputs, **more)
            except (ValueError, TypeError, LookupError) as error:
                reraise_if_callers(error)
                raise InputError(f"the learner {name} failed on {len(rows):,} rows: {error}") from error

        def predict(matrix: Matrix) -> Floats:
            if not np.isfinite(found := np.asarray(guarded(method, matrix[:]), float)).all():
                raise InputError(f"the learner {name} predicted NaN or infinity; use another")
            return found

        guarded("fit", self._matrix[rows], target, **({keyword: weights / weights.mean()} if keyword else {}))
        return predict

    def _default(self, rows: Ints, target: Floats, state: int | None) -> Predictor:
        """`state` is None for a mean."""
        order = self._rng.permutation(len(rows))[:_MOST_ROWS]
        weights = self._weights[rows[order]]
        if state is not None and min(target.sum(), len(target) - target.sum()) < 3:
            return lambda matrix: np.full(len(matrix), np.average(target[order], weights=weights))
        model = Flexible(state is not None, int(self._rng.integers(2**31)), self._plans.get(state))
        model.fit(self._matrix.take(rows[order]), target[order], weights / weights.mean())
        self._plans[state] = model.plan
        self._used.update(model.plan.split(" and "))
        return model.predict


def _weight_keyword(model: Any) -> str | None:
    """How `fit` takes sample weights, through pipelines, searches and stacks. None if it cannot."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return (inner := _weight_keyword(last)) and f"{name}__{inner}"
    if isinstance(members := getattr(model, "estimators", None), list):
        parts = [*(member for _, member in members), getattr(model, "final_estimator", None)]
        taken = all(part in (None, "drop") or _weight_keyword(part) == "sample_weight" for part in parts)
        return "sample_weight" if taken else None
    if has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    searches = hasattr(model, "refit") and hasattr(model, "estimator")
    return _weight_keyword(model.estimator) if searches else None
