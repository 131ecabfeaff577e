"""Reads a study's tables and brings them to one set of states."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from causal_frontend.frequencies import sample_of
from causal_frontend.knowledge import Knowledge
from causal_frontend.model import CausalModel, declared_states
from causal_frontend.query import quote_name
from credalnet import InputError, read_table
from credalnet.toolkit import Counts, Deadline, align


@dataclass(frozen=True, eq=False)
class Experiment:
    """A table in which the variables of `do` were set at random. It need not record every variable."""

    data: Any
    do: str | Sequence[str]
    _: KW_ONLY
    count: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None


def gather(
    model: CausalModel,
    observed: Experiment,
    experiments: Any,
    states: Any,
    assume: Any,
    drop_missing: bool,
    missing: Sequence[Hashable],
    deadline: Deadline,
) -> Knowledge:
    """`observed` sets nothing, and its data may be None."""
    declared, trials = _merged_states(model, states), _experiments(experiments, model)
    sources = {"": observed} if observed.data is not None else {}
    sources |= {
        f"experiment {n} (do {', '.join(trial.do)})": trial for n, trial in enumerate(trials, start=1)
    }
    if not sources:
        raise InputError("there are no data; give a table, or at least one experiment")
    shared = {"states": declared, "drop_missing": drop_missing, "missing": missing, "deadline": deadline}
    tables = align([_read(label, source, model, shared) for label, source in sources.items()])
    found = {str(name): own for table in tables for name, own in table.states.items()} | declared
    for variable in model.variables:
        if variable not in found:
            raise InputError(f"no table records {variable!r}; declare its states in states (--states)")
    ordered = frozenset(declared).union(*(map(str, table.ordered) for table in tables))
    samples = [
        sample_of(table, tuple(source.do), model._graph, label)
        for (label, source), table in zip(sources.items(), tables, strict=True)
    ]
    return Knowledge(
        model, {v: found[v] for v in model.variables}, ordered, samples, listed(assume), deadline
    )


def listed(values: Any) -> list[Any]:
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _merged_states(model: CausalModel, states: Any) -> dict[str, tuple[Hashable, ...]]:
    declared = declared_states(states)
    for name, own in declared.items():
        model.parents(name)
        if model._states.get(name, own) != own:
            raise InputError(
                f"the model already gives {name!r} other states; change them there, or recode the table"
            )
    return model._states | declared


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
    own = {name: getattr(source, name) for name in ("count", "encoding", "sheet", "decimal")}
    try:
        table = read_table(
            source.data, source.do or model.variables, optional=model.variables, **own, **shared
        )
    except InputError as error:
        message = str(error)
        if label:
            message = f"{label}: " + message.replace("(--sheet)", "(--experiment-sheet)")
        elif absent := [v for v in model.variables if message.startswith(f"unknown column: {v!r};")]:
            if not model._equations:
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
