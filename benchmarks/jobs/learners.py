"""The learners that DoubleML and credalnet both get."""

from typing import Any

from sklearn import ensemble, linear_model


def named(name: str) -> tuple[Any, Any]:
    if name == "linear":
        return linear_model.LogisticRegression(), linear_model.LinearRegression()
    options = {"n_estimators": 50, "min_samples_leaf": 20, "max_features": 0.5, "random_state": 0}
    return ensemble.RandomForestClassifier(**options), ensemble.RandomForestRegressor(**options)
