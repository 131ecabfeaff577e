"""Models of one variable given the covariates: the default ones, or the user's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from causal_frontend.data.covariates import Learners
from causal_frontend.sampling.flexible import Flexible
from credalnet import InputError
from credalnet.backend import Floats, Ints, reraise_if_callers

Predictor = Callable[[np.ndarray], Floats]

_LEAST_ROWS = 12  # fewer get their plain frequencies
_MOST_ROWS = 200_000  # that a default model learns from


class Fitter:
    """Fits the folds of one target. `used` gathers the names of the models."""

    def __init__(
        self, learners: Learners, matrix: np.ndarray, weights: Floats, seed: int, used: set[str]
    ) -> None:
        self._learners, self._matrix, self._weights, self._used = learners, matrix, weights, used
        self._rng = np.random.default_rng(seed)
        self._plans: dict[int | None, str] = {}  # what won in the first fold, for each state

    def mean(self, rows: Ints, values: Floats) -> Predictor:
        """`values` are those of the rows."""
        if len(rows) < _LEAST_ROWS or values.min() == values.max():
            level = np.average(values, weights=self._weights[rows])
            return lambda matrix: np.full(len(matrix), level)
        if self._learners.regressor is None:
            return self._default(rows, values, None)
        return self._own(self._learners.regressor, rows, values, "predict")

    def chances(self, rows: Ints, states: Ints, size: int) -> Predictor:
        """The predictor gives a column for each state."""
        counts = np.bincount(states, self._weights[rows], size)
        seen = np.flatnonzero(counts)
        if len(rows) < _LEAST_ROWS or len(seen) == 1:
            return lambda matrix: np.tile(counts / counts.sum(), (len(matrix), 1))
        if hasattr(classifier := self._learners.classifier, "predict_proba"):
            fitted = self._own(classifier, rows, states, "predict_proba")
            return lambda matrix: fitted(matrix) @ np.eye(size)[seen]
        # One state after another, from the commonest: is it this one, given that it is none before?
        order, steps = seen[np.argsort(-counts[seen], kind="stable")], []
        for state in order[:-1].tolist():
            hit = (states == state).astype(float)
            if len(rows) < _LEAST_ROWS or classifier is not None:
                steps.append(self.mean(rows, hit))
            else:
                steps.append(self._default(rows, hit, state))
            rows, states = rows[hit == 0], states[hit == 0]

        def predict(matrix: np.ndarray) -> Floats:
            found, left = np.zeros((len(matrix), size)), np.ones(len(matrix))
            for state, step in zip(order, steps, strict=False):
                found[:, state] = left * np.clip(step(matrix), 0, 1)
                left = left - found[:, state]
            found[:, order[-1]] = left
            return found

        return predict

    def _own(self, learner: Any, rows: Ints, target: np.ndarray, method: str) -> Predictor:
        from sklearn.base import clone
        from sklearn.utils.validation import has_fit_parameter

        model, weights, name = clone(learner, safe=False), self._weights[rows], type(learner).__name__
        self._used.add(name)
        for key, value in (model.get_params() if hasattr(model, "get_params") else {}).items():
            if key.rpartition("__")[2] == "random_state" and value is None:
                model.set_params(**{key: int(self._rng.integers(2**31))})
        extra = {}
        if weights.min() < weights.max():
            if has_fit_parameter(model, "sample_weight"):
                extra["sample_weight"] = weights / weights.mean()
            else:
                drawn = self._rng.choice(len(rows), len(rows), p=weights / weights.sum())
                if method == "predict_proba":
                    drawn = np.r_[drawn, np.unique(target, return_index=True)[1]]
                rows, target = rows[drawn], target[drawn]

        def guarded(step: str, *inputs: np.ndarray, **more: Floats) -> Any:
            try:
                return getattr(model, step)(inputs[0].astype(float), *inputs[1:], **more)
            except (ValueError, TypeError, LookupError) as error:
                reraise_if_callers(error)
                raise InputError(f"the learner {name} failed on {len(rows):,} rows: {error}") from error

        def predict(matrix: np.ndarray) -> Floats:
            if not np.isfinite(found := np.asarray(guarded(method, matrix), float)).all():
                raise InputError(f"the learner {name} predicted NaN or infinity; use another")
            return found

        guarded("fit", self._matrix[rows], target, **extra)
        return predict

    def _default(self, rows: Ints, target: Floats, state: int | None) -> Predictor:
        """`state` is None for a mean."""
        order = self._rng.permutation(len(rows))[:_MOST_ROWS]
        weights = self._weights[rows[order]]
        if state is not None and min(target.sum(), len(target) - target.sum()) < 3:
            return lambda matrix: np.full(len(matrix), np.average(target[order], weights=weights))
        model = Flexible(state is not None, int(self._rng.integers(2**31)), self._plans.get(state))
        model.fit(self._matrix[rows[order]], target[order], weights / weights.mean())
        self._plans[state] = model.plan
        self._used.update(model.plan.split(" and "))
        return model.predict
