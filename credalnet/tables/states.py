"""The states of a column, from the values that it holds."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from credalnet.errors import InputError, TooLargeError
from credalnet.limits import MAX_STATES
from credalnet.names import Name, State
from credalnet.tables.decimals import DecimalEvidence
from credalnet.tables.labels import Labels
from credalnet.tables.request import Request
from credalnet.tables.values import (
    DOUBTFUL,
    TRUTH,
    Number,
    StateIndex,
    Value,
    fold,
    is_missing,
    listed,
    meaning,
    tidy,
)

MOST_FRACTIONS = 20
MOST_MEASUREMENTS = 30
_FEW = 6
_TOTALS = {"total", "totals", "grandtotal", "sum", "all", "overall", "both", "bothsexes", "combined", "any"}
_MISSING_CODES = {9, 77, 88, 97, 98, 99, 888, 998, 999, 9999, -7, -8, -9, -77, -88, -98, -99, -999, -9999}
# Accents, control characters, quotes and stops around a label, and joiners between its letters.
_SLIPS = re.compile(r"""[\u0300-\u036f\x00-\x1f]|^["']+|[.,;:"']+$|(?<=[^\W\d])[-_](?=[^\W\d])""")
_DECLARE = "list the column's states in states (--states)"


class UndeclaredStateError(InputError):
    """A cell holds none of the states that were listed for its column."""


class TooManyStatesError(TooLargeError):
    """A column holds measurements, or more values than a variable can have states."""

    def __init__(self, cause: str, column: Name = None, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.column = column


@dataclass
class Seen:
    """The distinct values of one column, numbered as they came, and the place where each first stood."""

    name: Name
    codes: dict[Value, int] = field(default_factory=dict)
    places: dict[Value, str] = field(default_factory=dict)
    categorical: bool = True  # until a block says otherwise
    ordered: bool = True
    orders: set[tuple[int, ...]] = field(default_factory=set)  # of the codes, as ordered blocks list them
    order_lost: bool = False
    nominal: bool = False  # its numbers are codes
    labels: Labels = field(default_factory=Labels)
    evidence: DecimalEvidence = field(default_factory=DecimalEvidence)

    def show(self, value: Value) -> str:
        shown = listed([value]) + (
            f" = {listed([self.labels.texts[value]])}" if value in self.labels.texts else ""
        )
        return shown + (f" ({self.places[value]})" if value in self.places else "")


def missing_values(seen: Seen, request: Request) -> set[Value]:
    """The values that are no state. Declared states settle those that could be either."""
    declared = request.states.get(seen.name)

    def marks_missing(spelling: Value) -> bool:
        doubtful = bool(declared) and isinstance(spelling, str) and fold(spelling) in DOUBTFUL
        return (
            doubtful or is_missing(spelling) or bool(request.missing and meaning(spelling) in request.missing)
        )

    found = {
        value
        for value in seen.codes
        if seen.labels.declares_missing(value) or any(map(marks_missing, seen.labels.spellings(value)))
    }
    if not (declared and found):
        return found
    index = StateIndex(seen.name, declared)
    return {value for value in found if _find(index, seen, value) is None}


def _find(index: StateIndex, seen: Seen, value: Value, mark: str = ".") -> int | None:
    """A labelled column's states may be declared by label or by code, but not by a mixture."""
    if value not in seen.labels.texts:
        return index.find(value, mark)
    spellings = [seen.labels.spellings(code) for code in seen.codes if code in seen.labels.texts]
    matches = [sum(index.find(each) is not None for each in way) for way in zip(*spellings, strict=True)]
    return index.find(seen.labels.spellings(value)[matches.index(max(matches))])


def without_unused_marks(seen: Seen, categories: list[Value]) -> list[Value]:
    """A category such as Refused that no row has is no state. It would turn yes and no into mere words."""
    kept = [
        value
        for value in categories
        if value in seen.places or not isinstance(value, str) or fold(value) not in DOUBTFUL - {"none", "nil"}
    ]
    return kept or categories


def match_declared(seen: Seen, used: Sequence[Value], mark: str, states: Sequence[State]) -> dict[Value, int]:
    index, result = StateIndex(seen.name, states), {}
    for value in used:
        if (found := _find(index, seen, value, mark)) is not None:
            result[value] = found
        elif value in seen.places:  # a category that no row uses need not be declared
            raise UndeclaredStateError(
                f"column {seen.name!r} holds {seen.show(value)}, which is not among its declared states "
                f"({listed(states)})",
                "correct it, add it to states (--states), or name it in missing (--missing)",
            )
    return result


def infer_states(
    seen: Seen, weights: dict[Value, float], mark: str, request: Request
) -> tuple[tuple[State, ...], dict[Value, int], bool]:
    """The states for values of these weights, the state of each value, and whether the order counts."""
    if (labelled := seen.labels.as_states(seen.name, weights, request)) is not None:
        return _labelled_states(seen, labelled, weights, request)
    spellings: dict[Value, list[Value]] = {}
    for value in weights:
        spellings.setdefault(meaning(value, mark), []).append(value)
    numbers = [key for key in spellings if not isinstance(key, str)]
    if numeric := len(numbers) == len(spellings):
        if not seen.categorical and not request.by_row:
            refuse_continuous(seen.name, numbers, sum(weights.values()) if request.count is None else None)
        if set(numbers) <= {0, 1} and len(numbers) < 2:
            numbers = [0, 1]
        elif not seen.ordered:
            numbers.sort()
        elif numbers == [1, 0] and fold(str(spellings[1][0])) in TRUTH:
            request.warnings.append(
                f"the categories of column {seen.name!r} put {spellings[1][0]!r} below {spellings[0][0]!r}, "
                f"and that order was kept; to change it, {_DECLARE}"
            )
        kind = int if all(isinstance(number, int) for number in numbers) else float
        labels: dict[Value, State] = {number: kind(number) for number in numbers}
        _refuse_words_among_numbers(seen, spellings)
        _warn_of_codes(seen, numbers, request)
    else:
        _check_words(seen, spellings, weights, request)
        names = {key: _label(seen.name, group, weights, request) for key, group in spellings.items()}
        if not seen.ordered:
            _warn_of_twins(seen, names.values(), request)
        labels = {
            key: names[key] for key in (names if seen.categorical else sorted(names, key=names.__getitem__))
        }
    if len(labels) > MAX_STATES and not request.by_row:
        raise TooManyStatesError(
            f"the number of states of {seen.name!r} is {len(labels):,}, and the limit is {MAX_STATES:,}; "
            "group them into fewer",
            seen.name,
        )
    codes = {value: code for code, key in enumerate(labels) for value in spellings.get(key, ())}
    return tuple(labels.values()), codes, numeric or seen.ordered


def _labelled_states(
    seen: Seen, labelled: dict[Value, str], weights: dict[Value, float], request: Request
) -> tuple[tuple[State, ...], dict[Value, int], bool]:
    """Reads the labels as a categorical column. Numeric codes give it an order."""
    by_label = Seen(seen.name, ordered=not any(isinstance(code, str) for code in labelled))
    totals: dict[Value, float] = {}
    for code, label in labelled.items():
        totals[label] = totals.get(label, 0) + weights.get(code, 0)
        if code in seen.places:
            by_label.places.setdefault(label, f"code {code}, {seen.places[code]}")
    states, index, ordered = infer_states(by_label, totals, ".", request)
    return states, {code: index[label] for code, label in labelled.items()}, ordered


def refuse_continuous(name: Name, numbers: Sequence[Number], rows: float | None) -> None:
    """Refuses measurements, and lets doses and codes such as 1 … 50 pass."""
    distinct = len(numbers)
    if distinct <= _FEW:
        return
    seldom_repeat = rows is not None and 2 * distinct > rows
    if any(isinstance(number, float) for number in numbers):
        continuous = distinct > MOST_FRACTIONS or seldom_repeat
    elif min(numbers) in (0, 1) and max(numbers) <= 1.25 * distinct:
        continuous = distinct > MAX_STATES or (distinct > MOST_MEASUREMENTS and seldom_repeat)
    else:
        continuous = distinct > MOST_MEASUREMENTS or (distinct > 2 * _FEW and seldom_repeat)
    if continuous:
        raise TooManyStatesError(
            f"column {name!r} looks continuous, with {distinct:,} values from {listed([min(numbers)])} to "
            f"{listed([max(numbers)])}",
            name,
            f"bin it into a few ranges or, if each value is a state, {_DECLARE}",
        )


def warn_of_codes_among(seen: Seen, measurements: np.ndarray, request: Request) -> None:
    suspect = np.isin(measurements, list(_MISSING_CODES))
    real = measurements[~suspect & ~np.isnan(measurements)]
    if suspect.any() and len(real):
        codes = map(int, np.unique(measurements[suspect]))
        _warn_of_codes(seen, [float(real.min()), float(real.max()), *codes], request)


def _warn_of_codes(seen: Seen, numbers: Sequence[Number], request: Request) -> None:
    """Surveys mark a missing value by a number that stands far from the real ones."""
    real = [number for number in numbers if number not in _MISSING_CODES]
    if len(real) < 2 or min(real) < 0:
        return
    if codes := [n for n in numbers if n in _MISSING_CODES and not 0 < n <= 2 * max(real)]:
        request.warnings.append(
            f"column {seen.name!r} holds {listed(codes)}, which was taken as a number; if it marks missing "
            f"values, name it in missing (--missing), and if not, {_DECLARE}"
        )


def _refuse_words_among_numbers(seen: Seen, spellings: dict[Value, list[Value]]) -> None:
    """Yes is 1 only in a column of two values: beside 2, it could be anything."""
    words = [v for key in (0, 1) for v in spellings.get(key, ()) if isinstance(v, str) and fold(v) in TRUTH]
    if words and (others := [key for key in spellings if key not in (0, 1)]):
        raise InputError(
            f"column {seen.name!r} holds both {seen.show(words[0])} and "
            f"{seen.show(spellings[others[0]][0])}; use one coding, or {_DECLARE}"
        )


def _check_words(
    seen: Seen, spellings: dict[Value, list[Value]], weights: dict[Value, float], request: Request
) -> None:
    """Looks for words that are probably not states: totals, second headers, marks for missing values."""
    words = {key: group[0] for key, group in spellings.items() if isinstance(key, str)}
    coded = [group[0] for key, group in spellings.items() if key not in words]
    among_digits = any(not isinstance(value, str) or fold(value) not in TRUTH for value in coded)
    for key, word in sorted(words.items()):
        holds = f"column {seen.name!r} holds {seen.show(word)}"
        half = abs(2 * weights[word] - sum(weights.values())) <= 1e-6 * weights[word]
        if key in _TOTALS and half and len(spellings) > 2 and request.count is not None and not seen.ordered:
            raise InputError(f"{holds}, which adds up the other rows; remove the totals, or {_DECLARE}")
        if seen.categorical and key not in DOUBTFUL:
            continue
        if coded and key == fold(str(seen.name)):
            raise InputError(f"{holds}, which repeats the header; remove that row, or {_DECLARE}")
        if word == seen.name and len(spellings) > 2 and weights[word] == min(weights.values()):
            request.warnings.append(
                f"{holds}, which was taken as a state; if it is a second header, remove it"
            )
        if key in DOUBTFUL and word in seen.places and not (seen.ordered and key in ("none", "nil")):
            advice = f"{_DECLARE}, with it if it is a state and without it if it marks missing values"
            if len(coded) == len(spellings) - 1 > 0:
                raise InputError(f"{holds}, which may or may not be a state; {advice}")
            if key != "none" or "None" in spellings[key]:  # the spelling that Python writes
                request.warnings.append(f"{holds}, which was taken as a state; to be sure, {advice}")
        elif among_digits and not seen.ordered:
            if not key.lstrip("<>=≤≥-")[:1].isdigit():  # 3+, <5 and 10 mg are likely levels
                raise InputError(f"{holds} among numbers; correct or empty such cells, or {_DECLARE}")
            request.warnings.append(
                f"{holds} among numbers, so all are taken as labels; to be sure, {_DECLARE}"
            )
            among_digits = False


def _warn_of_twins(seen: Seen, labels: Iterable[str], request: Request) -> None:
    """A slip of the keyboard would otherwise make a state of its own without a word."""
    first: dict[str, str] = {}
    for label in sorted(labels):
        twin = first.setdefault(_SLIPS.sub("", unicodedata.normalize("NFD", fold(label))), label)
        if twin != label:
            request.warnings.append(
                f"column {seen.name!r} holds both {seen.show(twin)} and {seen.show(label)}, which were taken "
                f"as two states; correct one or, if they do differ, {_DECLARE}"
            )
            return


def _label(name: Name, spellings: list[Value], weights: dict[Value, float], request: Request) -> str:
    """The commonest spelling of a state."""
    totals: dict[str, float] = {}
    for value in spellings:
        text = tidy(str(value))
        totals[text] = totals.get(text, 0) + weights[value]
    label = min(totals, key=lambda text: (-totals[text], text))
    if len(totals) > 1:
        remark = f"{listed(sorted(totals))} in column {name!r} were taken as one state, {label!r}"
        if len(label) == 2 and label.casefold() != "no":  # such as the genotypes AA, Aa and aa
            request.warnings.append(f"{remark}; to keep them apart, {_DECLARE}")
        else:
            request.notes.append(remark)
    return label
