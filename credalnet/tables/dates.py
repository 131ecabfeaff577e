"""Dates and times in Stata, SPSS and SAS files: numbers, with a format that says what they count."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timedelta

from credalnet.tables.values import Value, plain

Reading = Callable[[float], object]

_GREGORIAN, _SIXTY = datetime(1582, 10, 14), datetime(1960, 1, 1)


def _time_of_day(seconds: float) -> str:
    """Or a duration, whose hours go past 24."""
    hours, rest = divmod(timedelta(seconds=abs(seconds)), timedelta(hours=1))
    return f"{'-' * (seconds < 0)}{hours:02}:{(datetime.min + rest).time().isoformat()[3:]}"


def _period(each_year: int) -> Reading:
    def first_day(number: float) -> datetime:
        years, part = divmod(math.floor(number), each_year)
        if each_year == 52:
            return datetime(1960 + years, 1, 1) + timedelta(weeks=part)
        return datetime(1960 + years, 1 + part * 12 // each_year, 1)

    return first_day


def _day(days: float) -> datetime:
    return _SIXTY + timedelta(days=math.floor(days))


# Stata's %tC counts leap seconds, so it stays a number, as do its years.
_STATA: dict[str, Reading] = {
    "%-?t?d.*": _day,
    "%-?tc.*": lambda milliseconds: _SIXTY + timedelta(milliseconds=milliseconds),
    **{f"%-?t{letter}.*": _period(parts) for letter, parts in zip("wmqh", (52, 12, 4, 2), strict=True)},
}
_SPSS: dict[str, Reading] = {
    "[AEJS]?DATE|MOYR|QYR|WKYR": lambda seconds: (_GREGORIAN + timedelta(seconds=seconds)).date(),
    "DATETIME|YMDHMS": lambda seconds: _GREGORIAN + timedelta(seconds=seconds),
    "[DM]?TIME": _time_of_day,
}
_SAS: dict[str, Reading] = {
    "DATE|WEEKDAT[EX]|WORDDAT[EX]|MONYY|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA": _day,
    "DTDATE|DATETIME|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN]": lambda seconds: _SIXTY + timedelta(seconds=seconds),
    "TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM": _time_of_day,
}
_FORMATS = {"dta": _STATA, "sav": _SPSS, "xport": _SAS, "sas7bdat": _SAS}


class _Dates(Mapping[Value, str]):
    """Gives every number its date as a label, but lists only the labels that the file has."""

    def __init__(self, texts: Mapping[Value, str], reading: Reading) -> None:
        self._texts, self._reading = texts, reading

    def __getitem__(self, code: Value) -> str:
        if code in self._texts or isinstance(code, str):
            return self._texts[code]
        try:
            return str(plain(self._reading(code)))
        except (OverflowError, ValueError):  # such as 99999999, for a date that is not known
            raise KeyError(code) from None

    def __iter__(self) -> Iterator[Value]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

    def __bool__(self) -> bool:
        return True


def with_dates(texts: Mapping[Value, str], kind: str, shown_as: str) -> Mapping[Value, str]:
    """The labels of a column that has the format `shown_as`, in a file of this kind."""
    for pattern, reading in _FORMATS[kind].items():
        if re.fullmatch(rf"({pattern})[\d.]*", shown_as, 0 if kind == "dta" else re.IGNORECASE):
            return _Dates(texts, reading)
    return texts
