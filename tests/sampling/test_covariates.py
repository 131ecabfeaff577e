"""With covariates: against the exact bounds where they are discrete, and against the truth where not."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.svm import LinearSVC

import causal_frontend as cf
from credalnet import DataWarning, InputError
from tests.sampling.cohorts import INSTRUMENT, Z95, coin, discrete, ends, lee, noted, smooth, trial

DATA, SMOOTH = discrete(12_000), smooth(5000)
TRIAL = cf.Experiment(discrete(8000, 1, randomised=True)[["C", "S", "X", "Y"]], "X")
ABC = ["a", "b", "c"]


class Cells:
    """The saturated model, with no more of scikit-learn's interface than it takes."""

    def fit(self, x, y):
        self.table = pd.crosstab(x @ [1, 100], y, normalize="index")

    def predict_proba(self, x):
        return self.table.loc[x @ [1, 100]].to_numpy()


@pytest.mark.filterwarnings("ignore:the data were refitted")
@pytest.mark.parametrize(
    ("graph", "query", "options"),
    [
        ("T -> V", "PNS(T, V)", {}),
        ("T -> V", "PN(T, V)", {}),
        ("T -> V", "ATT(T, V)", {}),
        ("T -> V", "PS(T, V | S=1)", {}),
        ("T -> V", "ATE(T, V | C >= 1)", {}),
        ("T -> V", "PNS(T, V)", {"assume": "P(V(T=1)=0, V(T=0)=1) <= 0.15"}),
        ("X -> Y; X <-> Y", "RR(X, Y)", {"assume": ["monotone(X, Y)", "P(Y(X=1) > Y(X=0)) <= 0.2"]}),
        ("T -> M", "PNS(T, M)", {"assume": "monotone(T, M)"}),
        ("T -> M; M -> L; T -> L", "NIE(T, L, M)", {}),
        (INSTRUMENT, "ATE(X, Y)", {}),
        (INSTRUMENT, "ATT(X, Y)", {}),
        (INSTRUMENT, "RR(X, Y)", {}),
        (INSTRUMENT, "LATE(X, Y, Z)", {"assume": "monotone(Z, X)"}),
        ("X -> Y; X <-> Y", "PNS(X, Y)", {"experiments": TRIAL}),
        ("X -> Y; X <-> Y", "PAF(X, Y)", {}),
        ("X -> Y; X <-> Y", "ATE(X, Y)", {"assume": "E(Y(X=0) | X=1) >= E(Y(X=0) | X=0)"}),
    ],
)
def test_discrete_covariates_give_the_exact_bounds_of_the_graph_that_draws_them(graph, query, options):
    drawn = f"{graph}; C -> S; {{C S}} -> {{{' '.join(cf.CausalModel(graph).variables)}}}"
    exact = cf.bounds(drawn, DATA, query, on_incompatible="nearest", **options)
    found = cf.bounds(drawn, DATA, query, covariates=["C", "S"], learner=Cells(), confidence=0.95, **options)
    assert ends(found.plain) == pytest.approx(ends(exact), rel=0.02, abs=0.008)
    assert found.lower <= exact.lower and exact.upper <= found.upper
    assert found.status == found.plain.status == "estimated" and not (found.exact or found.plain.exact)


def test_an_identified_effect_gets_the_stratified_standard_error():
    found = cf.bounds("T -> V", DATA, "ATE(T, V)", covariates=["C", "S"], learner=Cells(), confidence=0.95)
    cells = DATA.groupby(["C", "S", "T"])["V"].agg(["mean", "var", "size"]).unstack()
    shares, effects = cells["size"].sum(axis=1) / len(DATA), cells["mean"][1] - cells["mean"][0]
    variance = shares**2 @ (cells["var"] / cells["size"]).sum(axis=1)
    variance += shares @ (effects - shares @ effects) ** 2 / len(DATA)
    assert found.upper - found.lower == pytest.approx(2 * Z95 * variance**0.5, rel=0.02)


def test_the_default_models_see_squares_and_products_where_linear_ones_do_not():
    found = cf.bounds("X -> W", SMOOTH, "ATE(X, W)", covariates=ABC, confidence=0.99)
    assert found.lower < 1 < found.upper < found.lower + 0.25
    linear = (LogisticRegression(), LinearRegression())
    assert cf.bounds("X -> W", SMOOTH, "ATE(X, W)", covariates=ABC, learner=linear).lower > 1.5


