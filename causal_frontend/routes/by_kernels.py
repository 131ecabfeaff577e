"""An identified query, from what the tables of components with several hidden causes fix of their parts."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from causal_frontend.compile.question import Question
from causal_frontend.data.factorisation import cells_of
from causal_frontend.emcc.batches import quick_fit
from causal_frontend.emcc.models import whole_model
from causal_frontend.identification.factors import Factors
from causal_frontend.identification.terms import POOLED
from causal_frontend.knowledge.links import Members
from causal_frontend.knowledge.testing import merged_note, testable, untested_note
from causal_frontend.reductions.independence import known_of
from credalnet import Bounds
from credalnet.backend import Deadline, solve

_TINY_CELLS = 2**5  # up to which a few runs of EM find a model of a component


def by_kernels(question: Question, factors: Mapping[Members, Factors], deadline: Deadline) -> Bounds | None:
    """The value in every model of the components' tables. None if one has an empty cell, or may not fit."""
    knowledge, layout = question.knowledge, question.layout
    assert question.formula is not None
    tables = []
    for members, reading in layout.readings.items():
        component, kernels = knowledge.components[members], {}
        if len(members) > 1:
            kernels = (factors.get(members) or Factors(component, knowledge.graph, deadline)).kernels()
        known = known_of(component, knowledge.graph, kernels, reading.events)
        if np.isnan(known).any():
            return None
        tables.append(reading.factor(known))
    tested = testable(knowledge, deadline)
    fit = knowledge.components.fit(deadline, refit=question.refit, only=tested)
    tiny = [m for m in factors if cells_of(m, knowledge.graph, knowledge.sizes) <= _TINY_CELLS]
    if fit.misfits.keys() & layout.readings or not all(
        quick_fit(knowledge, knowledge.components[members], deadline) for members in tiny
    ):
        return None
    witness = partial(whole_model, knowledge, fit.components, question.refit, question.options.time_limit, {})
    value = solve(layout.problem(tables), dict, method="auto", deadline=deadline).lower
    notes = [*(misfit.note() for misfit in fit.misfits.values()), *question.formula[0].words()]
    return Bounds(
        lower=value,
        upper=value,
        outer=(value, value),
        method="identification",
        notes=(
            *notes,
            *untested_note(knowledge, tested),
            *merged_note(knowledge, (m for m in tested if m not in tiny)),
        ),
        plan=(POOLED,),
        refitted=bool(fit.misfits),
        resolution=question.resolution,
        attained=len(tiny) == len(factors),
        _witnesses=(witness, witness),
    )
