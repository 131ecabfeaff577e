"""Splits a regular block of delimited text with array operations, many times faster than row by row."""

from collections.abc import Container, Sequence

import numpy as np

from credalnet.tables.collector import Column
from credalnet.tables.counts import renumber, representatives
from credalnet.tables.spans import Spans
from credalnet.tables.values import is_blank

_QUOTE, _NEWLINE = b'"\n'
_LONGEST_CELL = 96
_MASKS = np.array([256**length - 1 for length in range(9)], np.uint64)


def scan(
    block: str, delimiter: str, width: int, positions: Sequence[int], measured: Container[int] = ()
) -> list[Column] | None:
    """The columns at `positions`, or None unless every line is one well-quoted row of `width` cells.

    Those at the positions `measured` are not searched for repeats.
    """
    if not delimiter.isascii() or delimiter == " ":
        return None
    raw = block.encode("utf-8", "surrogateescape") + bytes(8)
    data = np.frombuffer(raw, np.uint8)
    is_newline = data == _NEWLINE
    is_end = is_newline | (data == ord(delimiter))
    ends: np.ndarray = np.flatnonzero(is_end)
    if '"' in block:
        quotes = np.flatnonzero(data == _QUOTE)
        outside = np.concatenate([quotes[::2][quotes[::2] > 0] - 1, quotes[1::2] + 1])
        if len(quotes) % 2 or not (is_end[outside] | (data[outside] == _QUOTE)).all():
            return None
        ends = ends[~np.logical_xor.accumulate(data == _QUOTE)[ends]]
    rows = np.count_nonzero(is_newline)
    if len(ends) != rows * width or not is_newline[ends[width - 1 :: width]].all():
        return None
    ends = ends.reshape(rows, width)
    line_starts = np.concatenate([[0], ends[:-1, -1] + 1])
    columns = []
    for position in positions:
        starts = ends[:, position - 1] + 1 if position else line_starts
        lengths = ends[:, position] - starts
        if lengths.max() > _LONGEST_CELL:
            return None
        if position in measured:
            codes = first = np.arange(rows)
        else:
            codes, size = _number_cells(raw, starts, lengths)
            first = representatives(codes, size)
        cells = Spans(data, starts[first], lengths[first], '"' in block)
        columns.append(Column(cells if position in measured and block.isascii() else cells.texts, codes))
    if all(any(map(is_blank, column.values)) for column in sorted(columns, key=lambda c: len(c.values))):
        blank = [np.array([is_blank(value) for value in column.values])[column.codes] for column in columns]
        for row in np.flatnonzero(np.logical_and.reduce(blank)):
            line = raw[line_starts[row] : ends[row, -1]].decode("utf-8", "surrogateescape")
            if is_blank(line.replace(delimiter, "").replace('"', "")):
                return None
    return columns


def _number_cells(raw: bytes, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, int]:
    """Gives equal cells equal codes, comparing eight bytes at a time."""
    if (lengths == 1).all():
        return renumber(np.frombuffer(raw, np.uint8)[starts])
    words = np.ndarray(len(raw) - 7, "<u8", raw, strides=(1,))
    codes, size = renumber(words[starts] & _MASKS[np.minimum(lengths, 8)])
    for offset in range(8, lengths.max(), 8):
        if size == len(starts):
            break
        word = words[np.minimum(starts + offset, len(words) - 1)] & _MASKS[np.clip(lengths - offset, 0, 8)]
        if (word != word[representatives(codes, size)][codes]).any():
            more, kinds = renumber(word)
            codes, size = renumber(codes * kinds + more)
    return codes, size
