"""Identification against known models, and against the definition of a hedge."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causal_frontend as cf
from causal_frontend.identification.algorithm import Effect, adjustment_set, estimand, identify
from causal_frontend.identification.values import Observed, at
from credalnet import ImpossibleEvidenceError, read_table
from credalnet.limits import Deadline
from tests.latent_models import Latent
from tests.published import table

pytestmark = pytest.mark.filterwarnings("ignore::credalnet.InexactWarning")
randoms = st.integers(0, 2**32).map(np.random.default_rng)
NAPKIN = {
    "parents": {"W": [], "Z": ["W"], "X": ["Z"], "Y": ["X"]},
    "hidden": {"A": ["W", "X"], "B": ["W", "Y"]},
}
FRONT_DOOR = {"parents": {"X": [], "M": ["X"], "Y": ["M"]}, "hidden": {"A": ["X", "Y"]}}
ADJUSTED = {"parents": {"Z": [], "X": ["Z"], "Y": ["X", "Z"]}, "hidden": {"A": ["Z", "X"]}}


def graph_of(truth):
    return cf.CausalModel(truth.graph).structure.graph


def random_effect(random, truth, conditions):
    names = random.permutation(truth.names[:-1]).tolist()
    do, given, more = np.split(names, np.cumsum([random.integers(1, 3), conditions]))
    return Effect(
        (truth.names[-1], *more.tolist()[: random.integers(2)]), tuple(do.tolist()), tuple(given.tolist())
    )


def in_a_crowd(shape, random, crowd=30):
    """The model, beside a chain of further variables that hidden causes join to its first variable."""
    chain = [f"C{number}" for number in range(crowd)]
    parents = shape["parents"] | {v: [*chain[max(0, n - 2) : n], "Y"] for n, v in enumerate(chain)}
    pairs = itertools.pairwise([next(iter(parents)), *chain])
    hidden = shape["hidden"] | {f"H{number}": list(pair) for number, pair in enumerate(pairs)}
    return Latent(random, 0, 0, parents=parents, hidden=hidden)


def without_the_crowd(truth):
    small = Latent(np.random.default_rng(0), 2, 0)
    small.names = [v for v in truth.names if not v.startswith("C")]
    small.hidden = {u: own for u, own in truth.hidden.items() if set(own) & set(small.names)}
    small.inputs = {v: truth.inputs[v] for v in (*small.hidden, *small.names)}
    small.chances = truth.chances
    return small


@settings(max_examples=120)
@given(randoms)
def test_a_formula_exists_just_where_there_is_no_hedge(random):
    truth = Latent(random, random.integers(3, 7), random.integers(1, 6))
    effect = random_effect(random, truth, 0)
    assert (identify(graph_of(truth), effect) is None) == truth.has_hedge(effect.do, effect.outcomes)


@settings(max_examples=120)
@given(randoms)
def test_what_is_identified_equals_the_truth(random):
    truth = Latent(random, random.integers(4, 8), random.integers(1, 5))
    graph, effect = graph_of(truth), random_effect(random, truth, random.integers(3))
    pruned = estimand(graph, effect, dict.fromkeys(truth.names, 2), Deadline(None))
    assert (pruned is None) == (identify(graph, effect) is None)
    states = {v: int(random.integers(2)) for part in effect for v in part}
    event, do, condition = ({v: states[v] for v in part} for part in effect)
    observed = Observed(read_table(truth.population(), truth.names, count="n").table)
    for formula in (identify(graph, effect), pruned.formula) if pruned else ():
        assert at(observed.of(formula), states).values == pytest.approx(truth.chance(event, do, condition))


@settings(max_examples=60)
@given(randoms)
def test_empty_cells_widen_a_formula_and_keep_the_truth_inside(random):
    truth = Latent(random, 5, random.integers(1, 4))
    for v in random.choice(truth.names[:-1], 2):
        truth.chances[v] = np.where(random.random(truth.chances[v].shape) < 0.6, 0.0, truth.chances[v])
    effect = random_effect(random, truth, 0)
    if formula := identify(graph_of(truth), effect):
        counts = read_table(
            truth.population(), truth.names, count="n", states=dict.fromkeys(truth.names, (0, 1))
        )
        least = Observed(counts.table).of(formula)
        for states in itertools.product((0, 1), repeat=len(effect.outcomes)):
            event, do = dict(zip(effect.outcomes, states, strict=True)), dict.fromkeys(effect.do, 1)
            assert at(least, event | do).values <= truth.chance(event, do) + 1e-12


def test_the_adjustment_set_has_the_fewest_strata():
    graph = cf.CausalModel("A -> X; B -> X; C -> A; C -> B; C -> Y; X -> Y").structure.graph
    sizes, effect = dict.fromkeys("ABCXY", 2), Effect(("Y",), ("X",))
    assert adjustment_set(graph, effect, sizes) == ("C",)
    assert adjustment_set(graph, effect, sizes | {"C": 5}) == ("A", "B")
    collider = cf.CausalModel("X <-> M; M <-> Y; X -> Y").structure.graph
    assert adjustment_set(collider, effect, sizes) == ()


@pytest.mark.parametrize(
    ("shape", "words"),
    [(ADJUSTED, "adjusting for Z."), (FRONT_DOOR, "P(M | X) Σ_{X′}"), (NAPKIN, "mean_{Z}")],
)
def test_the_size_of_the_rest_does_not_matter(shape, words):
    random = np.random.default_rng(1)
    truth = in_a_crowd(shape, random)
    rows, value = truth.sample(random, 5_000), without_the_crowd(truth).ate("X", "Y")
    study = cf.Study(truth.graph, rows)
    found = study.bounds("ATE(X, Y)")
    assert found.identified and found.method == "identification"
    assert any(words in note for note in found.notes) and any("Not tested" in note for note in found.notes)
    exact, large = (study.bounds("ATE(X, Y)", confidence=0.99, asymptotic=each) for each in (False, True))
    assert exact.outer[0] < large.lower < value < large.upper < exact.outer[1]
    assert large.estimated and not exact.estimated and exact.plain.lower == found.lower


def test_adjustment_is_the_textbook_sum_with_the_textbook_error():
    random = np.random.default_rng(2)
    truth = in_a_crowd(ADJUSTED, random)
    rows = truth.sample(random, 2_000)
    means, shares = rows.groupby(["X", "Z"]).Y.mean(), rows.groupby("Z").X.mean()
    treated, untreated, chance = means[1][rows.Z].values, means[0][rows.Z].values, shares[rows.Z].values
    scores = treated - untreated + rows.X * (rows.Y - treated) / chance
    scores -= (1 - rows.X) * (rows.Y - untreated) / (1 - chance)
    reach = 1.959964 * scores.std(ddof=0) / len(rows) ** 0.5
    found = cf.bounds(truth.graph, rows, "ATE(X, Y)", confidence=0.95, asymptotic=True)
    assert (found.lower, found.upper) == pytest.approx(
        (scores.mean() - reach, scores.mean() + reach), abs=1e-6
    )


@pytest.mark.filterwarnings("ignore::credalnet.DataWarning")
def test_an_empty_stratum_is_not_filled_in():
    random = np.random.default_rng(3)
    truth = in_a_crowd(ADJUSTED, random)
    rows = truth.sample(random, 500).query("Z == 0 or X == 0")
    found = cf.bounds(truth.graph, rows, "P(Y(X=1)=1)")
    least = (1 - rows.Z.mean()) * rows.query("X == 1").Y.mean()
    assert found.outer == pytest.approx((least, least + rows.Z.mean()))
    assert found.status == "outer only" and any("nothing was filled in" in note for note in found.notes)
    with pytest.raises(ImpossibleEvidenceError):
        cf.bounds(truth.graph, rows.query("Z == 0"), "P(Y(X=1)=1 | Z=1)", states={"Z": 2})


def test_a_small_component_still_refutes_the_model_of_an_identified_query():
    random = np.random.default_rng(4)
    truth = in_a_crowd(FRONT_DOOR, random)
    impossible = table("IJK", [90, 2, 4, 4, 2, 90, 4, 4])
    rows = impossible.loc[impossible.index.repeat(impossible.n)].reset_index(drop=True).drop(columns="n")
    rows = pd.concat([truth.sample(random, len(rows)), rows], axis=1)
    with pytest.raises(cf.IncompatibleDataError, match="J, K"):
        cf.bounds(truth.graph + "; I -> J -> K; J <-> K", rows, "ATE(X, Y)")


def test_a_broken_equality_still_refutes_a_small_model():
    truth = Latent(np.random.default_rng(5), 0, 0, **NAPKIN)
    found = cf.bounds(truth.graph, truth.population(), "ATE(X, Y)", count="n")
    assert found.lower == pytest.approx(truth.ate("X", "Y")) == found.argmin.value("ATE(X, Y)")
    with pytest.raises(cf.IncompatibleDataError):
        cf.bounds(truth.graph, truth.population().eval("n = n * (1 + Z * Y)"), "ATE(X, Y)", count="n")
