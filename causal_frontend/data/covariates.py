"""Measured causes of everything in the graph: the graph within one value of them, and their matrix."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.language.graph import Drawing, reachable
from causal_frontend.models.model import CausalModel
from causal_frontend.notes import Doubt
from credalnet import InputError
from credalnet.backend import GAP, Floats, Ints, require_at_most

_LEAST_ROWS = 5  # of a category with a column of its own
_MOST_CATEGORIES = 200
_MOST_CELLS = 2**28


class Learners(NamedTuple):
    """None stands for the default. A regressor that was given alone classifies too, by fitting indicators."""

    classifier: Any = None
    regressor: Any = None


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
        classifies = hasattr(given, "predict_proba") or hasattr(given, "decision_function")
        if not classifies and hasattr(given, "predict"):
            return Learners(given, given)
        given = given, None
    classifier, regressor = given
    if classifier is not None and not hasattr(classifier, "predict_proba"):
        raise InputError(
            f"the learner {type(classifier).__name__} gives no probabilities; the classifier, which comes "
            "first in a pair, needs predict_proba"
        )
    if regressor is not None and (hasattr(regressor, "predict_proba") or not hasattr(regressor, "predict")):
        raise InputError(f"the learner {type(regressor).__name__} is no regressor; put the classifier first")
    return Learners(classifier, regressor)


@dataclass(frozen=True, eq=False)
class Covariates:
    names: tuple[str, ...]
    matrix: np.ndarray  # a row for each individual: standardised numbers, and indicators
    learner: Learners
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


def design_matrix(columns: Mapping[str, Floats | Ints], notes: list[str]) -> np.ndarray:
    """Floats are numbers, with NaN for a gap, and integers are categories."""
    size = len(next(iter(columns.values())))
    blocks: list[np.ndarray] = []
    for name, column in columns.items():
        numeric = column.dtype.kind == "f"
        missing = np.isnan(column) if numeric else column == GAP
        if missing.all():
            raise InputError(f"the covariate {name!r} is empty; take it out of covariates (--covariates)")
        found = [*(_numbers(column, missing) if numeric else _categories(name, column, notes))]
        if missing.any():
            found.append(missing)
            doubt = Doubt(
                f"the covariate {name!r} is missing in {missing.sum():,} of {size:,} rows, which were kept "
                "with the gap as a value of its own; that leaves any confounding by the unseen values"
            )
            notes.append(doubt)
        if not found:
            notes.append(f"The covariate {name!r} does not vary enough to be used.")
        blocks += found
        what = "the number of rows times columns of the covariates"
        require_at_most(
            size * len(blocks), _MOST_CELLS, what, "merge categories, or use a sample of the rows"
        )
    matrix = np.zeros((size, max(len(blocks), 1)), np.float32)
    for start in range(0, size if blocks else 0, 2**14):
        matrix[start : start + 2**14] = np.column_stack([block[start : start + 2**14] for block in blocks])
    return matrix


def _numbers(column: np.ndarray, missing: np.ndarray) -> Iterator[np.ndarray]:
    seen = column[~missing]
    if seen.min() < seen.max():
        seen = seen / np.abs(seen).max()  # so that no square overflows
        scaled = np.zeros(len(column), np.float32)
        scaled[~missing] = (seen - seen.mean()) / seen.std()
        yield scaled


def _categories(name: str, codes: np.ndarray, notes: list[str]) -> Iterator[np.ndarray]:
    counts = np.bincount(codes[codes != GAP])
    common = np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]
    common = common[counts[common] >= _LEAST_ROWS]
    rare, rows = np.count_nonzero(counts) - len(common), counts.sum() - counts[common].sum()
    if 2 * rows > counts.sum():
        raise InputError(
            f"the covariate {name!r} has {np.count_nonzero(counts):,} categories in {len(codes):,} rows, too "
            "many to adjust for; merge them, or take it out of covariates (--covariates)"
        )
    if rare:
        text = f"the rare categories of {name!r} ({rare:,} of them, in {rows:,} of {len(codes):,} rows)"
        if rows > 0.05 * len(codes):
            notes.append(Doubt(f"{text} were pooled; that leaves any confounding among them"))
        else:
            notes.append(f"No term of their own was fitted for {text}.")
    for code in common[: len(common) - (len(common) <= 2 and not rare)]:
        yield codes == code


def require_no_copy(
    covariates: Mapping[str, np.ndarray], variables: Mapping[str, np.ndarray], rows: Ints
) -> None:
    """`rows` are those to look at."""
    for name, column in covariates.items():
        groups = np.unique(column[rows], return_inverse=True)[1]
        for variable, cells in variables.items():
            values = cells[rows]
            seen = ~np.isnan(values) if values.dtype.kind == "f" else values != GAP
            if seen.sum() > 2 * _LEAST_ROWS and _determines(groups[seen], values[seen]):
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
    return bool((len(steps) + 1) * _LEAST_ROWS <= len(values) or (steps > 0).all() or (steps < 0).all())
