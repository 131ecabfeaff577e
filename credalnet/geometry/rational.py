"""Spans and cones in exact arithmetic.

cddlib's wheels compute in floating point, where it can lose a ray, and nothing can stop it. The double
description method here works on integers, and gives up at a size or a deadline.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from credalnet.limits import Deadline

Vector: TypeAlias = dict[int, Fraction]  # without its zeros

_MOST_RAYS = 4_000
_MOST_WORK = 2e10  # multiplications in tests of adjacency: about a second
_CHUNK_CELLS = 2**22


def rational(value: float) -> Fraction:
    """The simple fraction that a float stands for, such as 1/20 for 1 - 0.95."""
    exact = Fraction(value)
    for largest in (10**3, 10**6, 10**9, 10**12):
        if abs((simple := exact.limit_denominator(largest)) - exact) <= 1e-14 * abs(value):
            return simple
    return exact


def plus(vector: Vector, other: Vector, times: Fraction | int = 1) -> Vector:
    total = vector | {at: vector.get(at, 0) + times * value for at, value in other.items()}
    return {at: value for at, value in total.items() if value}


class Span:
    """Rows in reduced echelon form. Negative coordinates are never pivots, so they can serve as tags."""

    def __init__(self, rows: Iterable[Vector], deadline: Deadline, start: "Span | None" = None) -> None:
        self.rows: dict[int, Vector] = dict(start.rows) if start else {}
        for row in rows:
            deadline.check("solving equations exactly")
            rest = self.reduced(row)
            if (pivot := max(rest, default=-1)) >= 0:
                rest = plus({}, rest, 1 / rest[pivot])
                for at, earlier in self.rows.items():
                    if pivot in earlier:
                        self.rows[at] = plus(earlier, rest, -earlier[pivot])
                self.rows[pivot] = rest

    def reduced(self, vector: Vector) -> Vector:
        """What is left of a vector. Two leave the same exactly if their difference is in the span."""
        for pivot in vector.keys() & self.rows.keys():
            vector = plus(vector, self.rows[pivot], -vector[pivot])
        return vector


def nonnegative_rays(span: Span, deadline: Deadline) -> list[Vector] | None:
    """The extreme rays of the span's part without negative entries, or None if they are too many."""
    columns = sorted({at for row in span.rows.values() for at in row})
    rays = _narrow(np.array([_whole(row, columns) for row in span.rows.values()], dtype=object))
    done, work = np.isin(columns, list(span.rows)), 0.0
    while (waiting := (~done & (rays < 0).any(axis=0)).nonzero()[0]).size:
        deadline.check("listing the vertices of a dual")
        column = waiting[0]
        above, below = (rays[:, column] > 0).nonzero()[0], (rays[:, column] < 0).nonzero()[0]
        zeros = (rays[:, done] == 0).astype(np.float32)
        first, second = (zeros[above] @ zeros[below].T >= len(span.rows) - 2).nonzero()
        if (work := work + len(first) * zeros.size) > _MOST_WORK:
            return None
        pairs = _adjacent(zeros, np.column_stack([above[first], below[second]]))
        if len(rays) - len(below) + len(pairs) > _MOST_RAYS:
            return None
        high, low = rays[pairs[:, 0]], rays[pairs[:, 1]]
        new = high[:, [column]] * low - low[:, [column]] * high
        new //= np.gcd.reduce(new, axis=1, initial=0)[:, None]
        rays, done[column] = _narrow(np.vstack([np.delete(rays, below, axis=0), new])), True
    return [{at: Fraction(v) for at, v in zip(columns, ray, strict=True) if v} for ray in rays.tolist()]


def _adjacent(zeros: Any, pairs: Any) -> Any:
    """Two rays span a face if no third one has all the zeros that they share."""
    others, step = (1 - zeros).T, max(1, _CHUNK_CELLS // len(zeros))
    chunks = [pairs[start : start + step] for start in range(0, len(pairs), step)]
    kept = [chunk[(zeros[chunk].prod(axis=1) @ others == 0).sum(axis=1) == 2] for chunk in chunks]
    return np.concatenate([pairs[:0], *kept])


def _whole(row: Vector, columns: list[int]) -> list[int]:
    scale = math.lcm(*(value.denominator for value in row.values()))
    return [int(row.get(at, 0) * scale) for at in columns]


def _narrow(rays: Any) -> Any:
    """Machine integers while a product of two cannot overflow, and Python's beyond that."""
    return rays.astype(np.int64 if np.abs(rays).max(initial=0) < 2**31 else object)
