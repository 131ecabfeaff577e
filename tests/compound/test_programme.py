"""The engine's polynomial programmes, against geometry and against a grid."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from credalnet import ImpossibleEvidenceError, TooLargeError
from credalnet.compound import scip
from credalnet.compound.arithmetic import Operation, combined
from credalnet.compound.likelihood import likeliest_model
from credalnet.compound.polynomial import ONE, Polynomial
from credalnet.compound.programme import Programme, Sum
from credalnet.compound.solve import solve_programme
from credalnet.geometry.lp import InfeasibleError
from credalnet.geometry.polytope import Polytope
from credalnet.limits import Deadline


def simplex(programme, size):
    return programme.linear(Polytope(np.ones((1, size)), np.ones(1), np.ones(1)), np.eye(size))


def solved(programme, objective, seconds=20):
    return solve_programme(programme, objective, programme.values, deadline=Deadline(seconds))


def ends(found):
    assert found.exact, found
    return found.lower, found.upper


def test_linear_constraints_join_polytopes_and_need_no_search():
    programme = Programme()
    (a, _), (b, _) = simplex(programme, 2), simplex(programme, 2)
    programme.require(a + b, 0.5, 0.8)
    found = solved(programme, Sum(a * 2 - b))
    assert ends(found) == approx((-0.8, 1.6)) and "scip" not in found.method


def test_time_that_runs_out_while_scips_model_is_written_leaves_what_was_found(monkeypatch):
    programme = Programme()
    (a, _), (b, _) = simplex(programme, 2), simplex(programme, 2)
    programme.require(a * b, 0.25, 0.25)
    write, written = scip.Scip.__init__, []

    def too_late(self, reduced, block, extra, seed, _, **options):
        write(self, reduced, block, extra, seed, Deadline(1).within(0), **options)
        written.append(self)

    monkeypatch.setattr(scip.Scip, "__init__", too_late)
    found = solved(programme, Sum(a + b))
    assert not written and found.attained and not found.exact
    assert found.outer[0] <= 1 <= found.lower + 1e-9 and found.upper - 1e-9 <= 1.25 <= found.outer[1]


def test_a_product_with_a_fixed_atom_is_linear():
    programme = Programme()
    (a, _), (b, _) = simplex(programme, 2), simplex(programme, 2)
    programme.require(a, 0.5, 0.5)
    programme.require(a * b, 0.1, 0.2)
    found = solved(programme, Sum(b))
    assert ends(found) == approx((0.2, 0.4)) and "scip" not in found.method


def test_the_shadow_finds_an_extreme_inside_an_edge():
    programme = Programme()
    a, b, _ = simplex(programme, 3)
    found = solved(programme, Operation("*", Sum(a), Sum(b)))
    assert ends(found) == approx((0, 0.25)) and found.method == "shadow"
    assert found.argmax[:2] == approx([0.5, 0.5])


def test_scip_takes_the_rest_and_prints_nothing(capfd):
    programme = Programme()
    (a, _), (b, _) = simplex(programme, 2), simplex(programme, 2)
    programme.require(a * b, 0.25, 0.25)
    found = solved(programme, Sum(a + b))
    assert ends(found) == approx((1, 1.25), abs=1e-6)
    assert found.argmin[0] * found.argmin[2] == approx(0.25, abs=1e-9)
    assert "tolerance" in found.explain() and capfd.readouterr() == ("", "")


@settings(max_examples=10)
@given(st.integers(0, 10**6).map(np.random.default_rng), st.sampled_from("+-*/"), st.booleans())
def test_no_point_of_a_grid_beats_the_bounds_and_one_comes_near(random, operator, constrained):
    programme = Programme()
    (a, b, c), (d, e) = simplex(programme, 3), simplex(programme, 2)
    weights = random.random((4, 5)) + 0.3
    parts = [sum((x * w for x, w in zip((a, b, c * d, d, e), row, strict=True)), ONE * 0) for row in weights]
    if constrained:
        programme.require(a * d - b * e, -math.inf, 0.1)
    found = solved(programme, Operation(operator, Sum(*parts[:2]), Sum(*parts[2:])))
    u, v, x = np.array([p for p in itertools.product(np.linspace(0, 1, 41), repeat=3) if p[0] + p[1] <= 1]).T
    sums = weights @ [u, v, (1 - u - v) * x, x, 1 - x]
    apply = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}[operator]
    values = apply(sums[0] / sums[1], sums[2] / sums[3])[(u * x - v * (1 - x) <= 0.1) | (not constrained)]
    assert found.outer[0] - 1e-6 <= values.min() and values.max() <= found.outer[1] + 1e-6
    assert ends(found) == approx((values.min(), values.max()), abs=0.05)


def test_a_vanishing_divisor_is_unbounded_and_zero_over_zero_is_no_value():
    programme = Programme()
    a, b, _ = simplex(programme, 3)
    assert ends(solved(programme, Operation("/", Sum(a), Sum(b)))) == (0, math.inf)
    assert ends(solved(programme, Operation("/", 1.0, Sum(a - b)))) == (-math.inf, math.inf)
    assert ends(solved(programme, Operation("/", Sum(a + 1), Sum(b * -1)))) == (-math.inf, -1)
    programme.require(a + b, 0, 0)
    with pytest.raises(ImpossibleEvidenceError, match="zero by zero"):
        solved(programme, Operation("/", Sum(a), Sum(b)))
    with pytest.raises(ImpossibleEvidenceError, match="impossible"):
        solved(programme, Sum(a, a + b))


def test_constraints_that_cannot_hold_are_found_out():
    programme = Programme()
    a, b = simplex(programme, 2)
    programme.require(a * b, 0.3, 1)
    with pytest.raises(InfeasibleError):
        solved(programme, Sum(a))


@pytest.mark.parametrize("curved", [False, True])
def test_the_likeliest_model(curved):
    programme = Programme()
    cells, (a, _) = simplex(programme, 3), simplex(programme, 2)
    # Hardy and Weinberg's proportions, or only the equality of two cells.
    programme.require(cells[0] - (a * a if curved else cells[2]))
    if curved:
        programme.require(cells[2] - (ONE - a) * (ONE - a))
    model = likeliest_model(programme, dict(zip(cells, (50, 20, 30), strict=True)), Deadline(20)).model
    assert programme.values(model)[:3] == approx([0.36, 0.48, 0.16] if curved else [0.4, 0.2, 0.4], abs=1e-4)


def hard_programme():
    programme, random = Programme(), np.random.default_rng(0)
    atoms = [simplex(programme, 2)[0] for _ in range(6)]
    programme.require(sum((a * b for a, b in itertools.pairwise(atoms)), ONE * 0), 0.7, 0.7)
    pairs = itertools.combinations(atoms, 2)
    return programme, Sum(sum((a * b * random.normal() for a, b in pairs), ONE * 0))


def test_ctrl_c_keeps_what_was_found(monkeypatch):
    def interrupt(self, deadline):
        raise KeyboardInterrupt

    whole = solved(*hard_programme())
    monkeypatch.setattr(scip.Scip, "run", interrupt)
    found = solved(*hard_programme())
    assert found.interrupted and found.attained and not found.exact
    assert (
        found.outer[0] <= whole.lower <= found.lower + 1e-6
        and found.upper - 1e-6 <= whole.upper <= found.outer[1]
    )


def test_without_time_there_is_only_the_outer_interval():
    programme, objective = hard_programme()
    found = solved(programme, objective._replace(limits=(-9, 9)), seconds=1e-9)
    assert (found.status, found.outer) == ("outer only", (-9, 9)) and "time limit" in found.notes[0]


def test_a_product_past_the_limit_is_refused():
    wide = Polynomial({(atom,): 1.0 for atom in range(1000)})
    with pytest.raises(TooLargeError, match="number of terms"):
        wide * wide


@pytest.mark.parametrize(
    ("operator", "left", "right", "expected"),
    [
        ("/", (1, 2), (0, 4), (0.25, math.inf)),
        ("/", (1, 2), (-4, 0), (-math.inf, -0.25)),
        ("/", (1, 2), (-1, 1), (-math.inf, math.inf)),
        ("*", (0, 2), (1, math.inf), (0, math.inf)),
        ("-", (0, math.inf), (0, math.inf), (-math.inf, math.inf)),
    ],
)
def test_interval_arithmetic(operator, left, right, expected):
    assert combined(operator, left, right) == expected
