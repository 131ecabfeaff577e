"""Reads a study's inputs into what the routes need: counts where those are enough, and otherwise rows."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np

from causal_frontend.data.column_kinds import code_notes, values_of
from causal_frontend.data.columns import RowReader, pooled
from causal_frontend.data.constant_columns import constant_notes
from causal_frontend.data.covariates import (
    Covariates,
    Learners,
    learners_in,
    nested_in,
    require_no_copy,
    within,
)
from causal_frontend.data.design import Labels, design_of
from causal_frontend.data.encoding import Values, encoding_of
from causal_frontend.data.grids import thirds
from causal_frontend.data.inputs import gather, revealed
from causal_frontend.data.missing_arrows import dependence_note
from causal_frontend.data.people import People
from causal_frontend.data.samples import Sample, complete_part
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import Range
from causal_frontend.models.equations import States
from causal_frontend.models.model import CausalModel, declared_states
from causal_frontend.notes import Doubt
from causal_frontend.options import InputOptions, listed
from credalnet import InputError
from credalnet.backend import (
    MAX_STATES,
    Deadline,
    Floats,
    Ints,
    TooManyStatesError,
    figure,
    require_at_most,
)

_MOST_EXPANDED = 500_000  # cells


def prepare(model: CausalModel, data: object, options: InputOptions, deadline: Deadline) -> Knowledge:
    names = tuple(dict.fromkeys(map(str, listed(options.covariates))))
    if options.learner is not None and not names:
        raise InputError("a learner fits models of the covariates; name them in covariates, or leave it out")
    if options.on_poor_overlap != "warn" and not names:
        raise InputError("on_poor_overlap is about covariates", "name them in covariates, or leave it out")
    model, knowledge = revealed(model, options.states), None
    designed = any(column is not None for column in (options.weights, options.clusters, options.strata))
    if not (names or options.ranges or options.bins or designed):
        with suppress(TooManyStatesError):
            states, ordered, tables = gather(model, data, options, deadline)
            notes = tuple(_table_notes(tables, tables, (), deadline))
            knowledge = Knowledge(
                model=model,
                states=states,
                ordered=ordered,
                tables=tables,
                notes=notes,
                complete_cases=options.drop_missing,
                deadline=deadline,
            )
    knowledge = knowledge or _by_row(model, data, names, options, deadline)
    assumptions = knowledge.parse_assumptions(listed(options.assume))
    refit = options.on_incompatible == "nearest"
    if assumptions or refit:
        knowledge = replace(knowledge, assumptions=assumptions, refit=refit, deadline=deadline)
        knowledge.uses()  # refuses what no grid could serve
    return knowledge


def _table_notes(
    tables: Sequence[Sample], tested: Iterable[Sample], numeric: Collection[str], deadline: Deadline
) -> Iterator[str]:
    for sample in tables:
        yield from sample.counts.notes
    for part in filter(None, map(complete_part, tested)):
        if note := dependence_note(part, deadline):
            yield note
    for sample in tables:
        yield from constant_notes(sample, numeric)


def _by_row(
    model: CausalModel, data: object, names: tuple[str, ...], options: InputOptions, deadline: Deadline
) -> Knowledge:
    learner = learners_in(options.learner)
    declared = {**model.structure.states, **declared_states(options.states)}
    model, remarks = within(model, names)
    ranges, bins = _ranges(options.ranges, model, declared), _bins(options.bins, model, names, declared)
    _check_design(options, (*names, *model.variables))
    grouped = [name for name in (options.clusters, options.strata) if name is not None]
    reader = RowReader(model, names, options.weights, grouped, ranges.keys(), bins, declared)
    drawn = {name: declared[name] for name in options.states or () if name not in names}
    found, ordered, tables = gather(model, data, replace(options, states=drawn), deadline, reader.read)
    if not reader.tables:
        raise InputError(
            "covariates, weights, clusters, strata, ranges and bins are for columns of a table",
            "give the data",
        )
    people, states = _people(reader, tables, found, options)
    numeric = [name for name in people.cells if name not in states]
    states |= {name: Range(_range_of(name, people.cells[name], ranges.get(name))) for name in numeric}
    ordered = ordered.union(numeric, (n for n in names if all(n in rows.ordered for rows in reader.tables)))
    # With covariates the graph's independences hold only given them, and their test needs independent rows.
    tested = (
        []
        if names or people.design.clustered
        else people.counted({name: thirds(people.cells[name]) for name in numeric})
    )
    notes = [*_table_notes(tables, tested, numeric, deadline), *remarks]
    notes += [_bin_note(name, cuts) for name, cuts in bins.items()]
    notes += [
        doubt for name in bins if name not in names for doubt in _bin_doubts(name, model.structure.graph)
    ]
    covariates = None
    if names:
        nominal = {*declared, *(name for rows in reader.tables for name in rows.nominal)}.difference(bins)
        columns = {name: values_of(name, people.cells[name], states[name], name in nominal) for name in names}
        notes += [note for name in names if name not in bins for note in code_notes(name, columns[name])]
        covariates = _covariates(columns, people, model, learner, notes)
    return Knowledge(
        model=model,
        states=states,
        ordered=ordered,
        tables=tables,
        notes=tuple(notes),
        rows=people if names or numeric or not people.is_simple else None,
        covariates=covariates,
        complete_cases=options.drop_missing,
        bounds_poor_overlap=options.on_poor_overlap == "bound",
        guessed=frozenset(reader.numeric).difference(ranges),
        deadline=deadline,
    )


def _check_design(options: InputOptions, variables: Collection[str]) -> None:
    for option in ("weights", "clusters", "strata"):
        if not isinstance(getattr(options, option), str | int | None):
            raise InputError(f"{option} must be the name of one column", "add it to the table")
    if options.clusters is not None and options.clusters == options.strata:
        raise InputError(
            f"column {options.strata!r} cannot hold both the clusters and the strata", "give one"
        )
    if options.weights is not None and options.count is not None:
        raise InputError(
            "weights are for a table with one row an individual, and count for one whose rows stand for "
            "several; give one of them"
        )
    if options.weights in variables:
        raise InputError(f"column {options.weights!r} cannot hold both a variable and the weights")


def _people(
    reader: RowReader, samples: Sequence[Sample], known: States, options: InputOptions
) -> tuple[People, dict[str, tuple]]:
    """The rows of all the tables, and the states of the columns that are not numeric."""
    tables, names = reader.tables, reader.covariates
    cells, states = {}, {}
    for name in (*known, *names):
        is_number = name in reader.numeric or (name in names and not all(name in t.states for t in tables))
        cells[name], labels = pooled(tables, name, None if is_number else known.get(name, ()))
        if not is_number:
            states[name] = labels
    source = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    weights = np.concatenate(reader.weights)
    for number, sample in enumerate(samples):
        for name in sample.selected:  # whose column the table need not have
            cells[name][source == number] = sample.counts.codes[0, sample.counts.columns.index(name)]
    groups = [
        None if name is None else Labels(name, *pooled(tables, name, ()))
        for name in (options.clusters, options.strata)
    ]
    if names and any(table.counts is not None for table in tables):
        rows, weights = _individuals(weights, len(cells))
        cells = {name: column[rows] for name, column in cells.items()}
        source = source[rows]
        groups = [each and each._replace(codes=each.codes[rows]) for each in groups]
    sampled = np.array([reader.weighted in table.columns for table in tables])[source]
    design = design_of(np.where(sampled, 1.0, weights), source, *groups)
    return People(samples, source, cells, weights, design, bool(sampled.any())), states


def _covariates(
    columns: Mapping[str, Values], people: People, model: CausalModel, learner: Learners, notes: list[str]
) -> Covariates:
    require_no_copy(
        {name: values.cells for name, values in columns.items()},
        {variable: people.cells[variable] for variable in model.variables},
        np.flatnonzero(people.source == 0),
    )
    encoding, design = encoding_of(columns, notes), people.design
    nested = nested_in(design.units, columns) if design.clustered and design.units is not None else None
    if nested:
        notes.append(
            f"The categories of {nested!r} lie within clusters, so the folds split the clusters to learn "
            "them. The interval still allows for the clusters."
        )
    return Covariates(tuple(columns), encoding, encoding.encode(columns)[0], learner, nested)


def _individuals(counts: np.ndarray, columns: int) -> tuple[Ints, Floats]:
    """Rows to share out among folds, and their counts: one each, unless there would be very many rows."""
    if (counts != np.rint(counts)).any():
        raise InputError(
            "covariates need individuals, but the counts are not whole numbers; if they are sampling "
            "weights, name their column in weights (--weights)"
        )
    together = math.ceil(counts.sum() / max(_MOST_EXPANDED // columns, 2 * len(counts)))
    copies = np.ceil(counts / together).astype(np.intp)
    rows = np.repeat(np.arange(len(counts)), copies)
    place = np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows]
    whole, extra = np.divmod(counts, copies)
    return rows, whole[rows] + (place < extra[rows])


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
    for name, values in (given or {}).items():
        numbers = listed(values)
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


def _bin_doubts(name: str, graph: Graph) -> Iterator[Doubt]:
    """What the graph says given a variable need not hold given its bin."""
    children = [child for child, parents in graph.parents.items() if name in parents]
    for child in children:
        for parent in graph.parents[name]:
            if parent not in graph.parents[child]:
                yield Doubt(
                    f"{parent} can move {name} within one of its bins, and so act on {child} past them, "
                    "which the "
                    f"graph rules out; the bounds may be far off, so add {parent} -> {child}, or use "
                    "finer bins"
                )
                return
    for first, second in itertools.combinations(children, 2):
        if not any({first, second} <= set(confounded) for confounded in graph.hidden.values()):
            yield Doubt(
                f"{name} still varies within its bins, and so confounds {first} and {second}, which the "
                "graph "
                "rules out; use finer bins, or name it in covariates (--covariates)"
            )
            return
