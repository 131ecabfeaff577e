"""What one cell means, and which state it names."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Integral, Real

import numpy as np

from credalnet.errors import InputError
from credalnet.names import Name, State, unknown

Number = int | float
Value = Number | str

TRUTH = {"true": 1, "yes": 1, "false": 0, "no": 0}
_MISSING = {
    *("", ".", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "\\n"),
    *("#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!"),
}
# These stand for a missing value in some tables and for a real level in others.
DOUBTFUL = {
    *("none", "nil", "missing", "?", "-", "--", "–", "—", ".."),
    *("unknown", "unk", "notknown", "don'tknow", "refused", "notrecorded"),
    *("dontknow", "don’tknow", "donotknow", "noanswer", "notanswered", "noresponse", "notstated"),
    *("notapplicable", "inapplicable", "notascertained", "prefernottosay", "prefernottoanswer"),
}

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
# Full-width forms, as East Asian keyboards type them, and the typographic minus.
_NARROW = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)} | {ord("−"): ord("-")}
_SPACE_OUTSIDE_NUMBERS = re.compile(r"(?<!\d) | (?!\d)")


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])(?:\d{{3}}(?P=gap))*\d{{3}}"
    lakhs = rf"[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}" if other == "," else "(?!)"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>\d*|{grouped}|{lakhs})"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<power>[eE][-+]?\d{{1,3}})?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """The text without invisible marks, and with single spaces between its words only."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """What two spellings share when they differ only in case or spacing."""
    return _SPACE_OUTSIDE_NUMBERS.sub("", tidy(text).translate(_NARROW).casefold())


def plain(cell: object) -> Value:
    """A cell as an int, a float that is not whole, or text. A missing one is the empty text."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, Integral | np.bool_):
        return int(cell) if abs(int(cell)) < 1e300 else "inf"
    if isinstance(cell, Real | Decimal):
        # Through its digits, so that a 32-bit 0.1 is 0.1.
        number = float(str(cell)) if isinstance(cell, np.floating | Decimal) else float(cell)
        if not math.isfinite(number):
            return "" if math.isnan(number) else str(number)
        return int(number) if number.is_integer() else number
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "backslashreplace")
    return "" if cell is None else str(cell)


@lru_cache(maxsize=4096)
def parse_number(text: str, mark: str) -> Number | None:
    """The number that `text` spells with this decimal mark, if it spells one."""
    match = _NUMBER[mark].fullmatch(tidy(text).translate(_NARROW)) if len(text) < 300 else None
    if not match:
        return None
    whole = match["sign"] + ("".join(filter(str.isdigit, match["whole"])) or "0")
    if not match["fraction"] and not match["power"]:
        return int(whole)
    number = plain(float(f"{whole}.{match['fraction'] or 0}{match['power'] or ''}"))
    return None if isinstance(number, str) else number


def meaning(value: Value, mark: str = ".") -> Value:
    """The number that a value stands for, or else its folded text. Equal meanings are one state."""
    if not isinstance(value, str):
        return value
    number = parse_number(value, mark)
    if number is None:
        number = parse_number(value, "," if mark == "." else ".")
    return TRUTH.get(fold(value), fold(value)) if number is None else number


def truth(value: object) -> int | None:
    """1 or 0 for a spelling of yes or no, such as TRUE or 0.0; else None."""
    meant = meaning(plain(value))
    return int(meant) if meant in (0, 1) else None


def is_missing(value: Value) -> bool:
    return isinstance(value, str) and fold(value) in _MISSING


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not fold(cell))


def listed(values: Iterable[object], most: int = 6) -> str:
    """A few values for a one-line message."""
    shown = [text if len(text) <= 40 else text[:39] + "…" for text in map(repr, values)]
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")


class StateIndex:
    """Finds values among the states of one variable: as spelled, then trimmed, then by meaning."""

    def __init__(self, variable: Name, states: Sequence[State]) -> None:
        self._variable, self._states = variable, states
        self._spelled: dict[Value, list[int]] = {}
        self._meant: dict[Value, list[int]] = {}
        for index, state in enumerate(map(plain, states)):
            self._spelled.setdefault(state, []).append(index)
            self._meant.setdefault(meaning(state), []).append(index)

    def find(self, value: Value, mark: str = ".") -> int | None:
        found = (
            self._spelled.get(value)
            or self._spelled.get(tidy(str(value)))
            or self._meant.get(meaning(value, mark), [])
        )
        if len(found) > 1:
            raise InputError(
                f"{value!r} could be any of the states {listed(self._states[i] for i in found)} "
                f"of {self._variable!r}; spell it exactly as one of them"
            )
        return found[0] if found else None


def find_state(variable: Name, states: Sequence[State], value: object) -> int:
    """The index of `value` among `states`: an exact match, else one up to case, spacing and 1/TRUE/Yes."""
    for position, state in enumerate(states):
        if type(state) is type(value) and state == value:
            return position
    index = StateIndex(variable, states).find(plain(value))
    if index is None:
        raise unknown(f"state of {variable!r}", value, states)
    return index