def test_the_default_models_see_what_only_trees_can():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(8000, 3)), columns=ABC)
    corner = (frame > 0).all(axis=1).to_numpy()
    frame["X"] = coin(rng, 2.0 * corner - 0.5)
    frame["W"] = frame["X"] + 4 * corner + rng.normal(size=len(frame))
    found = cf.bounds("X -> W", frame, "ATE(X, W)", covariates=ABC)
    assert found.lower == pytest.approx(1, abs=0.1) and "boosted trees" in found.explain()


def test_a_useless_model_of_the_outcome_costs_width_and_not_coverage():
    good, poor = (
        cf.bounds("X -> W", SMOOTH, "ATE(X, W)", covariates=ABC, learner=(None, own), confidence=0.99)
        for own in (None, DummyRegressor())
    )
    assert poor.lower < 1 < poor.upper and poor.upper - poor.lower > 1.5 * (good.upper - good.lower)


def test_a_seed_repeats_a_result_and_leaves_the_learner_alone():
    forest = RandomForestRegressor(3, min_samples_leaf=40)
    study = [cf.Study("X -> W", SMOOTH[:600], covariates=ABC, learner=(None, forest)) for _ in range(2)]
    first, again, other = (study[n].bounds("ATE(X, W)", seed=s).lower for n, s in ((0, 1), (1, 1), (1, 2)))
    assert first == again != other
    assert forest.random_state is None and not hasattr(forest, "estimators_")


def test_lees_bounds_with_an_outcome_that_is_empty_without_a_response():
    frame = trial(5000)
    frame = frame.assign(Y=frame["Y"].where(frame["R"] == 1), a=np.random.default_rng(1).normal(size=5000))
    query, known = "ATE(X, Y | R(X=0)=1, R(X=1)=1)", {"assume": "monotone(X, R)", "keep_missing": True}
    found = cf.bounds("X -> R; X -> Y; R <-> Y", frame, query, covariates="a", **known)
    assert ends(found) == pytest.approx(lee(frame), abs=0.02) and not noted(found, "range")


def test_a_covariate_that_predicts_the_outcome_narrows_makarovs_bounds():
    rng = np.random.default_rng(0)
    a, x = rng.normal(size=4500), rng.integers(0, 2, 4500)
    frame = pd.DataFrame({"a": a, "X": x, "W": 2 * a + x + rng.normal(size=4500)})
    found = cf.bounds("X -> W", frame, "P(W(X=1) > W(X=0))", covariates="a")
    assert ends(found) == pytest.approx((0.383, 1), abs=0.04)  # 2 * Phi(1 / 2) - 1; without it, 0.18


def test_sampling_weights_undo_a_biased_sample():
    frame = discrete(30_000, 2)
    kept = frame[np.random.default_rng(0).random(len(frame)) < np.where(frame["V"] == 1, 0.25, 1)]
    whole = cf.bounds("C -> S; {C S} -> {T V}; T -> V", frame, "P(V(T=1)=1)")
    weighed = kept.assign(w=np.where(kept["V"] == 1, 400, 100))
    found = cf.bounds("T -> V", weighed, "P(V(T=1)=1)", covariates=["C", "S"], weights="w", confidence=0.95)
    assert found.lower < whole.lower < found.upper < found.lower + 0.04


def test_counts_are_individuals():
    counted = DATA.value_counts(["C", "S", "T", "V"]).reset_index(name="n")
    one, other = (
        cf.bounds("T -> V", table, "ATE(T, V)", covariates=["C", "S"], confidence=0.9, **options)
        for table, options in ((DATA, {}), (counted, {"count": "n"}))
    )
    assert ends(one) == pytest.approx(ends(other), abs=1e-3)


def test_a_drawn_collider_confounds():
    found = cf.bounds("C <-> T; C <-> V; T -> V", DATA, "ATE(T, V)", covariates="C")
    assert found.upper - found.lower == pytest.approx(1, abs=1e-6) and noted(found, "count as confounded")
    assert cf.bounds("C <-> T; T -> V", DATA, "ATE(T, V)", covariates="C").identified


def test_poor_overlap_is_warned_of_with_its_share_but_not_where_the_query_does_without():
    frame = SMOOTH.assign(X=SMOOTH["X"] * (SMOOTH["c"] < 0.8416), g=SMOOTH["c"] > 0.8416)
    study = cf.Study("X -> W", frame, covariates=[*ABC, "g"])
    with pytest.warns(DataWarning, match=r"poor overlap: for (19|20|21)[.\d]*% of the rows.* X=1"):
        study.bounds("ATE(X, W)")
    assert not noted(study.bounds("ATT(X, W)"), "overlap:")


