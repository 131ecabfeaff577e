"""An estimated result, with the figures by which a referee judges it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.sampling.crossfit import CrossFitted
from causal_frontend.sampling.ends import Estimator
from causal_frontend.sampling.estimates import Ends
from causal_frontend.sampling.sources import batches
from causal_frontend.sampling.thin import Support, arms
from credalnet import Bounds
from credalnet.backend import Floats, Ints, Resolution

if TYPE_CHECKING:
    from pandas import DataFrame

Records = Sequence[Mapping[str, Any]]

_QUANTILES = {"min": 0, "1%": 0.01, "25%": 0.25, "median": 0.5, "75%": 0.75, "99%": 0.99, "max": 1}
_COLUMNS = {
    "ends": ["end", "estimate", "standard_error", "degrees_of_freedom"],
    "arms": ["outcome", "arm", "rows", "effective_rows"],
    "propensities": ["outcome", "arm", *_QUANTILES],
    "balance": ["outcome", "covariate", "before", "after"],
}
_BINS = 25


class Fit(NamedTuple):
    """How the covariates were adjusted for, as a report tells it."""

    models: tuple[str, ...]
    splits: int
    is_formula: bool  # the query needed no linear program
    comparisons: tuple[tuple[int, int], ...]  # the table and the number of arms of each, in the frames' order
    # By outcome and arm: the shares of its rows, and of the other rows, in even bins of the arm's propensity.
    histograms: Mapping[tuple[str, str], Floats]


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """Four frames. Without covariates, `propensities` and `balance` are empty."""

    _records: Mapping[str, Records]
    fit: Fit | None = None

    @property
    def ends(self) -> DataFrame:
        """Each end's estimate, standard error and degrees of freedom."""
        return self._frame("ends")

    @property
    def arms(self) -> DataFrame:
        """The rows of each arm, and Kish's effective number of them under their weights."""
        return self._frame("arms")

    @property
    def propensities(self) -> DataFrame:
        """Quantiles of each arm's fitted probability, over the population."""
        return self._frame("propensities")

    @property
    def balance(self) -> DataFrame:
        """The largest standardised difference between the arms' means, before and after weighting."""
        return self._frame("balance")

    def to_dict(self) -> dict[str, list[dict[str, Any]]]:
        """The four as lists of rows, for JSON. What is infinite is None."""

        def finite(value: Any) -> Any:
            return None if isinstance(value, float) and not math.isfinite(value) else value

        return {
            name: [{key: finite(value) for key, value in row.items()} for row in self._records.get(name, ())]
            for name in _COLUMNS
        }

    def _frame(self, name: str) -> DataFrame:
        import pandas as pd

        return pd.DataFrame(list(self._records.get(name, ())), columns=_COLUMNS[name])

    def lines(self) -> Iterator[str]:
        errors = dict.fromkeys(f"{row['standard_error']:.2g}" for row in self._records["ends"])
        yield f"Standard error{'s of the ends' * (len(errors) > 1)}: {' and '.join(errors)}."
        if rows := self._records.get("arms"):
            counts = (f"{r['effective_rows']:,.0f} of {r['rows']:,} with {r['arm']}" for r in rows[:8])
            yield f"Effective rows: {', '.join(dict.fromkeys(counts))}{', …' * (len(rows) > 8)}."
        if rows := self._records.get("balance"):
            before, after = (max(abs(row[when]) for row in rows) for when in ("before", "after"))
            yield (
                f"The largest standardised difference is {before:.2f} before weighting, and {after:.2f} "
                "after."
            )

    def __repr__(self) -> str:
        return "\n".join(self.lines())


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EstimatedBounds(Bounds):
    diagnostics: Diagnostics

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"diagnostics": self.diagnostics.to_dict()}

    def account(self) -> list[str]:
        return [*super().account(), *self.diagnostics.lines()]


def error_resolution(results: Iterable[Bounds]) -> Resolution | None:
    """For printing: estimates end at about the second digit of their least standard error."""
    estimates = (each for each in results if isinstance(each, EstimatedBounds))
    errors = [end["standard_error"] for each in estimates for end in each.diagnostics.to_dict()["ends"]]
    return Resolution(0.0, min(filter(None, errors)) / 20) if any(errors) else None


