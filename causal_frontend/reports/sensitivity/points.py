"""One point of a curve, and searches for the place between two where they change."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

REFUTED, UNDEFINED, FAILED = "refuted", "undefined", "failed"
Pair = tuple[float, float]
Bracket = tuple[float | None, float | None]


class Point(NamedTuple):
    """The bounds at one value of `t`. The figures are None where the status says that there are none."""

    t: float
    status: str
    lower: float | None = None
    upper: float | None = None
    outer: Pair | None = None
    plain: Pair | None = None  # with a confidence level, the bounds that ignore sampling error

    @property
    def quality(self) -> str:
        """The status, whether or not the data were refitted."""
        return self.status.removesuffix(", refitted")


Probe = Callable[[float], Point]


class Swept(Protocol):
    """What sentences and pictures read of a `Sensitivity`."""

    @property
    def query(self) -> str: ...

    @property
    def assumptions(self) -> tuple[str, ...]: ...

    @property
    def curve(self) -> tuple[Point, ...]: ...

    @property
    def confidence(self) -> float | None: ...

    @property
    def refuted(self) -> tuple[Pair, ...]: ...

    @property
    def over_confounding(self) -> bool: ...

    @property
    def calibration(self) -> tuple[tuple[str, float], ...]: ...

    def bracket(self, value: float, *, plain: bool = False) -> Bracket: ...

    def breakdown(self, value: float, *, plain: bool = False) -> float | None: ...

    def value_text(self, value: float) -> str: ...


def narrowed(
    left: Point, right: Point, kind: Callable[[Point], object], probe: Probe, steps: int
) -> tuple[Point, Point]:
    """Bisects for the place where points stop being of the left one's kind."""
    for _ in range(steps):
        middle = probe((left.t + right.t) / 2)
        if middle.status == FAILED:
            break
        left, right = (middle, right) if kind(middle) == kind(left) else (left, middle)
    return left, right


def is_coarse(left: Point, right: Point, whole: float) -> bool:
    """Whether a bisection stopped early enough to matter. Failures are common very near an edge."""
    return abs(right.t - left.t) > 2e-4 * abs(whole)


def interpolated(
    left: Point,
    right: Point,
    kind: Callable[[Point], object],
    probe: Probe,
    guess: Callable[[Point, Point], float],
    width: float,
    steps: int,
) -> tuple[Point, Point]:
    """As `narrowed`, down to this width. On a smooth curve, one probe on each side of a guess does it."""
    for step in range(steps):
        if abs(right.t - left.t) <= width:
            break
        t, centre = guess(left, right), (left.t + right.t) / 2
        t = centre if step > 2 and step % 2 else t + math.copysign(0.4 * width, centre - t)
        if (middle := probe(t)).status == FAILED:
            break
        left, right = (middle, right) if kind(middle) == kind(left) else (left, middle)
    return left, right
