"""Covariates as numbers for a model: standardised measurements, and indicators of categories."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from causal_frontend.notes import Doubt
from credalnet import InputError
from credalnet.backend import GAP, Floats, Ints, StateIndex, plain, require_at_most

LEAST_ROWS = 5  # of a category with a column of its own
_MOST_INDICATORS = 40  # a covariate with more is held as codes
_MOST_CELLS = 2**28


class Values(NamedTuple):
    """A covariate's rows: floats with NaN for a gap, or else indices into `categories` with `GAP`."""

    cells: np.ndarray
    categories: tuple[Hashable, ...] | None = None

    @property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.cells) if self.categories is None else self.cells == GAP


@dataclass(frozen=True, eq=False)
class Matrix:
    """`matrix[rows]` is a plain array. The indicators of many categories come last, and are kept as codes."""

    dense: np.ndarray
    codes: np.ndarray  # (row, covariate): which of its indicators is one, or GAP
    widths: tuple[int, ...]  # the number of indicators behind each column of codes

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.dense.shape[1] + sum(self.widths)

    def __len__(self) -> int:
        return len(self.dense)

    def take(self, rows: Ints | slice) -> "Matrix":
        return Matrix(self.dense[rows], self.codes[rows], self.widths)

    def __getitem__(self, rows: Ints | slice) -> Floats:
        part, start = self.take(rows), self.dense.shape[1]
        require_at_most(
            len(part) * self.shape[1],
            _MOST_CELLS,
            "the number of rows times columns of the covariates",
            "leave out learner, as the default models need no column for each category, or merge categories",
        )
        found = np.zeros(part.shape)
        found[:, :start] = part.dense
        for codes, width in zip(part.codes.T, self.widths, strict=True):
            found[codes != GAP, start + codes[codes != GAP]] = 1
            start += width
        return found


@dataclass(frozen=True)
class _Number:
    low: float
    high: float
    mean: float  # in units of the largest size, so that no square overflows
    deviation: float

    def labels(self, name: str) -> list[str]:
        return [name] * (self.low < self.high)

    def encode(self, name: str, values: Values) -> tuple[np.ndarray, np.ndarray]:
        if values.categories is not None:
            raise InputError(f"the covariate {name!r} holds categories, but was fitted as a number")
        scaled = (values.cells / (max(-self.low, self.high) or 1) - self.mean) / (self.deviation or 1)
        return np.nan_to_num(scaled.clip(-1e30, 1e30)), (values.cells < self.low) | (values.cells > self.high)


@dataclass(frozen=True)
class _Category:
    seen: tuple[Hashable, ...]  # from the commonest
    indicators: int  # the first so many have one

    def labels(self, name: str) -> list[str]:
        return [f"{name}={category}" for category in self.seen[: self.indicators]]

    def encode(self, name: str, values: Values) -> tuple[np.ndarray, np.ndarray]:
        if values.categories is None:
            values = as_categories(values.cells)
        index = StateIndex(name, self.seen)
        found = (index.find(plain(category)) for category in values.categories or ())
        places = np.array([*(GAP if place is None else place for place in found), GAP], np.int32)[
            values.cells
        ]
        return np.where(places < self.indicators, places, GAP), (places == GAP) & ~values.gaps