def diagnostics_of(ends: Ends, knowledge: Knowledge, estimator: Estimator | None) -> Diagnostics:
    records: dict[str, list[dict[str, Any]]] = {name: [] for name in _COLUMNS}

    def add(name: str, *values: Any) -> None:
        records[name].append(dict(zip(_COLUMNS[name], values, strict=True)))

    for name, end in zip(("lower", "upper"), ends, strict=True):
        add("ends", name, float(end.value), float(end.error), float(end.degrees_of_freedom))
    if estimator is None:
        return Diagnostics(records)
    source, design = estimator.scorer.source, knowledge.people.design
    compared = [arm for arm in arms(estimator) if arm.factor.given]
    for arm in compared:
        names = arm.factor.variable, estimator.factors.words(arm.factor, arm.context, knowledge.states)
        add("arms", *names, int(design.individuals[arm.rows].sum()), arm.individuals)
        if isinstance(source, CrossFitted):
            chances = source.typical[1][arm.factor][:, arm.context]
            add("propensities", *names, *np.quantile(chances, list(_QUANTILES.values())).tolist())
    for factor in dict.fromkeys(arm.factor for arm in compared) if knowledge.covariates else ():
        groups = [arm for arm in compared if arm.factor is factor]
        for label, *differences in _balance(knowledge, groups, source.weights(factor)):
            add("balance", factor.variable, label, *differences)
    return Diagnostics(records, _fit(estimator, compared, knowledge))


def _fit(estimator: Estimator, compared: list[Support], knowledge: Knowledge) -> Fit | None:
    if not isinstance(source := estimator.scorer.source, CrossFitted):
        return None
    (rows, reach), factors, histograms = source.typical, estimator.factors, {}
    for factor, context, *_ in compared:
        inside, weights = np.zeros(len(rows), bool), knowledge.people.weights[rows]
        if factor.table == 0:
            inside = factors.contexts(factor, rows) == context
        if inside.any() and not inside.all():
            bins = np.minimum((_BINS * reach[factor][:, context]).astype(int), _BINS - 1)
            counts = np.array([np.bincount(bins, weights * each, _BINS) for each in (inside, ~inside)])
            arm = factors.words(factor, context, knowledge.states)
            histograms[factor.variable, arm] = counts / counts.sum(axis=1, keepdims=True)
    nuisances = source.nuisances
    sizes = Counter(arm.factor for arm in compared)
    comparisons = tuple((factor.table or 0, size) for factor, size in sizes.items())
    is_formula = not any(block.bases for block in estimator.scorer.programs)
    return Fit(tuple(sorted(nuisances.models)), nuisances.splits, is_formula, comparisons, histograms)


def _balance(
    knowledge: Knowledge, groups: list[Support], weights: Floats
) -> Iterator[tuple[str, float, float]]:
    """With two arms, the second less the first. The population is compared too if the arms are a trial's."""
    assert knowledge.covariates is not None
    people, matrix = knowledge.people, knowledge.covariates.matrix.dense

    def moments(rows: Ints, weights: Floats) -> Floats:
        sums = np.zeros((2, matrix.shape[1]))
        for part in batches(len(rows), matrix.shape[1] or 1):
            values = matrix[rows[part]]
            sums += [weights[rows[part]] @ values, weights[rows[part]] @ values**2]
        return sums / (weights[rows].sum() or 1)

    before, after = ([moments(arm.rows, each) for arm in groups] for each in (people.weights, weights))
    if groups[0].factor.table:
        population = moments(np.flatnonzero(people.source == 0), people.weights)
        before, after = [population, *before], [population, *after]
    spread = np.sqrt(np.maximum(np.mean([squares - means**2 for means, squares in before], axis=0), 1e-12))

    def difference(found: list[Floats]) -> list[float]:
        means = np.array(found)[:, 0]
        return ((means[1] - means[0] if len(means) == 2 else np.ptp(means, axis=0)) / spread).tolist()

    labels = (label for _, label in knowledge.covariates.encoding.columns)
    return zip(labels, difference(before), difference(after), strict=False)
