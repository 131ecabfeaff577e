"""The commands that describe, convert and learn networks, and the network that the others start from."""

import itertools
import re
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from typing import Any

from credalnet.cli.terms import variable_in, variables_in
from credalnet.commands.console import print_json, print_lines
from credalnet.commands.lists import items_in, lists_in
from credalnet.commands.report import require_writable
from credalnet.display import table_lines
from credalnet.errors import InputError
from credalnet.files import output_format, read, write
from credalnet.learning import learn as learned
from credalnet.names import Name
from credalnet.network import CredalNetwork
from credalnet.nodes import assignment_text
from credalnet.result import SIGNIFICANT, figure, interval
from credalnet.tables import read_rows


def network_of(options: Namespace) -> CredalNetwork:
    network = read(options.network, upper=options.upper, block_order=options.block_order)
    for text, path in options.replace:
        network = _with_table(
            network, variable_in(network, text), read(path, block_order=options.block_order), path
        )
    if options.contaminate is not None:
        return network.contaminated(options.contaminate, variables_in(network, options.only))
    if options.only and options.command != "robustness":
        raise InputError("--only names the tables to contaminate; add --contaminate")
    return network


def inputs_of(options: Namespace) -> list[str | None]:
    return [options.network, options.upper, *(path for _, path in options.replace)]


def reading_of(options: Namespace) -> dict[str, Any]:
    """How to read a table."""
    return {name: getattr(options, name) for name in ("missing", "encoding", "sheet", "decimal")}


def info(options: Namespace) -> int:
    network = network_of(options)
    if options.table is not None:
        return _show_table(network, variable_in(network, options.table), options.json)
    variables: list[dict[str, Any]] = []
    for name in network.variables:
        if network.is_extensive(name):
            forms = Counter(tables=len(network.tables(name)))
        else:
            forms = Counter(
                "precise" if row.form == "vertices" and len(row.arguments[0]) == 1 else row.form
                for row in network.sets(name).values()
            )
        variables.append(
            {"name": name, "states": network.states(name), "parents": network.parents(name), "sets": forms}
        )
    arcs = sum(len(entry["parents"]) for entry in variables)
    if options.json:
        print_json({"arcs": arcs, "variables": variables})
        return 0
    rows = [
        {
            "Variable": str(entry["name"]),
            "States": joined(entry["states"], most=8),
            "Parents": joined(entry["parents"]),
            "Sets": joined(f"{form}: {count}" for form, count in entry["sets"].items()),
        }
        for entry in variables
    ]
    print_lines([f"Variables: {len(variables)}, arcs: {arcs}", "", *table_lines(rows)])
    return 0


def convert(options: Namespace) -> int:
    require_writable(inputs_of(options), [options.output, options.output_upper])
    order = options.output_block_order or options.block_order
    write(
        network_of(options),
        options.output,
        upper=options.output_upper,
        format=options.format,
        block_order=order,
    )
    return 0


def learn(options: Namespace) -> int:
    require_writable([options.data], [options.output])
    output_format(options.output, options.format)
    parents = _graph(options)
    states = lists_in("--states", options.states, list(map(str, parents)), "states", "Dose=low,mid,high")
    rows = {"count": options.count, "drop_missing": options.drop_missing} | reading_of(options)
    network = learned(parents, options.data, strength=options.strength, states=states, **rows)
    write(network, options.output, format=options.format)
    return 0


def joined(items: Iterable[object], most: int | None = None) -> str:
    texts = list(map(str, items))
    if most is not None and len(texts) > most:
        texts[most - 1 :] = [f"… ({len(texts)} in all)"]
    return ", ".join(texts)


def _with_table(network: CredalNetwork, name: Name, source: CredalNetwork, path: str) -> CredalNetwork:
    if name not in source.variables:
        raise InputError(f"{path} has no variable {name!r}; name a network that has its table")
    for member in (name, *source.parents(name)):
        if network.states(member) != source.states(member):
            raise InputError(f"{member!r} has other states in {path}; give it the same, in the same order")
    local: dict[str, Any] = (
        {"tables": source.tables(name)} if source.is_extensive(name) else {"sets": source.sets(name)}
    )
    return network.replaced(name, parents=source.parents(name), **local)


def _show_table(network: CredalNetwork, name: Name, as_json: bool) -> int:
    states, parents = network.states(name), network.parents(name)
    lower, upper = (end.reshape(-1, len(states)).tolist() for end in network.intervals(name))
    rows = list(zip(itertools.product(*map(network.states, parents)), lower, upper, strict=True))
    if as_json:
        listed = [dict(zip(("given", "lower", "upper"), row, strict=True)) for row in rows]
        print_json({"name": name, "states": states, "parents": parents, "rows": listed})
        return 0
    cells = [
        {
            "Given": assignment_text(dict(zip(parents, given, strict=True))),
            "State": str(state),
            "Probability": figure(low, SIGNIFICANT) if low == high else interval(low, high, SIGNIFICANT),
        }
        for given, lows, highs in rows
        for state, low, high in zip(states, lows, highs, strict=True)
    ]
    print_lines(table_lines(cells))
    return 0


def _graph(options: Namespace) -> dict[Name, list[Name]]:
    """Each variable's parents, from --naive and --arcs together."""
    if options.naive is None and (options.arcs is None or options.features):
        raise InputError(
            'give --naive CLASS, which --features needs, or a graph such as --arcs "Rain -> Wet"'
        )
    parents: dict[Name, list[Name]] = {}
    if options.naive is not None:
        features = options.features or _other_columns(options)
        parents = {options.naive: []} | {name: [options.naive] for name in features if name != options.naive}
    for path in filter(str.strip, re.split("[;\n]", options.arcs or "")):
        groups = [items_in(group) for group in path.split("->")]
        if not all(group and all(group) for group in groups) or "<-" in path:
            raise InputError(
                f'{path.strip()!r} is no path; write arcs as in "Rain, Hose -> Wet; Wet -> Slip"'
            )
        for before, group in itertools.pairwise([[], *groups]):
            for name in group:
                parents[name] = list(dict.fromkeys([*parents.get(name, ()), *before]))
    return parents


def _other_columns(options: Namespace) -> list[Name]:
    with warnings.catch_warnings(action="ignore"):  # the table is read again, in full
        table = read_rows(
            options.data, [options.naive], count=options.count, keep_missing=True, **reading_of(options)
        )
    return list(table.unread)
