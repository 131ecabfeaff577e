"""What a picture of a sensitivity curve shows, and that picture in matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from causal_frontend.reports.sensitivity.conclusion import factor
from causal_frontend.reports.sensitivity.points import Pair, Swept
from credalnet.backend import figure, plot_axes, plot_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKED = 5  # covariates
_APART = 0.028  # of the axis, which a name takes


def yardsticks(sweep: Swept) -> list[tuple[str, float]]:
    """The strongest few covariates within the curve's range."""
    low, high = sorted((sweep.curve[0].t, sweep.curve[-1].t))
    return [(name, size) for name, size in sweep.calibration if max(low, 1.01) <= size <= high][:_MARKED]


def strongest(sweep: Swept) -> Sequence[tuple[str, float]]:
    """The few covariates to mark."""
    return [(name, round(size, 2)) for name, size in sweep.calibration[:_MARKED]]


def bands(sweep: Swept) -> list[tuple[str, str, Sequence[Pair | None]]]:
    """What to draw, from the back: a name, a colour, and an interval for each point."""
    outer, statuses = [p.outer for p in sweep.curve], {p.quality for p in sweep.curve}
    if sweep.confidence is not None:
        plain = [point.plain for point in sweep.curve]
        return [
            (f"{100 * sweep.confidence:g}% confidence", "#e09f3e", outer),
            *[("plain bounds", "#0b5394", plain)] * any(plain),
        ]
    if not statuses & {"approximate", "outer only"}:
        return [("estimated bounds" if "estimated" in statuses else "bounds", "#0b5394", outer)]
    attained = [
        None if p.lower is None or p.upper is None or p.quality == "outer only" else (p.lower, p.upper)
        for p in sweep.curve
    ]
    return [("proved to contain the bounds", "#777777", outer), ("attained", "#0b5394", attained)]


def vertical_range(sweep: Swept, value: float | None) -> Pair:
    ends = [value, *(end for point in sweep.curve for end in (*(point.outer or ()), *(point.plain or ())))]
    finite = [end for end in ends if end is not None and math.isfinite(end)] or [0.0]
    room = 0.06 * (max(finite) - min(finite)) or 0.5
    return min(finite) - room, max(finite) + room


def draw(sweep: Swept, value: float | None, ax: Axes | None) -> Axes:
    (title, label), style = plot_labels([sweep.query, f"t, in {' and '.join(sweep.assumptions)}"], 70)
    ax = plot_axes(ax, (7, 4.4))
    ts, limits = [point.t for point in sweep.curve], vertical_range(sweep, value)
    for name, colour, pairs in bands(sweep):
        ends = np.array([pair or (math.nan, math.nan) for pair in pairs]).T
        ax.fill_between(ts, *np.clip(ends, *limits), color=colour, alpha=0.35, lw=0, label=name)
        ax.plot(ts, ends.T, color=colour, marker=".")
    for number, stretch in enumerate(sweep.refuted):
        ax.axvspan(
            *stretch, facecolor="0.93", edgecolor="0.7", hatch="//", lw=0, label="refuted" * (not number)
        )
    if value is not None:
        _breakdowns(sweep, value, ax)
    ax.set(xlim=(ts[0], ts[-1]), ylim=limits)
    _covariates(sweep, ax)
    ax.set_title(title, size="medium", **style)
    ax.set_xlabel(label, **style)
    ax.legend(fontsize="small")
    return ax


def _breakdowns(sweep: Swept, value: float, ax: Axes) -> None:
    ax.axhline(value, color="0.4", linewidth=0.8)
    marks = [("breakdown", False, "#b3261e")]
    if sweep.over_confounding and any(point.plain for point in sweep.curve):
        marks = [("breakdown", True, "#b3261e"), ("of the interval", False, "white")]
    for name, plain, fill in marks:
        if (t := sweep.breakdown(value, plain=plain)) is not None:
            label = f"{name} at t = {factor(t) if sweep.over_confounding else figure(t)}"
            ax.plot(t, value, "o", color="#b3261e", markerfacecolor=fill, clip_on=False, label=label)


def _covariates(sweep: Swept, ax: Axes) -> None:
    """A line for each, with its name on an axis above. Those past the end of the range are named there."""
    first, last = sorted(ax.get_xlim())
    marks = [(f"{name} ({factor(size)})", last) for name, size in strongest(sweep)[:2] if size > last]
    marks += yardsticks(sweep)
    if not marks:
        return
    step = _APART * (last - first)
    places = [last + step]
    for number, (_, size) in enumerate(marks):  # from the strongest, each clear of the one before
        places.append(max(min(size, places[-1] - step), first + step * (len(marks) - number - 1)))
        if size < last:
            ax.axvline(size, color="0.35", linewidth=0.8, linestyle=":")
    texts, style = plot_labels([name for name, _ in marks], 24, 1)
    names = ax.secondary_xaxis("top")
    names.set_xticks(places[1:], texts, rotation=60, ha="left", rotation_mode="anchor", size="small", **style)
    names.tick_params(length=0)
    ax.plot([], [], color="0.35", linewidth=0.8, linestyle=":", label="strength of a covariate")
