"""Nuisance models: a variable's distribution at each row's covariates, from fits that never saw the row."""

import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np

from causal_frontend.compile.cells import Factor, Frequencies
from causal_frontend.data.covariates import Learners
from causal_frontend.data.grids import Grid
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.sampling.calibration import calibrated
from causal_frontend.sampling.learners import Fitter, Peers
from causal_frontend.sampling.sources import batches
from causal_frontend.sampling.threads import one_thread
from credalnet.backend import Deadline, Floats, Ints

FOLDS = 5
_REPEATED_ROWS, _MOST_SPLITS = 8000, 4
_SMALL_ROWS, _MOST_SMALL_SPLITS, _MOST_PREDICTED = 1000, 20, 4_000_000
_THREADED_ROWS = 20_000  # beyond which a user's learner keeps its threads
_CENTRES, _MOST_NEIGHBOURS = 48, 4000
_progress = logging.getLogger("credalnet.progress")

Prediction = Callable[[Ints], Floats]  # from rows to (row, state)


class Nuisances:
    """`predictions` has one for each context with data. `tables` gives each row's chance of each table."""

    def __init__(
        self,
        knowledge: Knowledge,
        factors: Frequencies,
        wanted: Sequence[Factor],
        seed: int,
        deadline: Deadline,
    ) -> None:
        assert knowledge.covariates is not None
        self._covariates, self._factors = knowledge.covariates, factors
        self._seed, self._deadline = seed, deadline
        self._causes = {parent for parents in knowledge.graph.parents.values() for parent in parents}
        people = self._people = knowledge.people
        self._store = knowledge.covariates.predictions.setdefault(seed, {})
        self.models: set[str] = self._store.setdefault("models", set())
        self.size, self._weights = len(people), people.relative_weights
        # In a small sample the luck of one split shows, so the predictions of several are averaged.
        given, rng = self._covariates.learner != Learners(), np.random.default_rng(seed)
        self.splits = 1 if given else int(np.clip(_REPEATED_ROWS // self.size, 1, _MOST_SPLITS))
        self._draw_folds = partial(_folds, knowledge, rng)
        self._splits = [self._draw_folds()]
        contexts = {factor: np.flatnonzero(factor.rows).tolist() for factor in wanted}
        everyone, tables = np.arange(len(people)), len(people.samples)
        with (
            _shown(FOLDS * (sum(map(len, contexts.values())) + (tables > 1))) as self._step,
            nullcontext() if given and self.size > _THREADED_ROWS else one_thread(),
        ):
            self.predictions = {
                factor: {context: self._prediction(factor, context) for context in seen}
                for factor, seen in contexts.items()
            }
            self.tables = self._crossed("table", everyone, people.source, tables) if tables > 1 else None

    def _prediction(self, factor: Factor, context: int) -> Prediction:
        factors, name = self._factors, factor.variable
        rows = factors.rows_of(factor)
        rows = rows[factors.contexts(factor, rows) == context]
        key, grid, size = (
            (factor.table, name, factor.given, context),
            factors.grids.get(name),
            factors.sizes[name],
        )
        states = factors.states(factor, rows)[0]
        seen = states < size
        if grid is None or not seen.any() or (not grid.spreads and size <= 6):
            points = None if grid is None else grid.points.tobytes()
            binary = grid is None and factor.counts.shape[1] == size == 2 and name not in self._causes
            if binary and self._covariates.learner.classifier is None and (peers := self._peers(factor)):
                risks = self._crossed((*key, "risk"), rows, states.astype(float), None, peers=peers).clip(
                    0, 1
                )
                return np.hstack([1 - risks, risks]).__getitem__
            return self._crossed((*key, points), rows, states, factor.counts.shape[1]).__getitem__
        values = self._people.cells[name][rows[seen]]
        means = self._crossed((*key, "mean"), rows[seen], values, None, peers=self._peers(factor))[:, 0]
        spread: Prediction = partial(_between, grid, means)
        if size > 2:
            if (known := (*key, "spread", grid.points.tobytes())) not in self._store:
                self._store[known] = _Neighbours(
                    grid, means, rows[seen], values, self._splits[0], self._weights
                )
            spread = self._store[known]
        if not factor.gappy:
            return spread
        gaps = self._crossed((*key, "gap"), rows, (~seen).astype(np.intp), 2, counted=False)
        return lambda rows: np.column_stack([spread(rows) * gaps[rows, :1], gaps[rows, 1]])

    def _peers(self, factor: Factor) -> Peers | None:
        if not self._covariates.matrix.widths or self._covariates.learner.regressor is not None:
            return None
        rows, name = self._factors.rows_of(factor), factor.variable
        numeric = name in self._factors.grids
        values = self._people.cells[name][rows] if numeric else self._factors.states(factor, rows)[0] * 1.0
        rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
        return Peers(rows, self._factors.contexts(factor, rows), values)

    def _crossed(
        self,
        key: object,
        rows: Ints,
        target: np.ndarray,
        size: int | None,
        counted: bool = True,
        peers: Peers | None = None,
    ) -> Floats:
        """(row, state) for all rows, or one column of means, from the target in some of them."""
        if key in self._store:
            self._step(FOLDS * counted)
            return self._store[key]
        learners = self._covariates.learner
        found = self._held_out(learners, rows, target, size, counted, peers)
        if size and learners.classifier is not None:
            default = partial(self._held_out, Learners(), rows, target, size, False)
            found = calibrated(found, rows, target, self._weights, default)
        self._store[key] = found
        return found

    def _splits_for(self, learnt: int) -> list[Ints]:
        """A model that few rows teach and many use, as a trial's in a cohort, passes on its luck magnified.

        It gets more splits, while they cost less than half a fit to all the rows.
        """
        cheap = min(_MOST_SMALL_SPLITS, self.size // (2 * learnt + 1), _MOST_PREDICTED // self.size)
        count = max(self.splits, cheap if learnt < _SMALL_ROWS else 1)
        self._splits += [self._draw_folds() for _ in range(count - len(self._splits))]
        return self._splits[:count]

    def _held_out(
        self,
        learners: Learners,
        rows: Ints,
        target: np.ndarray,
        size: int | None,
        counted: bool,
        peers: Peers | None = None,
    ) -> Floats:
        matrix = self._covariates.matrix
        fitter = Fitter(learners, matrix, self._weights, self._seed, self.models)
        width = matrix.dense.shape[1] if learners == Learners() else matrix.shape[1]
        splits = self._splits_for(len(rows))
        newcomers = self._covariates.newcomers
        found = np.zeros((self.size + len(newcomers or ()), size or 1), np.float32 if size else float)
        fits = sum(len(np.unique(folds)) for folds in splits) if newcomers else 0
        for folds, fold in itertools.product(splits, range(FOLDS)):
            self._deadline.check("fitting models of the covariates")
            if not len(held := np.flatnonzero(folds == fold)):
                continue
            others = folds[rows] != fold
            train, known = (rows[others], target[others]) if others.any() else (rows, target)
            if peers and others.any():
                outside = folds[peers.rows] != fold
                predict = fitter.mean_beside(train, known, Peers(*(each[outside] for each in peers)))
            else:
                predict = fitter.chances(train, known, size) if size else fitter.mean(train, known)
            for part in np.array_split(held, 1 + held.size * width // 2**21):
                found[part] += predict(matrix.take(part)).reshape(len(part), -1) / len(splits)
            if newcomers:
                for part in batches(len(newcomers), width):
                    found[self.size + part] += predict(newcomers.take(part)).reshape(len(part), -1) / fits
            self._step(counted and folds is self._splits[0])
        return found


def _between(grid: Grid, means: Floats, rows: Ints) -> Floats:
    share = np.clip((means[rows] - grid.points[0]) / (grid.points[-1] - grid.points[0]), 0, 1)
    return np.column_stack([1 - share, share])


class _Neighbours:
    """An outcome's distribution among other folds' rows with about the same predicted mean, moved to it."""

    def __init__(
        self, grid: Grid, means: Floats, rows: Ints, values: Floats, folds: Ints, weights: Floats
    ) -> None:
        self._means, self._folds = means, np.pad(folds, (0, len(means) - len(folds)))
        self._centres = np.unique(np.quantile(means[: len(folds)], np.linspace(0, 1, _CENTRES)))
        self._tables = np.zeros((FOLDS, len(self._centres) + 1, len(grid.points)))
        _, which, repeats = np.unique(values, return_inverse=True, return_counts=True)
        moves = repeats[which] < 0.05 * len(values)  # a common value, such as no earnings, stays put
        order = np.argsort(means[rows], kind="stable")
        for fold, table in enumerate(self._tables):
            others = order[folds[rows[order]] != fold] if len(order) > 1 else order
            others = others if len(others) else order
            predicted = means[rows[others]]
            width = min(len(others), max(30, int(3 * len(others) ** 0.75)))
            for row, centre in zip(table, self._centres, strict=False):
                start = np.clip(np.searchsorted(predicted, centre) - width // 2, 0, len(others) - width)
                near = others[start : start + width : 1 + width // _MOST_NEIGHBOURS]
                moved = values[near] + moves[near] * (centre - means[rows[near]])
                row[:] = grid.tally(np.clip(moved, grid.points[0], grid.top), weights[rows[near]])

    def __call__(self, rows: Ints) -> Floats:
        place = np.interp(self._means[rows], self._centres, np.arange(len(self._centres)))
        below, folds = place.astype(np.intp), self._folds[rows]
        share = (place - below)[:, None]
        return self._tables[folds, below] * (1 - share) + self._tables[folds, below + 1] * share


def _folds(knowledge: Knowledge, rng: np.random.Generator) -> Ints:
    """At random, with each combination of the discrete variables shared out evenly. Clusters stay whole."""
    people = knowledge.people
    whole = people.design.clustered and not (knowledge.covariates and knowledge.covariates.nested)
    units = people.design.units if whole else None
    keys = [
        people.cells[name] for name in reversed(list(knowledge.graph.parents)) if name not in knowledge.ranges
    ]
    order = np.lexsort([rng.random(len(people)), *keys, people.source])
    folds = np.empty(len(people), np.intp)
    if units is None:
        folds[order] = np.arange(len(people)) % FOLDS
        return folds
    # A row drawn from each cluster stands for it.
    drawn, shuffled = np.empty(units.max() + 1, np.intp), rng.permutation(len(people))
    drawn[units[shuffled]] = shuffled
    standing = order[np.isin(order, drawn)]
    folds[standing] = np.arange(len(standing)) % FOLDS
    return folds[drawn[units]]


@contextmanager
def _shown(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal once the work has taken a while. A command draws it from the log instead."""
    from tqdm import tqdm

    words, done = "fitting models", 0
    with tqdm(
        desc=words, total=total, delay=2, leave=False, disable=True if _progress.handlers else None
    ) as bar:

        def step(more: int) -> None:
            nonlocal done
            done += more
            bar.update(more)
            _progress.info("%s [%-20s] %d of %d", words, "#" * (20 * done // total), done, total)

        yield step
