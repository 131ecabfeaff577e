"""Rows that stand among the data but are none: units below the header, and totals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from credalnet.errors import InputError
from credalnet.tables.request import Request
from credalnet.tables.states import Seen
from credalnet.tables.values import DOUBTFUL, Value, is_blank, is_missing, listed, meaning, plain

_ALSO_LEVELS = ("mean", "average")
_TOTALS = {
    *("total", "totals", "grandtotal", "subtotal", "sum", *_ALSO_LEVELS),
    *(
        "summe",
        "gesamt",
        "insgesamt",
        "gesamtergebnis",
        "totaal",
        "totale",
        "totalgénéral",
        "итого",
        "合計",
        "合计",
    ),
}


class LastRow(NamedTuple):
    place: str
    values: list[Value]  # in the columns that are read
    counts: list[float]  # under each decimal mark
    cells: Sequence[object] = ()  # in all columns, if the reader has them


def _is_word(value: Value) -> bool:
    return isinstance(key := meaning(value), str) and not is_missing(value) and key not in DOUBTFUL


def _is_total(value: Value) -> bool:
    return str(meaning(value)).rstrip(":") in _TOTALS


def refuse_units(rows: Sequence[Sequence[object]], read: Sequence[int], place: str, request: Request) -> None:
    """The first of `rows` has words above numbers, and nothing that the others have. `read` are positions."""
    first = [plain(cell) for cell in rows[0]]
    named = {
        meaning(plain(state)) for states in request.states.values() for state in states
    } | request.missing
    if any(not isinstance(key := meaning(cell), str) or key in named or key in _TOTALS for cell in first):
        return
    units = []
    for position, cell in enumerate(first):
        below = [plain(row[position]) for row in rows[1:] if position < len(row)]
        keys = [meaning(value) for value in below if not is_missing(value)]
        if position in read and meaning(cell) in keys:
            return
        bracketed = str(cell).strip()[:1] + str(cell).strip()[-1:] in ("()", "[]")
        is_level = str(cell).lstrip(" <>=≤≥-")[:1].isdigit() and "/" not in str(cell)
        words = [key for key in keys if isinstance(key, str)]
        is_dash = cell in ("-", "–") and "" in first and not request.states  # for a number without a unit
        above_numbers = len(keys) > 1 and (_is_word(cell) or is_dash) and not (words or is_level)
        if above_numbers or (len(keys) > 3 and bracketed and not any(word[:1] in "([" for word in words)):
            units.append(cell)
    if units and (
        len(units) > 1 or all(is_blank(first[at]) or first[at] in units for at in read if at < len(first))
    ):
        raise InputError(
            f"{place} holds {listed(units)} above the values, so it looks like a row of units or "
            "descriptions, or a second header; remove that row"
        )


def refuse_totals(
    columns: Sequence[Seen],
    codes: Sequence[np.ndarray],
    weights: np.ndarray,
    incomplete: np.ndarray,
    last: LastRow,
    request: Request,
) -> None:
    """Comes before gaps are dealt with, as a row of totals has some."""
    for seen, column in zip(columns, codes, strict=False):
        declared = {meaning(plain(state)) for state in request.states.get(seen.name, ())} | request.missing
        words = [value for value in seen.places if isinstance(value, str) and _is_word(value)]
        has_numbers = any(not isinstance(meaning(value), str) for value in seen.places)
        for word in filter(_is_total, words):
            among_numbers = has_numbers and all(map(_is_total, words))
            only_with_gaps = (
                meaning(word) not in _ALSO_LEVELS and incomplete[column == seen.codes[word]].all()
            )
            if meaning(word) not in declared and (among_numbers or only_with_gaps):
                raise _totals(f"column {seen.name!r} holds {seen.show(word)}")
    blank = all(map(is_blank, last.values))
    new = [
        (seen, column, value)
        for seen, column, value in zip(columns, codes, last.values, strict=False)
        if seen.places.get(value) == last.place and not is_blank(value)
    ]
    label = next((plain(cell) for cell in last.cells if not is_blank(cell)), "")
    if _is_total(label) and label not in last.values and (blank or new):
        raise _totals(f"{last.place} starts with {label!r}")
    if (
        blank
        and weights[0].sum() > 2
        and any(
            count and np.isclose(2 * count, counts.sum())
            for count, counts in zip(last.counts, weights[1:], strict=False)
        )
    ):
        raise _totals(f"{last.place} holds only the sum of the counts")
    for seen, column, value in new:
        if isinstance(number := meaning(value), str) or seen.name in request.states:
            continue
        sizes = np.array([0 if isinstance(key := meaning(each), str) else key for each in seen.codes], float)
        others = np.delete(sizes, seen.codes[value])
        stands_out = 0 < 3 * others.max(initial=0) < number and number not in request.missing
        if stands_out and sizes[column] @ weights[0] == 2 * number:
            raise _totals(f"column {seen.name!r} holds {seen.show(value)}, the sum of its other values")


def _totals(found: str) -> InputError:
    return InputError(f"{found}, so it looks like a row of totals, which adds up the other rows; remove it")
