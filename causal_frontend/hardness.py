"""NP-hardness as working code: a polytree causal model whose bound decides a partition problem.

The shape is that of the hardness proof in "Efficient computation of counterfactual bounds": a chain
T -> X0 -> X1 -> ... -> Xn, an exogenous parent for each variable, and an intervention on T.

Under do(T=1), a fair coin puts X0 on the left or the right. Step i is calm with probability exp(-v_i), where
v_i is proportional to the i-th number. Otherwise it strikes one side, and a chain on that side is lost for
good. In the data T is always 0 and the chain is on both sides, so they show how often a step strikes but not
where. An extreme model therefore gives each number to one side. If the two sides' v add up to a and b, then
P(Xn = lost | do(T=1)) = 1 - (exp(-a) + exp(-b)) / 2, which is greatest when they are equal.

>>> instance = partition_instance([3, 1, 1, 2, 2, 1])
>>> instance.decide(instance.bounds())
True
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_frontend.models.model import CausalModel
from causal_frontend.study import bounds
from credalnet import Bounds, InputError, read_table
from credalnet.backend import Probabilities, require_at_most

if TYPE_CHECKING:
    import pandas

__all__ = ["PartitionInstance", "partition_instance"]

_HALF = 2.0  # half the sum of the v_i; this value puts yes and no furthest apart
_RESOLUTION = 1e-9  # rounding may move a bound by this much
_MAX_NUMBERS = 1_000
_PLACES = ("both", "left", "right", "lost")
_STRIKES = ("calm", "left", "right")


@dataclass(frozen=True, eq=False)
class PartitionInstance:
    """The answer is yes exactly when the upper bound of `query` exceeds `threshold`."""

    model: CausalModel
    data: pandas.DataFrame
    """Weights, in the column "n"."""
    query: str
    threshold: float

    def bounds(self, **options: Any) -> Bounds:
        """The options are those of `causal_frontend.bounds`."""
        counts = read_table(self.data, list(self.data.columns.drop("n")), count="n")
        # They are no sample, so it is no cause for a warning that T never varies.
        return bounds(self.model, Probabilities(**vars(counts)), self.query, **options)

    def decide(self, found: Bounds) -> bool | None:
        """What these bounds prove, or None if they are too loose, or the numbers too large for floats."""
        if found.upper > self.threshold + _RESOLUTION:
            return True
        return False if found.outer[1] < self.threshold - _RESOLUTION else None


def partition_instance(numbers: Iterable[int], *, target: int | None = None) -> PartitionInstance:
    """Do the numbers split into two parts with equal sums? With `target`: do some of them add up to it?"""
    import pandas

    listed = _checked(numbers)
    if target is not None:
        if not isinstance(target, Integral) or not 0 <= target <= sum(listed):
            raise InputError(f"target must be a whole number from 0 to the numbers' sum, not {target!r}")
        listed.append(abs(sum(listed) - 2 * int(target)))
    total, steps = sum(listed), range(1, len(listed) + 1)

    states: dict[str, Any] = {"T": 2, "UT": 2, "U0": ("left", "right"), "X0": _PLACES}
    equations: dict[str, Any] = {"T": (["UT"], [0, 1]), "X0": (["T", "U0"], [["both", "lost"], _STRIKES[1:]])}
    for step in steps:
        states |= {f"U{step}": _STRIKES, f"X{step}": _PLACES}
        equations[f"X{step}"] = [f"X{step - 1}", f"U{step}"], _after

    # One row for each step at which the chain can be lost, and one for never.
    standing = np.exp(-np.cumsum([0, *(2 * _HALF * (number / total) for number in listed)])) / 2
    weights = -np.diff([1, *standing, 0])
    columns = {f"X{step}": ["lost"] * (step + 1) + ["both"] * (len(standing) - step) for step in [0, *steps]}
    data = pandas.DataFrame({"T": 0, **columns, "n": weights})

    nearest_miss = 1 if total % 2 else 2  # the two sums differ by at least this much, unless they are equal
    threshold = 1 - math.exp(-_HALF) * (1 + math.cosh(_HALF * (nearest_miss / total))) / 2
    query = f"P(X{len(listed)}=lost | do(T=1))"
    return PartitionInstance(CausalModel.from_equations(states, equations), data, query, threshold)


def _after(place: str, strike: str) -> str:
    return "lost" if strike != "calm" and place in ("both", strike) else place


def _checked(numbers: Any) -> list[int]:
    listed = list(numbers) if isinstance(numbers, Iterable) else []
    if not listed or not all(isinstance(number, Integral) and int(number) > 0 for number in listed):
        raise InputError("numbers must list at least one number, all whole and positive, as in [3, 1, 2]")
    require_at_most(len(listed), _MAX_NUMBERS, "the count of numbers", "give fewer")
    return [int(number) for number in listed]
