"""The sections by which an adjustment is judged: the covariates by arm, their balance, and the overlap."""

import itertools
import math
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.data.column_kinds import values_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import outcomes_of
from causal_frontend.reports.page import pictures
from causal_frontend.reports.page.figures import counted, in_words
from causal_frontend.reports.page.markup import Markup, remark, table, tag
from causal_frontend.sampling.diagnostics import EstimatedBounds
from credalnet import Bounds
from credalnet.backend import GAP, Floats

_MOST_TREATMENTS, _MOST_ARMS, _MOST_LEVELS, _MOST_DRAWN, _MOST_HISTOGRAMS = 3, 6, 12, 30, 4
_BALANCED = 0.1
Records = list[dict[str, Any]]


class _Comparison(NamedTuple):
    """Some arms that an estimate weighs to resemble each other."""

    in_trial: bool
    arms: Records  # with their propensities
    balance: Records
    histograms: list[Floats | None]


def _comparisons(results: Sequence[Bounds]) -> dict[tuple[str, ...], _Comparison]:
    """By the names of the arms. Queries and outcomes that compare the same arms share one."""
    found: dict[tuple[str, ...], _Comparison] = {}
    for each in results:
        if not isinstance(each, EstimatedBounds) or (fit := each.diagnostics.fit) is None:
            continue
        frames = each.diagnostics.to_dict()
        rows = (arm | chances for arm, chances in zip(frames["arms"], frames["propensities"], strict=True))
        for number, (table_number, size) in enumerate(fit.comparisons):
            arms, terms = list(itertools.islice(rows, size)), len(frames["balance"]) // len(fit.comparisons)
            comparison = _Comparison(
                table_number > 0,
                arms,
                frames["balance"][number * terms : (number + 1) * terms],
                [fit.histograms.get((arm["outcome"], arm["arm"])) for arm in arms],
            )
            found.setdefault(tuple(arm["arm"] for arm in arms), comparison)
    return found


def _treatments(knowledge: Knowledge, results: Sequence[Bounds]) -> list[str]:
    """The variables that the queries set."""
    outcomes = (outcome for result in results for outcome in outcomes_of(knowledge.parse(result.query)))
    names = [name for outcome in outcomes for name, _ in outcome.settings]
    recorded = knowledge.tables[0].counts.columns
    return [name for name in dict.fromkeys(names) if name in recorded and name not in knowledge.ranges]


def covariates_by_arm(knowledge: Knowledge, results: Sequence[Bounds]) -> Iterator[Markup]:
    """Of the first table, whose people the estimates are for."""
    if knowledge.covariates is None:
        return
    people = knowledge.people
    balances = {arms: each.balance for arms, each in _comparisons(results).items()}
    treatments = [name for name in _treatments(knowledge, results) if knowledge.sizes[name] <= _MOST_ARMS]
    for treatment in treatments[:_MOST_TREATMENTS]:
        codes = np.where(people.source == 0, people.cells[treatment], GAP)
        groups = {
            f"{treatment}={state}": rows
            for code, state in enumerate(knowledge.states[treatment])
            if people.weights[rows := np.flatnonzero(codes == code)].any()
        }
        differences = {row["covariate"]: row for row in balances.get(tuple(groups), [])}
        sizes = (f"{people.design.individuals[rows].sum():,.0f}" for rows in groups.values())
        lines: list[tuple[object, list[str], Sequence[str]]] = [("Individuals", list(sizes), ())]
        for name in knowledge.covariates.names:
            lines += _described(knowledge, name, list(groups.values()))
        rows_shown = []
        for label, cells, columns in lines:
            difference = next((differences[each] for each in columns if each in differences), None)
            rows_shown.append(
                {"Covariate": label, **dict(zip(groups, cells or [""] * len(groups), strict=True))}
                | {
                    f"Difference {when}": f"{abs(difference[when]):.2f}" if difference else ""
                    for when in ("before", "after")
                }
            )
        yield table(rows_shown, class_="wide dense")
    if treatments:
        weighted = ", under the sampling weights" * people.weighted
        yield remark(
            f"Means (standard deviations) and shares within each arm{weighted}.",
            " Differences are absolute and standardised, before and after weighting." * bool(balances),
        )


