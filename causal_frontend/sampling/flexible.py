"""The default model of a mean or a probability, which needs no tuning.

A penalised linear or logistic model takes in the curves and products that its residuals call for. Boosted
trees are added to it, or take its place, if they predict held-out rows better.
"""

import math
from typing import Any

import numpy as np

from causal_frontend.data.encoding import Matrix
from causal_frontend.sampling.ridge import inverse_logit, ridge
from causal_frontend.sampling.threads import one_thread
from credalnet.backend import Floats, Ints, eigh

_SCREEN_ROWS, _TREE_ROWS, _LEAST_TREE_ROWS = 10_000, 80_000, 400
_MOST_TERMS, _MOST_CROSSED = 30, 24
_FAR = 6.0  # standard deviations, beyond which the model stays level
_SMOOTH, _TREES = "penalised regression", "boosted trees"
_BOTH = f"{_SMOOTH} and {_TREES}"


class Flexible:
    """`plan` is that of an earlier fit to like data, which saves trying the others."""

    def __init__(self, binary: bool, seed: int, plan: str | None = None) -> None:
        self._binary, self._seed, self.plan = binary, seed, plan or ""
        self._forests: list[Any] = []

    def fit(self, matrix: Matrix, y: Floats, weights: Floats) -> None:
        """The rows come in random order, and the weights average one."""
        x, mean = _clipped(matrix), float(weights @ y) / len(y)
        self._limits, self.terms = (y.min(), y.max()), _Terms(x)
        self._flat = math.log(mean / (1 - mean)) if self._binary else mean
        index = np.zeros(len(y)) if self.plan == _TREES else self._fit_smooth(x, matrix, y, weights)
        futile = len(y) < _LEAST_TREE_ROWS or (x.shape[1] < 2 and self.terms.straight)
        if self.plan == _SMOOTH or (not self.plan and futile):
            self.plan = _SMOOTH
            return
        x, y, weights, index = (each[:_TREE_ROWS] for each in (x, y, weights, index))
        self._cuts = np.sort(x[:_SCREEN_ROWS], axis=0)[:: 1 + min(len(x), _SCREEN_ROWS) // 120].T
        ranks, starts = _ranks(x, self._cuts), {_BOTH: index, _TREES: np.full(len(y), self._flat)}
        if self.plan:
            self._forests = self._boosted(ranks, y, weights, starts[self.plan])
            return
        learn, judge = slice(len(y) * 4 // 5), slice(len(y) * 4 // 5, None)
        self.plan, least = _SMOOTH, np.average((y - self._mean(index))[judge] ** 2, weights=weights[judge])
        for plan, start in starts.items():
            forests = self._boosted(ranks[learn], y[learn], weights[learn], start[learn])
            found = self._mean(start[judge] + _summed(forests, ranks[judge]))
            loss = np.average((y[judge] - found) ** 2, weights=weights[judge])
            if forests and loss < least:
                self.plan, self._forests, least = plan, forests, loss
            if matrix.widths or not (forests or self.terms.jagged):  # trees alone see no codes
                break

    def predict(self, matrix: Matrix) -> Floats:
        x = _clipped(matrix)
        index = (
            np.full(len(x), self._flat)
            if self.plan == _TREES
            else self._ridge.predictor(self.terms.beside(x), matrix.codes)
        )
        if self._forests:
            index += _summed(self._forests, _ranks(x, self._cuts))
        return np.clip(self._mean(index), *self._limits)

    def _mean(self, index: Floats) -> Floats:
        return inverse_logit(index) if self._binary else index

    def _fit_smooth(self, x: np.ndarray, matrix: Matrix, y: Floats, weights: Floats) -> Floats:
        for round_ in range(4):
            basis = self.terms.beside(x)
            self._ridge = ridge(basis, matrix, y, weights, self._binary)
            fitted = self._mean(index := self._ridge.predictor(basis, matrix.codes))
            curvature = weights * fitted * (1 - fitted) if self._binary else weights
            if round_ == 3 or not self.terms.extend(
                x, basis, weights * (y - fitted), curvature, self._ridge.slopes
            ):
                break
        return index

    def _boosted(self, ranks: np.ndarray, y: Floats, weights: Floats, index: Floats) -> list[Any]:
        """Trees to add to the index. For a logistic model each forest is one Newton step."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        forests: list[Any] = []
        for _ in range(3 if self._binary else 1):
            fitted = self._mean(index)
            curvature = np.maximum(fitted * (1 - fitted), 0.1 * y.var()) if self._binary else np.ones(len(y))
            forest = HistGradientBoostingRegressor(
                learning_rate=0.2,
                max_leaf_nodes=8 if len(y) < 10_000 else 24,
                early_stopping=True,
                validation_fraction=0.2,
                n_iter_no_change=4,
                tol=0,
                random_state=self._seed,
            )
            left, row_weights = (y - fitted) / curvature, weights * curvature
            with one_thread():
                forest.fit(ranks, left, row_weights if np.ptp(row_weights) else None)
            losses = -forest.validation_score_
            if losses[-1] > losses[0] * (1 - max(0.002, 25 / len(y))):
                break
            forests.append(forest)
            index = index + _summed([forest], ranks)
        return forests


def chosen_terms(matrix: Matrix, rows: Ints, y: Floats, weights: Floats) -> tuple[Floats, list[set[int]]]:
    """Every row's terms in the logistic model that some rows call for, and the columns that each reads."""
    model = Flexible(True, 0, _SMOOTH)
    model.fit(matrix.take(rows), y, weights)
    x = _clipped(matrix)
    return model.terms.beside(x), [*({column} for column in range(x.shape[1])), *model.terms.readings]


def _summed(forests: list[Any], ranks: np.ndarray) -> Floats:
    with one_thread():
        return sum((forest.predict(ranks) for forest in forests), np.zeros(len(ranks)))


def _clipped(matrix: Matrix) -> np.ndarray:
    return np.clip(matrix.dense, -_FAR, _FAR) if matrix.dense.size else np.zeros((len(matrix), 1), np.float32)


def _ranks(x: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The trees would bin the columns themselves, but with weights that takes longer than to grow them."""
    return np.column_stack([np.searchsorted(edges, column) for edges, column in zip(cuts, x.T, strict=True)])


class _Terms:
    """Products of two columns, and bends and steps in one, taken in one by one as the residuals demand."""

    def __init__(self, x: np.ndarray) -> None:
        self._chosen: list[tuple[str, int, float]] = []
        self._curves: list[tuple[str, int, float]] = []
        ordered = np.sort(x[:_SCREEN_ROWS], axis=0)
        knots = ordered[(np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * len(ordered)).astype(int)]
        for column in np.flatnonzero(np.count_nonzero(np.diff(ordered, axis=0), axis=0) > 1).tolist():
            self._curves.append(("product", column, column))
            for knot in dict.fromkeys(knots[:, column].tolist()):
                self._curves += [("bend", column, knot), ("step", column, knot)]

    @property
    def straight(self) -> bool:
        """Whether no column has more than two values."""
        return not self._curves

    @property
    def jagged(self) -> bool:
        """Whether the terms suggest something that trees would draw better."""
        return len(self._chosen) > 2 or any(kind == "step" for kind, _, _ in self._chosen)

    @property
    def readings(self) -> list[set[int]]:
        """The columns behind each term."""
        return [{at, int(other) if kind == "product" else at} for kind, at, other in self._chosen]

    def beside(self, x: np.ndarray) -> Floats:
        return np.hstack([x, _columns(x, self._chosen).T], dtype=float)

    def extend(
        self, x: np.ndarray, basis: Floats, residuals: Floats, weights: Floats, slopes: Floats
    ) -> bool:
        """Adds the terms whose robust score test passes a bar that allows for their number."""
        x, basis, residuals, weights = (each[:_SCREEN_ROWS] for each in (x, basis, residuals, weights))
        crossed = np.argsort(-np.abs(slopes[: x.shape[1]]), kind="stable")[:_MOST_CROSSED].tolist()
        candidates = [*self._curves[:1500], *(("product", a, b) for a in crossed for b in crossed if a < b)]
        if not candidates:
            return False
        root = np.sqrt(np.maximum(weights, 1e-6)).astype(np.float32)
        known = np.column_stack([basis, np.ones(len(x))]) * root[:, None]
        sizes, axes = eigh(known.T @ known)
        kept = sizes > 1e-9 * sizes[-1]
        known = (known @ (axes[:, kept] / np.sqrt(sizes[kept]))).astype(np.float32)
        terms = _columns(x, candidates) * root
        floor = 1e-4 * np.einsum("ij,ij->i", terms, terms)
        terms -= (terms @ known) @ known.T
        left = (residuals / root / (np.abs(residuals).max() or 1)).astype(np.float32)
        left -= known @ (known.T @ left)
        bar, before = 2 * math.log(len(candidates)) + 1, len(self._chosen)
        while len(self._chosen) < min(_MOST_TERMS, len(x) // 20):
            squares = terms**2
            lengths, along = squares.sum(axis=1), terms @ left
            slopes, gains, noise = along / np.maximum(lengths, 1e-30), along**2, squares @ left**2
            # A strong term inflates the noise that it is judged by, and one outlier deflates what it leaves.
            after = (
                noise
                - 2 * slopes * ((squares * terms) @ left)
                + slopes**2 * np.einsum("ij,ij->i", squares, squares)
            )
            usable = (lengths > floor) & (
                (gains > bar * noise) | ((gains > 3 * noise) & (gains > 3 * bar * after))
            )
            if not usable.any():
                break
            best = int(np.argmax(np.where(usable, gains / np.maximum(lengths, 1e-30), 0)))
            self._chosen.append(candidates[best])
            unit = terms[best] / np.sqrt(lengths[best])
            left -= unit * (unit @ left)
            terms -= np.outer(terms @ unit, unit)
        return len(self._chosen) > before


def _columns(x: np.ndarray, terms: list[tuple[str, int, float]]) -> np.ndarray:
    """(term, row)."""
    found, x = np.empty((len(terms), len(x)), np.float32), np.ascontiguousarray(x.T) if terms else x
    for row, (kind, column, other) in zip(found, terms, strict=True):
        values = x[column]
        row[:] = (
            values * x[int(other)]
            if kind == "product"
            else np.maximum(values - other, 0)
            if kind == "bend"
            else values > other
        )
    return found
