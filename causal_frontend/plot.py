"""The causal graph as a picture, or as text for Graphviz. Hidden causes and their arrows are dashed."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from causal_frontend.language.graph import Graph
from causal_frontend.models.model_files import read_model
from credalnet.backend import plot_axes, plot_labels, printable, require_at_most

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["dot", "graph"]

MAX_DRAWN = 1_000  # nodes and arrows together
LABEL_WIDTH = 18  # characters

Edge = tuple[str, str]
Stop = str | tuple[Edge, int]  # a node, or the place where an arrow passes through a layer

# Lengths are in points, at full size.
FONT, _PADDING, _COLUMN_GAP, _ROW_GAP, _LARGEST = 10, 7, 46, 14, 40 * 72
_OBSERVED = {"edgecolor": "#0b5394", "linestyle": "-"}
_HIDDEN = {"edgecolor": "0.45", "linestyle": "--"}


def dot(model: object) -> str:
    """The graph in the DOT language. `model` is anything that `bounds` takes as one."""
    shape = read_model(model).structure.graph
    # Numbers identify the nodes, so that a name is only ever a label.
    numbers = {name: number for number, name in enumerate([*shape.parents, *shape.hidden])}
    lines = ["digraph {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
    for name, number in numbers.items():
        label = printable(name).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        marks = ", shape=ellipse" * (name in shape.hidden) + ", selected=true" * (name in shape.selected)
        marks += ', style=dashed, observed="no"' * is_unobserved(shape, name)
        lines.append(f'  n{number} [label="{label}"{marks}];')
    for cause, effect in _edges(shape):
        lines.append(
            f"  n{numbers[cause]} -> n{numbers[effect]}{' [style=dashed]' * (cause in shape.hidden)};"
        )
    return "\n".join([*lines, "}", ""])


def graph(model: object, *, ax: Axes | None = None) -> Axes:
    """Draws the graph from left to right, on `ax` or on a new figure, and returns the axes."""
    return draw_graph(model, ax, resize=ax is None)


class Arrangement(NamedTuple):
    """Where a graph's parts go, in points from the top left."""

    extent: np.ndarray
    boxes: dict[str, tuple[np.ndarray, np.ndarray]]  # each node's centre and size
    arrows: dict[Edge, list[tuple[float, float]]]  # a start, then three points for each cubic curve


def draw_graph(model: object, ax: Axes | None, *, resize: bool) -> Axes:
    shape = read_model(model).structure.graph
    names = drawn_nodes(shape)
    labels, style = plot_labels(names, LABEL_WIDTH)
    ax = plot_axes(ax, (4, 3))
    texts = {
        name: ax.text(0, 0, label, ha="center", va="center", fontsize=FONT, **style)
        for name, label in zip(names, labels, strict=True)
    }
    to_points = 72 / ax.figure.dpi
    sizes = {name: np.multiply(text.get_window_extent().size, to_points) for name, text in texts.items()}
    extent, boxes, arrows = arranged(shape, sizes)
    ax.set(xlim=(0, extent[0]), ylim=(extent[1], 0), aspect="equal")
    ax.set_axis_off()
    if resize:
        figure: Any = ax.figure
        figure.set_layout_engine("none")
        figure.set_size_inches(extent * min(1.3, _LARGEST / extent.max()) / 72)
        ax.set_position((0, 0, 1, 1))
    scale = float((ax.get_window_extent().size / extent * to_points).min())
    for name, text in texts.items():
        text.set(
            position=boxes[name][0], fontsize=FONT * scale, color="0.35" if name in shape.hidden else "black"
        )
        _box(ax, *boxes[name], is_unobserved(shape, name), scale)
    for edge, points in arrows.items():
        _arrow(ax, points, edge[0] in shape.hidden, scale)
    return ax


def is_unobserved(shape: Graph, name: str) -> bool:
    return name in shape.hidden or name in shape.latent


def drawn_nodes(shape: Graph) -> list[str]:
    names = [*shape.parents, *shape.hidden]
    advice = "lay it out with Graphviz, from causal_frontend.plot.dot (--dot)"
    require_at_most(
        len(names) + len(_edges(shape)), MAX_DRAWN, "the number of nodes and arrows to draw", advice
    )
    return names


def arranged(shape: Graph, labels: Mapping[str, Any]) -> Arrangement:
    """`labels` has the width and height of each node's text."""
    edges, sizes = _edges(shape), {}
    for name, size in labels.items():
        arrowheads = 7 * min(sum(effect == name for _, effect in edges) + 1, 12)
        sizes[name] = np.maximum(np.add(size, 2 * _PADDING), [26, arrowheads])
    layers, routes = _layers(shape, edges)
    heights = _heights(layers, list(routes.values()), sizes)
    margin = max(size[1] for size in sizes.values()) / 2 + _PADDING
    top = min(heights.values()) - margin
    heights = {stop: height - top for stop, height in heights.items()}
    widths = [max((sizes[stop][0] for stop in layer if isinstance(stop, str)), default=0) for layer in layers]
    columns = {
        stop: (
            _PADDING + sum(widths[:number]) + number * _COLUMN_GAP + widths[number] / 2,
            widths[number] / 2,
        )
        for number, layer in enumerate(layers)
        for stop in layer
    }
    width = sum(widths) + (len(layers) - 1) * _COLUMN_GAP + 2 * _PADDING
    return Arrangement(
        np.array([width, max(heights.values()) + margin]),
        {name: (np.array([columns[name][0], heights[name]]), size) for name, size in sizes.items()},
        {edge: _curves(points) for edge, points in _paths(routes, columns, heights, sizes).items()},
    )


