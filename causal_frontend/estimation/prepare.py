"""Reads a study's inputs into what the routes need: counts where those are enough, and otherwise rows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from causal_frontend.estimation.cohort import Cohort
from causal_frontend.estimation.columns import RowReader, pooled
from causal_frontend.estimation.covariates import Covariates, matrix_of, require_no_copy, within
from causal_frontend.estimation.learners import learners_in
from causal_frontend.estimation.people import People
from causal_frontend.knowledge.inputs import gather, revealed
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.models.model import CausalModel, declared_states
from causal_frontend.options import InputOptions, listed
from credalnet import InputError
from credalnet.limits import MAX_STATES, Deadline, require_at_most
from credalnet.result import figure
from credalnet.tables import TooManyStatesError
from credalnet.tables.counts import GAP


def prepare(model: CausalModel, data: object, options: InputOptions, deadline: Deadline) -> Knowledge:
    names = tuple(dict.fromkeys(map(str, listed(options.covariates))))
    if options.learner is not None and not names:
        raise InputError("a learner fits models of the covariates; name them in covariates, or leave it out")
    if not (names or options.ranges or options.bins or options.weights is not None):
        try:
            return gather(model, data, options, deadline)
        except TooManyStatesError:
            pass
    learner, declared = learners_in(options.learner), declared_states(options.states)
    model = revealed(model, options.states)
    declared = {**model.structure.states, **declared}
    model, notes = within(model, names)
    ranges, bins = _ranges(options.ranges, model, declared), _bins(options.bins, model, names, declared)
    if not isinstance(options.weights, str | int | None):
        raise InputError("weights must be the name of a column; add them to the table")
    if options.weights is not None and options.count is not None:
        raise InputError(
            "weights are for a table with one row an individual, and count for one whose rows stand for "
            "several; give one of them"
        )
    if options.weights in (*names, *model.variables):
        raise InputError(f"column {options.weights!r} cannot hold both a variable and the weights")
    reader = RowReader(model, names, options.weights, ranges.keys(), bins, declared)
    states = {
        name: own for name, own in declared.items() if name not in names and name in (options.states or ())
    }
    plain = gather(model, data, replace(options, states=states, assume=()), deadline, reader.read)
    if len(reader.tables) != len(plain.tables):
        raise InputError("covariates, weights, ranges and bins are for columns of a table; give the data")
    constant = tuple(f"{name} never varies" for name in reader.numeric)  # it would name a placeholder
    _forget(plain, [doubt for doubt in plain.doubts if doubt.startswith(constant)])
    plain.notes += [*notes, *(_bin_note(name, cuts) for name, cuts in bins.items())]
    if not (names or reader.numeric or options.weights is not None):
        return plain.under(listed(options.assume), deadline)
    cohort = _cohort(plain, reader, ranges, learner, declared)
    cohort.adopt(listed(options.assume), deadline)
    return cohort


def _cohort(
    plain: Knowledge,
    reader: RowReader,
    ranges: dict[str, tuple[float, float]],
    learner: Any,
    declared: Mapping,
) -> Cohort:
    tables, names = reader.tables, reader.covariates
    cells, states = {}, {}
    for name in (*plain.graph.parents, *names):
        is_number = name in reader.numeric or (name in names and not all(name in t.states for t in tables))
        cells[name], own = pooled(tables, name, None if is_number else plain.states.get(name, ()))
        if name in names and not is_number:
            states[name] = own
    source = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    weights = np.concatenate(reader.weights)
    if names and any(table.counts is not None for table in tables):
        rows = _individuals(weights, len(cells))
        cells = {name: column[rows] for name, column in cells.items()}
        source, weights = source[rows], np.ones(len(rows))
    sampled = np.array([reader.weighted in table.columns for table in tables])[source]
    people = People(plain.tables, source, cells, weights, np.where(sampled, weights**2, weights))

    guessed = [name for name in reader.numeric if name not in ranges]
    for name in (*reader.numeric, *(name for name in names if name not in states)):
        ranges[name] = _range_of(name, cells[name], ranges.get(name))
    covariates = None
    if names:
        ordered = frozenset(name for name in states if all(name in table.ordered for table in tables))
        columns = {name: _as_fitted(cells[name], states.get(name), name in declared) for name in names}
        causes = {v: cells[v] for v in plain.graph.parents}
        require_no_copy(columns, causes, np.flatnonzero(source == 0)[:: 1 + len(source) // 20_000])
        doubts: list[str] = []
        covariates = Covariates(names, states, ordered, matrix_of(columns, plain.notes, doubts), learner)
        # The graph's independences hold only given the covariates, so the table's own say nothing.
        _forget(plain, [doubt for doubt in plain.doubts if "contradict" in doubt])
        plain.notes += doubts
        plain.doubts += doubts
    return Cohort(
        plain, people, ranges=ranges, guessed=guessed, covariates=covariates, weighted=bool(sampled.any())
    )


def _forget(knowledge: Knowledge, doubts: list[str]) -> None:
    knowledge.notes, knowledge.doubts = (
        [n for n in own if n not in doubts] for own in (knowledge.notes, knowledge.doubts)
    )


def _as_fitted(cells: np.ndarray, states: Sequence[Hashable] | None, declared: bool) -> np.ndarray:
    """Numbers stay numbers, unless the user lists them as states."""
    if states is None or declared or not all(isinstance(state, Real) for state in states):
        return cells
    return np.where(cells == GAP, np.nan, np.array(states, float)[cells])


def _individuals(counts: np.ndarray, columns: int) -> np.ndarray:
    if (counts != np.rint(counts)).any():
        raise InputError(
            "covariates need individuals, but the counts are not whole numbers; if they are sampling "
            "weights, name their column in weights (--weights)"
        )
    what = "the number of individuals times columns"
    require_at_most(counts.sum() * columns, 10**8, what, "draw the covariates in the graph instead")
    return np.repeat(np.arange(len(counts)), counts.astype(np.intp))


def _range_of(name: str, values: np.ndarray, given: tuple[float, float] | None) -> tuple[float, float]:
    seen = values[~np.isnan(values)]
    if not len(seen):
        raise InputError(f"column {name!r} is empty; it must hold numbers")
    low, high = float(seen.min()), float(seen.max())
    if not max(-low, high) < 1e100:
        raise InputError(f"column {name!r} holds {figure(max(low, high, key=abs))}; correct or rescale it")
    if given and (low < given[0] or high > given[1]):
        raise InputError(
            f"column {name!r} runs from {figure(low)} to {figure(high)}, beyond its range of "
            f"{figure(given[0])} to {figure(given[1])}; widen ranges (--range), or correct the values"
        )
    return given or (low, high)


def _numbers(option: str, example: str, given: object) -> Iterable[tuple[str, list[float]]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} must map variables to numbers, as in {example}")
    for name, own in (given or {}).items():
        numbers = listed(own)
        if not numbers or not all(isinstance(n, Real) and abs(float(n)) < 1e100 for n in numbers):
            raise InputError(f"the {option} of {name!r} must be finite numbers, as in {example}")
        if (np.diff(np.array(numbers, float)) <= 0).any():
            raise InputError(f"the {option} of {name!r} must rise from each number to the next")
        yield str(name), [float(number) for number in numbers]


def _ranges(given: object, model: CausalModel, declared: Mapping) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, ends in _numbers("ranges", "{'weight': [-50, 50]}", given):
        model.parents(name)
        if len(ends) != 2:
            raise InputError(f"the range of {name!r} must be two numbers, the least and the greatest")
        if name in declared:
            raise InputError(f"{name!r} has both states and a range; give one of them")
        ranges[name] = ends[0], ends[1]
    return ranges


def _bins(
    given: object, model: CausalModel, covariates: Sequence[str], declared: Mapping
) -> dict[str, list[float]]:
    bins = dict(_numbers("bins", "{'income': [20, 40]}", given))
    for name, cuts in bins.items():
        if name not in covariates:
            model.parents(name)
        if name in declared:
            raise InputError(f"{name!r} has both states and bins, which number its states from 0; give one")
        require_at_most(len(cuts) + 1, MAX_STATES, f"the number of bins of {name!r}", "use fewer cuts")
    return bins


def _bin_note(name: str, cuts: Sequence[float]) -> str:
    parts = [f"0 below {cuts[0]:.15g}", *(f"{n} from {cut:.15g}" for n, cut in enumerate(cuts, start=1))]
    shown = parts if len(parts) <= 8 else [*parts[:4], "…", parts[-1]]
    return f"{name!r} was cut into states: {', '.join(shown)}. Values in one state count as the same."
