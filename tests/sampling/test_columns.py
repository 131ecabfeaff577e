"""Covariates as they come: codes, dates and many sites, and the learners that users bring."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import causal_frontend as cf
from causal_frontend.data.encoding import Values, encoding_of
from credalnet import InputError
from tests.sampling.cohorts import coin, ends, noted


def clinics(count, rows):
    """The effect is 2. A clinic's number says nothing of its level."""
    rng = np.random.default_rng(count)
    clinic = rng.permutation(np.arange(count * rows) % count)
    level = rng.uniform(-1.5, 1.5, count)[clinic]
    x = coin(rng, level)
    return pd.DataFrame({"clinic": clinic + 1, "X": x, "Y": 2 * x - 3 * level + rng.normal(size=len(x))})


def patients(size):
    """X has no effect, and both it and Y are uncommon."""
    rng = np.random.default_rng(size)
    a = rng.normal(size=size)
    return pd.DataFrame({"a": a, "X": coin(rng, a - 1.5), "Y": coin(rng, 1.5 * a - 2)})


def effect(table, covariates, **options):
    return cf.bounds("X -> Y", table, "ATE(X, Y)", covariates=covariates, **options)


FEW = clinics(8, 45)


def saved(path, write):
    write(path)
    return path


@pytest.mark.parametrize("kind", ["pandas", "polars", "parquet", "zeros", "spss"])
def test_declared_codes_are_categories(kind, tmp_path):
    declared, labels = FEW.astype({"clinic": "category"}), {"clinic": {n: str(10 * n) for n in range(1, 9)}}
    table = {
        "pandas": lambda: declared,
        "polars": lambda: pl.from_pandas(FEW).cast({"clinic": pl.String}).cast({"clinic": pl.Categorical}),
        "parquet": lambda: saved(tmp_path / "t.parquet", declared.to_parquet),
        "zeros": lambda: saved(tmp_path / "t.csv", FEW.assign(clinic="0" + FEW["clinic"].astype(str)).to_csv),
        "spss": lambda: saved(
            tmp_path / "t.sav", lambda path: pyreadstat.write_sav(FEW, path, variable_value_labels=labels)
        ),
    }[kind]()
    found = effect(table, "clinic")
    assert found.lower == pytest.approx(2, abs=0.3) and not noted(found, "taken as a number")


def test_integers_that_may_be_codes_get_a_note():
    found = effect(FEW, "clinic")
    assert noted(found, "'clinic' was taken as a number, from 1 to 8")
    assert not noted(effect(FEW.assign(age=FEW["clinic"] + 40), "age"), "taken as a number")


@pytest.mark.parametrize("options", [{}, {"clusters": "clinic"}])
def test_hundreds_of_sites_are_adjusted_for_even_if_they_are_the_clusters(options):
    frame = clinics(300, 30)
    found = effect(frame.assign(clinic=frame["clinic"].map("{:04}".format)), "clinic", **options)
    assert found.lower == pytest.approx(2, abs=0.08) and noted(found, "split the clusters") == bool(options)


@pytest.mark.parametrize("binary", [False, True])
def test_small_sites_leave_no_confounding(binary):
    frame = clinics(700, 12).astype({"clinic": "category"})
    untreated = frame["Y"] - 2 * frame["X"]
    found = effect(frame.assign(Y=untreated > 0 if binary else untreated), "clinic")
    assert found.lower == pytest.approx(0, abs=0.018 if binary else 0.07)


@pytest.mark.parametrize(
    "form", [lambda d: d, lambda d: d.date, lambda d: d.strftime("%Y-%m-%dT%H:%M+02:00")]
)
def test_a_date_is_a_number(form):
    rng = np.random.default_rng(0)
    days = rng.integers(2000, size=380)
    x = coin(rng, days / 600 - 1.6)
    frame = pd.DataFrame({"X": x, "Y": x + days / 200 + rng.normal(size=380), "days": days})
    frame["seen"] = form(pd.Timestamp("1968-03-01") + pd.to_timedelta(days, "D"))
    assert ends(effect(frame, "seen")) == pytest.approx(ends(effect(frame, "days")), abs=1e-3)
    with pytest.raises(InputError, match="'soon' among dates"):
        effect(frame.assign(seen=["soon", *frame["seen"][1:]]), "seen")


