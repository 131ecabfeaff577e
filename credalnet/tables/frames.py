"""Tables with typed columns: pandas and Polars frames, and Parquet and Stata files."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.tables import limits
from credalnet.tables.request import Request
from credalnet.tables.tally import SAMPLE_ROWS, Column, Tally, encode
from credalnet.tables.values import meaning

BLOCK_ROWS = 2**18
_STATA_MISSING_FROM = 2_147_483_621


def _add_blocks(
    tally: Tally, blocks: Iterable[list[Any]], convert: Callable[[Any], Column], request: Request
) -> Tally:
    """Adds blocks of series. Numeric weights may all differ, so they are not searched for repeats."""
    done = 0
    for block in blocks:
        size = len(block[0])
        weights = block[-1].to_numpy() if request.count is not None else None
        if (
            weights is not None
            and weights.ndim == 1
            and weights.dtype.kind in "iuf"
            and not np.isnan(weights).any()
        ):
            columns = [*map(convert, block[:-1]), Column(weights, np.arange(size))]
        else:
            columns = list(map(convert, block))
        tally.add(columns, range(done + 1, done + size + 1))
        done += size
    return tally


def _nested(name: object) -> InputError:
    return InputError(
        f"column {name!r} holds lists or other objects; give it one number or label in each row"
    )


def _pandas_column(series: Any) -> Column:
    import pandas as pd

    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    try:
        codes, values = (series.cat.codes, series.cat.categories) if categorical else pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise _nested(series.name) from None
    # A missing value has the code -1, which becomes the last.
    codes = np.asarray(codes, np.intp) % (len(values) + 1)
    cells = values.to_numpy() if values.dtype.kind == "f" else values
    return Column([*cells, None], codes, categorical, categorical and bool(series.cat.ordered))


def read_pandas(frame: Any, request: Request) -> Tally:
    if frame.ndim == 1:  # such as the result of value_counts
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels and request.matches(levels).keys() - request.matches(frame.columns).keys():
        frame = frame.reset_index(levels)
    tally = Tally(request, list(frame.columns), "row")
    if request.count is None and len(tally.positions) < frame.shape[1]:
        tally.sample = frame.head(SAMPLE_ROWS).to_numpy(object).tolist()
    series = [frame.iloc[:, position] for position in tally.positions]
    starts = range(0, len(frame), BLOCK_ROWS)
    blocks = ([one.iloc[start : start + BLOCK_ROWS] for one in series] for start in starts)
    return _add_blocks(tally, blocks, _pandas_column, request)


def _polars_column(series: Any) -> Column:
    import polars as pl

    if series.dtype.is_nested() or series.dtype == pl.Object:
        raise _nested(series.name)
    if ordered := series.dtype == pl.Enum:
        values, codes = series.dtype.categories, series.to_physical()
    else:
        if series.dtype in (pl.Categorical, pl.Null):  # the order of its categories is that of arrival
            series = series.cast(pl.String)
        values, codes = series.drop_nulls().unique().sort(), series.rank("dense") - 1
    cells = values.to_numpy() if values.dtype.is_float() else values.to_list()
    return Column([*cells, None], codes.cast(pl.Int64).fill_null(len(values)).to_numpy(), ordered, ordered)


def read_polars(frame: Any, request: Request) -> Tally:
    if not hasattr(frame, "iter_slices"):
        raise InputError(f"a Polars {type(frame).__name__} is not a table; collect it into a DataFrame")
    tally = Tally(request, frame.columns, "row")
    tally.sample = frame.head(SAMPLE_ROWS).rows()
    blocks = ([part.to_series(i) for i in tally.positions] for part in frame.iter_slices(BLOCK_ROWS))
    return _add_blocks(tally, blocks, _polars_column, request)


def read_parquet(file: io.BufferedReader, request: Request) -> Tally:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow; run pip install 'credalnet[parquet]', or save the table as CSV"
        ) from None
    source = parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
    header = source.schema_arrow.names
    tally = Tally(request, header, "row")
    names = [header[position] for position in tally.positions]
    for group in map(source.metadata.row_group, range(source.num_row_groups)):
        require_at_most(
            group.total_byte_size,
            limits.MAX_UNPACKED_ROW_GROUP_BYTES,
            "the unpacked size in bytes of a row group",
            "write the file with smaller row groups",
        )
    if request.count is None and len(names) < len(header):
        for batch in source.iter_batches(SAMPLE_ROWS):
            tally.sample = batch.to_pandas(ignore_metadata=True).to_numpy(object).tolist()
            break

    def column(series: Any) -> Column:
        # An unordered dictionary lists its values as they came, so it says no more than the rows do.
        result = _pandas_column(series)
        return result._replace(categorical=result.ordered or (result.categorical and from_pandas))

    from_pandas = source.schema_arrow.pandas_metadata is not None
    batches = source.iter_batches(BLOCK_ROWS, columns=names)
    blocks = ([batch[name].to_pandas().rename(name) for name in names] for batch in batches)
    return _add_blocks(tally, blocks, column, request)


def read_stata(file: io.BufferedReader, request: Request) -> Tally:
    import pandas as pd

    reader = pd.read_stata(file, iterator=True, convert_categoricals=False, convert_dates=False)
    with reader:
        header = list(reader.variable_labels())
        tally = Tally(request, header, "row")
        # pandas' own conversion fails on labels that repeat and varies by block when some are absent, and
        # it has no public way to tell which set of labels a variable uses.
        sets = reader.value_labels()
        labels = {name: sets.get(key, {}) for name, key in zip(header, reader._lbllist, strict=True)}
        labels.pop(header[tally.positions[-1]] if request.count is not None else "", None)

        def blocks() -> Iterator[list[Any]]:
            while len(part := _next_rows(reader, max(1, 8 * BLOCK_ROWS // len(header)))):
                tally.sample = tally.sample or part.head(SAMPLE_ROWS).to_numpy(object).tolist()
                yield [part.iloc[:, position] for position in tally.positions]

        return _add_blocks(tally, blocks(), lambda one: _labelled(one, labels.get(one.name, {})), request)


def _next_rows(reader: Any, rows: int) -> Any:
    try:
        return reader.read(rows)
    except StopIteration:
        return ()


def _labelled(series: Any, labels: Mapping[int, str]) -> Column:
    """A Stata variable under its value labels. Their order counts when every value has one."""
    column = _pandas_column(series)
    labels = {int(code): text for code, text in sorted(labels.items()) if code < _STATA_MISSING_FROM}
    if not labels:
        return column
    known = list(labels.values())
    if {meaning(text) for text in known} == {0, 1}:  # 1 = yes, 2 = no does not put yes below no
        known.sort(key=meaning)
    cells = [labels.get(value, value) for value in column.values]
    complete = all(value is None or value in labels for value in column.values)
    merged = encode([*known, *cells])
    return Column(merged.values, merged.codes[len(known) :][column.codes], complete, complete)
