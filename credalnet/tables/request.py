"""What the caller wants from a table, checked once, and where a header has it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from credalnet.errors import InputError
from credalnet.limits import MAX_STATES, Deadline, require_at_most
from credalnet.names import Name, State, unknown
from credalnet.tables.values import Value, fold, is_blank, listed, plain, tidy


def as_tuple(items: object, what: str) -> tuple[Name, ...]:
    """A list of distinct names or states."""
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise InputError(f"{what} must be a list, not {listed([items])}")
    result = tuple(items)
    try:
        repeated = len(set(result)) < len(result)
    except TypeError:
        raise InputError(f"{what} must be numbers or text, not {listed(result)}") from None
    if repeated:
        raise InputError(f"{what} must all differ, and they are {listed(result, 12)}")
    return result


def declared_states(states: object, names: Sequence[Name]) -> dict[Name, tuple[State, ...]]:
    if states is None:
        return {}
    if not isinstance(states, Mapping):
        raise InputError("states must map columns to lists of states, such as {'Dose': ['low', 'high']}")
    result = {}
    for name, given in states.items():
        if name not in names:
            raise unknown("column in states", name, names)
        what = f"the states of {name!r}"
        if isinstance(given, set | frozenset):
            raise InputError(f"{what} must be a list, because a set has no order")
        if isinstance(given, Sequence) and not isinstance(given, str):
            require_at_most(len(given), MAX_STATES, f"the number of states of {name!r}", "merge some of them")
        result[name] = as_tuple(given, what)
        if not result[name] or any(is_blank(plain(state)) for state in result[name]):
            raise InputError(f"{what} must be one or more values, none of them empty")
    return result


def _loose(text: str) -> str:
    return fold(text).replace("_", "").removesuffix(".0")  # a header 3 may have become 3.0


@dataclass
class Request:
    """The options of one reading, and the remarks that it gathers for the caller."""

    required: tuple[Name, ...]
    optional: tuple[Name, ...]
    count: Name | None
    states: Mapping[Name, tuple[State, ...]]
    drop_missing: bool
    decimal: str | None
    deadline: Deadline
    missing: frozenset[Value] = frozenset()  # the meanings of the user's own codes
    keep_missing: bool | None = False  # None if the caller has no use for rows with gaps
    by_row: bool = False
    encoding: str | None = None
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def needed(self) -> tuple[Name, ...]:
        return self.required if self.count is None else (*self.required, self.count)

    @property
    def keeps_individuals(self) -> bool:
        """Whether even a row without any value would count."""
        return bool(self.keep_missing) and self.count is None

    def matches(self, header: Sequence[object]) -> dict[Name, list[int]]:
        """The positions that each name could mean. An exact spelling goes before a loose one."""
        names = (*self.required, *self.optional, *self.needed[len(self.required) :])
        wanted = {name: tidy(str(plain(name))) for name in names}
        claimed = set(wanted.values())
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for position, cell in enumerate(header):
            if text := tidy(str(plain(cell))):
                if text in claimed:
                    exact.setdefault(text, []).append(position)
                else:
                    loose.setdefault(_loose(text), []).append(position)
        found = {name: exact.get(text) or loose.get(_loose(text)) for name, text in wanted.items()}
        return {name: positions for name, positions in found.items() if positions}

    def score(self, row: Sequence[object]) -> tuple[bool, int]:
        """Whether a row could be the header, and how many of the names it has."""
        found = self.matches(row)
        return bool(found) and all(name in found for name in self.needed), len(found)

    def locate(self, header: Sequence[object]) -> dict[Name, int]:
        """The position of each column to read, with the count last."""
        found = self.matches(header)
        taken = {position for positions in found.values() for position in positions}
        titles = [tidy(str(plain(cell)))[:60] for cell in header]
        for name in self.needed or ([] if found else self.optional):
            if name not in found:
                free = [title for i, title in enumerate(titles) if title and i not in taken]
                raise unknown("column", name, free or filter(None, titles))
        owners: dict[int, Name] = {}
        for name, positions in found.items():
            if len(positions) > 1:
                raise InputError(
                    f"columns {listed(i + 1 for i in positions)} of the table are all named {name!r}, "
                    "up to case and spacing; rename or remove all but one"
                )
            if (owner := owners.setdefault(positions[0], name)) != name:
                raise InputError(
                    f"the column {titles[positions[0]]!r} could be {owner!r} or {name!r}; spell it exactly"
                )
        return {name: position for position, name in owners.items()}
