"""The text of UAI and BIF files. What they cannot hold is refused, or reported as lost."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral

import numpy as np

from credalnet import limits
from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.files.structure import located, row_text
from credalnet.files.uai import configurations_of_blocks
from credalnet.geometry.polytope import Hull
from credalnet.limits import require_at_most
from credalnet.names import Name
from credalnet.network import CredalNetwork
from credalnet.sets import CredalSet

_FEW_STATES = 8  # intervals on as many states have at most 280 vertices
_BARE = re.compile(r"[\w.+-]+")


def fitting_dialect(network: CredalNetwork) -> str:
    """The UAI dialect that is closest to how the sets were given."""
    sets = [row for name in network.variables for row in _separate(network, name).values()]
    if any(
        not isinstance(row.polytope, Hull) and (row.form == "halfspaces" or row.size > _FEW_STATES)
        for row in sets
    ):
        return "H-CREDAL"
    return "V-CREDAL" if any(_only_member(row) is None for row in sets) else "BAYES"


def uai_keeps_names(network: CredalNetwork) -> bool:
    return _are_numbered(_uai_order(network)) and all(
        _are_numbered(network.states(name)) for name in network.variables
    )


def bif_keeps_names(network: CredalNetwork) -> bool:
    return all(
        isinstance(label, str) for name in network.variables for label in (name, *network.states(name))
    )


def uai_pieces(network: CredalNetwork, keyword: str, block_order: str) -> Iterator[str]:
    numbers = {name: number for number, name in enumerate(_uai_order(network))}
    sizes = {name: len(network.states(name)) for name in numbers}
    yield f"{keyword}\n{len(numbers)}\n{' '.join(map(str, sizes.values()))}\n{len(numbers)}\n"
    for name in numbers:
        scope = [numbers[member] for member in (*network.parents(name), name)]
        yield f"{len(scope)} {' '.join(map(str, scope))}\n"
    for name in numbers:
        yield "\n"
        if keyword == "BAYES":
            yield from _block(precise_table(network, name).reshape(-1, sizes[name]))
            continue
        if keyword == "INTERVAL":
            pairs = np.stack(network.intervals(name), axis=-1).reshape(-1, 2)
            yield from _block(pairs, len(pairs))
            continue
        listed = list(_separate(network, name).values())
        blocks = configurations_of_blocks([sizes[parent] for parent in network.parents(name)], block_order)
        with located(f"variable {name!r}"):
            if keyword == "V-CREDAL":
                for configuration in blocks:
                    yield from _block(listed[configuration].vertices)
            else:
                yield from _side_by_side([listed[configuration] for configuration in blocks])


def bif_pieces(network: CredalNetwork, table_of: Callable[[Name], Floats]) -> Iterator[str]:
    if not network.variables:
        raise InputError("a BIF file needs at least one variable; add one, or write JSON")
    names = _bif_labels(network.variables)
    states = {name: _bif_labels(network.states(name)) for name in names}
    yield "network unknown {\n}\n"
    for name, own in states.items():
        listed = ", ".join(own.values())
        yield f"variable {names[name]} {{\n  type discrete [ {len(own)} ] {{ {listed} }};\n}}\n"
    for name in names:
        parents = network.parents(name)
        condition = " | " + ", ".join(names[parent] for parent in parents) if parents else ""
        yield f"probability ( {names[name]}{condition} ) {{\n"
        keys = itertools.product(*(states[parent].values() for parent in parents))
        for key, row in zip(map(", ".join, keys), table_of(name).reshape(-1, len(states[name])), strict=True):
            yield f"  {f'({key})' if parents else 'table'} {_figures(row, ', ')};\n"
        yield "}\n"


def _are_numbered(names: Sequence[Name]) -> bool:
    return all(_is_integer(name) and name == number for number, name in enumerate(names))


def _is_integer(name: Name) -> bool:
    return isinstance(name, Integral) and not isinstance(name, bool)


def _uai_order(network: CredalNetwork) -> Sequence[Name]:
    """Variables that are the numbers from 0 keep them. Others are numbered as the network lists them."""
    names, numbers = network.variables, range(len(network.variables))
    return numbers if all(map(_is_integer, names)) and set(names) == set(numbers) else names


def _separate(network: CredalNetwork, name: Name) -> dict[tuple[Name, ...], CredalSet]:
    if network.is_extensive(name):
        raise InputError(f"{name!r} is extensively specified, which UAI and BIF cannot express; write JSON")
    return network.sets(name)


def precise_table(network: CredalNetwork, name: Name) -> Floats:
    rows = []
    for configuration, row in _separate(network, name).items():
        if (member := _only_member(row)) is None:
            raise InputError(
                f"{row_text(name, network.parents(name), configuration)} has more than one distribution, "
                "which BAYES and BIF cannot express; write V-CREDAL, H-CREDAL or JSON, or a second BIF file "
                "with upper= (--output-upper)"
            )
        rows.append(member)
    return np.array(rows)


def widened_by_intervals(network: CredalNetwork) -> Name | None:
    """The first variable whose sets may be smaller than the intervals around them."""
    for name in network.variables:
        if network.is_extensive(name):
            return name
        size = len(network.states(name))
        if size < 3:
            continue
        lower, upper = (end.reshape(-1, size) for end in network.intervals(name))
        for row, least, most in zip(network.sets(name).values(), lower, upper, strict=True):
            if row.form == "intervals" or (least == most).all():
                continue
            if size > _FEW_STATES or not all(
                map(row.contains, CredalSet.from_intervals(least, most).vertices)
            ):
                return name
    return None


def _only_member(row: CredalSet) -> Floats | None:
    if isinstance(row.polytope, Hull):
        points = row.polytope.points
        return points[0] if (points == points[0]).all() else None
    member = np.zeros(row.size)
    for state in range(row.size):
        least, member[state] = row.expectation(np.arange(row.size) == state)
        if member[state] - least > 1e-12:
            return None
    return member


def _figures(row: Floats, gap: str = " ") -> str:
    return gap.join(map(repr, (row + 0.0).tolist()))  # adding zero turns -0.0 into 0.0


def _block(rows: Floats, count: int | None = None) -> Iterator[str]:
    yield f"{count or rows.size}\n"
    yield from (f"{_figures(row)}\n" for row in rows)


def _side_by_side(sets: list[CredalSet]) -> Iterator[str]:
    systems, size = [row.halfspaces for row in sets], sets[0].size
    bounds = np.concatenate([ends for _, ends in systems])
    cells = len(bounds) * len(sets) * size
    require_at_most(cells, limits.MAX_TABLE_CELLS, "the size of its H-CREDAL matrix", "write JSON")
    yield f"{cells}\n"
    for block, (matrix, _) in enumerate(systems):
        before, after = "0 " * (block * size), " 0" * ((len(sets) - 1 - block) * size)
        yield from (f"{before}{_figures(row)}{after}\n" for row in matrix)
    yield from _block(bounds[None])


def _bif_labels(names: Sequence[Name]) -> dict[Name, str]:
    labels: dict[str, Name] = {}
    for name in names:
        text = str(name)
        if not text or '"' in text or not text.isprintable() or text in labels:
            raise InputError(
                f"BIF cannot hold the name {name!r}: as text, names must differ, and be printable, "
                "without double quotes; write JSON"
            )
        labels[text] = name
    return {name: text if _BARE.fullmatch(text) else f'"{text}"' for text, name in labels.items()}
