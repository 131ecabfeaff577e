"""Pictures of results and credal sets. Each is drawn on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from credalnet.canvas import plot_axes, plot_labels
from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.result import Bounds, flattened, interval
from credalnet.sets import CredalSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["gap", "intervals", "triangle"]

MAX_INTERVALS = 500

_ATTAINED, _PROVED, _CONFIDENCE, _ESTIMATED = "#0b5394", "#222222", "#f6c177", "#8e7cc3"
_CORNERS = np.array([[0, 0], [1, 0], [0.5, math.sqrt(3) / 2]])
_LABEL_WIDTH = 44
# The markers keep a very short interval in view.
_BAR: dict[str, Any] = {"lw": 7, "marker": "|", "ms": 7, "markeredgewidth": 2, "solid_capstyle": "butt"}
_WHISKERS: dict[str, Any] = {"color": _PROVED, "linewidth": 1, "marker": "|", "markersize": 11}


def intervals(results: Any, *, labels: Iterable[object] | None = None, ax: Axes | None = None) -> Axes:
    """Intervals side by side, from one `Bounds` or from lists or dictionaries of them.

    A bar is attained by models, whiskers show what is proved where that is wider, and a pale band is a
    confidence interval. Estimates have their own colour, and an arrowhead marks an unbounded end. `labels`
    replace the queries.
    """
    return draw_intervals(results, labels, ax, resize=ax is None)


def draw_intervals(results: Any, labels: Iterable[object] | None, ax: Axes | None, *, resize: bool) -> Axes:
    rows = flattened(results)
    if not rows:
        raise InputError("there are no results to draw; give at least one")
    require_at_most(len(rows), MAX_INTERVALS, "the number of intervals in one plot", "draw a selection")
    names = [row.query for row in rows] if labels is None else _listed(labels, len(rows), "labels")
    texts, style = plot_labels(names, _LABEL_WIDTH)
    ax = plot_axes(ax, inches := _interval_inches(texts))
    if resize:
        ax.figure.set(size_inches=inches)
    plain = [row.plain or row for row in rows]
    bar = "exact bounds" if all(each.exact or not _is_attained(each) for each in plain) else "attained"
    legend: dict[str, Any] = {}
    edges = _edges([end for each in (*rows, *plain) for end in (each.lower, each.upper, *each.outer)])

    def line(name: str, ends: tuple[float, ...], y: int, **look: Any) -> None:
        shown = np.clip(ends, *edges)
        (legend[name],) = ax.plot(shown, [y] * len(ends), markevery=np.isfinite(ends).tolist(), **look)
        for end, x in zip(ends, shown, strict=True):
            if math.isinf(end):
                (legend["unbounded"],) = ax.plot(x, y, "<>"[end > 0], color=_PROVED, markersize=9, zorder=3)

    for y, (row, bounds) in enumerate(zip(rows, plain, strict=True)):
        if row.confidence is not None:
            # Only the proved interval is sure to have the coverage.
            level = f"{100 * row.confidence:g}% confidence"
            line(level, row.outer, y, color=_CONFIDENCE, linewidth=15, solid_capstyle="butt")
            if row.plain is None:
                continue
        if not (bounds.exact or bounds.estimated):
            line("proved to contain the bounds", bounds.outer, y, **_WHISKERS)
        if bounds.estimated:
            line("estimated", (bounds.lower, bounds.upper), y, color=_ESTIMATED, **_BAR)
        elif bounds.identified:
            line("identified", (bounds.lower,), y, color=_ATTAINED, marker="D", markersize=6, linestyle="")
        elif bounds.attained:
            line(bar, (bounds.lower, bounds.upper), y, color=_ATTAINED, **_BAR)
    ax.set_yticks(range(len(rows)), texts, **style)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, color="0.6", linewidth=0.8, zorder=1)
    ax.locator_params(axis="x", nbins=6)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labeltop=resize and len(rows) > 30)
    figures = ax.secondary_yaxis("right")
    captions = [
        interval(each.lower, each.upper)
        + (", refitted" * each.refitted if _is_attained(each) else f", {each.status}")
        for each in plain
    ]
    figures.set_yticks(range(len(rows)), captions, fontsize="small", color="0.3")
    figures.tick_params(length=0)
    _legend_below(ax, dict(sorted(legend.items(), key=lambda item: item[0][0].isdigit())), 22)
    return ax


def _is_attained(result: Bounds) -> bool:
    return result.attained and not result.estimated


def _edges(ends: Iterable[float]) -> tuple[float, float]:
    """Where unbounded ends are drawn: a little past all the others."""
    finite = [end for end in ends if math.isfinite(end)] or [0.0]
    room = 0.25 * (max(finite) - min(finite)) or max(abs(finite[0]), 1.0)
    return min(finite) - room, max(finite) + room


def _interval_inches(texts: list[str]) -> tuple[float, float]:
    lines = [text.split("\n") for text in texts]
    widest = max(len(line) for own in lines for line in own)
    return 6.5 + 0.085 * widest, 1.1 + len(texts) * (0.16 + 0.17 * max(map(len, lines)))


def triangle(
    credal_set: CredalSet | Mapping[Any, CredalSet],
    *,
    states: Iterable[object] = (0, 1, 2),
    ax: Axes | None = None,
) -> Axes:
    """A credal set over three states, or a dictionary of named ones. Each corner is certainty of a state."""
    named = credal_set if isinstance(credal_set, Mapping) else {"": credal_set}
    if not named or not all(isinstance(each, CredalSet) and each.size == 3 for each in named.values()):
        raise InputError("a triangle shows credal sets over three states; give one, or a dictionary of them")
    texts, style = plot_labels([*_listed(states, 3, "states"), *named], 24)
    ax = plot_axes(ax, (5.5, 5 + 0.25 * sum(text.count("\n") + 1 for text in texts[3:]) / 2))
    for level in (0.2, 0.4, 0.6, 0.8):
        for turn in range(3):
            ends = np.roll([[level, 1 - level, 0], [level, 0, 1 - level]], turn, axis=1) @ _CORNERS
            ax.plot(*ends.T, color="0.88", linewidth=0.7, zorder=0)
            # A state's scale runs along a side that ends in its corner.
            outward = ends[0] - ends[1]
            place = ends[0] + 0.045 * outward / np.linalg.norm(outward)
            ax.text(
                place[0], place[1], f"{level:g}", ha="center", va="center", fontsize="x-small", color="0.4"
            )
    ax.fill(*_CORNERS.T, fill=False, color=_PROVED, linewidth=1)
    for (x, y), text, side in zip(_CORNERS, texts, ("top", "top", "bottom"), strict=False):
        ax.text(x, y + (0.03 if y else -0.075), text, ha="center", va=side, **style)
    handles = []
    for number, each in enumerate(named.values()):
        points, colour = each.vertices @ _CORNERS, f"C{number % 10}"
        around = points - points.mean(axis=0)
        points = points[np.argsort(np.arctan2(around[:, 1], around[:, 0]))]
        ax.fill(*points.T, color=colour, alpha=0.3, linewidth=0)
        handles += ax.plot(
            *np.vstack([points, points[:1]]).T, "o-", color=colour, markersize=4, linewidth=1.3
        )
    ax.set(xlim=(-0.2, 1.2), ylim=(-0.2, 1.03), aspect="equal")
    ax.set_axis_off()
    if isinstance(credal_set, Mapping):
        # matplotlib would leave out a name that starts with an underscore, so names are filled in afterwards.
        legend = ax.legend(handles, "x" * len(handles), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
        for entry, text in zip(legend.get_texts(), texts[3:], strict=True):
            entry.set(text=text, **style)
    return ax


def gap(result: Bounds, *, ax: Axes | None = None) -> Axes:
    """How the attained and the proved interval closed in on each other during a search."""
    if not isinstance(result, Bounds):
        raise InputError(f"gap draws one Bounds, not {type(result).__name__}")
    if not result.trace:
        raise InputError(f"this result came from {result.method} without a search; ask with method='branch'")
    (title,), style = plot_labels([result.query], 70)
    ax = plot_axes(ax, (7, 4.2))
    seconds, *ends = np.transpose(result.trace)
    low, lower, upper, high = np.where(np.isfinite(ends), ends, np.nan)
    legend: dict[str, Any] = {}
    line: dict[str, Any] = {"where": "post", "marker": "o", "markersize": 3, "markevery": [-1]}
    for attained, proved in ((lower, low), (upper, high)):
        (legend["attained"],) = ax.step(seconds, attained, color=_ATTAINED, linewidth=2, **line)
        (legend["proved"],) = ax.step(seconds, proved, color=_PROVED, linewidth=1, linestyle="--", **line)
        legend["still open"] = ax.fill_between(seconds, attained, proved, step="post", color="0.85", lw=0)
    ax.fill_between(seconds, lower, upper, step="post", color=_ATTAINED, alpha=0.12, linewidth=0)
    ax.set_title(f"{title}\n{interval(result.lower, result.upper)}, {result.status}", size="medium", **style)
    ax.set(xlabel="seconds", ylabel="value")
    _legend_below(ax, legend, 34)
    return ax


def _legend_below(ax: Axes, entries: Mapping[str, Any], points: float) -> None:
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -points / 72, ax.figure.dpi_scale_trans)
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=4,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )


def _listed(names: Iterable[object], count: int, what: str) -> list[object]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else []
    if len(listed) != count:
        raise InputError(f"{what} must be a list of {count} names, in order")
    return listed
