"""Penalised linear and logistic regression, with a random intercept for each of many categories."""

import math
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.data.encoding import Matrix
from credalnet.backend import GAP, Floats, Ints, eigh, solve_linear

_MOST_STEPS = 25


class Ridge(NamedTuple):
    slopes: Floats
    level: float
    effects: list[Floats]  # of each covariate's categories, and last a zero for a row in none

    def shifts(self, codes: Ints) -> Floats:
        each = (effects[column] for effects, column in zip(self.effects, codes.T, strict=True))
        return sum(each, np.zeros(len(codes)))

    def predictor(self, basis: Floats, codes: Ints) -> Floats:
        return basis @ self.slopes + self.level + self.shifts(codes)


def inverse_logit(index: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(index, -700, 700)))


def ridge(
    basis: Floats, groups: Matrix, y: Floats, weights: Floats, binary: bool, shrunk: bool = True
) -> Ridge:
    """The slopes get the penalty that generalised cross-validation prefers. The weights average one.

    Unless `shrunk`, the categories get fixed effects.
    """
    centre, mean = weights @ basis / len(y), float(weights @ y) / len(y)
    centred = basis - centre
    slopes, penalty = _least_squares(centred, y - mean, weights)
    if not (binary or groups.widths):
        return Ridge(slopes, float(mean - centre @ slopes), [])
    if binary:
        # Shrinking a propensity leaves confounding in, so it gets less of the penalty than predicts best.
        slopes, penalty = 0 * slopes, max(0.3 * penalty * mean * (1 - mean), 0.1)
    start = np.r_[slopes, math.log(mean / (1 - mean)) if binary else mean]
    found = _newton(
        np.column_stack([centred, np.ones(len(y))]), groups, y, weights, binary, start, penalty, shrunk
    )
    return _unpacked(found, centre, groups)


def logistic(matrix: Matrix, y: Floats, weights: Floats, slopes: Floats) -> Ridge:
    """From these slopes, with a light penalty that is the same for any columns, so that fits compare."""
    centre, mean = weights @ matrix.dense / len(y), float(weights @ y) / len(y)
    basis, start = np.column_stack([matrix.dense - centre, np.ones(len(y))]), math.log(mean / (1 - mean))
    found = _newton(basis, matrix, y, weights, True, np.r_[slopes, start], penalty=1.0, shrunk=True)
    return _unpacked(found, centre, matrix)


def _unpacked(found: Floats, centre: Floats, groups: Matrix) -> Ridge:
    slopes, level, *effects, _ = np.split(found, np.cumsum([len(centre), 1, *groups.widths]))
    return Ridge(slopes, float(level[0] - centre @ slopes), [np.append(each, 0) for each in effects])


def _least_squares(centred: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
    root = np.sqrt(weights)
    scaled, target = centred * root[:, None], y * root
    sizes, axes = eigh(scaled.T @ scaled)
    sizes, along = np.maximum(sizes, 0), axes.T @ (scaled.T @ target)
    penalties = np.geomspace(0.1, 1e4, 21)[:, None]
    left = target @ target - (along**2 * (sizes + 2 * penalties) / (sizes + penalties) ** 2).sum(axis=1)
    freedom = np.maximum(len(y) - 1 - (sizes / (sizes + penalties)).sum(axis=1), 1e-3)
    penalty = float(penalties[np.argmin(np.maximum(left, 0) / freedom**2), 0])
    return axes @ (along / (sizes + penalty)), penalty


def _newton(
    basis: Floats,
    groups: Matrix,
    y: Floats,
    weights: Floats,
    binary: bool,
    start: Floats,
    penalty: float,
    shrunk: bool,
) -> Floats:
    """The basis ends in ones. The categories' penalty is the noise over their variance (Schall, 1991)."""
    dense, indicators = len(start), _indicators(groups) if groups.widths else None
    point = np.r_[start, np.zeros(sum(groups.widths))]
    penalties = np.r_[np.full(dense - 1, penalty), 1e-9, np.full(sum(groups.widths), 1 if shrunk else 0.01)]
    blocks = np.split(np.arange(dense, len(point)), np.cumsum(groups.widths))[:-1]

    def index_at(point: Floats) -> Floats:
        return basis @ point[:dense] + (0 if indicators is None else indicators @ point[dense:])

    def loss(point: Floats, index: Floats) -> float:
        each = np.logaddexp(0, index) - y * index if binary else (y - index) ** 2 / 2
        return float(weights @ each + penalties @ point**2 / 2)

    index, unit = index_at(point), 1 if binary else y.std()
    for _ in range(_MOST_STEPS):
        fitted = inverse_logit(index) if binary else index
        curvature, residuals = weights * (fitted * (1 - fitted) if binary else 1), weights * (y - fitted)
        rooted = basis * np.sqrt(curvature)[:, None]
        gram, gradient = rooted.T @ rooted + np.diag(penalties[:dense]), residuals @ basis
        if indicators is None:
            step = solve_linear(gram, gradient - penalties * point)
        else:
            gradient = np.r_[gradient, residuals @ indicators] - penalties * point
            step = _sparse_step(gram, basis, indicators, curvature, penalties[dense:], gradient)
        before, previous = loss(point, index), index
        for _ in range(30):
            if loss(point + step, index := index_at(point + step)) <= before:
                break
            step /= 2
        point = point + step
        if indicators is not None and shrunk:
            information = np.r_[np.zeros(dense), curvature @ indicators]
            freedoms = [(information[b] / (information[b] + penalties[b])).sum() for b in blocks]
            noise = 1 if binary else weights @ (y - index) ** 2 / max(len(y) - dense - sum(freedoms), 1)
            for block, freedom in zip(blocks, freedoms, strict=True):
                spread = max(point[block] @ point[block], 1e-12 * unit**2)
                penalties[block] = np.clip(noise * freedom / spread, 0.01, 1e6)
        if np.abs(index - previous).mean() < 1e-3 * unit:
            break
    return point


def _indicators(groups: Matrix) -> Any:
    from scipy import sparse

    rows, which = np.nonzero(groups.codes != GAP)
    columns = groups.codes[rows, which] + np.cumsum([0, *groups.widths])[which]
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(groups), sum(groups.widths)))


def _sparse_step(
    gram: Floats, basis: Floats, indicators: Any, curvature: Floats, penalties: Floats, gradient: Floats
) -> Floats:
    """By conjugate gradients, as a factorisation fills in where two covariates' categories cross."""
    from scipy import sparse
    from scipy.sparse.linalg import cg

    weighted = indicators.T @ sparse.diags_array(curvature)
    cross, corner = weighted @ basis, weighted @ indicators + sparse.diags_array(penalties)
    hessian = sparse.block_array([[sparse.coo_array(gram), cross.T], [cross, corner]], format="csr")
    return cg(hessian, gradient, rtol=1e-6, maxiter=500, M=sparse.diags_array(1 / hessian.diagonal()))[0]
