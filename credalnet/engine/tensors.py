"""Arrays with one named axis for each variable, and a last axis that runs over a batch."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from credalnet.arrays import Floats

Scope = tuple[int, ...]
Sizes = Sequence[int]


def cells_of(scope: Iterable[int], sizes: Sizes) -> int:
    return math.prod([sizes[variable] for variable in scope])


def shaped(array: Floats, scope: Scope, sizes: Sizes) -> Floats:
    """Gives each variable its own axis."""
    return array.reshape([*(sizes[variable] for variable in scope), -1])


def arrange(array: np.ndarray, scope: Scope, groups: Sequence[Scope], sizes: Sizes) -> np.ndarray:
    """One axis for each group of variables. Others are summed out, and new ones repeat the values."""
    wanted = tuple(variable for group in groups for variable in group)
    if wanted != scope:
        array = shaped(array, scope, sizes)
        summed = tuple(axis for axis, variable in enumerate(scope) if variable not in wanted)
        if summed:
            array, scope = array.sum(axis=summed), tuple(v for v in scope if v in wanted)
        array = array.transpose([*(scope.index(v) for v in wanted if v in scope), len(scope)])
        if len(scope) < len(wanted):
            array = array[tuple(slice(None) if v in scope else None for v in wanted)]
            array = np.broadcast_to(array, [*(sizes[v] for v in wanted), array.shape[-1]])
    return array.reshape([*(cells_of(group, sizes) for group in groups), -1])


def contract(
    left: Floats, left_scope: Scope, right: Floats, right_scope: Scope, kept: Scope, sizes: Sizes
) -> Floats:
    """The product of two batches, member by member, summed onto `kept`."""
    labels = {variable: label for label, variable in enumerate(dict.fromkeys(left_scope + right_scope))}
    present = tuple(variable for variable in kept if variable in labels)
    operands: list[Any] = [
        shaped(left, left_scope, sizes),
        [*(labels[variable] for variable in left_scope), ...],
        shaped(right, right_scope, sizes),
        [*(labels[variable] for variable in right_scope), ...],
        [*(labels[variable] for variable in present), ...],
    ]
    product = np.einsum(*operands, optimize=cells_of(labels, sizes) > 4096)
    return arrange(product, present, [kept], sizes)


def magnitudes(batch: Floats) -> Floats:
    """What to divide each member by to keep long products away from underflow."""
    largest = np.abs(batch).reshape(-1, batch.shape[-1]).max(axis=0)
    return np.where(largest > 0, largest, 1)