@dataclass(frozen=True, eq=False)
class Encoding:
    """What was learnt of each covariate, so that further rows get the same columns."""

    terms: Mapping[str, _Number | _Category]
    gappy: frozenset[str]  # these have an indicator of a gap

    def is_category(self, name: str) -> bool:
        return isinstance(self.terms[name], _Category)

    def without(self, name: str) -> "Encoding":
        return replace(self, terms={other: term for other, term in self.terms.items() if other != name})

    @property
    def columns(self) -> list[tuple[str, str]]:
        """The covariate and the label of each column. A matrix of none has one column of zeros."""
        dense, coded = [], []
        for name, term in self.terms.items():
            labelled = [(name, label) for label in term.labels(name)]
            if len(labelled) > _MOST_INDICATORS:
                coded += labelled
            else:
                dense += labelled
            dense += [(name, f"{name} is missing")] * (name in self.gappy)
        return dense + coded

    def encode(self, covariates: Mapping[str, Values]) -> tuple[Matrix, dict[str, np.ndarray]]:
        """The matrix, and by covariate the rows that hold a category, a size or a gap that was never seen."""
        size, novel = len(next(iter(covariates.values())).cells), {}
        counts = {name: len(term.labels(name)) for name, term in self.terms.items()}
        wide = [name for name, count in counts.items() if count > _MOST_INDICATORS]
        width = len(self.columns) - sum(counts[name] for name in wide)
        what = "the number of rows times columns of the covariates"
        require_at_most(size * width, _MOST_CELLS, what, "use fewer covariates, or a sample of the rows")
        dense, at = np.zeros((size, width or int(not wide)), np.float32), 0
        codes = np.empty((size, len(wide)), np.int32)
        for name, term in self.terms.items():
            cells, novel[name] = term.encode(name, covariates[name])
            if name in wide:
                codes[:, wide.index(name)] = cells
            elif count := counts[name]:
                block = cells[:, None]
                dense[:, at : at + count] = block == np.arange(count) if self.is_category(name) else block
                at += count
            if name in self.gappy:
                dense[:, at] = covariates[name].gaps
                at += 1
            else:
                novel[name] |= covariates[name].gaps
        return Matrix(dense, codes, tuple(counts[name] for name in wide)), novel


def as_categories(numbers: Floats) -> Values:
    values, codes = np.unique(numbers, return_inverse=True)
    codes[np.isnan(numbers)] = GAP
    return Values(codes, tuple(map(plain, values[~np.isnan(values)].tolist())))


def encoding_of(covariates: Mapping[str, Values], notes: list[str]) -> Encoding:
    terms: dict[str, _Number | _Category] = {}
    gappy = set()
    for name, values in covariates.items():
        if (gaps := values.gaps).all():
            raise InputError(f"the covariate {name!r} is empty; take it out of covariates (--covariates)")
        if values.categories is None:
            terms[name] = _number(values.cells[~gaps])
        else:
            terms[name] = _category(name, values.cells, values.categories, notes)
        if gaps.any():
            gappy.add(name)
            doubt = Doubt(
                f"the covariate {name!r} is missing in {gaps.sum():,} of {len(gaps):,} rows, which were kept "
                "with the gap as a value of its own; that leaves any confounding by the unseen values"
            )
            notes.append(doubt)
        elif not terms[name].labels(name):
            notes.append(f"The covariate {name!r} does not vary enough to be used.")
    return Encoding(terms, frozenset(gappy))


def _number(seen: Floats) -> _Number:
    scaled = seen / (np.abs(seen).max() or 1)
    return _Number(float(seen.min()), float(seen.max()), float(scaled.mean()), float(scaled.std()))


def _category(name: str, codes: Ints, categories: Sequence[Hashable], notes: list[str]) -> _Category:
    counts = np.bincount(codes[codes != GAP])
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    common = int((counts >= LEAST_ROWS).sum())
    rare, rows = len(order) - common, counts[counts < LEAST_ROWS].sum()
    if 2 * rows > counts.sum():
        raise InputError(
            f"the covariate {name!r} has {len(order):,} categories in {len(codes):,} rows, too many to "
            "adjust for; merge them, write them as plain numbers or as dates like 2020-12-31 if that is what "
            "they are, or take it out of covariates (--covariates)"
        )
    if rare:
        text = f"the rare categories of {name!r} ({rare:,} of them, in {rows:,} of {len(codes):,} rows)"
        if rows > 0.05 * len(codes):
            notes.append(Doubt(f"{text} were pooled; that leaves any confounding among them"))
        else:
            notes.append(f"No term of their own was fitted for {text}.")
    return _Category(tuple(categories[code] for code in order), common - (common <= 2 and not rare))
