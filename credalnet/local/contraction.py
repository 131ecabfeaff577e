"""A sum of products of arrays, with its derivative by every array by reverse-mode differentiation."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from credalnet.arrays import Floats

Scope = tuple[Hashable, ...]


class SumProduct:
    """Sums over every named axis. Further axes come last, are broadcast against each other, and stay."""

    def __init__(self, scopes: Sequence[Scope], sizes: Mapping[Hashable, int]) -> None:
        from opt_einsum.paths import greedy

        self._count, self._scopes = len(scopes), list(scopes)
        self._steps: list[tuple[int, int]] = []
        waiting = list(range(len(scopes)))
        # Numbers, unlike names, hash alike in every process, and so give the same path and rounding.
        numbers = {axis: number for number, axis in enumerate(sizes)}
        inputs: list = [frozenset(numbers[axis] for axis in scope) for scope in scopes]
        lengths: dict = dict(enumerate(sizes.values()))
        path = greedy(inputs, frozenset(), lengths)
        for positions in path:
            first, *others = (waiting.pop(position) for position in sorted(positions, reverse=True))
            for count, other in enumerate(others, 1):
                needed = {axis for each in (*waiting, *others[count:]) for axis in self._scopes[each]}
                joined = dict.fromkeys((*self._scopes[first], *self._scopes[other]))
                self._steps.append((first, other))
                self._scopes.append(tuple(axis for axis in joined if axis in needed))
                first = len(self._scopes) - 1
            waiting.append(first)
        self.work = sum(
            math.prod(sizes[axis] for axis in {*self._scopes[first], *self._scopes[other]})
            for first, other in self._steps
        )
        """The number of products for each entry of the further axes."""

    def partial_sums(self, arrays: Sequence[Floats]) -> list[Floats]:
        """The arrays and every intermediate result. The last is the total."""
        sums = list(arrays)
        for first, other in self._steps:
            scopes = self._scopes[first], self._scopes[other], self._scopes[len(sums)]
            sums.append(_product(sums[first], sums[other], *scopes))
        return sums

    def derivatives(self, sums: Sequence[Floats]) -> list[Floats]:
        """Of the total by each array, for each entry of the further axes."""
        slopes = {len(sums) - 1: np.ones_like(sums[-1])}
        for result, pair in reversed(list(enumerate(self._steps, self._count))):
            slope = slopes.pop(result)
            for operand, other in (pair, pair[::-1]):
                scope, known = self._scopes[operand], {*self._scopes[result], *self._scopes[other]}
                kept = tuple(axis for axis in scope if axis in known)
                part = _product(slope, sums[other], self._scopes[result], self._scopes[other], kept)
                if len(kept) < len(scope):
                    part = part[tuple(slice(None) if axis in known else None for axis in scope)]
                    part = np.broadcast_to(part, (*sums[operand].shape[: len(scope)], *sums[-1].shape))
                slopes[operand] = part
        return [slopes[number] for number in range(self._count)]


def _product(first: Floats, second: Floats, *scopes: Scope) -> Floats:
    one, two, result = _labels(scopes)
    return np.einsum(first, one, second, two, result)  # type: ignore[arg-type]


@lru_cache(maxsize=4096)
def _labels(scopes: tuple[Scope, ...]) -> list[Any]:
    labels: dict[Hashable, int] = {}
    return [[*(labels.setdefault(axis, len(labels)) for axis in scope), ...] for scope in scopes]
