"""The one form that every query takes.

With `J` the product of the factors, the value is `sum(J * numerator) / sum(J * denominator)`. Each factor is
a constant plus linear images of points, and each point is chosen freely from a polytope of its own. Models
whose denominator is zero do not count.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from credalnet.arrays import Floats, Ints, Matrix
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.result import DECIMALS, Resolution

PartKey = tuple[int, int]  # the position of a factor, and of a part in it


@dataclass(frozen=True)
class Part:
    """Adds `image @ x` to some cells of a factor. A one-dimensional `image` lists coordinates of `x`."""

    polytope: Hull | Polytope
    cells: Ints  # distinct positions in the flattened factor
    image: Matrix


@dataclass(frozen=True)
class Factor:
    """A non-negative array with the axes `(*given, *variables)`.

    The split into `given` and `variables` never changes an answer. It tells a search which way is forward.
    """

    given: tuple[Hashable, ...]
    variables: tuple[Hashable, ...]
    constant: Floats | None = None
    parts: Sequence[Part] = ()


@dataclass(frozen=True)
class Problem:
    sizes: Mapping[Hashable, int]
    factors: Sequence[Factor]
    scope: tuple[Hashable, ...]  # the axes of the next two arrays
    numerator: Floats
    denominator: (
        Floats | None
    )  # non-negative, and positive wherever the numerator is not zero; None divides by 1
    limits: tuple[float, float]  # what is known about the value without solving anything
    resolution: Resolution = DECIMALS
