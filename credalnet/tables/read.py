"""The one way in for a table, whatever form it has."""

import io
import os
import re
import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from credalnet.errors import CredalNetError, DataWarning, InputError
from credalnet.limits import Deadline, require_at_most
from credalnet.names import Name, State
from credalnet.signals import reraise_if_callers
from credalnet.tables import arrow, frames, labelled, limits
from credalnet.tables.collector import Collector
from credalnet.tables.counts import GAP, Counts, recode
from credalnet.tables.gaps import Gap, describe, rows_to_drop, share
from credalnet.tables.request import Request, as_tuple, declared_states
from credalnet.tables.rows import Rows
from credalnet.tables.text import read_text
from credalnet.tables.values import listed, meaning, plain, tidy

_SIGNATURES = {
    "Excel": rb"PK\x03\x04",
    "Parquet": rb"PAR1\x15",
    "Arrow": rb"ARROW1\x00\x00",
    # Before version 117: the version, the byte order, a file type of 1 and a zero.
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
}
_READSTAT = {"SPSS": "sav", "SAS transport": "xport", "SAS": "sas7bdat"}
# pandas swaps the process's warning filters for a moment here and there, and two threads would mix them up.
_USING_PANDAS = threading.RLock()
_TO_PANDAS = ("compute", "toPandas", "to_pandas", "to_dataframe", "to_table", "df")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password; save it as .xlsx without one",
    b"\x1f\x8b": "compressed; unpack it first",
    b"BZh9": "compressed; unpack it first",
    b"\xfd7zXZ": "compressed; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed; unpack it first",
    b"**COMPRESSED**": "a SAS CPORT file; save it as .sas7bdat or .xpt",
    bytes(12) + b"\xc2\xea\x81\x63": "a SAS catalog of formats; give the .sas7bdat table beside it",
    b"FEA1": "an old Feather file; save it again, or as Parquet",
    b"SQLite format 3": "a database; query it into a frame, or export the table as CSV",
    b"%PDF": "a PDF; save the table as CSV",
}


def read_table(
    source: object,
    columns: Iterable[Name],
    *,
    optional: Iterable[Name] = (),
    count: Name | None = None,
    states: Mapping[Name, Sequence[State]] | None = None,
    drop_missing: bool = False,
    keep_missing: bool | None = False,
    missing: Iterable[State] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    deadline: Deadline | None = None,
) -> Counts:
    """Reads `columns`, and those of `optional` that are present, and counts the distinct rows.

    `source` is the path of a CSV, TSV, Excel, Parquet, Arrow, Stata, SPSS or SAS file, a pandas, Polars or
    Arrow frame, or a `Counts`.
    `count` names the column of counts or weights, if rows are not individuals. `states` lists
    the states of some columns in order. Rows with missing values are an error unless `drop_missing`, or
    `keep_missing`, which gives a gap the code -1 (None is as False, for a caller that cannot use gaps).
    `missing` lists further codes for missing values, such as 99.
    `encoding`, `sheet` and `decimal` ("." or ",") settle what a file leaves open.
    """
    request = _request(
        columns,
        optional,
        count,
        states,
        drop_missing,
        keep_missing,
        missing,
        encoding,
        sheet,
        decimal,
        deadline,
    )
    return _select(source, request) if isinstance(source, Counts) else _read(source, request)


def read_rows(source: object, columns: Iterable[Name], **options: Any) -> Rows:
    """Reads as `read_table` does, with its options, but keeps each row and allows any number of values."""
    request = replace(_request(columns, **options), by_row=True)
    if not isinstance(source, Counts):
        return _read(source, request)
    table = _select(source, request)
    cells = dict(zip(table.columns, table.codes.T, strict=True))
    return Rows(cells, table.states, table.ordered, table.weights, table.notes)


def _request(
    columns: Iterable[Name],
    optional: Iterable[Name] = (),
    count: Name | None = None,
    states: Mapping[Name, Sequence[State]] | None = None,
    drop_missing: bool = False,
    keep_missing: bool | None = False,
    missing: Iterable[State] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    deadline: Deadline | None = None,
) -> Request:
    required = as_tuple(columns, "columns")
    extra = tuple(name for name in as_tuple(optional, "optional") if name not in required)
    if not required and not extra:
        raise InputError("no column was asked for; name at least one")
    if count is not None and as_tuple([count], "count")[0] in required:
        raise InputError(f"column {count!r} cannot be both a variable and the count; name another count")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {listed([decimal])}")
    declared = declared_states(states, required + extra)
    extra = tuple(name for name in extra if name != count)
    codes = frozenset(meaning(plain(code)) for code in as_tuple(missing, "missing"))
    if keep_missing and drop_missing:
        raise InputError("rows with gaps are either kept or dropped; give keep_missing or drop_missing")
    return Request(
        required,
        extra,
        count,
        declared,
        drop_missing,
        decimal,
        deadline or Deadline(None),
        codes,
        keep_missing,
        encoding=encoding,
        sheet=sheet,
    )


