"""The graph, the intervals and a sensitivity curve as SVG, which needs no plotting library."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from causal_frontend.language.graph import Graph
from causal_frontend.plot import FONT, LABEL_WIDTH, arranged, drawn_nodes, is_unobserved
from causal_frontend.reports.page.markup import Markup, tag
from causal_frontend.reports.sensitivity.curve import Sensitivity
from causal_frontend.reports.sensitivity.drawing import bands, strongest, vertical_range
from credalnet import Bounds
from credalnet.backend import Floats, Mark, edges_of, marks_of, printable, width_of, wrapped

_STRIP, _BLUE, _GREY, _RED, _GREEN = 300, "#0b5394", "#6b6b6b", "#b3261e", "#1b5e20"


class Scale(NamedTuple):
    """Values from `first` to `last` go from one place to another. Those beyond stop at the edge."""

    first: float
    last: float
    start: float
    stop: float
    logarithmic: bool = False
    null: float = 0.0  # the value of no effect

    def __call__(self, value: float) -> float:
        first, last = self.first, self.last
        if self.logarithmic:
            first, last, value = map(math.log, (first, last, value))
        share = (value - first) / (last - first)
        return self.start + min(max(share, 0.0), 1.0) * (self.stop - self.start)

    def ticks(self) -> list[float]:
        low, high = sorted((self.first, self.last))
        if self.logarithmic and high > 4 * low:
            powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            stride, times = 1 + len(powers) // 8, (1, 2, 5) if high < 200 * low else (1,)
            ticks = (n * 10.0**power for power in powers if power % stride == 0 for n in times)
            return [at for at in ticks if low <= at <= high]
        unit = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = next(unit * times for times in (1, 2, 5, 10) if (high - low) / (unit * times) <= 6)
        return [step * n for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _svg(width: float, height: float, label: str, *parts: object, zoom: float = 1.0) -> Markup:
    box = f"0 0 {width:.1f} {height:.1f}"
    return tag(
        "svg", parts, viewBox=box, width=width * zoom, height=height * zoom, role="img", aria_label=label
    )


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, width: float = 1.0) -> Markup:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, stroke_width=width)


def _label(
    text: str, x: float, y: float, anchor: str = "middle", size: int = 11, colour: str = "#444"
) -> Markup:
    return tag("text", text, x=x, y=y, text_anchor=anchor, font_size=size, fill=colour)


def _points(points: Iterable[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def graph_picture(shape: Graph) -> Markup:
    labels = {name: wrapped(printable(name), LABEL_WIDTH, 3).split("\n") for name in drawn_nodes(shape)}
    # The reader's font is unknown, so each letter gets the room of a wide one.
    sizes = {
        n: (0.68 * FONT * max(map(width_of, lines)), 1.2 * FONT * len(lines)) for n, lines in labels.items()
    }
    (width, height), boxes, arrows = arranged(shape, sizes)
    parts = []
    for (cause, _), points in arrows.items():
        (x, y), look = points[-1], _stroke(cause in shape.hidden)
        parts.append(tag("path", d=f"M{_points(points[:1])} C{_points(points[1:])}", fill="none", **look))
        parts.append(
            tag("polygon", points=_points([(x, y), (x - 7, y - 2.8), (x - 7, y + 2.8)]), fill=look["stroke"])
        )
    for name, ((x, y), (across, down)) in boxes.items():
        hidden = is_unobserved(shape, name)
        look = _stroke(hidden) | {
            "rx": min(across, down) / 2 if hidden else 3,
            "fill": "#fff" if hidden else "#e3eef9",
        }
        parts.append(tag("rect", x=x - across / 2, y=y - down / 2, width=across, height=down, **look))
        first = y + FONT * (0.95 - 0.6 * len(labels[name]))
        parts += [
            _label(line, x, first + 1.2 * FONT * n, size=FONT, colour="#1c1c1c")
            for n, line in enumerate(labels[name])
        ]
    return _svg(width, height, "the causal graph", parts, zoom=1.4)


def _stroke(hidden: bool) -> dict[str, Any]:
    return {"stroke": _GREY, "stroke_dasharray": "4 2"} if hidden else {"stroke": _BLUE}


def marks(result: Bounds) -> list[Mark]:
    """An estimate whose ends meet is a point."""
    return [
        mark._replace(name="estimate", ends=mark.ends[:1])
        if mark.name == "estimated" and result.resolution.near(*mark.ends)
        else mark._replace(name="estimated bounds" if mark.name == "estimated" else mark.name)
        for mark in marks_of(result)
    ]


def scale_of(results: Iterable[Bounds], also: Iterable[float] = (), *, ratios: bool = False) -> Scale:
    """Ratios get a logarithmic one, if they all fit on it."""
    ends = [*also, *(end for result in results for mark in marks_of(result) for end in mark.ends)]
    logarithmic = ratios and all(1e-9 < end < 1e9 for end in ends)
    if logarithmic:
        low, high = map(math.exp, edges_of(map(math.log, ends), 0.08))
    else:
        low, high = edges_of(ends, 0.08 if all(map(math.isfinite, ends)) else 0.25)
    return Scale(low, high, 8, _STRIP - 8, logarithmic, float(ratios))


def strip(result: Bounds, scale: Scale, label: str) -> Markup:
    grid = [
        _line(scale(at), 0, scale(at), 30, "#777" if math.isclose(at, scale.null) else "#e2e2e2")
        for at in scale.ticks()
    ]
    return _svg(_STRIP, 30, label, grid, (_mark(mark, scale, 15) for mark in marks(result)))


def _mark(mark: Mark, scale: Scale, y: float) -> Iterator[Markup]:
    left, right = scale(mark.ends[0]), scale(mark.ends[-1])
    if len(mark.ends) == 1:
        yield tag(
            "polygon",
            points=_points([(left - 6, y), (left, y - 6), (left + 6, y), (left, y + 6)]),
            fill=mark.colour,
        )
    else:
        yield _line(left - 1, y, right + 1, y, mark.colour, 1.2 * mark.width)
    for end, x in zip(mark.ends, (left, right), strict=False):
        if math.isinf(end):
            yield tag(
                "polygon",
                points=_points([(x, y - 8), (x + math.copysign(8, end), y), (x, y + 8)]),
                fill="#222",
            )
        elif mark.width == 1:
            yield _line(x, y - 7, x, y + 7, mark.colour)


def axis(scale: Scale) -> Markup:
    return _svg(_STRIP, 18, "the scale", (_label(f"{at:.8g}", scale(at), 13) for at in scale.ticks()))


def key(results: Iterable[Bounds]) -> Markup:
    shown = (mark for result in results for mark in marks(result))
    distinct = {mark.name: mark._replace(ends=(0.2, 0.8) if len(mark.ends) > 1 else (0.5,)) for mark in shown}
    return _key((name, _mark(mark, Scale(0, 1, 0, 30), 8)) for name, mark in distinct.items())


def _key(entries: Iterable[tuple[str, object]]) -> Markup:
    return tag(
        "p",
        tag(
            "small",
            ([tag("span", _svg(30, 14, "", look), " ", name, class_="key"), " "] for name, look in entries),
        ),
    )


def curve_picture(sweep: Sensitivity, value: float) -> list[Markup]:
    ts = [point.t for point in sweep.curve]
    x, y = Scale(ts[0], ts[-1], 56, 600), Scale(*vertical_range(sweep, value), 250, 8)
    parts, entries = [], []
    for at in y.ticks():
        parts += [
            _line(x.start, y(at), x.stop, y(at), "#e2e2e2"),
            _label(f"{at:.8g}", x.start - 6, y(at) + 4, "end"),
        ]
    for at in x.ticks():
        parts += [_line(x(at), y.start, x(at), y.start + 4, _GREY), _label(f"{at:.8g}", x(at), y.start + 16)]
    for one, other in sweep.refuted:
        parts.append(
            _line(
                x(one), (y.start + y.stop) / 2, x(other), (y.start + y.stop) / 2, "#d9d9d9", y.start - y.stop
            )
        )
    for name, colour, pairs in bands(sweep):
        look = {"fill": colour, "fill_opacity": "0.35", "stroke": colour, "stroke_width": 1.5}
        parts += [
            tag("polygon", points=_points((x(t), y(end)) for t, end in outline), **look)
            for outline in _outlines(ts, pairs)
        ]
        entries.append((name, tag("rect", x=4, y=2, width=22, height=11, **look)))
    entries += [("refuted by the data", _line(4, 8, 26, 8, "#d9d9d9", 12))] * bool(sweep.refuted)
    parts += [
        _line(x.start, y(value), x.stop, y(value), "#444"),
        _label("Γ" if sweep.over_confounding else "t", x.stop + 24, y.start + 16, size=13),
    ]
    if marked := [(name, size) for name, size in strongest(sweep) if min(ts) < size <= max(ts)]:
        parts += _strengths(marked, x, y)
        entries.append(("strength of a covariate", _line(15, 1, 15, 14, _GREEN)))
    both = sweep.over_confounding and any(point.plain for point in sweep.curve)
    points = {"breakdown point": (False, _RED)}
    if both:
        points = {"breakdown of the interval": (False, "#fff"), "breakdown of the bounds": (True, _RED)}
    for name, (plain, fill) in points.items():
        if (t := sweep.bracket(value, plain=plain)[0]) is not None:
            dot = partial(tag, "circle", r=4.5, fill=fill, stroke=_RED, stroke_width=1.5)
            parts.append(dot(cx=x(t), cy=y(value)))
            entries.append((name, dot(cx=15, cy=8)))
    return [_svg(640, 272, "the bounds against t", parts), _key(entries)]


def _strengths(marked: Sequence[tuple[str, float]], x: Scale, y: Scale) -> Iterator[Markup]:
    """Each label has a line of its own, on the side of its mark where no other mark reaches that high."""
    leftward = (
        2 * max(x(size) for _, size in marked) > x.start + x.stop and min(x(s) for _, s in marked) > 200
    )
    for number, (name, size) in enumerate(sorted(marked, key=lambda pair: x(pair[1]), reverse=leftward)):
        top, label = y.stop + 13.0 * number, wrapped(printable(name), 22, 1)
        yield _line(x(size), top, x(size), y.start, _GREEN, 0.8)
        before = leftward or x(size) + 6 * width_of(label) > x.stop + 36
        yield _label(
            label, x(size) + (-3 if before else 3), top + 9, "end" if before else "start", 11, _GREEN
        )


def _outlines(
    ts: Sequence[float], pairs: Sequence[tuple[float, float] | None]
) -> Iterator[list[tuple[float, float]]]:
    """Around each unbroken run of intervals."""
    for _, group in itertools.groupby(zip(ts, pairs, strict=True), lambda point: point[1] is None):
        if run := [(t, pair) for t, pair in group if pair]:
            yield [*((t, pair[0]) for t, pair in run), *((t, pair[1]) for t, pair in reversed(run))]


def balance_picture(rows: Sequence[tuple[str, float, float]], usual: float) -> list[Markup]:
    """A Love plot, of each label's absolute standardised differences before and after weighting."""
    bottom = 14.0 * len(rows) + 6
    x = Scale(0, 1.05 * max(2 * usual, *(max(pair) for _, *pair in rows)), 220, 620)

    def before(cx: float, cy: float) -> Markup:
        return tag("circle", cx=cx, cy=cy, r=3.5, fill="#fff", stroke=_GREY, stroke_width=1.3)

    def after(cx: float, cy: float) -> Markup:
        return tag("circle", cx=cx, cy=cy, r=3.5, fill=_BLUE)

    parts = [_line(x(at), 0, x(at), bottom, "#e2e2e2") for at in x.ticks()]
    parts += [_label(f"{at:.8g}", x(at), bottom + 13) for at in x.ticks()]
    parts.append(_line(x(usual), 0, x(usual), bottom, _RED))
    for number, (label, first, second) in enumerate(rows):
        y = 14.0 * number + 10
        parts += [_label(wrapped(printable(label), 30, 1), x.start - 10, y + 4, "end")]
        parts += [_line(x(first), y, x(second), y, "#ccc"), before(x(first), y), after(x(second), y)]
    parts.append(_label("absolute standardised difference", (x.start + x.stop) / 2, bottom + 29))
    entries = [("before weighting", before(15, 8)), ("after weighting", after(15, 8))]
    entries.append((f"{usual:g}, the usual limit", _line(15, 1, 15, 14, _RED)))
    return [_svg(640, bottom + 34, "the balance of the covariates", parts), _key(entries)]


def overlap_picture(arm: str, others: str, shares: Floats) -> list[Markup]:
    """Two histograms of an arm's propensity, back to back."""
    x, middle, bottom = Scale(0, shares.shape[1], 20, 620), 75.0, 150.0
    parts, entries = [], []
    for name, colour, sign, heights in zip((arm, others), (_BLUE, "#9a9a9a"), (-1, 1), shares, strict=True):
        for number, height in enumerate((70 * heights / shares.max()).tolist()):
            if height:
                centre, end = x(number + 0.5), middle + sign * max(height, 1.0)
                parts.append(_line(centre, middle, centre, end, colour, x(1) - x(0) - 1))
        entries.append((f"rows with {name}", _line(4, 8, 26, 8, colour, 10)))
    parts.append(_line(x.start, middle, x.stop, middle, "#444", 0.6))
    chance = Scale(0, 1, x.start, x.stop)
    parts += [_label(f"{at:.8g}", chance(at), bottom + 10) for at in chance.ticks()]
    parts.append(_label(f"fitted probability of {wrapped(printable(arm), 70, 1)}", 320, bottom + 26))
    return [_svg(640, bottom + 32, "the overlap of the arms", parts), _key(entries)]