def test_gaps_and_rare_categories_in_covariates():
    frame = SMOOTH.assign(
        d=np.where(SMOOTH.index % 10, SMOOTH["a"], np.nan), e=["rare"] + ["u", "v"] * 2499 + ["u"]
    )
    with pytest.warns(DataWarning, match="'d' is missing in 500 of 5,000 rows"):
        found = cf.bounds("X -> W", frame, "ATE(X, W)", covariates=[*ABC, "d", "e"])
    assert found.lower == pytest.approx(1, abs=0.15) and noted(found, "rare categories of 'e'")


def test_data_that_refute_an_assumption_within_a_covariate_value():
    ask = {"covariates": ["C", "S"], "assume": "monotone(T, V)"}
    with pytest.raises(cf.IncompatibleDataError, match="given the covariates"):
        cf.bounds("T -> V", DATA, "PNS(T, V)", **ask)
    with pytest.warns(DataWarning, match="may mean nothing"):
        cf.bounds("T -> V", DATA, "PNS(T, V)", on_incompatible="nearest", **ask)


@pytest.mark.parametrize(
    ("graph", "query", "options", "message"),
    [
        ("T -> M; M -> L; T -> L", "PNS(T, L)", {}, r"\{M\} and \{L\}.*draw the covariates"),
        ("T -> V; T -> C", "ATE(T, V)", {}, "'T' causes it"),
        ("T -> V", "ATE(S, V)", {"covariates": "S"}, "'S' is a covariate"),
        ("T -> V", "ATE(T, V)", {"covariates": ["C", "copy"]}, "'copy' determines 'T'"),
        ("T -> V", "ATE(T, V)", {"covariates": ["C", "dose"]}, "too little overlap"),
        ("T -> dose", "ATE(T, dose)", {"covariates": "grams"}, "'grams' determines 'dose'"),
        ("T -> V", "ATE(T, V)", {"covariates": "name"}, "1,000 categories"),
        ("T -> V", "ATE(T, V)", {"covariates": "Cc"}, "unknown column"),
        ("T -> V", "ATE(T, V)", {"method": "emcc"}, "leave out method"),
        ("T -> V", "ATE(T, V)", {"learner": "forest"}, "scikit-learn estimator"),
        ("T -> V", "ATE(T, V)", {"learner": LinearSVC()}, "no probabilities"),
        ("T -> V", "ATE(T, V)", {"learner": LogisticRegression(), "covariates": []}, "name them"),
        ("T -> V; V -> R; R [selected]", "ATE(T, V)", {}, "is selected"),
        ("T -> gaps", "ATE(T, gaps)", {}, "keep_missing"),
        ("gaps -> V", "ATE(gaps, V)", {"keep_missing": True}, "'gaps' has gaps"),
        ("X -> Y", "ATE(X, Y)", {"experiments": cf.Experiment(DATA[["X", "Y"]], "X")}, "experiment 1.*'C'"),
    ],
)
def test_refusals(graph, query, options, message):
    frame = DATA[:1000].assign(
        copy=DATA["T"].map({0: "pill", 1: "none given"}), gaps=DATA["T"].where(DATA["S"] == 1)
    )
    frame = frame.assign(dose=frame["T"] + np.linspace(0, 0.1, 1000), name=[f"p{n}" for n in range(1000)])
    frame["grams"] = frame["dose"] / 1000
    with pytest.raises(InputError, match=message):
        cf.bounds(graph, frame, query, **{"covariates": "C"} | options)


def test_a_study_answers_in_batches_and_refuses_what_needs_one_model(tmp_path):
    study = cf.Study("T -> V; M -> V", DATA, covariates=["C", "S"])
    with warnings.catch_warnings(action="error"):
        first, _ = study.batch(["PNS(T, V)", "RR(T, V)"])
    assert ends(pickle.loads(pickle.dumps(study)).bounds("PNS(T, V)")) == ends(first)
    assert len(study.rank_causes("V")) == 2 and "cross-fitted" in first.explain()
    study.report(tmp_path / "page.html", ["PNS(T, V)"])
    for call in (study.check, study.credal_network, study.endogenous_network, study.max_log_likelihood):
        with pytest.raises(InputError, match="covariates"):
            call()
    with pytest.raises(InputError, match="covariates"):
        study.formula("ATE(T, V)")
    with pytest.raises(InputError, match="estimates"):
        _ = first.argmin
