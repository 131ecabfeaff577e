"""Causal bounds against formulas from the literature."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import causal_frontend as cf
from tests.published import (
    ADJUSTED,
    CONFOUNDED,
    DRUG,
    INSTRUMENT,
    LAWSUIT,
    LAWSUIT_TRIAL,
    LIPID,
    VITAMIN_A,
    ends,
    table,
)

counts = st.lists(st.integers(1, 500), min_size=8, max_size=8)


def balke_pearl(p):
    """The least average effect, with p[z, x, y] = P(x, y | z)."""
    return max(
        bound
        for a, b in (p, p[::-1])
        for bound in (
            a[1, 1] + a[0, 0] - 1,
            a[1, 1] + b[0, 0] - 1,
            a[1, 1] - b[1, 1] - b[0, 1] - a[1, 0] - a[0, 1],
            a[0, 0] - a[1, 0] - a[0, 1] - b[1, 0] - b[0, 0],
        )
    )


@pytest.mark.parametrize(("data", "printed"), [(LIPID, (0.39, 0.78)), (VITAMIN_A, (-0.19, 0.01))])
def test_an_instrument_gives_the_bounds_of_balke_and_pearl(data, printed):
    p = data.n.to_numpy().reshape(2, 2, 2)
    p = p / p.sum(axis=(1, 2), keepdims=True)
    found = ends(cf.bounds(INSTRUMENT, data, "ATE(X, Y)", count="n"))
    assert found == approx((balke_pearl(p), -balke_pearl(p[..., ::-1])), abs=1e-9)
    assert found == approx(printed, abs=0.005)


def test_the_effect_on_compliers_is_the_wald_ratio():
    compliers = "X(Z=1)=1, X(Z=0)=0"
    query = f"P(Y(X=1)=1 | {compliers}) - P(Y(X=0)=1 | {compliers})"
    found = cf.bounds(INSTRUMENT, LIPID, query, count="n", assume="monotone(Z, X)")
    assert found.identified
    assert found.lower == approx((90 / 165 - 14 / 172) / (101 / 165))


def test_the_lawsuit_of_tian_and_pearl():
    trial = cf.Experiment(LAWSUIT_TRIAL, do="X", count="n")
    study = cf.Study(CONFOUNDED, LAWSUIT, count="n", experiments=[trial])
    assert ends(study.bounds("PN(X, Y)")) == approx((1, 1))
    assert ends(study.bounds("PNS(X, Y)")) == approx((0.002, 0.016))
    assert ends(study.bounds("PS(X, Y)")) == approx((1 / 486, 15 / 486))
    assert ends(cf.bounds(CONFOUNDED, LAWSUIT, "PN(X, Y)", count="n")) == approx((0, 1))
    assert ends(cf.bounds(CONFOUNDED, None, "PNS(X, Y)", experiments=trial)) == approx((0.002, 0.016))


@settings(max_examples=20)
@given(counts)
def test_an_experiment_beside_observations_gives_the_bounds_of_tian_and_pearl(weights):
    joint = np.reshape(weights, (2, 2, 2)) / sum(weights)  # X, Y(X=0), Y(X=1)
    seen = np.array([joint[0].sum(axis=1), joint[1].sum(axis=0)])
    y0, y1, y = joint[:, 1].sum(), joint[..., 1].sum(), seen[:, 1].sum()
    trial = cf.Experiment(table("XY", [1 - y0, y0, 1 - y1, y1]), do="X", count="n")
    study = cf.Study(CONFOUNDED, table("XY", seen.ravel()), count="n", experiments=trial)
    most = min(y1, 1 - y0, seen[1, 1] + seen[0, 0], y1 - y0 + seen[1, 0] + seen[0, 1])
    assert ends(study.bounds("PNS(X, Y)")) == approx((max(0, y1 - y0, y - y0, y1 - y), most), abs=1e-8)
    necessity = max(0, (y - y0) / seen[1, 1]), min(1, (1 - y0 - seen[0, 0]) / seen[1, 1])
    assert ends(study.bounds("PN(X, Y)")) == approx(necessity, abs=1e-7)


@settings(max_examples=15)
@given(counts)
def test_the_front_door_formula(weights):
    p = np.reshape(weights, (2, 2, 2)) / sum(weights)
    x, m_given_x, y_given = (
        p.sum(axis=(1, 2)),
        p.sum(axis=2) / p.sum(axis=(1, 2))[:, None],
        p[..., 1] / p.sum(axis=2),
    )
    found = cf.bounds("X -> M; M -> Y; X <-> Y", table("XMY", weights), "P(Y=1 | do(X=1))", count="n")
    assert found.identified
    assert found.lower == approx(x @ y_given @ m_given_x[1])


@settings(max_examples=15)
@given(counts)
def test_the_mediation_formulas(weights):
    p = np.reshape(weights, (2, 2, 2))
    m, y = p.sum(axis=2) / p.sum(axis=(1, 2))[:, None], p[..., 1] / p.sum(axis=2)
    study = cf.Study("X -> M; M -> Y; X -> Y", table("XMY", weights), count="n")
    for query, value in {
        "NDE(X, Y, M)": (y[1] - y[0]) @ m[0],
        "NIE(X, Y, M)": y[0] @ (m[1] - m[0]),
        "CDE(X, Y, M=1)": y[1, 1] - y[0, 1],
        "ATT(X, Y)": y[1] @ m[1] - y[0] @ m[0],
        "E(Y(X=1, M(X=0)))": y[1] @ m[0],
    }.items():
        assert ends(study.bounds(query)) == approx((value, value), abs=1e-9)


def test_a_sum_is_optimised_as_a_whole():
    helped, harmed = "P(Y(X=1)=1, Y(X=0)=0)", "P(Y(X=1)=0, Y(X=0)=1)"
    study = cf.Study(ADJUSTED, DRUG, count="n")
    effect = 47 / 70 * (313 / 354 - 114 / 116) + 23 / 70 * (1 / 110 - 13 / 120)
    assert not study.bounds(helped).identified
    assert ends(study.bounds(f"{helped} - {harmed}")) == approx((effect, effect))


def test_seven_parents_need_no_list_of_response_functions():
    names = [*"ABCDEF", "X", "Y"]
    weights = np.random.default_rng(0).integers(1, 50, (64, 2, 2)).astype(float)
    y = weights[..., 1] / weights.sum(axis=2)
    data = table(names, np.stack([1 - y, y], axis=-1).ravel())
    found = cf.bounds("; ".join(f"{v} -> Y" for v in names[:-1]), data, "PNS(X, Y)", count="n")
    frechet = np.maximum(y[:, 1] - y[:, 0], 0).mean(), np.minimum(y[:, 1], 1 - y[:, 0]).mean()
    assert ends(found) == approx(frechet)


def test_many_states_give_the_bounds_of_manski():
    weights = np.random.default_rng(1).integers(1, 30, (4, 5))
    rows = [(x, y, weights[x, y]) for x, y in itertools.product(range(4), range(5))]
    found = cf.bounds(CONFOUNDED, pd.DataFrame(rows, columns=["X", "Y", "n"]), "E(Y(X=2))", count="n")
    least = weights[2] @ np.arange(5) / weights.sum()
    assert ends(found) == approx((least, least + 4 * (1 - weights[2].sum() / weights.sum())))


def test_a_context_without_data_widens_the_bounds_and_says_so():
    found = cf.bounds(ADJUSTED, table("ZXY", [10, 10, 5, 15, 30, 30, 0, 0]), "P(Y(X=1)=1)", count="n")
    assert ends(found) == approx((0.4 * 0.75, 0.4 * 0.75 + 0.6))
    assert "No data on Y where Z=1, X=1" in found.notes[0]


def test_a_condition_that_some_models_rule_out_still_gives_exact_bounds():
    query = "P(Y=1, Y(X=0)=0 | Y(X=1)=0) + P(Y=1 | Y(X=1)=0)"
    assert ends(cf.bounds("X -> Y", table("XY", [3, 7, 0, 0]), query, count="n")) == approx((0, 1))
