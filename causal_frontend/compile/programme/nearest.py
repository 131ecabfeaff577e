"""The likeliest tables that a case allows, when no model gives its own."""

import math
from collections import ChainMap
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from causal_frontend.compile.programme.algebra import laid_out
from causal_frontend.compile.programme.case import Built, SideConstraints, table_of
from causal_frontend.compile.programme.rows import Rows
from causal_frontend.compile.programme.tables import Table
from causal_frontend.errors import ContradictionError, FitNotFoundError, IncompatibleDataError, unproved
from causal_frontend.knowledge.fit import Misfit
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.language import query as language
from causal_frontend.language.query import chance_of
from credalnet import ImpossibleEvidenceError
from credalnet.backend import (
    Deadline,
    Floats,
    InfeasibleError,
    Likeliest,
    Polynomial,
    ProvedEmptyError,
    likeliest_model,
    solve_programme,
    truth,
)


def without_data(
    case: SideConstraints, deadline: Deadline, also: Collection[Members] = (), *, strict: bool = False
) -> SideConstraints:
    """With the data on some components moved into tables, which are free.

    Those are the ones that side constraints read, and `also` any others.
    """
    knowledge = case.knowledge
    whole = SideConstraints.of(knowledge, case.components, knowledge.components.links, deadline)
    involved = whole.involved().union(also)
    bare = {m: replace(knowledge.components[m], levels=[], indirect=[]) for m in involved}
    tables = []
    for sample in knowledge.tables:
        table = table_of(sample, set(sample.graph.parents), knowledge.sizes, strict=strict)
        if steps := [step for step in table.steps if whole.read(table, step) & involved]:
            tables.append(replace(table, steps=steps, free=True))
    return replace(whole, components=ChainMap(bare, case.components), tables=tables)  # type: ignore[arg-type]


def require_consistent(case: SideConstraints, deadline: Deadline) -> None:
    try:
        built = Built(replace(case, tables=[]), 0.0, deadline)
        solve_programme(built.programme, 0.0, dict, deadline=deadline)
    except ProvedEmptyError:
        raise ContradictionError("the assumptions contradict each other or the equations; drop one") from None
    except InfeasibleError:
        raise FitNotFoundError(
            "a search suggests, but does not prove, that the assumptions contradict each other or the "
            "equations",
            remedy="drop one",
        ) from None
    for names in {table.sample.selected for table in case.tables if table.sample.selected}:
        states = {name: [truth(state) for state in case.knowledge.states[name]].index(1) for name in names}
        selected = tuple(language.Event(language.Outcome(name), state) for name, state in states.items())
        given = ", ".join(f"{name}={case.knowledge.states[name][state]}" for name, state in states.items())
        try:
            anyone = laid_out(replace(chance_of(selected), condition=selected), case.knowledge, deadline)
            built = Built(replace(case, tables=[]), anyone, deadline)
            solve_programme(built.programme, built.objective, dict, deadline=deadline)
        except ImpossibleEvidenceError:
            raise ContradictionError(
                f"the assumptions leave nobody with {given}, yet the table holds those who have it; drop one"
            ) from None


def fitted(case: SideConstraints, built: Built, deadline: Deadline, seed: int) -> tuple[Likeliest, Misfit]:
    """Pins a programme with free tables to the likeliest ones, and says how far those are from the data."""
    counts: dict[Polynomial, float] = {}
    spreads = []
    for table, spread in zip(case.tables, built.spreads, strict=True):
        assert spread is not None
        rows = table.rows.on(table.columns)[0]
        units = np.full(spread.source.max() + 1, rows.weights.sum())
        masses = spread.masses(built.programme, spread.source, units)[: len(rows.weights)]
        counts |= {
            mass: weight for mass, weight in zip(masses, rows.weights.tolist(), strict=True) if mass.degree
        }
        spreads.append((rows, masses))
    variables = tuple(dict.fromkeys(name for table in case.tables for name in table.columns))
    try:
        likeliest = likeliest_model(built.programme, counts, deadline, seed)
    except (InfeasibleError, ImpossibleEvidenceError) as empty:
        error = IncompatibleDataError(
            f"the model cannot produce the data of {', '.join(variables)}: it rules out rows that occur, so "
            "neither noise nor a refit can explain them (G² is infinite); revise the model",
            variables,
            math.inf,
            0.0,
        )
        raise (error if isinstance(empty, ProvedEmptyError) else unproved(error)) from None
    values, statistic, freedom, changes = built.programme.values(likeliest.model), 0.0, 0, []
    for mass in counts:
        built.programme.require(mass, mass.at(values), mass.at(values))
    for table, (rows, masses) in zip(case.tables, spreads, strict=True):
        weights = np.array([mass.at(values) for mass in masses]) * rows.weights.sum()
        statistic += 2 * float(rows.weights @ np.log(rows.weights / weights))
        freedom += len(rows.weights)
        changes += _changes(case.knowledge, table, rows, weights)
    changes.sort(reverse=True)
    counted = all(table.sample.counts.whole_counts for table in case.tables)
    worst = tuple(words for _, words in changes[:3])
    return likeliest, Misfit(variables, max(statistic, 0.0), freedom, counted, changes[0][0], worst)


def _changes(knowledge: Knowledge, table: Table, rows: Rows, fitted: Floats) -> list[tuple[float, str]]:
    seen, best = rows.weights / rows.weights.sum(), fitted / rows.weights.sum()
    where, changes = f" in {table.sample.label}" if table.sample.label else "", []
    for row in np.argsort(-np.abs(seen - best))[:3].tolist():
        cells = zip(rows.columns, rows.codes[row].tolist(), strict=True)
        words = ", ".join(
            f"{v}={knowledge.states[v][code]}" if code >= 0 else f"{v} missing" for v, code in cells
        )
        text = (
            f"the share of rows with {words}{where} is {seen[row]:.4g} where the best fit has {best[row]:.4g}"
        )
        changes.append((float(abs(seen[row] - best[row])), text))
    return changes
