"""What the pictures show, and where."""

import itertools
import math
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch
from pytest import approx

import causal_frontend as cf
from credalnet import CredalSet, InputError, TooLargeError, plot
from credalnet.generators import random_network
from tests.commands.test_console import bounds


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_kind_of_range_has_its_own_look(ax):
    plain = bounds("C", 0.4, 0.5)
    rows = {
        "gap": bounds("A", 0.2, 0.4, outer=(0.1, 0.6)),
        "more": [
            bounds("B", 0.3, 0.3),
            bounds("C", 0.35, 0.7, outer=(0.3, 0.8), confidence=0.9, plain=plain),
        ],
    }
    assert plot.intervals(rows, ax=ax) is ax
    looks = {
        (line.get_ydata()[0], *line.get_xdata()): (line.get_color(), line.get_linewidth(), line.get_marker())
        for line in ax.lines
    }
    # The band is the proved interval, as only that is sure to have the coverage.
    assert set(looks) == {(0, 0.2, 0.4), (0, 0.1, 0.6), (1, 0.3), (2, 0.4, 0.5), (2, 0.3, 0.8)}
    assert looks[0, 0.2, 0.4] == looks[2, 0.4, 0.5] and len(set(looks.values())) == 4
    assert legend(ax) == ["proved to contain the bounds", "attained", "identified", "90% confidence"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["A", "B", "C"] and ax.yaxis_inverted()


def test_only_exact_bounds_are_called_so(ax):
    assert legend(plot.intervals(bounds("A"), labels=["mine"], ax=ax)) == ["exact bounds"]
    assert ax.get_yticklabels()[0].get_text() == "mine"


def test_thirty_long_labels_fit_and_do_not_overlap():
    import matplotlib

    matplotlib.use("agg")
    ax = plot.intervals([bounds("a very long name " * 10 + str(number)) for number in range(30)])
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    matplotlib.pyplot.close(ax.figure)
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))
    assert min(box.x0 for box in boxes) >= 0
    assert ax.get_yticklabels()[-1].get_text().endswith("name 29")


def test_the_triangle_has_the_vertices_in_a_ring(ax):
    plot.triangle(CredalSet.from_intervals([0.1] * 3, [0.5] * 3), states=["low", "mid", "high"], ax=ax)
    x, y = ax.lines[-1].get_data()
    third = y / (math.sqrt(3) / 2)
    ring = np.transpose([1 - x - third / 2, x - third / 2, third]).round(9)
    assert set(map(tuple, ring)) == set(itertools.permutations([0.1, 0.4, 0.5]))
    assert all(np.count_nonzero(step) == 2 for step in np.diff(ring, axis=0))
    places = {text.get_text(): text.get_position() for text in ax.texts}
    assert (places["low"][0], places["mid"][0], places["high"][0]) == (0, 1, 0.5)


def test_a_point_and_a_segment_with_names(ax):
    sets = {"_point": [[0, 1, 0]], "segment": [[1, 0, 0], [0.5, 0.5, 0]]}
    plot.triangle({name: CredalSet.from_vertices(own) for name, own in sets.items()}, ax=ax)
    assert legend(ax) == list(sets)
    assert [set(line.get_xdata()) for line in ax.lines[-2:]] == [{1}, {0, 0.5}]


def test_the_gap_closes_on_the_answer(ax):
    result = random_network(6, seed=1).bounds({5: 0}, method="branch")
    lower, low, upper, high = (line.get_ydata() for line in plot.gap(result, ax=ax).lines)
    assert (low <= lower).all() and (upper <= high).all()
    assert [low[-1], lower[-1], upper[-1], high[-1]] == approx(
        [result.lower] * 2 + [result.upper] * 2, abs=1e-6
    )


def test_arrows_join_the_right_boxes_and_cross_none(ax):
    cf.plot.graph("A -> B -> C -> D; A -> { C D }; E -> D; B <-> D; Lone", ax=ax)
    patches = [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    boxes = {text.get_text(): patch.get_bbox() for text, patch in zip(ax.texts, patches, strict=True)}
    assert all(boxes[text.get_text()].contains(*text.get_position()) for text in ax.texts)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes.values(), 2))
    arrows = {}
    for patch in (patch for patch in ax.patches if isinstance(patch, PathPatch)):
        path = patch.get_path()
        ends = [
            name
            for end in path.vertices[[0, -1]]
            for name, box in boxes.items()
            if box.padded(0.1).contains(*end)
        ]
        arrows["".join(ends)] = patch.get_linestyle()
        points = [point for curve, _ in path.iter_bezier() for point in curve(np.linspace(0, 1, 20))]
        assert not any(box.padded(-0.1).count_contains(points) for box in boxes.values())
    assert arrows == dict.fromkeys(["AB", "BC", "CD", "AC", "AD", "ED"], "-") | {"U1B": "--", "U1D": "--"}


def test_dot():
    lines = {line.strip() for line in cf.plot.dot("X -> Y; X <-> Y").splitlines()}
    nodes = {
        'n0 [label="X"];',
        'n1 [label="Y"];',
        'n2 [label="U1", shape=ellipse, style=dashed, observed="no"];',
    }
    assert nodes < lines
    assert {line for line in lines if "->" in line} == {
        "n0 -> n1;",
        "n2 -> n0 [style=dashed];",
        "n2 -> n1 [style=dashed];",
    }


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda: plot.intervals([]), "no results"),
        (lambda: plot.intervals([(0, 1)]), "not int"),
        (lambda: plot.intervals(bounds("A"), labels="A"), "a list of 1"),
        (lambda: plot.intervals(bounds("A"), ax=Figure()), "not Figure"),
        (lambda: plot.triangle(CredalSet.from_vertices([[0.5, 0.5]])), "three states"),
        (lambda: plot.gap(bounds("A")), "method='branch'"),
    ],
)
def test_what_cannot_be_drawn(draw, cause):
    with pytest.raises(InputError, match=cause):
        draw()


def test_limits():
    with pytest.raises(TooLargeError, match="draw a selection"):
        plot.intervals([bounds("A")] * 501)
    with pytest.raises(TooLargeError, match="Graphviz"):
        cf.plot.graph(" -> ".join(f"V{number}" for number in range(501)))


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match=r"credalnet\[plot\]"):
        plot.intervals(bounds("A"))
    assert cf.plot.dot("X -> Y").startswith("digraph")