def _read(source: object, request: Request) -> Any:
    result = _collect(source, request).finish()
    for message in request.warnings:
        warnings.warn(message, DataWarning, stacklevel=3)
    return result


def _select(table: Counts, request: Request) -> Counts:
    if request.missing:
        raise InputError("these counts are already read; give missing to the call that reads the table")
    request = replace(request, count=None)
    found = {name: table.columns[i] for name, i in request.locate(table.columns).items()}
    renamed = replace(
        table,
        columns=tuple(found),
        states={name: table.states[old] for name, old in found.items()},
        codes=table.codes[:, [table.columns.index(old) for old in found.values()]],
    )
    holes = zip(found, renamed.codes.T == GAP, strict=True)
    gaps = [Gap(name, rows, f"row {rows.argmax() + 1}") for name, rows in holes if rows.any()]
    rows = np.ones(len(table.weights))
    if (dropped := rows_to_drop(gaps, rows, "fill them in", request)) is not None:
        note = f"dropped {share(dropped, rows, table.weights)}: {describe(gaps, rows)}"
        warnings.warn(note, DataWarning, stacklevel=3)
        renamed = replace(
            renamed,
            codes=renamed.codes[~dropped],
            weights=table.weights[~dropped],
            notes=(*table.notes, note),
        )
    ordered = frozenset(name for name, old in found.items() if old in table.ordered or name in request.states)
    return recode(renamed, {name: request.states.get(name, renamed.states[name]) for name in found}, ordered)


def _collect(source: object, request: Request) -> Collector:
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(os.fsdecode(source))
        if "\n" in path or "\0" in path:
            raise InputError("the table must be a path or a frame, not the text itself; save it to a file")
        try:
            with open(path, "rb") as file:
                return _read_file(file, path, request)
        except OSError as error:
            reraise_if_callers(error)
            raise InputError(f"cannot read the table {path!r}: {error.strerror}; check the path") from None
        except UnicodeError:
            raise InputError(f"{path!r} is not a valid path; check its characters") from None
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pandas" in libraries and hasattr(source, "iloc"):
        with _USING_PANDAS:
            return frames.read_pandas(source, request)
    if "polars" in libraries:
        return frames.read_polars(source, request)
    if "pyarrow" in libraries and hasattr(source, "column_names"):
        with _USING_PANDAS:
            return arrow.read_arrow(source, request)
    library = type(source).__module__.partition(".")[0]
    if call := next((name for name in _TO_PANDAS if hasattr(type(source), name)), None):
        raise InputError(
            f"the table is a {library} {type(source).__name__}, which is not read as it is; bring it into "
            f"memory with .{call}(), after reducing it to counts if it is large"
        )
    raise InputError(
        f"the table must be a path or a pandas, Polars or Arrow frame, not a {type(source).__name__}"
        + f" of {library}" * (library != "builtins")
    )


def _read_file(file: io.BufferedReader, path: str, request: Request) -> Collector:
    """Goes by what the file starts with, because its extension is often wrong."""
    size, start = os.fstat(file.fileno()).st_size, file.peek(512)[:512]
    require_at_most(
        size, limits.MAX_FILE_BYTES, f"the size in bytes of {path!r}", "reduce it to counts first"
    )
    for signature, what in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"{path!r} is {what}")
    if b"SPSS PORT FILE" in start[:200]:
        raise InputError(f"{path!r} is an SPSS portable file; save it as .sav")
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), None)
    if kind is None:
        if not (path.lower().endswith(".dta") and b"\0" in start):
            return read_text(file, start, request)
        kind = "Stata"
    try:
        if kind == "Excel":
            from credalnet.tables.excel import read_workbook

            return read_workbook(file, size, request)
        reader = {"Parquet": arrow.read_parquet, "Arrow": arrow.read_arrow_file, "Stata": labelled.read_stata}
        with _USING_PANDAS:
            if kind in _READSTAT:
                return labelled.read_with_readstat(path, _READSTAT[kind], request)
            return reader[kind](file, request)
    except CredalNetError:
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file, and many of them
        reraise_if_callers(error)
        cause = tidy(str(error))[:100] or type(error).__name__
        advice = "name its encoding (--encoding)" if re.search("encod|codec", cause) else "save it again"
        raise InputError(f"{path!r} is not a readable {kind} file ({cause}); {advice}") from error
