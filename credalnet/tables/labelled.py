"""Stata, SPSS and SAS files."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from credalnet.limits import require_at_most
from credalnet.tables import frames, limits
from credalnet.tables.collector import SAMPLE_ROWS, Collector, Column
from credalnet.tables.dates import with_dates
from credalnet.tables.encodings import CodePage, known_encoding
from credalnet.tables.labels import Labels
from credalnet.tables.request import Request
from credalnet.tables.rows import collector
from credalnet.tables.values import Value, is_blank, plain

_STATA_MISSING_FROM = 2_147_483_621
_STATA_UNICODE_FROM = 118  # the format's version
_WIDTH = ".0123456789"  # after the name of a SAS format, which cannot end in a digit


def read_stata(file: io.BufferedReader, request: Request) -> Collector:
    from pandas.io.stata import StataReader

    class Undecoded(StataReader):
        """Gives a character for each byte, since pandas takes no encoding."""

        def _set_encoding(self) -> None:
            self._encoding = "latin-1"

    with Undecoded(file, convert_categoricals=False, convert_dates=False) as reader:
        names = list(reader.variable_labels())
        header, decoded = _stata_text(names, reader._format_version, request)
        table = collector(request, header, "row")
        rows = max(1, 8 * frames.BLOCK_ROWS // len(header))
        # Once it has read the labels, pandas no longer looks for long strings (strL).
        first = _next_rows(reader, rows)
        sets = reader.value_labels()
        # pandas' own conversion fails on labels that repeat and varies by block when some are absent, and
        # it has no public way to tell which set of labels or which format a variable uses.
        labels = {}
        for position in table.positions:
            given = sets.get(reader._lbllist[position], {})
            texts = _texts(
                {code: decoded(text) for code, text in given.items() if code < _STATA_MISSING_FROM}
            )
            labels[position] = Labels(with_dates(texts, "dta", reader._fmtlist[position]))
        table.label(labels)

        def blocks(part: Any) -> Iterator[list[Any]]:
            while len(part):
                table.sample = table.sample or part.head(SAMPLE_ROWS).to_numpy(object).tolist()
                yield [part.iloc[:, position] for position in table.positions]
                part = _next_rows(reader, rows)

        def column(series: Any) -> Column:
            found = frames.pandas_column(series)
            if isinstance(found.values, np.ndarray):
                return found
            return Column([decoded(v) if isinstance(v, str) else v for v in found.values], found.codes)

        return frames.add_blocks(table, blocks(first), column, request)


def _stata_text(names: list[str], version: int, request: Request) -> tuple[list[str], Callable[[str], str]]:
    """The header, and what decodes other text. Stata 14 brought UTF-8, but keeps older bytes as they are."""
    pages, encoding = CodePage(request), known_encoding(request.encoding)

    def unicode(text: str) -> str:
        content = text.encode("latin-1")
        if encoding is None:
            return content.decode("utf-8", "surrogateescape")
        if version >= _STATA_UNICODE_FROM:
            with suppress(UnicodeError):
                return content.decode("utf-8")
        return content.decode(encoding)

    return pages.header([*map(unicode, names)]), lambda text: pages.cell(unicode(text))


def _next_rows(reader: Any, rows: int) -> Any:
    try:
        return reader.read(rows)
    except StopIteration:
        return ()


def _texts(labels: dict[Any, str]) -> dict[Value, str]:
    return {plain(code): text for code, text in labels.items() if not is_blank(text) and plain(code) != ""}


def read_with_readstat(path: str, kind: str, request: Request) -> Collector:
    """`kind` is "sav", "xport" or "sas7bdat". The columns are read whole, as the library has no stream."""
    import pyreadstat

    read, options = getattr(pyreadstat, f"read_{kind}"), dict[str, Any](encoding=request.encoding)
    options["disable_datetime_conversion"] = True  # one number that is no date would stop it
    if kind == "sav":
        options["user_missing"] = True  # so that a message can show the code
    about = read(path, metadataonly=True, **options)[1]
    table = collector(request, about.column_names, "row")
    names = [about.column_names[position] for position in table.positions]
    what, advice = "the number of cells in the columns to read", "save the table as Parquet or CSV"
    most_rows = limits.MAX_WHOLE_CELLS // len(names)
    require_at_most((about.number_rows or 0) * len(names), limits.MAX_WHOLE_CELLS, what, advice)
    # Only a stated length is set aside at once. Without one, the limit has to stop the reading.
    frame = read(path, usecols=names, row_limit=0 if about.number_rows else most_rows + 1, **options)[0]
    require_at_most(frame.size, limits.MAX_WHOLE_CELLS, what, advice)
    table.sample = read(path, row_limit=SAMPLE_ROWS, **options)[0].to_numpy(object).tolist()
    texts = about.variable_value_labels if kind == "sav" else _sas_labels(path, about, names, request)
    labels = {}
    for position, name in zip(table.positions, names, strict=True):
        ranges = [(each["lo"], each["hi"]) for each in about.missing_ranges.get(name, ())]
        codes = frozenset(plain(low) for low, high in ranges if low == high)
        named = with_dates(_texts(texts.get(name, {})), kind, about.original_variable_types.get(name) or "")
        labels[position] = Labels(named, codes, [r for r in ranges if r[0] != r[1]])
    table.label(labels)
    return frames.add_blocks(
        table, frames.sliced([frame[name] for name in names]), frames.pandas_column, request
    )


def _sas_labels(path: str, about: Any, names: list[str], request: Request) -> dict[str, dict[Any, str]]:
    """SAS keeps labels in a catalog of formats beside the table."""
    import pyreadstat

    formats = {name: (about.original_variable_types.get(name) or "").rstrip(_WIDTH) for name in names}
    folder = os.path.dirname(path)
    for catalog in (os.path.splitext(path)[0] + ".sas7bcat", os.path.join(folder, "formats.sas7bcat")):
        if any(formats.values()) and os.path.isfile(catalog):
            sets = pyreadstat.read_sas7bcat(catalog, encoding=request.encoding)[1].value_labels
            sets = {key.upper().rstrip(_WIDTH): own for key, own in sets.items()}
            if found := {name: sets[key.upper()] for name, key in formats.items() if key.upper() in sets}:
                request.notes.append(f"the labels come from {catalog!r}")
                return found
    return {}
