"""The likeliest tables that a case allows, when no model gives its own."""

import math
from collections import ChainMap
from dataclasses import replace

import numpy as np

from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.fit import Misfit
from causal_frontend.knowledge.frequencies import spoilt
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import quote_name, quote_state
from causal_frontend.programme.algebra import Algebra, laid_out
from causal_frontend.programme.case import Built, Case, table_of
from causal_frontend.programme.rows import Rows, Spread
from causal_frontend.programme.tables import Table
from credalnet import ImpossibleEvidenceError
from credalnet.arrays import Floats
from credalnet.compound.likelihood import likeliest
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.solve import solve_programme
from credalnet.geometry.lp import InfeasibleError
from credalnet.limits import Deadline
from credalnet.tables.values import truth


def without_data(case: Case, deadline: Deadline) -> Case:
    """With all data on the components that side constraints read moved into its tables."""
    knowledge = case.knowledge
    whole = Case.of(knowledge, case.components, knowledge.links, deadline)
    involved = whole.involved()
    bare = {m: replace(knowledge.components[m], levels=[], indirect=[]) for m in involved}
    tables = []
    for sample in knowledge.tables:
        table = table_of(sample, set(sample.graph.parents), knowledge.sizes, strict=False)
        if steps := [step for step in table.steps if whole.read(table, step) & involved]:
            tables.append(replace(table, steps=steps))
    return replace(whole, components=ChainMap(bare, case.components), tables=tables)  # type: ignore[arg-type]


def require_consistent(case: Case, deadline: Deadline) -> None:
    try:
        built = Built(replace(case, tables=[]), 0.0, deadline)
        solve_programme(built.programme, 0.0, dict, deadline=deadline)
    except InfeasibleError:
        raise ContradictionError("the assumptions contradict each other or the equations; drop one") from None
    for names in {table.sample.selected for table in case.tables if table.sample.selected}:
        given = ", ".join(f"{quote_name(name)}={quote_state(_true(case.knowledge, name))}" for name in names)
        try:
            anyone = laid_out(case.knowledge.parse(f"P({given} | {given})"), case.knowledge, deadline)
            built = Built(replace(case, tables=[]), anyone, deadline)
            solve_programme(built.programme, built.objective, dict, deadline=deadline)
        except ImpossibleEvidenceError:
            raise ContradictionError(
                f"the assumptions leave nobody with {given}, yet the table holds those who have it; drop one"
            ) from None


def _true(knowledge: Knowledge, name: str) -> object:
    return next(state for state in knowledge.states[name] if truth(state))


def refitted(case: Case, deadline: Deadline, seed: int) -> tuple[Case, Misfit, bool]:
    """For a case `without_data`. Also says how far the fit is from the data, and if it is proved the best."""
    algebra = Algebra(case.knowledge, case.components, deadline)
    for tree, relation in case.statements:
        algebra.assume(tree, relation)
    counts: dict[Polynomial, float] = {}
    spreads = []
    for table in case.tables:
        rows = table.rows.on(table.columns)[0]
        spread = Spread.free(rows, _held(table))
        replace(table, fitted=True).require(algebra, spread, deadline)
        masses = spread.masses(
            algebra.programme, spread.source, np.full(spread.source.max() + 1, rows.weights.sum())
        )
        for mass, weight in zip(masses, rows.weights.tolist(), strict=False):
            if mass.degree:
                counts[mass] = counts.get(mass, 0) + weight
        spreads.append((rows, spread))
    algebra.close()
    variables = tuple(dict.fromkeys(name for table in case.tables for name in table.columns))
    try:
        model, proved = likeliest(algebra.programme, counts, deadline, seed)
    except (InfeasibleError, ImpossibleEvidenceError):
        raise IncompatibleDataError(
            f"the model cannot produce the data of {', '.join(variables)}: it rules out rows that occur, so "
            "neither noise nor a refit can explain them (G² is infinite); revise the model",
            variables,
            math.inf,
            0.0,
        ) from None
    tables, statistic, freedom, changes = [], 0.0, 0, []
    for table, (rows, spread) in zip(case.tables, spreads, strict=True):
        weights = np.bincount(spread.source, spread.cells.weights * spread.shares(model)).astype(float)
        fitted = weights[: len(rows.weights)]
        statistic += 2 * float(rows.weights @ np.log(rows.weights / np.maximum(fitted, 1e-300)))
        freedom += len(rows.weights)
        changes += _changes(case.knowledge, table, rows, fitted)
        kept = weights > 1e-13 * weights.sum()
        tables.append(
            replace(table, rows=replace(rows, codes=spread.codes[kept], weights=weights[kept]), fitted=True)
        )
    changes.sort(reverse=True)
    counted = all(table.sample.counts.whole_counts for table in case.tables)
    worst = tuple(words for _, words in changes[:3])
    return (
        replace(case, tables=tables),
        Misfit(variables, max(statistic, 0.0), freedom, counted, changes[0][0], worst),
        proved,
    )


def _held(table: Table) -> list[str]:
    """The columns whose frequencies no step can move."""
    graph, unsure = table.sample.graph, spoilt(table.sample)
    moved = {name for step in table.steps for name in step.variables}
    return [
        name
        for name in table.columns
        if name in table.sample.selected or (name not in unsure and moved.isdisjoint(graph.ancestors([name])))
    ]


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
