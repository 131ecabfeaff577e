"""The junction-tree route on random small models, against brute force, the textbook route and the truth."""

import itertools
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf
from credalnet import DataWarning
from tests.naive_models import Truth
from tests.published import ends

# A rare model needs a long search, and none of these does.
randoms = st.integers(0, 99).map(np.random.default_rng)


def study_of(truth, **options):
    return cf.Study(truth.graph, truth.data(), count="n", states=truth.states, **options)


def assert_nested(value, inner, outer):
    assert outer.lower - 2e-6 <= inner.lower <= value + 2e-6
    assert value - 2e-6 <= inner.upper <= outer.upper + 2e-6


@pytest.mark.parametrize("method", ["auto", "branch"])
@settings(max_examples=35)
@given(randoms)
def test_bounds_match_brute_force(method, random):
    truth = Truth(random)
    text, top, bottom = truth.query()
    assert ends(study_of(truth).bounds(text, method=method)) == pytest.approx(
        truth.bounds(top, bottom), abs=2e-6
    )


@settings(max_examples=25)
@given(randoms, st.sampled_from([0, 0.6]))
def test_the_textbook_route_agrees(random, zeros):
    truth = Truth(random, zeros=zeros, most_functions=64)
    effect = [v for v in truth.names if truth.parents[v]][-1]
    cause, study = truth.parents[effect][0], study_of(truth)
    twin = study.credal_network({cause: 0}, {cause: 1})
    seen = truth.data().sort_values("n")[effect].iloc[-1]
    listed = twin.bounds({f"{effect}({cause}=1)": 1, f"{effect}({cause}=0)": 0}, {effect: seen})
    mapped = study.bounds(f"P({effect}({cause}=1)=1, {effect}({cause}=0)=0 | {effect}={seen})")
    assert ends(mapped) == pytest.approx(ends(listed), abs=2e-6)


@settings(max_examples=25)
@given(randoms, st.sampled_from([0, 0.7]))
def test_the_truth_lies_inside_and_each_witness_is_a_model_of_the_data(random, zeros):
    truth = Truth(random, zeros=zeros, most_functions=256)
    text, top, bottom = truth.query()
    found = study_of(truth).bounds(text)
    assert found.lower - 2e-6 <= truth.value(top, bottom) <= found.upper + 2e-6
    for model, value in ((found.argmin, found.lower), (found.argmax, found.upper)):
        assert model.value(text) == pytest.approx(value, abs=1e-7)
        for row in truth.data().sort_values("n").tail(3).to_dict("records"):
            share = row.pop("n") / 1000
            assert model.value(f"P({', '.join(f'{v}={s}' for v, s in row.items())})") == pytest.approx(share)


