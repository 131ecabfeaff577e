"""Reads a study's tables and brings them to one set of states."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from causal_frontend.data.network_tables import network_samples
from causal_frontend.data.samples import Sample, sample_of
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import quote_name
from causal_frontend.models.equations import States
from causal_frontend.models.model import CausalModel, declared_states
from causal_frontend.models.model_files import NetworkModel
from causal_frontend.options import Experiment, InputOptions, listed
from credalnet import InputError, read_table
from credalnet.backend import Counts, Deadline, UnknownNameError, align, truth

_OF_ONE_TABLE = ("count", "encoding", "sheet", "decimal")


class Tables(NamedTuple):
    states: States
    ordered: frozenset[str]  # the variables whose states have a known order
    samples: list[Sample]


def gather(
    model: CausalModel,
    data: object,
    options: InputOptions,
    deadline: Deadline,
    read: Callable[..., Counts] = read_table,
) -> Tables:
    """`data` are the observations, or None."""
    graph = model.structure.graph
    observed = Experiment(data, (), **{name: getattr(options, name) for name in _OF_ONE_TABLE})
    declared, trials = _merged_states(model, options.states), _experiments(options.experiments, model)
    sources = {"": observed} if observed.data is not None else {}
    sources |= {
        f"experiment {n} (do {', '.join(trial.do)})": trial for n, trial in enumerate(trials, start=1)
    }
    if not sources and isinstance(model, NetworkModel):
        return Tables(*network_samples(model, declared, deadline))
    if not sources:
        return _without_tables(model, declared, options)
    declared = dict.fromkeys(graph.selected, (0, 1)) | declared
    shared = {
        "drop_missing": options.drop_missing,
        "keep_missing": options.keep_missing,
        "missing": listed(options.missing),
        "deadline": deadline,
    }
    tables = align(
        [
            _read(label, source, model, len(sources) == 1, declared, partial(read, **shared))
            for label, source in sources.items()
        ]
    )
    recorded = {str(name): labels for table in tables for name, labels in table.states.items()}
    for variable in model.variables:
        if variable not in recorded and variable not in (*graph.latent, *graph.selected, *declared):
            raise InputError(
                f"no table records {variable!r}; if it was not measured, add {quote_name(variable)} [latent] "
                "to the graph, or declare its states in states (--states)"
            )
    found = recorded | declared
    ordered = frozenset(declared).union(*(map(str, table.ordered) for table in tables))
    samples = [
        _sample(table, tuple(source.do), graph, label, found)
        for (label, source), table in zip(sources.items(), tables, strict=True)
    ]
    return Tables({v: found[v] for v in model.variables}, ordered, samples)


def _without_tables(model: CausalModel, declared: States, options: InputOptions) -> Tables:
    """Published figures, given as assumptions, may be all that is known."""
    if not listed(options.assume):
        raise InputError(
            "there are no data",
            "give a table, an experiment, or published figures in assume (--assume), as in 'P(Y(X=1)=1) "
            "= 0.64'",
        )
    for variable in model.variables:
        if variable not in declared:
            raise InputError(
                f"without a table, the states of {variable!r} are not known",
                f"give them in states (--states {variable}=0,1)",
            )
    return Tables({variable: declared[variable] for variable in model.variables}, frozenset(declared), [])


def revealed(model: CausalModel, states: Any) -> CausalModel:
    """The model in which the latent nodes that have states are variables."""
    graph = model.structure.graph.revealing(declared_states(states))
    return model if graph is model.structure.graph else CausalModel(graph, model.structure.states)


def _sample(table: Counts, do: tuple[str, ...], graph: Graph, label: str, states: States) -> Sample:
    """An experiment is selected only if it says so, by a column in which everybody is."""
    selected = []
    for name in graph.selected:
        chosen = [truth(state) for state in states[name]]
        if sorted(chosen, key=str) != [0, 1]:
            raise InputError(f"{name!r} is selected, so its states must be 0 and 1, or no and yes")
        if name not in table.columns and not do:
            codes = np.column_stack([table.codes, np.full(len(table.codes), chosen.index(1))])
            table = replace(
                table,
                columns=(*table.columns, name),
                states={**table.states, name: states[name]},
                codes=codes,
            )
        if name in table.columns and name not in do:
            if (table.codes[:, table.columns.index(name)] == chosen.index(1)).all():
                selected.append(name)
            elif not do:
                raise InputError(
                    f"{name!r} is selected, but the table has rows in which it is not 1; remove "
                    "[selected], and keep those rows' gaps with keep_missing (--keep-missing)"
                )
    if do and graph.selected and not selected:
        note = (
            f"{label} is taken for a sample of the whole population; if it is selected too, "
            f"give it a column {graph.selected[0]} of ones"
        )
        table = replace(table, notes=(*table.notes, note))
    return sample_of(table, do, graph, label, tuple(selected))


def _merged_states(model: CausalModel, states: Any) -> dict[str, tuple[Hashable, ...]]:
    declared = declared_states(states)
    for name, labels in declared.items():
        model.parents(name)
        if model.structure.states.get(name, labels) != labels:
            raise InputError(
                f"the model already gives {name!r} other states; change them there, or recode the table"
            )
    return {**model.structure.states, **declared}


def _experiments(experiments: Any, model: CausalModel) -> list[Experiment]:
    checked = []
    for experiment in listed(experiments):
        if not isinstance(experiment, Experiment):
            raise InputError(
                f"an experiment must be Experiment(data, do=[…]), not a {type(experiment).__name__}"
            )
        do = tuple(dict.fromkeys(map(str, listed(experiment.do))))
        if not do:
            raise InputError("an experiment must set at least one variable; name it in do")
        for variable in do:
            model.parents(variable)
        checked.append(replace(experiment, do=do))
    return checked


def _read(
    label: str,
    source: Experiment,
    model: CausalModel,
    alone: bool,
    states: States,
    read: Callable[..., Counts],
) -> Counts:
    graph = model.structure.graph
    measured = [
        variable for variable in model.variables if variable not in graph.latent or variable in source.do
    ]
    # A table may lack a column that another has.
    needed = source.do or [variable for variable in measured if alone and variable not in graph.selected]
    table_options = {name: getattr(source, name) for name in _OF_ONE_TABLE}
    try:
        table = read(
            source.data,
            needed,
            optional=measured,
            states={v: states[v] for v in measured if v in states},
            **table_options,
        )
    except InputError as error:
        message = str(error)
        if label:
            message = f"{label}: " + message.replace("(--sheet)", "(--experiment-sheet)")
        elif isinstance(error, UnknownNameError) and error.kind == "column" and error.name in model.variables:
            absent = str(error.name)
            if not model.structure.equations:
                message += f"; if it was not measured, add {quote_name(absent)} [latent] to the graph"
            elif absent.isdigit():
                message += "; a UAI file names its variables by number, and so must the header"
        error.args = (message,)
        raise
    if len(table.columns) == len(source.do):
        others = ", ".join(variable for variable in model.variables if variable not in source.do)
        raise InputError(
            f"the experiment on {', '.join(source.do)} records no outcome; it needs a column of {others}"
        )
    return table
