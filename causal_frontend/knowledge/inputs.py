"""Reads a study's tables and brings them to one set of states."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from causal_frontend.knowledge.frequencies import sample_of
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import quote_name
from causal_frontend.models.model import CausalModel, declared_states
from causal_frontend.options import Experiment, InputOptions, listed
from credalnet import InputError, read_table
from credalnet.limits import Deadline
from credalnet.tables import Counts, align

_OF_ONE_TABLE = ("count", "encoding", "sheet", "decimal")


def gather(model: CausalModel, data: object, options: InputOptions, deadline: Deadline) -> Knowledge:
    """`data` are the observations, or None."""
    observed = Experiment(data, (), **{name: getattr(options, name) for name in _OF_ONE_TABLE})
    declared, trials = _merged_states(model, options.states), _experiments(options.experiments, model)
    sources = {"": observed} if observed.data is not None else {}
    sources |= {
        f"experiment {n} (do {', '.join(trial.do)})": trial for n, trial in enumerate(trials, start=1)
    }
    if not sources:
        raise InputError("there are no data; give a table, or at least one experiment")
    shared = {
        "states": declared,
        "drop_missing": options.drop_missing,
        "missing": listed(options.missing),
        "deadline": deadline,
    }
    tables = align([_read(label, source, model, shared) for label, source in sources.items()])
    found = {str(name): own for table in tables for name, own in table.states.items()} | declared
    for variable in model.variables:
        if variable not in found:
            raise InputError(f"no table records {variable!r}; declare its states in states (--states)")
    ordered = frozenset(declared).union(*(map(str, table.ordered) for table in tables))
    samples = [
        sample_of(table, tuple(source.do), model.structure.graph, label)
        for (label, source), table in zip(sources.items(), tables, strict=True)
    ]
    return Knowledge(model, {v: found[v] for v in model.variables}, ordered, samples, options, deadline)


def _merged_states(model: CausalModel, states: Any) -> dict[str, tuple[Hashable, ...]]:
    declared = declared_states(states)
    for name, own in declared.items():
        model.parents(name)
        if model.structure.states.get(name, own) != own:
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


def _read(label: str, source: Experiment, model: CausalModel, shared: Mapping[str, Any]) -> Counts:
    own = {name: getattr(source, name) for name in _OF_ONE_TABLE}
    try:
        table = read_table(
            source.data, source.do or model.variables, optional=model.variables, **own, **shared
        )
    except InputError as error:
        message = str(error)
        if label:
            message = f"{label}: " + message.replace("(--sheet)", "(--experiment-sheet)")
        elif absent := [v for v in model.variables if message.startswith(f"unknown column: {v!r};")]:
            if not model.structure.equations:
                message += f"; if it was not measured, add {quote_name(absent[0])} [latent] to the graph"
            elif absent[0].isdigit():
                message += "; a UAI file names its variables by number, and so must the header"
        raise type(error)(message) from None
    if len(table.columns) == len(source.do):
        others = ", ".join(variable for variable in model.variables if variable not in source.do)
        raise InputError(
            f"the experiment on {', '.join(source.do)} records no outcome; it needs a column of {others}"
        )
    return table
