"""Reads tables row by row, and decides which columns are numeric outcomes."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from causal_frontend.models.model import CausalModel
from credalnet import InputError
from credalnet.backend import (
    GAP,
    MAX_STATES,
    Counts,
    Floats,
    KeptGaps,
    Rows,
    StateIndex,
    TooManyStatesError,
    figure,
    merge_rows,
    plain,
    read_rows,
    refuse_continuous,
)

_MOST_CLASSES = 12  # with covariates, an outcome with more numbers than this gets a regression


class RowReader:
    """Stands in for `read_table` and keeps the rows.

    Its counts say of a numeric outcome only if it is there.
    """

    def __init__(
        self,
        model: CausalModel,
        covariates: tuple[str, ...],
        weighted: str | None,
        grouped: Sequence[str],
        ranged: Collection[str],
        bins: Mapping[str, Sequence[float]],
        declared: Mapping[str, tuple],
    ) -> None:
        self.covariates, self.weighted, self._grouped = covariates, weighted, grouped
        self._graph, self._bins, self._declared = model.structure.graph, bins, declared
        self._causes = {parent for parents in self._graph.parents.values() for parent in parents}
        for name in ranged:
            if name in bins or name in self._causes:
                raise InputError(
                    f"{name!r} has {'bins' if name in bins else 'children in the graph'}, and a range is for "
                    "an outcome that keeps its values; take it out of ranges (--range)"
                )
        self.numeric = list(ranged)
        self.tables: list[Rows] = []
        self.weights: list[Floats] = []

    def read(
        self, source: object, columns: Iterable[str], *, optional: Iterable[str], **options: Any
    ) -> Counts:
        required, wanted = [*columns, *self.covariates], list(optional)
        for name in (self.weighted, *self._grouped):
            if name is not None and name not in required:
                (wanted if self.tables else required).append(name)
        options["states"] = options["states"] | {
            n: self._declared[n] for n in self.covariates if n in self._declared
        }
        strict = not (options["drop_missing"] or options["keep_missing"])
        if strict and (self.covariates or self._grouped):
            rows = read_rows(source, required, optional=wanted, **options | {"keep_missing": True})
            self._require_labels(rows)
            if any(_gaps(rows, name).any() for name in rows.columns if name not in self.covariates):
                # For the usual error, which says where the gaps are.
                others = [name for name in rows.columns if name not in self.covariates]
                read_rows(
                    source,
                    others,
                    **options | {"states": {n: s for n, s in options["states"].items() if n in others}},
                )
            rows = replace(rows, notes=tuple(note for note in rows.notes if not isinstance(note, KeptGaps)))
        else:
            rows = read_rows(source, required, optional=wanted, **options)
            self._require_labels(rows)
        rows = binned(rows, self._bins)
        weights = self._weights_of(rows)
        if not weights.all():
            rows = replace(rows, cells={name: cells[weights > 0] for name, cells in rows.cells.items()})
            weights = weights[weights > 0]
        codes = []
        states: dict[str, tuple] = {}
        for name in map(str, rows.columns):
            if name in self._graph.parents:
                if self._is_numeric(rows, name):
                    column, states[name] = np.where(_gaps(rows, name), GAP, 0), ("a number",)
                else:
                    column, states[name] = rows.coded(name)
                codes.append(column)
        if not codes:
            raise InputError(
                f"the table has no column for {', '.join(self._graph.parents)}; check its header"
            )
        self.tables.append(rows)
        self.weights.append(weights)
        merged, sums = merge_rows(np.array(codes), weights[None])
        ordered = rows.ordered.intersection(states)
        return Counts(tuple(states), states, ordered, merged.T, sums[0], rows.notes)  # type: ignore[arg-type]

    def _require_labels(self, rows: Rows) -> None:
        for name in self._grouped:
            if name in rows.columns and (empty := int(_gaps(rows, name).sum())):
                raise InputError(
                    f"column {name!r} is empty in {empty:,} of {len(rows):,} rows, and each row needs its "
                    "cluster "
                    "or stratum",
                    "fill them in, or drop those rows with drop_missing (--drop-missing)",
                )

    def _weights_of(self, rows: Rows) -> Floats:
        if self.weighted not in rows.columns:
            return np.ones(len(rows)) if rows.counts is None else rows.counts.astype(float)
        if rows.counts is not None:
            raise InputError(f"the table has both counts and the weights {self.weighted!r}; give one of them")
        weights = rows.numbers(self.weighted)
        if len(wrong := np.flatnonzero(~((weights >= 0) & np.isfinite(weights)))):
            found = "a gap" if np.isnan(weights[wrong[0]]) else figure(weights[wrong[0]])
            raise InputError(f"the weights {self.weighted!r} hold {found}; each must be a number from 0 up")
        if not weights.any():
            raise InputError(f"the weights {self.weighted!r} are all zero; name another column")
        # They add up to Kish's effective size, so that nothing takes them for a larger sample than this is.
        weights = weights / weights.max()
        return weights * (weights.sum() / (weights @ weights))

    def _is_numeric(self, rows: Rows, name: str) -> bool:
        if name in self.numeric:
            rows.numbers(name)
            return True
        if name in self._declared or name in self._bins:
            return False
        if not rows.is_numeric(name):
            if len(rows.states[name]) > MAX_STATES:
                raise TooManyStatesError(
                    f"the number of states of {name!r} is {len(rows.states[name]):,}, and the limit is "
                    f"{MAX_STATES:,}; group them into fewer",
                    name,
                )
            return False
        values = rows.coded(name)[1]
        free = name not in self._causes and not any(name in table.columns for table in self.tables)
        try:
            refuse_continuous(name, values, len(rows) if rows.counts is None else None)  # type: ignore[arg-type]
        except TooManyStatesError as error:
            if not free:
                advice = (
                    "a cause needs states, so bin it with bins (--bins), name it in covariates "
                    "(--covariates) if it is only adjusted for, or list its values in states (--states)"
                    if name in self._causes
                    else "it has few in another table, so give its range in ranges (--range)"
                )
                raise TooManyStatesError(error.cause, name, advice) from None
        else:
            if not (free and self.covariates and len(values) > _MOST_CLASSES):
                return False
        self.numeric.append(name)
        return True


def binned(rows: Rows, bins: Mapping[str, Sequence[float]]) -> Rows:
    cells, states = dict(rows.cells), dict(rows.states)
    for name in bins.keys() & cells.keys():
        values = rows.numbers(name)
        cells[name] = np.where(np.isnan(values), GAP, np.searchsorted(bins[name], values, "right"))
        states[name] = tuple(range(len(bins[name]) + 1))
    return replace(rows, cells=cells, states=states, ordered=rows.ordered.union(bins))


def _gaps(rows: Rows, name: Hashable) -> np.ndarray:
    return rows.cells[name] == GAP if name in rows.states else np.isnan(rows.cells[name])


def pooled(tables: Sequence[Rows], name: str, states: tuple | None) -> tuple[np.ndarray, tuple]:
    """A column of all the tables: floats without `states`, else numbers of those, which grow if need be."""
    parts = []
    for table in tables:
        if name not in table.columns:
            parts.append(np.full(len(table), np.nan if states is None else GAP))
        elif states is None:
            parts.append(table.numbers(name))
        else:
            (codes, labels), index = table.coded(name), StateIndex(name, states)
            lookup = np.full(len(labels) + 1, GAP, np.int32)
            used = np.bincount(codes + 1, minlength=len(labels) + 1)
            new: list[Hashable] = []
            for code, state in enumerate(labels):
                if (found := index.find(plain(state))) is not None:
                    lookup[code] = found
                elif used[code + 1] or not states:
                    lookup[code] = len(states) + len(new)
                    new.append(state)
            states = (*states, *new)
            parts.append(lookup[codes])
    return parts[0] if len(parts) == 1 else np.concatenate(parts), states or ()
