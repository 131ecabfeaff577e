"""Levenberg–Marquardt (damped Gauss–Newton) steps on many runs at once, which finish what EM crawls towards.

Distances are measured as EM measures them, relative to each coordinate's size, so a heavily damped step is
much like one of EM. A step solves one equation for each row, however many coordinates there are.
"""

from dataclasses import dataclass

import numpy as np

from credalnet import linalg
from credalnet.arrays import Floats
from credalnet.errors import NumericalError
from credalnet.limits import Deadline
from credalnet.local.simplices import SimplexRows, Simplices

_MOST_NUMBERS = 2**19  # in the Jacobians that are held at once
_SLACK = 1e30  # the softness of an inequality that holds
_SHRINK = 0.1  # the least share of a coordinate that one step leaves
_ROUNDED = 1e-20  # a loss that the rounding of the data can leave
_LIGHT = 1e-4  # a distribution that is seldom drawn from moves more freely, down to this probability
_HOPELESS = 1e4  # a damping at which no step is left to try


@dataclass(frozen=True)
class Loss:
    """Minus `shares @ log(row)`, plus each row's squared miss of its limits over twice its `softness`."""

    lower: Floats
    upper: Floats
    softness: Floats
    shares: Floats | None = None

    def misses(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper) - values

    def of(self, values: Floats) -> Floats:
        loss = self.misses(values) ** 2 @ (0.5 / self.softness)
        return loss if self.shares is None else loss - np.log(np.maximum(values, 1e-300)) @ self.shares

    def quadratic(self, values: Floats) -> tuple[Floats, Floats]:
        """The change in each row that its term asks for, and the inverse of that term's curvature."""
        wanted = self.misses(values)
        softness = np.where((wanted != 0) | (self.lower == self.upper), self.softness, _SLACK)
        if self.shares is not None:
            seen = self.shares > 0
            wanted[:, seen] = np.maximum(values[:, seen], 1e-100)
            softness[:, seen] = wanted[:, seen] ** 2 / self.shares[seen]
        return wanted, softness


def gauss_newton(
    space: Simplices,
    rows: SimplexRows,
    loss: Loss,
    points: Floats,
    deadline: Deadline,
    *,
    steps: int,
    stall: float,
) -> Floats:
    """A run ends at a loss of zero, or once its steps gain less than the share `stall` of its loss."""
    size = max(1, _MOST_NUMBERS // (len(loss.lower) * max(space.size, len(loss.lower))))
    chunks = (space.normalised(points[start : start + size]) for start in range(0, len(points), size))
    return np.vstack([_minimised(space, rows, loss, chunk, deadline, steps, stall) for chunk in chunks])


def _minimised(
    space: Simplices,
    rows: SimplexRows,
    loss: Loss,
    points: Floats,
    deadline: Deadline,
    steps: int,
    stall: float,
) -> Floats:
    values = rows.values(points)
    losses, diagonal = loss.of(values), np.arange(values.shape[1])
    damping, stalls = np.full(len(points), 0.01), np.zeros(len(points))
    least = 1e-12 if loss.shares is None else 1e-8
    for _ in range(steps):
        (active,) = np.nonzero((losses > 1e-25) & (damping < _HOPELESS) & (stalls < 4))
        if not len(active):
            break
        deadline.check("fitting models")
        current = points[active]
        jacobian = rows.jacobian(current)
        # Centring keeps every step within the distributions' sums.
        centred = jacobian - space.totals(jacobian * current[:, None])
        metric = 1 / np.maximum([space.masses(point) for point in current], _LIGHT)
        system = (centred * (current * metric)[:, None]) @ centred.swapaxes(1, 2)
        wanted, softness = loss.quadratic(values[active])
        curvature = system[:, diagonal, diagonal]
        system[:, diagonal, diagonal] += np.maximum(damping[active, None] * softness, 1e-14 * curvature)
        multipliers = _solved(system, wanted[:, :, None])
        growth = (multipliers.swapaxes(1, 2) @ centred)[:, 0] * metric
        trial = space.normalised(current * np.maximum(1 + growth, _SHRINK))
        reached = rows.values(trial)
        after = loss.of(reached)
        gains = losses[active] - after
        better = gains > 0
        stalls[active] = np.where(gains > stall * losses[active], 0, stalls[active] + better)
        damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 6), least)
        if loss.shares is None:
            stalls[active[~better & (losses[active] < _ROUNDED)]] = np.inf
        moved = active[better]
        points[moved], values[moved], losses[moved] = trial[better], reached[better], after[better]
    return points


def _solved(systems: Floats, targets: Floats) -> Floats:
    """A singular system gives its run no step, after which the run is damped more."""
    try:
        return linalg.solve_linear(systems, targets)
    except NumericalError:
        if len(systems) == 1:
            return np.zeros_like(targets)
    return np.concatenate([_solved(systems[[run]], targets[[run]]) for run in range(len(systems))])
