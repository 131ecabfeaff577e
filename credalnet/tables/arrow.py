"""Parquet and Arrow files, and Arrow tables."""

import base64
import io
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.tables import frames, limits
from credalnet.tables.collector import SAMPLE_ROWS, Collector, Column
from credalnet.tables.request import Request
from credalnet.tables.rows import collector


def _pyarrow() -> Any:
    try:
        import pyarrow
    except ImportError:
        raise InputError(
            "reading Parquet or Arrow needs pyarrow; run pip install 'credalnet[parquet]', or save the table "
            "as CSV"
        ) from None
    return pyarrow


def read_parquet(file: io.BufferedReader, request: Request) -> Collector:
    pyarrow = _pyarrow()
    from pyarrow import parquet

    source = parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
    schema = source.schema_arrow
    table = collector(request, schema.names, "row")
    names = [schema.names[position] for position in table.positions]
    for group in map(source.metadata.row_group, range(source.num_row_groups)):
        require_at_most(
            group.total_byte_size,
            limits.MAX_UNPACKED_ROW_GROUP_BYTES,
            "the unpacked size in bytes of a row group",
            "write the file with smaller row groups",
        )
    if request.count is None and len(names) < len(schema.names):
        table.sample = _sample(next(source.iter_batches(SAMPLE_ROWS), None))
    if saved := (source.metadata.metadata or {}).get(b"ARROW:schema"):
        # The file says that such a column had an order, but keeps it only for categories that are text.
        written = pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(saved)))
        had_order = {field.name for field in written if getattr(field.type, "ordered", False)}
        lost = had_order - {field.name for field in schema if getattr(field.type, "ordered", False)}
        table.forget_order([position for position in table.positions if schema.names[position] in lost])
        coded = {field.name for field in written if pyarrow.types.is_dictionary(field.type)}
        table.mark_nominal([position for position in table.positions if schema.names[position] in coded])
    return _add_batches(table, schema, source.iter_batches(frames.BLOCK_ROWS, columns=names), request)


def read_arrow_file(file: io.BufferedReader, request: Request) -> Collector:
    source = _pyarrow().ipc.open_file(file)
    batches = map(source.get_batch, range(source.num_record_batches))
    return _add_batches(collector(request, source.schema.names, "row"), source.schema, batches, request, True)


def read_arrow(source: Any, request: Request) -> Collector:
    batches = source.to_batches(frames.BLOCK_ROWS) if hasattr(source, "to_batches") else [source]
    return _add_batches(collector(request, source.schema.names, "row"), source.schema, batches, request, True)


def _sample(batch: Any) -> list[Any]:
    return (
        []
        if batch is None
        else list(zip(*(each[:SAMPLE_ROWS].to_pylist() for each in batch.columns), strict=True))
    )


def _add_batches(
    table: Collector, schema: Any, batches: Iterable[Any], request: Request, whole_rows: bool = False
) -> Collector:
    fields = [schema.field(position) for position in table.positions]
    enums = {field.name: _enum_values(field) for field in fields}
    from_pandas = schema.pandas_metadata is not None

    def series(batch: Any) -> list[Any]:
        if whole_rows and not table.sample:
            table.sample = _sample(batch)
        return [_signed(batch[field.name]).to_pandas().rename(field.name) for field in fields]

    def column(one: Any) -> Column:
        if listed := enums[one.name]:
            return Column([*listed, None], _positions(listed, one), True, True)
        # An unordered dictionary lists its values as they came, so it says no more than the rows do.
        result = frames.pandas_column(one)
        return result._replace(categorical=result.ordered or (result.categorical and from_pandas))

    return frames.add_blocks(table, (series(batch) for batch in batches if len(batch)), column, request)


def _signed(array: Any) -> Any:
    """Polars indexes a dictionary without signs, which older versions of pyarrow cannot hand to pandas."""
    pyarrow, kind = _pyarrow(), array.type
    if pyarrow.types.is_dictionary(kind) and pyarrow.types.is_unsigned_integer(kind.index_type):
        indices = array.indices.cast(pyarrow.int64())
        return pyarrow.DictionaryArray.from_arrays(indices, array.dictionary, ordered=kind.ordered)
    return array


def _positions(listed: list[str], series: Any) -> np.ndarray:
    import pandas as pd

    return pd.Index(listed).get_indexer(series.astype(object)) % (len(listed) + 1)


def _enum_values(field: Any) -> list[str]:
    """Polars lists an Enum's values beside the column, each after its length in bytes and a semicolon."""
    metadata = field.metadata or {}
    text, values, at = metadata.get(b"_PL_ENUM_VALUES2") or metadata.get(b"_PL_ENUM_VALUES") or b"", [], 0
    while length := re.compile(rb"(\d+);").match(text, at):
        at = length.end() + int(length[1])
        values.append(text[length.end() : at].decode())
    return values
