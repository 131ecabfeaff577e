"""EMCC on random semi-Markovian models, against the true model and a naive evaluation of the witnesses."""

import itertools
import math
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
randoms = st.integers(0, 2**32).map(np.random.default_rng)


class Naive:
    """A specified model, evaluated by listing every joint state of its exogenous variables."""

    def __init__(self, sizes, equations, weights):
        self.sizes, self.equations, self.weights = sizes, equations, weights
        self.hidden = dict(
            zip(weights, np.indices([len(w) for w in weights.values()], sparse=True), strict=True)
        )
        self.joint = reduce(np.multiply.outer, weights.values())

    @staticmethod
    def of(model):
        weights = {name: model.distribution(name) for name in model.exogenous}
        sizes = {name: len(model.states(name)) for name in (*model.variables, *model.exogenous)}
        equations = {}
        for v in model.variables:
            causes, table = model.structure.equations[v]
            inputs = [*causes, *model.parents(v)]
            equations[v] = inputs, table.reshape([sizes[name] for name in inputs])
        return Naive(sizes, equations, weights)

    def world(self, do):
        values = dict(self.hidden)
        for v, (inputs, table) in self.equations.items():
            values[v] = do[v] if v in do else table[tuple(values[name] for name in inputs)]
        return values

    def chance(self, events):
        holds = (self.world(do)[v] == state for v, do, state in events)
        return (self.joint * reduce(np.logical_and, holds, True)).sum()

    def value(self, events, condition):
        return self.chance(events + condition) / self.chance(condition)

    def table(self, names, do=None):
        world, shape = self.world(do or {}), [self.sizes[v] for v in names]
        cells = np.ravel_multi_index(
            [np.broadcast_to(world[v], self.joint.shape).ravel() for v in names], shape
        )
        return np.bincount(cells, self.joint.ravel(), math.prod(shape))

    def data(self, do=None):
        names = list(self.equations)
        rows = itertools.product(*(range(self.sizes[v]) for v in names))
        return pd.DataFrame(rows, columns=names).assign(n=1000 * self.table(names, do))

    def model(self, bare):
        if not bare:
            return cf.CausalModel.from_equations(self.sizes, self.equations)
        edges = [f"{name} -> {v}" for v, (inputs, _) in self.equations.items() for name in inputs]
        text = "; ".join(edges + [f"{name} [latent]" for name in self.weights])
        return cf.CausalModel(text, {v: self.sizes[v] for v in self.equations})


def random_model(random, most=4, own_noise=(2, 5)):
    """Three of the variables form a chain of two shared causes. All have noise of their own."""
    names = list("ABCDE")[: random.integers(3, most + 1)]
    sizes = {v: 3 if random.random() < 0.1 else 2 for v in names}
    chain = random.permutation(names)[: 3 if random.random() < 0.8 else 4].tolist()
    children = {f"S{n}": pair for n, pair in enumerate(itertools.pairwise(chain))}
    sizes |= {name: int(random.integers(2, 4)) for name in children}
    children |= {f"N{v}": (v,) for v in names}
    sizes |= {f"N{v}": int(random.integers(*own_noise)) for v in names}
    equations = {}
    for position, v in enumerate(names):
        parents = [
            p for n, p in enumerate(names[:position]) if random.random() < 0.4 + 0.5 * (n + 1 == position)
        ]
        inputs = [name for name, own in children.items() if v in own] + parents
        equations[v] = inputs, random.integers(sizes[v], size=[sizes[name] for name in inputs])
    return Naive(sizes, equations, {name: random.dirichlet(np.full(sizes[name], 2.0)) for name in children})


def random_query(random, truth):
    """The text, the events and the condition. An event is (variable, settings, state)."""
    names = list(truth.equations)
    cause, effect = sorted(random.choice(names, 2, replace=False).tolist())
    events = [(effect, {cause: 1}, 1), (effect, {cause: 0}, 0)][: random.integers(1, 3)]
    condition = [(str(random.choice(names)), {}, int(random.integers(2)))]
    if random.random() < 0.6 or truth.chance(condition) == 0:
        condition = []

    def words(some):
        settings = ["".join(f"({name}={state})" for name, state in do.items()) for _, do, _ in some]
        return ", ".join(f"{v}{do}={state}" for (v, _, state), do in zip(some, settings, strict=True))

    return f"P({words(events)}{' | ' + words(condition) if condition else ''})", events, condition


def assert_sound(found, truth, events, condition, worlds=({},)):
    assert found.outer[0] <= found.lower <= found.upper <= found.outer[1]
    assert found.outer[0] - 1e-6 <= truth.value(events, condition) <= found.outer[1] + 1e-6
    names = list(truth.equations)
    for model, value in ((found.argmin, found.lower), (found.argmax, found.upper)) if found.attained else ():
        witness = Naive.of(model)
        assert witness.value(events, condition) == pytest.approx(value, abs=1e-6)
        for do in worlds:
            assert witness.table(names, do) == pytest.approx(truth.table(names, do), abs=2e-8)
        for name in model.exogenous:
            shared = {v for v in names if name in witness.equations[v][0]}
            assert any(all(u in truth.equations[v][0] for v in shared) for u in truth.weights)


@pytest.mark.parametrize(("bare", "examples"), [(False, 15), (True, 6)])
def test_the_truth_is_inside_outer_and_each_witness_is_a_model_of_the_data(bare, examples):
    @settings(max_examples=examples)
    @given(randoms)
    def check(random):
        truth = random_model(random, 3 if bare else 4)
        text, events, condition = random_query(random, truth)
        found = cf.bounds(truth.model(bare), truth.data(), text, count="n", runs=16, time_limit=0.5)
        assert_sound(found, truth, events, condition)

    check()


@settings(max_examples=6)
@given(randoms)
def test_an_experiment_is_reproduced_too(random):
    truth = random_model(random, 3)
    text, events, condition = random_query(random, truth)
    worlds = [{"B": state} for state in range(truth.sizes["B"])]
    trial = cf.Experiment(pd.concat([truth.data(do) for do in worlds]), ["B"], count="n")
    found = cf.bounds(
        truth.model(False), truth.data(), text, count="n", experiments=[trial], runs=32, time_limit=0.5
    )
    assert_sound(found, truth, events, condition, [{}, *worlds])