def _described(
    knowledge: Knowledge, name: str, groups: list[np.ndarray]
) -> Iterator[tuple[object, list[str], Sequence[str]]]:
    """A covariate's lines: a label, a cell for each arm, and the columns of the balance that stand for it."""
    assert knowledge.covariates is not None
    weights, labels = knowledge.people.weights, knowledge.states[name]
    values = values_of(
        name, knowledge.people.cells[name], labels, knowledge.covariates.encoding.is_category(name)
    )
    (cells, states), gaps = values, values.gaps

    def shares(hits: np.ndarray) -> list[str]:
        return [f"{100 * np.average(hits[rows], weights=weights[rows]):.1f}%" for rows in groups]

    def nested(label: object) -> Markup:
        return tag("span", label, class_="level")

    if states is None and np.isin(cells[~gaps], (0, 1)).all():
        yield f"{name}=1", shares(cells == 1), [name]
    elif states is None:
        arms = [(cells[seen], weights[seen]) for seen in (rows[~gaps[rows]] for rows in groups)]
        yield name, _means(arms, dates=not all(isinstance(label, Real) for label in labels)), [name]
    else:
        counts = np.bincount(cells[~gaps].astype(np.intp), minlength=len(states))
        present = np.flatnonzero(counts).tolist()
        if len(present) == 2 and not gaps.any():
            columns = [f"{name}={states[code]}" for code in reversed(present)]
            yield columns[0], shares(cells == present[1]), columns
        else:
            yield name, [], ()
            kept = sorted(sorted(present, key=lambda code: -counts[code])[:_MOST_LEVELS])
            for code in kept:
                yield nested(states[code]), shares(cells == code), [f"{name}={states[code]}"]
            if rest := len(present) - len(kept):
                yield nested(counted(rest, "other")), shares(~gaps & ~np.isin(cells, kept)), ()
    if gaps.any():
        yield nested("missing"), shares(gaps), [f"{name} is missing"]


def _means(arms: list[tuple[Floats, Floats]], *, dates: bool) -> list[str]:
    """Each arm's, with its standard deviation. Dates come as days since 1970."""
    moments = [_moments(values, weights) if weights.any() else None for values, weights in arms]
    spread = max((each[1] for each in moments if each), default=0)
    form = f",.{max(math.ceil(-math.log10(spread / 30)), 0)}f" if 1e-4 < spread < 1e9 else ".4g"

    def written(mean: float, deviation: float) -> str:
        if dates:
            return f"{date(1970, 1, 1) + timedelta(mean)} ({deviation:,.0f} days)"
        return f"{mean:{form}} ({deviation:{form}})"

    return [written(*each) if each else "" for each in moments]


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    unit = float(np.abs(values).max()) or 1.0  # so that no square overflows
    mean = float(np.average(values / unit, weights=weights))
    return unit * mean, unit * math.sqrt(np.average((values / unit - mean) ** 2, weights=weights))


def balance(results: Sequence[Bounds]) -> Iterator[Markup]:
    for arms, comparison in _comparisons(results).items():
        rows = [(row["covariate"], abs(row["before"]), abs(row["after"])) for row in comparison.balance]
        groups = [*arms, *["the population"] * comparison.in_trial]
        if not rows or len(groups) < 2:
            continue
        rows.sort(key=lambda row: -max(row[1:]))
        (before, after), worst = np.array([row[1:] for row in rows]).T, max(rows, key=lambda row: row[2])
        between = (
            in_words(groups) if len(groups) <= 3 else f"any two of {len(groups):,} groups, such as {arms[0]},"
        )
        yield tag(
            "p",
            f"The largest standardised difference between {between} is {before.max():.2f} before weighting "
            f"by the inverse propensity, and {worst[2]:.2f} after it ({worst[0]}). Of "
            f"{counted(len(rows), 'term')}, {(before > _BALANCED).sum():,} differed by over {_BALANCED:g} "
            f"before, and {(after > _BALANCED).sum():,} after.",
            f" The picture has the {_MOST_DRAWN} that differ most." * (len(rows) > _MOST_DRAWN),
            class_="caption",
        )
        yield tag("figure", pictures.balance_picture(rows[:_MOST_DRAWN], _BALANCED))


def overlap(results: Sequence[Bounds]) -> Iterator[Markup]:
    comparisons = _comparisons(results)
    for arms, comparison in comparisons.items():
        pictured = list(zip(arms, comparison.histograms, strict=True))
        # Of two arms, one's picture is the mirror of the other's.
        for arm, shares in pictured[1:] if len(arms) == 2 else pictured[:_MOST_HISTOGRAMS]:
            if shares is not None:
                others = arms[0] if len(arms) == 2 else "another arm"
                yield tag("figure", pictures.overlap_picture(arm, others, shares))
        yield table(list(map(_arm, comparison.arms)), class_="wide dense")
    if comparisons:
        yield remark(
            "Effective rows are Kish's, under the inverse propensity weights. The other columns are "
            "quantiles of "
            "the arm's fitted probability over the population, or over 5,000 rows at most that stand for it."
        )


def _arm(row: dict[str, Any]) -> dict[str, str]:
    counts = {
        "Arm": row["arm"],
        "Rows": f"{row['rows']:,}",
        "Effective rows": f"{row['effective_rows']:,.0f}",
    }
    return counts | {name.capitalize(): f"{row[name]:.3f}" for name in ("min", "1%", "median", "99%", "max")}
