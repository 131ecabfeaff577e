"""The package's own format, which loses nothing. A file of any released version must open for ever."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from credalnet.arrays import Floats, numbers
from credalnet.errors import InputError
from credalnet.files.structure import located, parents_first, require_tables_fit, row_text
from credalnet.files.text import shown
from credalnet.names import Name, unknown
from credalnet.network import CredalNetwork
from credalnet.sets import CredalSet

FORMAT, VERSION = "credalnet", 1

# The keys of each form of set, in the order of its constructor's arguments.
_KEYS = {"vertices": ("vertices",), "intervals": ("lower", "upper"), "halfspaces": ("matrix", "bounds")}


def json_pieces(network: CredalNetwork) -> Iterator[str]:
    """The text of the file, with one set or table on each line."""
    yield f'{{\n  "format": "{FORMAT}",\n  "version": {VERSION},\n  "variables": ['
    for position, name in enumerate(network.variables):
        head = {
            "name": _name(name),
            "states": list(map(_name, network.states(name))),
            "parents": list(map(_name, network.parents(name))),
        }
        yield f"{',' if position else ''}\n    {{\n"
        yield from (f'      "{key}": {_dumped(value)},\n' for key, value in head.items())
        extensive = network.is_extensive(name)
        yield f'      "{"tables" if extensive else "sets"}": ['
        for row, entry in enumerate(network.tables(name).tolist() if extensive else _entries(network, name)):
            yield f"{',' if row else ''}\n        {_dumped(entry)}"
        yield "\n      ]\n    }"
    yield "\n  ]\n}\n"


def read_json(path: str, text: str) -> CredalNetwork:
    try:
        with located(path):
            document = json.loads(text, object_pairs_hook=_object)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        fault = (
            "the file ends early"
            if error.pos >= len(text.rstrip())
            else error.msg.removesuffix(" at").lower()
        )
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: {fault}; correct the JSON"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: lists nest too deeply, or a number is too long; is it a network?"
        ) from None
    with located(path):
        return _network(document)


def _dumped(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _entries(network: CredalNetwork, name: Name) -> Iterator[dict[str, Any]]:
    for configuration, row in network.sets(name).items():
        given = {"given": list(map(_name, configuration))} if configuration else {}
        yield given | {key: array.tolist() for key, array in zip(_KEYS[row.form], row.arguments, strict=True)}


def _name(name: object) -> Name:
    plain = name.item() if isinstance(name, np.number | np.bool_ | np.str_) else name
    if type(plain) in (str, int, bool) or (type(plain) is float and math.isfinite(plain)):
        return plain
    raise InputError(
        f"the name {shown(str(name))} has the type {type(name).__name__}; in a JSON file each name "
        "must be text, a whole number, a finite float, or true or false"
    )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry = dict(pairs)
    if len(entry) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"an object has the key {shown(repeated)} twice; keep one")
    return entry


def _network(document: Any) -> CredalNetwork:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'this JSON is not a network; a network has "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f'"version" must be a whole number, such as {VERSION}')
    if version > VERSION:
        raise InputError(
            f"the file has version {version}, and this release reads up to {VERSION}; upgrade credalnet"
        )
    _require_keys(document, ("format", "version", "variables"))
    entries, states, parents = {}, {}, {}
    for position, entry in enumerate(_listed(document, "variables"), 1):
        with located(f'entry {position} of "variables"'):
            _require_keys(entry, ("name", "states"), ("parents", "sets", "tables"))
            name = _name(entry["name"])
        with located(f"variable {name!r}"):
            if name in entries:
                raise InputError("it is listed twice; give each variable a name of its own")
            entries[name], states[name], parents[name] = (
                entry,
                _names(entry, "states"),
                _names(entry, "parents"),
            )
            if not states[name] or ("sets" in entry) == ("tables" in entry):
                raise InputError('it needs at least one state, and exactly one of "sets" and "tables"')
    order = parents_first(parents)
    require_tables_fit({name: [len(states[member]) for member in (*parents[name], name)] for name in order})
    network = CredalNetwork()
    for name in order:
        local: dict[str, Any]
        if "tables" in entries[name]:
            with located(f"variable {name!r}"):
                local = {"tables": _array(entries[name], "tables")}
        else:
            local = {"sets": _sets(name, parents[name], len(states[name]), entries[name])}
        network.add(name, states[name], parents=parents[name], **local)
    return network


def _sets(name: Name, parents: tuple[Name, ...], size: int, variable: dict[str, Any]) -> dict[Any, CredalSet]:
    with located(f"variable {name!r}"):
        entries = _listed(variable, "sets")
    sets = {}
    for position, entry in enumerate(entries, 1):
        with located(f"variable {name!r}, set {position}"):
            _require_keys(entry, (), ("given", *(key for keys in _KEYS.values() for key in keys)))
            given = _names(entry, "given")
            if len(given) != len(parents):
                raise InputError(f'"given" must list one state for each of the parents {list(parents)}')
        with located(row_text(name, parents, given)):
            if given in sets:
                raise InputError("there are two sets; keep one")
            sets[given] = _set(entry, size)
    return sets


def _set(entry: dict[str, Any], size: int) -> CredalSet:
    for form, keys in _KEYS.items():
        if entry.keys() - {"given"} == set(keys):
            first, *rest = (_array(entry, key) for key in keys)
            built: CredalSet = getattr(CredalSet, f"from_{form}")(
                first if first.size else first.reshape(0, size), *rest
            )
            return built
    raise InputError('a set has "vertices", or "lower" and "upper", or "matrix" and "bounds"; give one form')


def _require_keys(entry: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
    if not isinstance(entry, dict):
        raise InputError("it must be an object, in braces")
    for key in entry:
        if key not in required + optional:
            raise unknown("key", key, required + optional)
    for key in required:
        if key not in entry:
            raise InputError(f'"{key}" is missing; add it')


def _listed(entry: dict[str, Any], key: str) -> list[Any]:
    items = entry.get(key, [])
    if not isinstance(items, list):
        raise InputError(f'"{key}" must be a list, in square brackets')
    return items


def _names(entry: dict[str, Any], key: str) -> tuple[Name, ...]:
    return tuple(map(_name, _listed(entry, key)))


def _array(entry: dict[str, Any], key: str) -> Floats:
    leaves = _listed(entry, key)
    array = numbers(leaves, f'"{key}"')
    for _ in range(array.ndim - 1):
        leaves = [leaf for inner in leaves for leaf in inner]
    if not set(map(type, leaves)) <= {int, float}:  # NumPy would take "0.5" and true for numbers
        raise InputError(f'"{key}" must hold only numbers, without quotes')
    return array
