"""Cells that stay in a block's bytes until they are needed as text, which most numbers never are."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

_NEWLINE = ord("\n")
_EXACT_DIGITS = 15  # a float holds such a whole number exactly, so one division rounds it correctly


class Spans(Sequence[str]):
    def __init__(self, data: np.ndarray, starts: np.ndarray, lengths: np.ndarray, quoted: bool) -> None:
        self._data, self._starts, self._lengths, self._quoted = data, starts, lengths, quoted

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or "texts" in vars(self):
            return self.texts[index]
        start = self._starts[index]
        return _unquoted(
            self._data[start : start + self._lengths[index]].tobytes().decode("utf-8", "surrogateescape")
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.texts)

    @cached_property
    def texts(self) -> list[str]:
        """Decoded in one go, because a column of weights has as many cells as it has rows."""
        starts, lengths = self._starts, self._lengths
        stops = np.cumsum(lengths + 1)
        joined = self._data[np.arange(stops[-1]) + np.repeat(starts + lengths + 1 - stops, lengths + 1)]
        joined[stops - 1] = _NEWLINE
        cells = joined[:-1].tobytes().decode("utf-8", "surrogateescape").split("\n")
        return list(map(_unquoted, cells)) if self._quoted else cells

    def led_by_zero(self) -> list[str]:
        """The first cells that start with a zero and another digit."""
        starts = self._starts + (self._data.take(self._starts, mode="clip") == ord('"'))
        first, second = (self._data.take(starts + offset, mode="clip") for offset in (0, 1))
        found = np.flatnonzero((first == ord("0")) & (second - np.uint8(ord("0")) < 10))
        return [self[index] for index in found[:10].tolist()]

    def short_numbers(self, mark: str) -> tuple[np.ndarray, np.ndarray] | None:
        """The value of each cell such as -12.5 and NaN for the others, and how many decimals each has.

        None if many are something else.
        """
        plain = self._lengths <= _EXACT_DIGITS
        if plain.mean() < 0.8:
            return None
        negative = self._data[self._starts] == ord("-")
        whole, digits, decimals, marks = np.zeros(len(self)), *np.zeros((3, len(self)), np.int8)
        for offset in range(min(int(self._lengths.max()), _EXACT_DIGITS)):
            byte, inside = self._data.take(self._starts + offset, mode="clip"), offset < self._lengths
            digit = byte - np.uint8(ord("0"))
            is_digit, is_mark = inside & (digit < 10), inside & (byte == ord(mark))
            whole = np.where(is_digit, 10 * whole + digit, whole)
            digits += is_digit
            decimals += is_digit & (marks > 0)
            marks += is_mark
        plain &= (digits > 0) & (marks < 2) & (digits + marks + negative == self._lengths)
        if plain.mean() < 0.8:
            return None
        numbers = np.where(negative, -whole, whole) / (10 ** np.arange(_EXACT_DIGITS + 1))[decimals]
        return np.where(plain, numbers, np.nan), decimals


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if cell.startswith('"') else cell
