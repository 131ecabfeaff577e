"""The table of a noisy-MAX node, from GeNIe's parameters.

Each parent has an effect of its own on the variable, and so has a leak. They are independent, and the
variable takes the strongest. Its states run from the strongest to "no effect".
"""

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.files.precise import counted_numbers
from credalnet.sets import distributions


def noisy_max(strengths: str, parameters: str, name: str, states: list[str], shape: list[int]) -> Floats:
    """`strengths` lists each parent's states, ending with the one that has no effect.

    `parameters` has the distribution of each one's effect, in that order, and then that of the leak.
    """
    *sizes, size = shape
    what = f"the list of parameters of {name!r}"
    effects = counted_numbers(parameters, what, (sum(sizes) + 1) * size).reshape(-1, size)
    starts = np.cumsum(sizes, dtype=int)
    *by_parent, rows = np.split(distributions(effects, what), starts)
    orders = np.split(counted_numbers(strengths, f"the list of strengths of {name!r}", sum(sizes)), starts)
    for order, effect in zip(orders, by_parent, strict=False):
        if sorted(order) != list(range(len(effect))):
            raise InputError(f"the strengths of {name!r} must list each parent's states once, from 0")
        if effect[-1, :-1].any():
            raise InputError(
                f"each parent's last state in the strengths must leave {name!r} in its last state; "
                "check the parameters"
            )
        rows = _strongest(rows[:, None], effect[order.argsort()]).reshape(-1, size)
    return rows


def _strongest(first: Floats, second: Floats) -> Floats:
    """Of two independent effects. Without a subtraction, rare states keep their digits."""
    return np.asarray(first * (second + _weaker(second)) + _weaker(first) * second)


def _weaker(effect: Floats) -> Floats:
    """For each state, the probability of the later ones."""
    later = np.zeros(effect.shape)
    later[..., :-1] = effect[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return later
