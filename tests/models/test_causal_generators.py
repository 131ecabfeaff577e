import itertools
import math
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf
from causal_frontend.generators import random_model
from causal_frontend.hardness import partition_instance

KINDS = ["Markovian", "quasi-Markovian", "semi-Markovian"]


@settings(max_examples=30)
@given(st.integers(3, 12), st.sampled_from(KINDS), st.integers(1, 2), st.integers(0, 999))
def test_random_models_have_the_kind_and_degrees_asked_for(size, kind, max_parents, seed):
    model = random_model(size, kind=kind, max_parents=max_parents, seed=seed)
    children = Counter(parent for v in model.variables for parent in model.parents(v))
    assert (model.kind, len(model.variables)) == (kind, size)
    assert max(len(model.parents(v)) for v in model.variables) <= max_parents
    assert set(children) == set(model.variables) - {f"V{size}"}
    assert max(children.values()) <= 2
    assert all(model.distribution(cause).min() > 0 for cause in model.exogenous)


def test_the_seed_alone_decides_the_model():
    first, again, other = (random_model(6, kind="semi-Markovian", seed=s).sample(50) for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(("kind", "states"), [("Markovian", 2), ("Markovian", 3), ("quasi-Markovian", 2)])
def test_equations_are_canonical(kind, states):
    model = random_model(3, kind=kind, states=states, max_parents=1, seed=4)
    arrows = [f"{parent} -> {v}" for v in model.variables for parent in model.parents(v)]
    arrows += [" <-> ".join(members) for members in model.components if len(members) > 1]
    data, query = model.sample(2000), "P(V3(V1=1)=1, V3(V1=0)=0)"
    listed, bare = (cf.bounds(form, data, query) for form in (model, "; ".join(arrows)))
    assert (listed.lower, listed.upper) == pytest.approx((bare.lower, bare.upper), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 2, "kind": "semi-Markovian"}, "at least 3"),
        ({"size": 3, "kind": "markovian"}, "did you mean"),
        ({"size": 3, "seed": -1}, "seed"),
        ({"size": 2.5}, "whole number"),
        ({"size": 30, "states": 4}, "response functions"),
        ({"size": 10**9}, "fewer variables"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cf.InputError, match=message):
        random_model(**options)


def subset_sums(numbers):
    return {sum(itertools.compress(numbers, bits)) for bits in itertools.product((0, 1), repeat=len(numbers))}


@settings(max_examples=25)
@given(st.lists(st.integers(1, 30), min_size=1, max_size=7))
def test_the_bound_decides_partition(numbers):
    instance, total = partition_instance(numbers), sum(numbers)
    found = instance.bounds()
    miss = min(abs(total - 2 * part) for part in subset_sums(numbers))
    assert instance.decide(found) is (miss == 0)
    assert found.upper == pytest.approx(1 - math.exp(-2) * math.cosh(2 * miss / total), abs=1e-6)


@pytest.mark.parametrize("target", range(17))
def test_the_bound_decides_subset_sum(target):
    instance = partition_instance([3, 5, 8], target=target)
    assert instance.decide(instance.bounds()) is (target in {0, 3, 5, 8, 11, 13, 16})


def test_the_model_is_a_markovian_chain():
    model = partition_instance([4, 5, 6]).model
    assert model.kind == "Markovian"
    assert [model.parents(v) for v in model.variables] == [(), ("T",), ("X0",), ("X1",), ("X2",)]


def test_numbers_past_floating_point_are_left_undecided():
    instance = partition_instance([10**12, 10**12 + 2])
    assert instance.decide(instance.bounds()) is None


@pytest.mark.parametrize(
    ("numbers", "target"), [([], None), ([1, 0], None), ([1.5], None), (3, None), ([1], 2)]
)
def test_bad_instances_are_refused(numbers, target):
    with pytest.raises(cf.InputError, match="whole"):
        partition_instance(numbers, target=target)
