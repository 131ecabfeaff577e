"""Pictures of results and credal sets. Each is drawn on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from credalnet.canvas import plot_axes, plot_labels
from credalnet.errors import InputError
from credalnet.limits import require_at_most, whole_number
from credalnet.result import EXACT, SIGNIFICANT, Bounds, figure, flattened, interval, quality_of
from credalnet.sets import CredalSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["gap", "intervals", "tornado", "triangle"]

MAX_INTERVALS = 500

_ATTAINED, _PROVED, _CONFIDENCE, _ESTIMATED = "#0b5394", "#222222", "#f6c177", "#8e7cc3"
_CORNERS = np.array([[0, 0], [1, 0], [0.5, math.sqrt(3) / 2]])
_LABEL_WIDTH = 44
_WHISKERS, _BAR, _BAND = 1, 7, 15  # widths
_LOOKS: dict[int, dict[str, Any]] = {
    _WHISKERS: {"marker": "|", "markersize": 11},
    # The markers keep a very short interval in view.
    _BAR: {"marker": "|", "markersize": 7, "markeredgewidth": 2, "solid_capstyle": "butt"},
    _BAND: {"solid_capstyle": "butt"},
}
_POINT: dict[str, Any] = {"marker": "D", "markersize": 6, "linestyle": ""}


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
    marks = [(y, mark) for y, row in enumerate(rows) for mark in marks_of(row)]
    edges, legend = edges_of([end for _, mark in marks for end in mark.ends], 0.25), dict[str, Any]()
    bar = "attained" if any(mark.name == "attained" for _, mark in marks) else "exact bounds"
    for y, (name, ends, colour, width) in marks:
        shown, look = np.clip(ends, *edges), _LOOKS[width] if len(ends) > 1 else _POINT
        (legend[bar if name == "exact bounds" else name],) = ax.plot(
            shown, [y] * len(ends), color=colour, lw=width, markevery=np.isfinite(ends).tolist(), **look
        )
        for end, x in zip(ends, shown, strict=True):
            if math.isinf(end):
                (legend["unbounded"],) = ax.plot(x, y, "<>"[end > 0], color=_PROVED, markersize=9, zorder=3)
    ax.set_yticks(range(len(rows)), texts, **style)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, color="0.6", linewidth=0.8, zorder=1)
    ax.locator_params(axis="x", nbins=6)
    ax.tick_params(axis="x", labeltop=resize and len(rows) > 30)
    captions = [
        each.ends_text()
        + (
            f", {each.status}"
            if quality_of(each) in ("estimated", "outer only")
            else ", refitted" * each.refitted
        )
        for each in plain
    ]
    _captions(ax, captions)
    _legend_below(ax, dict(sorted(legend.items(), key=lambda item: item[0][0].isdigit())), 22)
    return ax


class Mark(NamedTuple):
    """A line between two ends, or with one end a point."""

    name: str
    ends: tuple[float, ...]
    colour: str
    width: int


def marks_of(result: Bounds) -> Iterator[Mark]:
    """What shows a result, from the back."""
    if result.confidence is not None:
        # Only the proved interval is sure to have the coverage.
        yield Mark(f"{100 * result.confidence:g}% confidence", result.outer, _CONFIDENCE, _BAND)
        if result.plain is None:
            return
    own = result.plain or result
    if not (own.exact or own.estimated):
        yield Mark("proved to contain the bounds", own.outer, _PROVED, _WHISKERS)
    if own.estimated:
        yield Mark("estimated", (own.lower, own.upper), _ESTIMATED, _BAR)
    elif own.identified:
        yield Mark("identified", (own.lower,), _ATTAINED, _BAR)
    elif own.attained:
        yield Mark("exact bounds" if own.exact else "attained", (own.lower, own.upper), _ATTAINED, _BAR)


def edges_of(ends: Iterable[float], margin: float) -> tuple[float, float]:
    """A little past all the finite ends, which is where the unbounded ones are drawn."""
    finite = [end for end in ends if math.isfinite(end)] or [0.0]
    spread = max(finite) - min(finite)
    room = margin * (spread if spread > EXACT else max(abs(finite[0]), 1.0))
    return min(finite) - room, max(finite) + room


def _interval_inches(texts: list[str]) -> tuple[float, float]:
    lines = [text.split("\n") for text in texts]
    widest = max(len(line) for own in lines for line in own)
    return 6.5 + 0.085 * widest, 1.1 + len(texts) * (0.16 + 0.17 * max(map(len, lines)))


def tornado(influences: Any, top: int = 10, *, ax: Axes | None = None) -> Axes:
    """The first `top` rows of a frame from `CredalNetwork.influences`, as bars around the stated value."""
    return draw_tornado(influences, top, ax, resize=ax is None)


def draw_tornado(influences: Any, top: int, ax: Axes | None, *, resize: bool) -> Axes:
    if (
        not {"row", "lower", "upper"} <= set(getattr(influences, "columns", ()))
        or "value" not in influences.attrs
    ):
        raise InputError("a tornado plot shows the frame that network.influences() returns; pass that")
    rows = influences[influences["lower"] < influences["upper"]].head(whole_number("top", top, 1))
    if rows.empty:
        raise InputError(
            "no row can move this probability, so there is nothing to draw; contaminate more tables"
        )
    require_at_most(len(rows), MAX_INTERVALS, "the number of rows in one plot", "draw fewer")
    (*texts, title), style = plot_labels([*rows["row"], influences.attrs["query"]], _LABEL_WIDTH)
    ax, value = plot_axes(ax, inches := _interval_inches(texts)), influences.attrs["value"]
    if resize:
        ax.figure.set(size_inches=(inches[0], inches[1] + 0.17 * title.count("\n")))
    for end, colour in (("lower", _ATTAINED), ("upper", _CONFIDENCE)):
        ax.barh(range(len(rows)), rows[end] - value, 0.6, value, color=colour)
    ax.axvline(value, color=_PROVED, linewidth=1)
    ax.use_sticky_edges = False
    ax.set_yticks(range(len(rows)), texts, **style)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel(f"{title} = {figure(value, SIGNIFICANT)}", **style)
    ax.locator_params(axis="x", nbins=5)
    _captions(ax, [interval(*ends, SIGNIFICANT) for ends in zip(rows["lower"], rows["upper"], strict=True)])
    return ax


def _captions(ax: Axes, texts: list[str]) -> None:
    """Each row's figures, on the right."""
    ax.tick_params(axis="y", length=0)
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(range(len(texts)), texts, fontsize="small", color="0.3")
    figures.tick_params(length=0)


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
    ax.set_title(f"{title}\n{result.ends_text()}, {result.status}", size="medium", **style)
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
