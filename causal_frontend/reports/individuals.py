"""A query's bounds for each row of a table of people."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.compile.digits import resolution_of
from causal_frontend.compile.question import Question
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.newcomers import with_newcomers
from causal_frontend.options import AnswerOptions, InputOptions
from causal_frontend.sampling.adjusted import adjusted
from causal_frontend.sampling.individuals import individual_ends
from causal_frontend.sampling.sources import batches
from credalnet import InputError
from credalnet.backend import Deadline

_ESTIMATES = (
    "Each row has the bounds for people with its covariates, by the fitted models. They are estimates "
    "without "
    "a confidence interval, and are as wrong as those models are for that person."
)


class Individuals(NamedTuple):
    columns: dict[str, np.ndarray]
    cautions: Sequence[str]  # on reading the rows
    notes: Sequence[str]  # on the study

    def rows(self, query: str) -> list[dict[str, Any]]:
        """For a file, with each person's number from 1."""
        cells = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        return [
            {"query": query, "row": number}
            | {k: None if v != v else v for k, v in zip(self.columns, row, strict=True)}
            for number, row in enumerate(cells, start=1)
        ]


def individuals_of(
    knowledge: Knowledge, query: str, people: object, reading: InputOptions, options: AnswerOptions
) -> Individuals:
    if not knowledge.covariates:
        raise InputError(
            "without covariates, the study has nothing to tell people apart by",
            "name them in covariates (--covariates), or ask with a condition, as in PN(X, Y | Z=1)",
        )
    if people is None:
        raise InputError("the study has no table of observations", "give the people (--people)")
    deadline, expression = Deadline(options.time_limit), knowledge.parse(query)
    knowledge, unlike = with_newcomers(knowledge, people, reading, deadline)
    resolution = resolution_of(expression, knowledge.states)
    question = Question(knowledge, expression, options, deadline, knowledge.refit, resolution)
    estimator, source, _, overlap, notes = adjusted(question)
    scorer, ends, rare = estimator.scorer, np.empty((2, len(unlike))), np.zeros(len(unlike), bool)
    for rows in batches(len(unlike), 8 * source.width):
        deadline.check("bounding the query for each person")
        sheet, reach = source.expected(source.size + rows)
        ends[:, rows] = individual_ends(scorer, estimator.fractions.tree, scorer.inputs(sheet))
        for factor, chances in reach.items():
            needed = [
                c for table, name, c in overlap.contexts if (table, name) == (factor.table, factor.variable)
            ]
            rare[rows] |= (chances < source.rarest(factor))[:, needed].any(axis=1)
    undefined = np.isnan(ends).any(axis=0)
    ends[:, undefined] = np.nan
    cautions = [_ESTIMATES]
    if estimator.fractions.sides:
        cautions.append(
            "An assumption about the whole population says nothing of one person, and was not used."
        )
    if unlike.any():
        cautions.append(f"{unlike.sum():,} of the {len(unlike):,} people are unlike anybody in the data.")
    status = np.where(undefined, "undefined", "estimated")
    columns = {
        "lower": ends[0] + 0.0,
        "upper": ends[1] + 0.0,
        "status": status,
        "unlike": unlike,
        "poor_overlap": rare,
    }
    return Individuals(columns, cautions, notes)
