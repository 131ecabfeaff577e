"""The result of a sensitivity analysis."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

from causal_frontend.reports.sensitivity.conclusion import EValue, Subject, e_value_of, factor, sentence
from causal_frontend.reports.sensitivity.drawing import draw, strongest
from causal_frontend.reports.sensitivity.points import (
    FAILED,
    REFUTED,
    UNDEFINED,
    Bracket,
    Pair,
    Point,
    Probe,
    interpolated,
    is_coarse,
    narrowed,
)
from credalnet import CredalNetError, DataWarning, InexactWarning, InputError
from credalnet.backend import (
    DECIMALS,
    Resolution,
    figure,
    printable,
    table_lines,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_UNKNOWN = 2  # beside the sides -1, 0 and 1, and None where there is no model
_STEPS = 18  # of a bisection for a breakdown point
_ESTIMATED = 0.003  # the relative width to which that of an estimated curve is found


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sensitivity:
    """A query's bounds as `t` runs from its first value to its last."""

    query: str
    assumptions: tuple[str, ...]
    curve: tuple[Point, ...]
    confidence: float | None
    notes: tuple[str, ...]
    _probe: Callable[[int], Probe] | None  # for about this many more values of t
    _resolution: Resolution = DECIMALS
    _rounded: Callable[[float], str] | None = None  # writes an estimate to its sampling error
    no_effect: float = 0.0  # the value whose breakdown point is shown unless another is given
    _subject: Subject | None = None
    _brackets: dict[tuple[float, bool], Bracket] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        """The curve has every corner, and is straight between them. Otherwise it was only sampled."""
        return self._probe is None

    @property
    def over_confounding(self) -> bool:
        """Whether `t` is the Γ in `confounding(X, Y) <= t`."""
        return self._subject is not None

    @property
    def refuted(self) -> tuple[Pair, ...]:
        """The stretches of `t` in which no model gives the data, up to the nearest values with one."""
        stretches = []
        for refuted, group in itertools.groupby(
            range(len(self.curve)), lambda at: self.curve[at].status == REFUTED
        ):
            places = list(group)
            around = self.curve[max(places[0] - 1, 0) : places[-1] + 2]
            if refuted:
                ts = [point.t for point in around if point.status != FAILED]
                stretches.append((ts[0], ts[-1]))
        return tuple(stretches)

    @cached_property
    def calibration(self) -> tuple[tuple[str, float], ...]:
        """For a curve over confounding, each covariate and its strength on that scale, from the strongest."""
        if self._subject is None or not self._subject.covariates:
            return ()
        try:
            return self._subject.strengths()
        except CredalNetError as error:  # which must not cost the curve
            warnings.warn(f"the curve has no calibration, as {error}", DataWarning, stacklevel=3)
            return ()

    @property
    def e_value(self) -> EValue | None:
        """For a risk ratio's curve over confounding, those of the estimate at Γ = 1 and of its interval."""
        if self._subject is None or not self._subject.is_risk_ratio:
            return None
        if (point := self._from_one.curve[0]).outer is None:
            return None
        if self.confidence is None:
            return EValue(e_value_of(point.outer), None)
        return EValue(e_value_of(point.plain), e_value_of(point.outer))

    def conclusion(self, value: float | None = None) -> str:
        """One sentence on what it takes for the bounds to hold this value, by default that of no effect."""
        value = self.no_effect if value is None else finite_value(value)
        if self._subject is None:
            return verdict(self, value)
        return sentence(self._from_one, self._subject, value)

    @cached_property
    def _from_one(self) -> Sensitivity:
        """The same curve over confounding, rising from Γ = 1."""
        assert self._subject is not None
        if self.curve[0].t == 1:
            return self
        rising = sorted(self.curve, key=lambda point: point.t)
        start = [] if rising[0].t == 1 else [self._subject.probe(1)(1.0)]
        return replace(self, curve=(*start, *rising), _probe=self._subject.probe, _brackets={})

    def breakdown(self, value: float, *, plain: bool = False) -> float | None:
        """The first `t` at which the bounds hold this value, or None. Refuted values of `t` do not count.

        With `plain`, it is that of the bounds that ignore sampling error. If it was not reached, a warning
        gives its `bracket`, and this is the earliest that it can be.
        """
        earliest, latest = self.bracket(value, plain=plain)
        if earliest != latest:
            warnings.warn(
                f"the breakdown point {_only_known(earliest, latest)}", InexactWarning, stacklevel=2
            )
        return earliest

    def bracket(self, value: float, *, plain: bool = False) -> Bracket:
        """The earliest and the latest that the breakdown point can be. None stands for past the last `t`."""
        key = finite_value(value), plain and self.confidence is not None
        if key not in self._brackets:
            self._brackets[key] = self._bracket(*key)
        return self._brackets[key]

    def _bracket(self, value: float, plain: bool) -> Bracket:
        slack = max(1e-3 * self._resolution.at(value), min(self._resolution.absolute, 1e-9))

        def side(point: Point) -> int | None:
            """Of the value: below the bounds, within them, or above."""
            if point.quality in (REFUTED, UNDEFINED):
                return None
            if (outer := point.plain if plain else point.outer) is None:
                return _UNKNOWN if point.quality == FAILED else None
            if beyond := int(value > outer[1] + slack) - int(value < outer[0] - slack):
                return beyond
            if point.quality == "approximate" and not plain:
                return 0 if point.lower <= value <= point.upper else _UNKNOWN  # type: ignore[operator]
            return _UNKNOWN if point.quality == "outer only" else 0

        earliest, before = None, None
        for point in self.curve:
            if (here := side(point)) == _UNKNOWN:
                earliest = (before or point).t if earliest is None else earliest
            elif before is not None and None not in (side(before), here) and side(before) != here:
                # A narrow interval can pass over the value between two points.
                left, right = self._crossing(before, point, side, value, plain)
                return left if earliest in (None, before.t) else earliest, right
            elif here == 0:
                return point.t if earliest is None else earliest, point.t
            else:
                before = point
        return earliest, None

    def _crossing(
        self, left: Point, right: Point, side: Callable[[Point], int | None], value: float, plain: bool
    ) -> Pair:
        def guess(left: Point, right: Point) -> float:
            """Where the end that moves to the value would meet it, if it were straight."""
            ends = [each.plain if plain else each.outer for each in (left, right)]
            first, last = (pair[side(left) == 1] if pair else math.nan for pair in ends)
            share = (value - first) / (last - first) if 0 < abs(last - first) < math.inf else 0.5
            return left.t + min(share, 1) * (right.t - left.t)

        if self._probe is None:
            t = float(f"{guess(left, right):.10g}")
            return t, t
        probe = self._probe(_STEPS)

        def decided(t: float) -> Point:
            return Point(t, FAILED) if side(point := probe(t)) == _UNKNOWN else point

        whole = self.curve[-1].t - self.curve[0].t
        if left.quality == right.quality == "estimated":
            width = _ESTIMATED * min(max(abs(left.t), abs(right.t)), 2 * abs(whole))
            left, right = interpolated(left, right, side, decided, guess, width, 2 * _STEPS)
            digits = -math.floor(math.log10(width))
            t = round(guess(left, right), digits)
            return (
                (t, t) if abs(right.t - left.t) <= width else (round(left.t, digits), round(right.t, digits))
            )
        left, right = narrowed(left, right, side, decided, _STEPS)
        earliest, latest = (float(f"{point.t:.6g}") for point in (left, right))
        coarse = is_coarse(left, right, whole)
        return earliest if coarse else latest, latest

    def rows(self) -> list[dict[str, Any]]:
        """The curve, with one flat row for each point."""
        rows = []
        for t, status, lower, upper, outer, plain in self.curve:
            pairs = {"outer": outer} | ({} if self.confidence is None else {"plain": plain})
            ends = {
                f"{name}_{end}": pair and pair[at]
                for name, pair in pairs.items()
                for at, end in enumerate(("lower", "upper"))
            }
            rows.append({"t": t, "lower": lower, "upper": upper, "status": status} | ends)
        return rows

    def to_frame(self) -> DataFrame:
        import pandas as pd

        frame = pd.DataFrame(self.rows())
        return frame.astype({name: float for name in frame if name != "status"})

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. An end that is missing or unbounded is None."""
        curve = [
            {k: None if v in (math.inf, -math.inf) else v for k, v in row.items()} for row in self.rows()
        ]
        about: dict[str, Any] = {
            "assumptions": list(self.assumptions),
            "complete": self.complete,
            "notes": list(self.notes),
        }
        if self.calibration:
            about["calibration"] = [{"covariate": name, "strength": size} for name, size in self.calibration]
        if e_value := self.e_value:
            about["e_value"] = {key: None if e == math.inf else e for key, e in e_value._asdict().items()}
        return about | {"curve": curve, "refuted": list(map(list, self.refuted))}

    def plot(self, *, value: float | None = None, ax: Axes | None = None) -> Axes:
        """Draws the bounds against `t`, and the breakdown point of `value` if one is given.

        A curve over confounding has that of no effect by default, and marks the strongest covariates.
        """
        return draw(self, self.no_effect if value is None and self._subject else value, ax)

    def ends_text(self, ends: Pair | None) -> str:
        return f"[{', '.join(map(self.value_text, ends))}]" if ends else ""

    def value_text(self, value: float) -> str:
        return self._rounded(value) if self._rounded else figure(value, self._resolution)

    def __repr__(self) -> str:
        return text_of(self, value=self.no_effect if self._subject else None)


def finite_value(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"breakdown takes a finite value of the query, such as 0, not {value!r}")
    return float(value)


def text_of(sweep: Sensitivity, known: Collection[str] = (), value: float | None = None) -> str:
    """The table, with the notes that are not known yet, and the conclusion about a value."""
    heading = f"Sensitivity of {sweep.query} to {' and '.join(sweep.assumptions)}"
    lines = [*table_lines(cells(sweep)), *(f"Note: {note}" for note in sweep.notes if note not in known)]
    if marked := strongest(sweep):
        sizes = ", ".join(f"{name} {factor(size)}" for name, size in marked)
        lines.append(f"The strongest covariates, on the scale of t: {sizes}.")
    lines += [str(sweep.e_value)] if sweep.e_value else []
    lines += [] if value is None else [sweep.conclusion(value)]
    return "\n".join(map(printable, [heading, *(f"  {line}" for line in lines)]))


def _only_known(earliest: float | None, latest: float | None) -> str:
    where = (
        f"between {earliest:g} and {latest:g}"
        if latest is not None
        else f"at {earliest:g} or later, if at all"
    )
    return f"is only known to lie {where}, as some queries got no exact answer"


def verdict(sweep: Sensitivity, value: float) -> str:
    earliest, latest = sweep.bracket(value)
    if earliest != latest:
        return f"The first t at which the bounds hold {figure(value)} {_only_known(earliest, latest)}."
    if earliest is not None:
        return f"The bounds first hold {figure(value)} at t = {figure(earliest)}."
    return (
        f"The bounds hold {figure(value)} at no t {'in this range' if sweep.complete else 'that was tried'}."
    )


def cells(sweep: Sensitivity) -> list[dict[str, str]]:
    name = "Bounds" if sweep.confidence is None else f"{100 * sweep.confidence:g}% confidence"
    return [
        {
            "t": figure(point.t),
            name: ""
            if point.lower is None or point.upper is None
            else sweep.ends_text((point.lower, point.upper)),
            "Status": point.status,
            "Proved within": sweep.ends_text(point.outer if point.quality == "approximate" else None),
            "Plain bounds": sweep.ends_text(point.plain),
        }
        for point in sweep.curve
    ]