@settings(max_examples=20)
@given(randoms)
def test_names_and_the_order_of_edges_and_rows_change_nothing(random):
    truth = Truth(random, most_functions=256)
    text, sample = truth.query()[0], truth.data()
    sample["n"] = 1 + random.poisson(sample["n"])
    names = dict(zip("ABCDE", random.permutation(["z", "y", "x", "w", "v"]).tolist(), strict=True))

    def renamed(words):
        return re.sub("[A-E]", lambda match: names[match[0]], words)

    options = {"count": "n", "on_incompatible": "nearest"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        first = cf.bounds(truth.graph, sample, text, **options)
        graph = renamed("; ".join(random.permutation(truth.graph.split("; "))))
        second = cf.bounds(graph, sample.rename(columns=names).iloc[::-1, ::-1], renamed(text), **options)
    assert ends(second) == pytest.approx(ends(first), abs=1e-5)


@settings(max_examples=25)
@given(randoms, st.sampled_from([0, 0.6]))
def test_a_further_experiment_only_narrows_and_keeps_the_truth(random, zeros):
    truth = Truth(random, zeros=zeros, most_functions=64)
    (text, top, bottom), do = truth.query(), [str(random.choice(truth.names[:-1]))]
    columns = [v for v in truth.names if v in (*do, truth.names[-1]) or random.random() < 0.6]
    try:
        trial = cf.Experiment(truth.data(do, columns), do, count="n")
        narrowed = study_of(truth, experiments=[trial]).bounds(text)
    except cf.InputError as error:
        columns += re.search("they would be with the columns (.*)", str(error))[1].split(", ")
        narrowed = study_of(truth, experiments=cf.Experiment(truth.data(do, columns), do, count="n")).bounds(
            text
        )
    assert_nested(truth.value(top, bottom), narrowed, study_of(truth).bounds(text))


@settings(max_examples=25)
@given(randoms, st.sampled_from(["rising", "falling", "mechanisms", "statement"]))
def test_a_true_assumption_only_narrows_and_keeps_the_truth(random, kind):
    truth = Truth(random, most_functions=64)
    effect = [v for v in truth.names if truth.parents[v]][-1]
    parents, (axis, table) = truth.parents[effect], truth.tables[effect]
    if kind == "statement":
        worlds = [dict.fromkeys(parents, state) for state in (0, 1)]
        both = (truth.world(worlds[0])[effect] == 1) & (truth.world(worlds[1])[effect] == 0)
        first, second = (", ".join(f"{p}={s}" for p, s in world.items()) for world in worlds)
        share = truth.value(both, np.ones(truth.shape))
        assumption = f"P({effect}({first})=1, {effect}({second})=0) <= {share + 1e-3:.9f}"
    else:
        steps = np.diff(table.reshape(len(table), truth.sizes[parents[0]], -1), axis=1)
        allowed = (steps * (-1 if kind == "falling" else 1) >= 0).all(axis=(1, 2))
        assumption = f"monotone({parents[0]}, {effect}, {kind})"
        if kind == "mechanisms":
            assumption = cf.Mechanisms(effect, table[allowed].tolist(), parents)
        truth.weights[axis] *= allowed / truth.weights[axis][allowed].sum()
    text, top, bottom = truth.query()
    narrowed = study_of(truth, assume=[assumption]).bounds(text)
    assert_nested(truth.value(top, bottom), narrowed, study_of(truth).bounds(text))


@settings(max_examples=15)
@given(randoms)
def test_given_equations_sample_and_evaluate_like_the_naive_model(random):
    truth = Truth(random, zeros=0.5, most_functions=64)
    states, equations = truth.states, {}
    for v, (axis, table) in truth.tables.items():
        kept = truth.weights[axis] > 0
        states[f"U{axis}"] = int(kept.sum())
        equations[v] = [f"U{axis}", *truth.parents[v]], table[kept].ravel()
    model = cf.CausalModel.from_equations(states, equations)
    specified = model.specify({f"U{axis}": own[own > 0] for axis, own in enumerate(truth.weights)})
    text, top, bottom = truth.query()
    assert specified.value(text) == pytest.approx(truth.value(top, bottom))
    given_equations = cf.bounds(model, truth.data(), text, count="n")
    assert_nested(truth.value(top, bottom), given_equations, study_of(truth).bounds(text))
    assert given_equations.argmax.value(text) == pytest.approx(given_equations.upper, abs=1e-7)
    drawn = specified.sample(20_000, seed=1)
    for v, state in itertools.product(truth.names, (0, 1)):
        expected = truth.value(truth.world()[v] == state, np.ones(truth.shape))
        assert (drawn[v] == state).mean() == pytest.approx(expected, abs=0.02)


@settings(max_examples=15)
@given(randoms)
def test_confidence_intervals_nest_around_the_plain_bounds(random):
    truth = Truth(random)
    (text, top, bottom), sample = truth.query(), truth.data()
    sample["n"] = (20 * sample["n"]).round()
    study = cf.Study(truth.graph, sample, count="n", states=truth.states)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        narrow, wide = (study.bounds(text, confidence=level) for level in (0.8, 0.99))
    for value in (*truth.bounds(top, bottom), narrow.plain.lower, narrow.plain.upper):
        assert_nested(value, narrow, wide)