def test_further_rows_get_the_same_columns_and_new_values_are_marked():
    first = {
        "site": Values(np.arange(300) % 50, tuple(f"s{n}" for n in range(50))),
        "age": Values(np.tile([20.0, 40.0], 150)),
        "sex": Values(np.arange(300) % 3 - 1, ("f", "m")),
    }
    encoding = pickle.loads(pickle.dumps(encoding_of(first, [])))
    further = {
        "site": Values(np.array([1, 0, 1]), ("elsewhere", "s7")),
        "age": Values(np.array([30.0, 40.0, 50.0])),
        "sex": Values(np.array([1, 0, -1]), ("m", "f")),
    }
    matrix, novel = encoding.encode(further)
    table = pd.DataFrame(matrix[:], columns=[label for _, label in encoding.columns])
    expected = {"age": [0, 1, 2], "sex=f": [1, 0, 0], "sex is missing": [0, 0, 1], "site=s7": [1, 0, 1]}
    assert table.loc[:, table.any()].to_dict("list") == expected
    assert {name: np.flatnonzero(rows).tolist() for name, rows in novel.items()} == {
        "site": [1],
        "age": [2],
        "sex": [],
    }
    kept = [name != "age" for name, _ in encoding.columns]
    assert (encoding.without("age").encode(further)[0][:] == matrix[:][:, kept]).all()


@pytest.mark.parametrize("learner", [LogisticRegression(class_weight="balanced"), DecisionTreeClassifier()])
def test_probabilities_are_calibrated(learner):
    frame = patients(4000)
    found, right = (
        effect(frame, "a", learner=each, confidence=0.95) for each in (learner, LogisticRegression())
    )
    assert ends(found) == pytest.approx(ends(right), abs=0.012)


class Strict(ClassifierMixin, BaseEstimator):
    """As XGBoost does, it insists on the classes 0, 1, …. It also refuses copies of a row, or no weights."""

    def __init__(self, strength=1.0):
        self.strength = strength

    def fit(self, x, y, sample_weight=None):
        self.classes_ = np.unique(y)
        assert self.classes_[-1] == len(self.classes_) - 1
        assert len(np.unique(x)) == len(x) and np.ptp(sample_weight) > 0
        self.model_ = LogisticRegression(C=self.strength).fit(x, y, sample_weight)
        return self

    def predict_proba(self, x):
        return self.model_.predict_proba(x)

    def predict(self, x):
        return self.model_.predict(x)


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(StandardScaler(), Strict()),
        GridSearchCV(Strict(), {"strength": [1]}, cv=2, error_score="raise"),
        StackingClassifier([("only", Strict())], cv=2),
    ],
)
def test_wrapped_learners_get_weights_and_classes_without_holes(learner):
    frame = patients(900).assign(w=np.linspace(1, 2, 900))
    frame["Y"] = np.r_[1, 2 * frame["Y"][1:]]
    found = cf.bounds("X -> Y", frame, "P(Y(X=0)=2)", covariates="a", weights="w", learner=learner)
    assert found.lower == pytest.approx(np.average(frame["Y"] == 2, weights=frame["w"]), abs=0.03)


def test_a_learner_that_takes_no_weights_is_named_and_a_stack_of_regressors_is_one():
    frame = patients(600).assign(w=np.linspace(1, 2, 600))
    assert noted(effect(frame, "a", weights="w", learner=KNeighborsClassifier(70)), "without the weights")
    stack = StackingRegressor([("only", LinearRegression())], cv=2)
    found = effect(FEW.astype({"clinic": "category"}), "clinic", learner=(None, stack))
    assert found.lower == pytest.approx(2, abs=0.3)


def test_the_seed_hardly_moves_a_small_trial_that_is_carried_over_to_a_cohort():
    rng = np.random.default_rng(3)

    def people(size, age):
        a, x = rng.normal(age, size=size), rng.integers(2, size=size)
        return pd.DataFrame({"a": a, "X": x, "Y": x * (1 + a) + rng.normal(size=size)})

    trial, linear = cf.Experiment(people(120, 0.5), "X"), (LogisticRegression(), LinearRegression())
    study = cf.Study("X -> Y; X <-> Y", people(2000, 0), covariates="a", experiments=trial, learner=linear)
    found = [study.bounds("ATE(X, Y)", seed=seed, confidence=0.95) for seed in range(3)]
    assert np.ptp([each.plain.lower for each in found]) < 0.05 * (found[0].upper - found[0].lower)