def _edges(shape: Graph) -> list[Edge]:
    arrows = [(parent, child) for child, parents in shape.parents.items() for parent in parents]
    return arrows + [(cause, child) for cause, children in shape.hidden.items() for child in children]


def _layers(shape: Graph, edges: Sequence[Edge]) -> tuple[list[list[Stop]], dict[Edge, list[Stop]]]:
    """Columns of stops, and each arrow's stops. No arrow skips a column, so none runs through a node."""
    depth = dict.fromkeys(shape.hidden, 0)
    for name in shape.parents:
        depth[name] = max((depth[cause] + 1 for cause, effect in edges if effect == name), default=0)
    for name in [name for name, level in depth.items() if level == 0]:  # a root moves up to its first child
        depth[name] = min((depth[effect] - 1 for cause, effect in edges if cause == name), default=0)
    layers: list[list[Stop]] = [[] for _ in range(max(depth.values()) + 1)]
    for name, level in depth.items():
        layers[level].append(name)
    routes: dict[Edge, list[Stop]] = {}
    for edge in edges:
        between = [(edge, number) for number in range(depth[edge[0]] + 1, depth[edge[1]])]
        routes[edge] = [edge[0], *between, edge[1]]
        for stop in between:
            layers[stop[1]].append(stop)
    return layers, routes


def _heights(
    layers: list[list[Stop]], routes: Sequence[Sequence[Stop]], sizes: Mapping[Any, np.ndarray]
) -> dict[Stop, float]:
    """Sweeps to and fro, drawing each stop to the mean of its neighbours, which undoes most crossings."""
    from scipy.optimize import isotonic_regression

    before: dict[Stop, list[Stop]] = {stop: [] for layer in layers for stop in layer}
    after: dict[Stop, list[Stop]] = {stop: [] for stop in before}
    for route in routes:
        for one, other in itertools.pairwise(route):
            before[other].append(one)
            after[one].append(other)
    both = {stop: before[stop] + after[stop] for stop in before}
    heights = dict.fromkeys(before, 0.0)
    for neighbours in [before, after] * 4 + [before, both, both, both]:
        for layer in layers[::-1] if neighbours is after else layers:
            wanted = {stop: fmean(heights[near] for near in neighbours[stop] or [stop]) for stop in layer}
            layer.sort(key=wanted.__getitem__)
            room = np.array([sizes[stop][1] if stop in sizes else 0 for stop in layer]) + _ROW_GAP
            offsets = np.cumsum(room) - room / 2
            # The nearest heights that keep this order and leave this room.
            placed = isotonic_regression([wanted[stop] for stop in layer] - offsets).x + offsets
            heights.update(zip(layer, placed.tolist(), strict=True))
    return heights


def _paths(
    routes: Mapping[Edge, Sequence[Stop]],
    columns: Mapping[Stop, tuple[float, float]],
    heights: Mapping[Stop, float],
    sizes: Mapping[str, np.ndarray],
) -> dict[Edge, list[tuple[float, float]]]:
    """For each arrow, the ends of its level stretches. Curves join these in the gaps between columns."""
    paths = {}
    for (cause, effect), route in routes.items():
        rivals = sorted((edge for edge in routes if edge[1] == effect), key=lambda e: heights[routes[e][-2]])
        port = ((rivals.index((cause, effect)) + 1) / (len(rivals) + 1) - 0.5) * sizes[effect][1]
        points = []
        for stop in route:
            (x, half), y = columns[stop], heights[stop] + port * (stop == effect)
            left = x + sizes[cause][0] / 2 if stop == cause else x - half - _PADDING
            points += [(left, y), (x - sizes[effect][0] / 2 if stop == effect else x + half, y)]
        paths[cause, effect] = points
    return paths


def _curves(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Cubic curves that are level at every point."""
    controls = [points[0]]
    for (x, y), end in itertools.pairwise(points):
        controls += [((x + end[0]) / 2, y), ((x + end[0]) / 2, end[1]), end]
    return controls


def _box(ax: Axes, centre: np.ndarray, size: np.ndarray, hidden: bool, scale: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    rounded = f"round,pad=0,rounding_size={min(size) / 2 if hidden else 3}"
    look: dict[str, Any] = (
        _HIDDEN | {"facecolor": "white"} if hidden else _OBSERVED | {"facecolor": "#e3eef9"}
    )
    x, y = centre - size / 2
    ax.add_patch(FancyBboxPatch((x, y), size[0], size[1], rounded, linewidth=scale, **look))


def _arrow(ax: Axes, points: Sequence[tuple[float, float]], hidden: bool, scale: float) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    codes = [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1)
    look: dict[str, Any] = _HIDDEN if hidden else _OBSERVED
    ax.add_patch(PathPatch(Path(points, codes), fill=False, linewidth=scale, **look))
    x, y = points[-1]
    ax.fill([x, x - 7, x - 7], [y, y - 2.8, y + 2.8], color=look["edgecolor"], linewidth=0)
