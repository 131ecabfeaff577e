"""The sections of the page on what went in: the graph and the tables."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from causal_frontend.data.people import People
from causal_frontend.data.samples import Sample
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.comparisons import numbers_of
from causal_frontend.reports.page.markup import Markup, bullets, listing, table, tag
from causal_frontend.reports.page.pictures import graph_picture
from credalnet import TooLargeError
from credalnet.backend import GAP, Floats, Probabilities

_MOST_STATES, _MOST_ROWS, _FEW_VARIABLES = 12, 16, 6
_MISSING = "missing"


def graph(knowledge: Knowledge) -> Iterator[Markup]:
    shape, covariates = knowledge.graph, _covariates(knowledge)
    node = f"{len(covariates):,} covariate{'s' * (len(covariates) > 1)}"
    if covariates and len(shape.parents) <= _FEW_VARIABLES and node not in (*shape.parents, *shape.hidden):
        shape = replace(
            shape, parents={node: ()} | {v: (node, *parents) for v, parents in shape.parents.items()}
        )
    try:
        yield graph_picture(shape)
    except TooLargeError:
        yield tag("p", "The graph is too large to draw. These are its arrows:")
        arrows = [
            f"{', '.join(parents)} -> {variable}" for variable, parents in shape.parents.items() if parents
        ]
        yield listing(
            [
                *arrows,
                *(f"{cause} (hidden) -> {', '.join(children)}" for cause, children in shape.hidden.items()),
            ]
        )
    remarks = ["The graph is taken as true: where there is no arrow, there is no direct effect."]
    remarks += [f"Hidden common causes are {'dashed' if shape.hidden else 'ruled out'}."]
    remarks += [f"The covariates may cause every variable: {', '.join(covariates)}."] * bool(covariates)
    remarks += ["The equations are given."] * bool(knowledge.model.structure.equations)
    remarks += [f"{name} was not measured." for name in shape.latent]
    remarks += [f"Only individuals with {name}=1 were observed." for name in shape.selected]
    yield tag("p", " ".join(remarks))


def _covariates(knowledge: Knowledge) -> tuple[str, ...]:
    return knowledge.covariates.names if knowledge.covariates else ()


def data(knowledge: Knowledge, by_arm: bool) -> Iterator[Markup]:
    """With `by_arm`, another section describes the covariates of the first table."""
    if not knowledge.tables:
        yield tag("p", "There is no table: the figures among the assumptions are all that is known.")
        return
    if any(isinstance(sample.counts, Probabilities) for sample in knowledge.tables):
        yield tag("p", "The probabilities are those of the network's own tables.")
        return
    people = knowledge.people
    for number, sample in enumerate(knowledge.tables):
        rows, counts = people.source == number, sample.counts
        weights, margins = people.weights[rows], []
        size = (
            f"{weights.sum():,.0f} individuals"
            if counts.whole_counts
            else f"a total weight of {_number(weights.sum())}"
        )
        if people.weighted:
            size = f"{len(weights):,} rows, with a total weight of {_number(weights.sum())}"
        for name in (*map(str, counts.columns), *(() if by_arm and not number else _covariates(knowledge))):
            labels = None if name in knowledge.ranges else knowledge.states[name]
            margins.append({"Variable": name, "Values": _summary(people.cells[name][rows], weights, labels)})
        shown = table(margins if knowledge.rows is not None or len(weights) > _MOST_ROWS else _cells(sample))
        title = f"Experiment that set {', '.join(sample.do)}" if sample.do else "Observations"
        notes = bullets(counts.notes) if counts.notes else tag("small", "No row was dropped.")
        yield tag("div", tag("h3", f"{title}: {size}"), shown, notes, class_="table")
    if not people.is_simple:
        yield tag("p", sampling_design(people))


def sampling_design(people: People) -> str:
    """Of rows that are no simple random sample."""
    design, sentences = people.design, []
    if design.strata is not None and design.copies is not None:
        units = "clusters" if design.clustered else "individuals"
        if design.clustered and design.copies.max() > 1:
            units = "clusters and single individuals"
        strata = f" within {design.strata.max() + 1:,} strata" * bool(design.strata.max())
        sentences.append(f"The sample was drawn as {design.copies.sum():,.0f} independent {units}{strata}.")
    if people.weighted:
        sentences.append(f"Rows carry sampling weights, for an effective sample size of {people.size:,.0f}.")
    return " ".join(sentences)


def _cells(sample: Sample) -> list[dict[str, str]]:
    counts, rows = sample.counts, []
    for codes, weight in zip(counts.codes.tolist(), counts.weights.tolist(), strict=True):
        row = {
            str(name): _state(counts.states[name], code)
            for name, code in zip(counts.columns, codes, strict=True)
        }
        rows.append(
            row | {"Count ": _number(weight)}
        )  # the space keeps it apart from a variable of that name
    return rows


def _summary(cells: np.ndarray, weights: Floats, states: Sequence[Hashable] | None) -> str:
    """The count of each state, or for numbers their range and mean."""
    if states and len(states) > _MOST_STATES and (numbers := numbers_of(states)):
        cells, states = np.where(cells == GAP, np.nan, np.take(numbers, cells.astype(int))), None
    if states is None:
        seen = ~np.isnan(cells)
        listed = [f"{_MISSING} ({_number(weights[~seen].sum())})"] * (not seen.all())
        if weights[seen].any():
            mean = np.average(cells[seen], weights=weights[seen])
            listed.insert(
                0, f"{_number(cells[seen].min())} to {_number(cells[seen].max())}, mean {_number(mean)}"
            )
        return ", ".join(listed)
    codes, places = np.unique(cells, return_inverse=True)
    totals = sorted(zip(codes.tolist(), np.bincount(places, weights), strict=True), key=lambda t: t[0] == GAP)
    listed = [f"{_state(states, int(code))} ({_number(total)})" for code, total in totals]
    if len(listed) > _MOST_STATES:
        listed[3:-3] = [f"… {len(listed) - 6:,} more …"]
    return ", ".join(listed)


def _state(states: Sequence[Hashable], code: int) -> str:
    return _MISSING if code == GAP else str(states[code])


def _number(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() or abs(value) >= 1e4 else f"{value:,.4g}"
