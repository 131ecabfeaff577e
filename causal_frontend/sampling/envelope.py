"""The influence function of an end that any exact route attained, by the envelope theorem.

The data are taken out of the programme, and come back as the frequencies of the tables' kinds of rows. The
multipliers of those rows, in the tangent program at the model that attains the end, are its slopes.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.programme.algebra import laid_out, read_by
from causal_frontend.compile.programme.case import Built, SideConstraints
from causal_frontend.compile.programme.nearest import without_data
from causal_frontend.compile.programme.rows import Spread
from causal_frontend.compile.programme.tables import Table
from causal_frontend.compile.question import Question
from causal_frontend.data.grids import Grid
from causal_frontend.data.people import People
from causal_frontend.models.evaluation import chances_in
from causal_frontend.models.model import SpecifiedModel
from causal_frontend.sampling.estimates import Ends, Estimate, critical
from causal_frontend.sampling.sources import batches, root_of
from causal_frontend.sampling.ties import guarded_basis
from credalnet import Bounds, NumericalError, TooLargeError
from credalnet.backend import (
    GAP,
    Bases,
    Deadline,
    Floats,
    InfeasibleError,
    Ints,
    Linearised,
    Polynomial,
    renumber,
    require_at_most,
    tangent,
)

_MOST_KINDS = 600
_FEW_CELLS = 64  # up to which a table's empty cells count among its kinds


@dataclass(frozen=True, eq=False)
class _Open(Table):
    """Its kinds of rows may have any frequencies."""

    def spread(self) -> Spread:
        rows = self.rows.on(self.columns)[0]
        selected = [name in self.sample.selected for name in rows.columns]
        states = [
            rows.codes[:1, axis].tolist() if selected[axis] else range(rows.sizes[name])
            for axis, name in enumerate(rows.columns)
        ]
        codes = rows.codes
        if (codes != GAP).all() and math.prod(map(len, states)) <= _FEW_CELLS:
            codes = np.array(list(itertools.product(*states)))
        require_at_most(len(codes), _MOST_KINDS, "the number of kinds of rows", "merge states")
        return Spread(replace(rows, codes=codes, weights=np.ones(len(codes))), np.zeros(len(codes), np.intp))


class _Kinds(NamedTuple):
    """Of one table. A row with a value between two points of a grid is shared between kinds."""

    rows: Ints
    kinds: Ints
    shares: Floats  # of the table's weight
    frequencies: Floats
    size: float  # effective

    def influence(self, slopes: Floats, count: int) -> Floats:
        centred = slopes - slopes @ self.frequencies
        return np.bincount(self.rows, self.shares * centred[self.kinds], count).astype(float)


def _kinds(people: People, number: int, grids: Mapping[str, Grid], spread: Spread) -> _Kinds:
    rows, codes, weights = people.split_rows(number, grids)
    columns = [people.samples[number].counts.columns.index(name) for name in spread.cells.columns]
    keys = np.zeros(len(spread.codes) + len(rows), np.intp)
    for axis, column in enumerate(columns):
        states = np.append(spread.codes[:, axis], codes[column]) + 1
        keys = renumber(keys * (states.max() + 1) + states)[0]
    kinds = np.argsort(keys[: len(spread.codes)])[keys[len(spread.codes) :]]
    shares, mine = weights / weights.sum(), np.flatnonzero(people.source == number)
    size = people.design.effective(mine, people.weights[mine])[0]
    return _Kinds(rows, kinds, shares, np.bincount(kinds, shares, len(spread.codes)).astype(float), size)


def envelope_ends(
    question: Question,
    found: Bounds,
    people: People,
    grids: Mapping[str, Grid],
    confidence: float,
    deadline: Deadline,
) -> Ends | None:
    """`question` is discrete, on the grids, and has the bounds `found`.

    None if no tangent gives those back.
    """
    if not (found.exact and found.attained):
        return None
    for strict in (False, True) if question.knowledge.incomplete else (False,):
        try:
            envelope = _Envelope(question, people, grids, strict, deadline)
            return envelope.end(found, 1, confidence), -envelope.end(found, -1, confidence)
        except (InfeasibleError, NumericalError, TooLargeError):
            continue
    return None


class _Envelope:
    def __init__(
        self, question: Question, people: People, grids: Mapping[str, Grid], strict: bool, deadline: Deadline
    ) -> None:
        knowledge, self._people, self._deadline = question.knowledge, people, deadline
        self._seed, objective = int(question.options.seed), laid_out(question.asked, knowledge, deadline)
        case = SideConstraints.of(knowledge, knowledge.components, (), deadline)
        case = without_data(case, deadline, read_by(objective), strict=strict)
        tables = [_Open(table.sample, table.rows, table.steps, free=True) for table in case.tables]
        self._built = built = Built(replace(case, tables=tables), objective, deadline)
        self._tables: list[_Kinds] = []
        self._measured: list[tuple[Polynomial, float]] = []
        for table, spread in zip(tables, filter(None, built.spreads), strict=True):
            kinds = _kinds(people, list(knowledge.tables).index(table.sample), grids, spread)
            masses = spread.masses(built.programme, spread.source, np.ones(len(spread.codes)))
            self._tables.append(kinds)
            self._measured += zip(masses, kinds.frequencies.tolist(), strict=True)
        if not tables:
            raise NumericalError("the query reads no table")
        self._root = root_of(people.design.covariance(self._influences()))

    def _influences(self) -> Iterator[tuple[Ints, Floats]]:
        """Of the rows on the frequencies."""
        from scipy.sparse import coo_array

        count = len(self._people)
        tables = [
            coo_array((each.shares, (each.rows, each.kinds)), (count, len(each.frequencies))).tocsr()
            for each in self._tables
        ]
        for rows in batches(count, len(self._measured)):
            parts = (table[rows].toarray() for table in tables)
            centred = (
                part - part.sum(axis=1, keepdims=True) * each.frequencies
                for part, each in zip(parts, self._tables, strict=True)
            )
            yield rows, np.hstack(list(centred))

    def end(self, found: Bounds, sign: int, confidence: float) -> Estimate:
        """The least of the query times the sign, less the margin that allows for ties."""
        if math.isinf(value := sign * (found.lower if sign > 0 else found.upper)):
            return Estimate(value) if value < 0 else Estimate(value).opened()
        program = self._tangent(found.argmin if sign > 0 else found.argmax)
        count, size = len(self._measured), self._people.size
        noise = np.pad(self._root, ((0, 0), (0, len(program.targets) - count)))
        errors = np.linalg.norm(noise, axis=0)
        errors[:count] = np.maximum(errors[:count], 1 / size)
        bases, ones = Bases(program.matrix, sign * program.cost[None], errors, self._seed), np.ones(1)

        def formula(basis: int) -> Floats:
            (duals,) = bases.duals(basis)
            return np.append(sign * program.constant + duals @ program.targets, noise @ duals)

        rng = np.random.default_rng(self._seed)
        basis, margin = guarded_basis(
            bases, ones, program.targets, noise, formula, size, confidence, rng, self._deadline
        )
        best = formula(int(bases.choose(ones[None], program.targets[None], self._deadline)[0]))
        if abs(best[0] - value) > np.linalg.norm(best[1:]) + 1e-5 * max(abs(value), 1e-3):
            raise NumericalError("the tangent program has another value")
        chosen = formula(basis)[0] + min(value - best[0], 0) - margin
        return self._estimate(float(chosen), bases.duals(basis)[0], critical(confidence) ** 2)

    def _tangent(self, model: SpecifiedModel) -> Linearised:
        known: dict[int, float] = {}
        for members, atoms in self._built.atoms.items():
            known.update(
                zip(atoms.values(), chances_in(model.structure, members, list(atoms)).tolist(), strict=True)
            )
        return tangent(self._built.programme, self._built.objective, known, self._measured, self._deadline)

    def _estimate(self, value: float, duals: Floats, fewest: float) -> Estimate:
        """As for any thin evidence, a rare kind of row may be commoner than it was seen to be."""
        influence, unseen = np.zeros(len(self._people)), 0.0
        for table in self._tables:
            slopes, duals = np.split(duals, [len(table.frequencies)])
            influence += table.influence(slopes, len(influence))
            lacking = np.sqrt(np.maximum(fewest - table.frequencies * table.size, 0)) / table.size
            unseen = max(unseen, float((np.abs(slopes - slopes @ table.frequencies) * lacking).max()))
        return Estimate(value, influence, self._people.design, unseen=unseen)
