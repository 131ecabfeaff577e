"""Whether 1,234 and 1.234 are about a thousand or about one."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from credalnet.errors import InputError
from credalnet.names import Name
from credalnet.tables.request import Request
from credalnet.tables.spans import Spans
from credalnet.tables.values import Number, Value, parse_number, plain

MARKS = ".,"
_MARK_OR_THOUSANDS = re.compile(r"\n[-+]?[1-9]\d{0,2}[.,]\d{3}\n")
_OPTION = "decimal='.' or decimal=',' (--decimal)"


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def widened(numbers: np.ndarray) -> np.ndarray:
    """As 64-bit floats. A 32-bit 0.1 becomes 0.1, so that it does not fall on the wrong side of a cut."""
    wide = numbers.astype(float)
    if numbers.dtype != np.float32:
        return wide
    with np.errstate(all="ignore"):
        power = np.floor(np.log10(np.abs(wide)))
        for digits in (7, 6):
            scale = 10.0 ** np.maximum(digits - 1 - power, 0)
            short = np.rint(wide * scale) / scale
            wide = np.where(short.astype(np.float32) == numbers, short, wide)
    return wide


@dataclass
class DecimalEvidence:
    """What the numbers of one column say about its decimal mark."""

    proofs: dict[str, str] = field(default_factory=dict)
    ambiguous: str | None = None
    has_bare_digits: bool = False

    def read(self, value: Value) -> tuple[Number, Number] | None:
        """The number with a decimal point and with a decimal comma. A sole reading stands for both."""
        if not isinstance(value, str):
            self.has_bare_digits |= value != 0
            return value, value
        text = value
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is None or comma is None:
            number = comma if point is None else point
            if number is None:
                return None
            self.proofs.setdefault("," if point is None else ".", text)
            return number, number
        if point != comma:
            self.ambiguous = min(text, self.ambiguous or text)
        elif point:
            self.has_bare_digits = True
        return point, comma

    def read_all(self, values: Sequence[Any] | np.ndarray) -> np.ndarray:
        """Each value as a number or NaN: one row, or one for each decimal mark if that makes a difference."""
        if isinstance(values, np.ndarray):
            numbers = widened(values)
            self._note_digits(numbers)
            return np.where(np.isfinite(numbers), numbers, math.nan)[None]
        plainly = self._read_spans(values) if isinstance(values, Spans) else None
        plainly = self._read_plain(values) if plainly is None else plainly
        if plainly is not None and np.isfinite(plainly).all():
            return plainly[None]
        both = np.full((2, len(values)), math.nan if plainly is None else plainly)
        for index in np.flatnonzero(~np.isfinite(both[0])).tolist():
            both[:, index] = self.read(plain(values[index])) or math.nan
        return both[:1] if np.array_equal(both[0], both[1], equal_nan=True) else both

    def _note_digits(self, numbers: np.ndarray) -> None:
        self.has_bare_digits = self.has_bare_digits or bool((np.abs(numbers) > 0).any())

    def _read_spans(self, cells: Spans) -> np.ndarray | None:
        """Short numbers straight from their bytes, if they are whole or their mark is proved."""
        mark = next(iter(self.proofs)) if len(self.proofs) == 1 else "\n"
        if (found := cells.short_numbers(mark)) is None:
            return None
        numbers, decimals = found
        doubtful = (decimals == 3) & (np.abs(numbers) >= 1) & (np.abs(numbers) < 1000)
        for index in np.flatnonzero(doubtful)[:100].tolist() if self.ambiguous is None else ():
            self.read(cells[index])
        self._note_digits(numbers)
        return numbers

    def _read_plain(self, values: Sequence[Any]) -> np.ndarray | None:
        """Python's own reading of the values, which is many times faster, once it is known to be right."""
        try:
            lines = "\n".join(["", *values, ""])
        except TypeError:
            return None
        marks = [mark for mark in MARKS if mark in lines]
        for value in values[:100] if marks and marks[0] not in self.proofs else ():
            self.read(value)
        if "_" in lines or (marks and marks[0] not in self.proofs):
            return None
        if marks == [","]:
            values = [value.replace(",", ".") for value in values]
        if marks and self.ambiguous is None and (found := _MARK_OR_THOUSANDS.search(lines.replace(" ", ""))):
            self.read(found[0].strip())
        try:
            numbers = np.fromiter(map(float, values), float, len(values))
        except ValueError:
            numbers = np.fromiter(map(_float_or_nan, values), float, len(values))
        self._note_digits(numbers)
        return numbers

    def settle(
        self, name: Name, others: Iterable["DecimalEvidence"], delimiter: str, request: Request
    ) -> str:
        """The decimal mark: as given, or as the column proves it, or the other columns, or the delimiter."""
        if request.decimal:
            for mark, text in self.proofs.items():
                if mark != request.decimal:
                    raise InputError(
                        f"column {name!r} holds {text!r}, which is not a number with "
                        f"decimal={request.decimal!r}; correct the one or the other"
                    )
            return request.decimal
        if self.ambiguous is None:
            return "."
        if len(self.proofs) == 2:
            raise InputError(
                f"column {name!r} writes numbers both as {self.proofs['.']!r} and as {self.proofs[',']!r}, "
                f"so {self.ambiguous!r} is ambiguous; write them all one way"
            )
        proved = set(self.proofs) or {mark for other in others for mark in other.proofs}
        if len(proved) == 1:
            return proved.pop()
        point, comma = (parse_number(self.ambiguous, mark) for mark in MARKS)
        # Thousands would leave small numbers bare, so 1.250 throughout speaks for fixed decimals.
        fixed = "." in self.ambiguous and not self.has_bare_digits
        if fixed and delimiter == ",":
            return "."
        if delimiter == "," or (fixed and delimiter != ";"):
            request.warnings.append(
                f"{self.ambiguous!r} in column {name!r} was read as {point}, not {comma}; "
                f"to settle it, pass {_OPTION}"
            )
            return "."
        raise InputError(
            f"{self.ambiguous!r} in column {name!r} could be {point} or {comma}; "
            f"write it without a thousands separator, or pass {_OPTION}"
        )
