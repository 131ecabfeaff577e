"""Whether 1,234 and 1.234 are about a thousand or about one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from credalnet.errors import InputError
from credalnet.names import Name
from credalnet.tables.request import Request
from credalnet.tables.values import Number, Value, parse_number

MARKS = ".,"
_POINT_OR_THOUSANDS = re.compile(r"\n[1-9]\d{0,2}\.\d{3}\n")
_OPTION = "decimal='.' or decimal=',' (--decimal)"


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

    def read_plain(self, values: Sequence[Any] | np.ndarray) -> np.ndarray | None:
        """All the values at once, if Python's own reading of them is the right one."""
        if isinstance(values, np.ndarray):
            return values.astype(float)
        try:
            lines = "\n".join(["", *values, ""]).replace(" ", "")
            if "_" in lines or ("." in lines and "." not in self.proofs):
                return None
            numbers = np.fromiter(map(float, values), float, len(values))
        except (TypeError, ValueError):  # not all text, or not all plain numbers
            return None
        if doubtful := _POINT_OR_THOUSANDS.search(lines):
            self.read(doubtful[0].strip())
        self.has_bare_digits |= bool(numbers.any())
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
