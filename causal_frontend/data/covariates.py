"""Measured causes of everything in the graph: the graph within one value of them, and their models."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.data.encoding import LEAST_ROWS, Encoding, Matrix, Values
from causal_frontend.language.graph import Drawing, reachable
from causal_frontend.models.model import CausalModel
from credalnet import InputError
from credalnet.backend import GAP, Ints


class Learners(NamedTuple):
    """None stands for the default. A regressor that was given alone classifies too, by fitting indicators."""

    classifier: Any = None
    regressor: Any = None


def _offers(learner: Any, method: str) -> bool:
    """A stack without a final estimator shows its methods only once it is fitted, as does what wraps it."""
    if hasattr(learner, method):
        return True
    if not hasattr(type(learner), method):
        return False
    if hasattr(learner, "final_estimator"):
        return learner.final_estimator is None
    inner = learner.steps[-1][1] if hasattr(learner, "steps") else getattr(learner, "estimator", None)
    return inner is not None and _offers(inner, method)


def learners_in(given: Any) -> Learners:
    if given is None:
        return Learners()
    pair = isinstance(given, tuple | list) and len(given) == 2
    for each in given if pair else [given]:
        if each is not None and (isinstance(each, type) or not hasattr(each, "fit")):
            raise InputError(
                "learner must be a scikit-learn estimator such as RandomForestClassifier(), or a pair of a "
                f"classifier and a regressor; not {each!r}"
            )
    if not pair:
        classifies = _offers(given, "predict_proba") or hasattr(given, "decision_function")
        if not classifies and _offers(given, "predict"):
            return Learners(given, given)
        given = given, None
    classifier, regressor = given
    if classifier is not None and not _offers(classifier, "predict_proba"):
        raise InputError(
            f"the learner {type(classifier).__name__} gives no probabilities; the classifier, which comes "
            "first in a pair, needs predict_proba"
        )
    if regressor is not None and (_offers(regressor, "predict_proba") or not _offers(regressor, "predict")):
        raise InputError(f"the learner {type(regressor).__name__} is no regressor; put the classifier first")
    return Learners(classifier, regressor)


@dataclass(frozen=True, eq=False)
class Covariates:
    names: tuple[str, ...]
    encoding: Encoding
    matrix: Matrix  # a row for each individual
    learner: Learners
    nested: str | None = None  # a covariate that folds of whole clusters could never learn
    newcomers: Matrix | None = None  # further people to predict for, whose rows come after the study's
    predictions: dict[Any, Any] = field(default_factory=dict)  # a cache, which all queries share


def within(model: CausalModel, covariates: Collection[str]) -> tuple[CausalModel, list[str]]:
    """The model among individuals with the same covariates, and notes on what became of the drawn ones."""
    graph = model.structure.graph
    drawn = [name for name in covariates if name in graph.parents]
    if not drawn:
        return model, []
    if model.structure.equations:
        raise InputError(f"{drawn[0]!r} has an equation in the model, so it cannot be a covariate too")
    for name in drawn:
        if causes := [parent for parent in graph.parents[name] if parent not in drawn]:
            raise InputError(
                f"{name!r} cannot be a covariate, as {causes[0]!r} causes it; adjusting for an effect "
                "brings bias, so take it out of covariates (--covariates)"
            )
    kept = [variable for variable in graph.parents if variable not in drawn]
    if not kept:
        raise InputError("every variable is a covariate; take the cause and the outcome out of covariates")
    drawing, notes = Drawing(), []
    for variable in kept:
        drawing.add_node(variable)
    for variable in kept:
        drawing.add_arrows([parent for parent in graph.parents[variable] if parent in kept], [variable])
    # To hold a covariate fixed ties together the hidden causes that it has.
    ties = {
        cause: [other for other, theirs in graph.hidden.items() if set(children) & set(theirs) & set(drawn)]
        for cause, children in graph.hidden.items()
    }
    merged: set[str] = set()
    for cause in graph.hidden:
        if cause not in merged:
            merged |= (tied := reachable([cause], ties))
            children = [v for v in kept if any(v in graph.hidden[each] for each in tied)]
            drawing.add_node(cause)
            drawing.add_arrows([cause], children)
            drawing.latent.add(cause)
            if len(tied) > 1 and len(children) > 1:
                notes.append(
                    f"Given the covariates, {', '.join(children)} count as confounded, through the hidden "
                    "causes that they share with them."
                )
    drawing.latent |= set(graph.latent)
    drawing.selected = set(graph.selected)
    states = {name: labels for name, labels in model.structure.states.items() if name in kept}
    return CausalModel(drawing.project(graph.latent), states), notes


def nested_in(units: Ints, covariates: Mapping[str, Values]) -> str | None:
    """A covariate whose categories, for most rows, each lie within one of these clusters."""
    for name, values in covariates.items():
        if values.categories is not None:
            codes, clusters = values.cells[~values.gaps], units[~values.gaps]
            some = np.zeros(len(values.categories), units.dtype)
            some[codes] = clusters
            shared = np.bincount(codes, clusters != some[codes]) > 0
            if 2 * np.count_nonzero(~shared[codes]) > len(units):
                return name
    return None


def require_no_copy(
    covariates: Mapping[str, np.ndarray], variables: Mapping[str, np.ndarray], rows: Ints
) -> None:
    """`rows` are those to look at. Of many, a sample is enough."""
    rows = np.random.default_rng(0).permutation(rows)[:20_000]
    for name, column in covariates.items():
        groups = np.unique(column[rows], return_inverse=True)[1]
        for variable, cells in variables.items():
            values = cells[rows]
            seen = ~np.isnan(values) if values.dtype.kind == "f" else values != GAP
            if seen.sum() > 2 * LEAST_ROWS and _determines(groups[seen], values[seen]):
                raise InputError(
                    f"the covariate {name!r} determines {variable!r}, so there is nothing to compare "
                    "within its values; take it out of covariates (--covariates)"
                )


def _determines(groups: Ints, values: np.ndarray) -> bool:
    """Whether the values are a function of few groups, or rank the rows just as the groups do."""
    first = np.zeros(groups.max() + 1, values.dtype)
    first[groups] = values
    if values.min() == values.max() or (first[groups] != values).any():
        return False
    steps = np.diff(first[np.unique(groups)])
    return bool((len(steps) + 1) * LEAST_ROWS <= len(values) or (steps > 0).all() or (steps < 0).all())
