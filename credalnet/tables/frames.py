"""Tables with typed columns: pandas and Polars frames, and Parquet and Stata files."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from credalnet.errors import InputError
from credalnet.limits import require_at_most
from credalnet.tables import limits
from credalnet.tables.collector import SAMPLE_ROWS, Collector, Column
from credalnet.tables.labels import Labels
from credalnet.tables.request import Request
from credalnet.tables.rows import collector

BLOCK_ROWS = 2**18
_STATA_MISSING_FROM = 2_147_483_621


def _add_blocks(
    table: Collector, blocks: Iterable[list[Any]], convert: Callable[[Any], Column], request: Request
) -> Collector:
    """Adds blocks of series. Weights and measurements are not searched for repeats."""
    done = 0
    for block in blocks:
        size, columns = len(block[0]), []
        for index, series in enumerate(block):
            many = table.measures(index) or (request.count is not None and index == len(block) - 1)
            numbers = series.to_numpy() if many else None
            if numbers is not None and numbers.ndim == 1 and numbers.dtype.kind in "iuf":
                columns.append(Column(numbers, np.arange(size)))
            else:
                columns.append(convert(series))
        table.add(columns, range(done + 1, done + size + 1))
        done += size
    return table


def _nested(name: object) -> InputError:
    return InputError(
        f"column {name!r} holds lists or other objects; give it one number or label in each row"
    )


def _then_missing(values: Any) -> Sequence[Any] | np.ndarray:
    """The values and then a missing one, as an array if they are numbers that floats hold exactly."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return np.append(values, values.dtype.type("nan"))
    if (
        isinstance(values, np.ndarray)
        and values.dtype.kind in "iu"
        and np.abs(values.astype(float)).max(initial=0) < 1e15
    ):
        return np.append(values, np.nan)
    return [*values, None]


def _pandas_column(series: Any) -> Column:
    import pandas as pd

    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    try:
        codes, values = (series.cat.codes, series.cat.categories) if categorical else pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise _nested(series.name) from None
    # A missing value has the code -1, which becomes the last.
    codes = np.asarray(codes, np.intp) % (len(values) + 1)
    ordered = categorical and bool(series.cat.ordered)
    return Column(
        _then_missing(values.to_numpy() if values.dtype.kind in "iuf" else values),
        codes,
        categorical,
        ordered,
    )


def read_pandas(frame: Any, request: Request) -> Collector:
    if frame.ndim == 1:  # such as the result of value_counts
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels and request.matches(levels).keys() - request.matches(frame.columns).keys():
        frame = frame.reset_index(levels)
    table = collector(request, list(frame.columns), "row")
    if request.count is None and len(table.positions) < frame.shape[1]:
        table.sample = frame.head(SAMPLE_ROWS).to_numpy(object).tolist()
    series = [frame.iloc[:, position] for position in table.positions]
    starts = range(0, len(frame), BLOCK_ROWS)
    blocks = ([one.iloc[start : start + BLOCK_ROWS] for one in series] for start in starts)
    return _add_blocks(table, blocks, _pandas_column, request)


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
    cells = values.to_numpy() if values.dtype.is_float() or values.dtype.is_integer() else values.to_list()
    return Column(
        _then_missing(cells), codes.cast(pl.Int64).fill_null(len(values)).to_numpy(), ordered, ordered
    )


def read_polars(frame: Any, request: Request) -> Collector:
    if not hasattr(frame, "iter_slices"):
        raise InputError(f"a Polars {type(frame).__name__} is not a table; collect it into a DataFrame")
    table = collector(request, frame.columns, "row")
    table.sample = frame.head(SAMPLE_ROWS).rows()
    blocks = ([part.to_series(i) for i in table.positions] for part in frame.iter_slices(BLOCK_ROWS))
    return _add_blocks(table, blocks, _polars_column, request)


def read_parquet(file: io.BufferedReader, request: Request) -> Collector:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow; run pip install 'credalnet[parquet]', or save the table as CSV"
        ) from None
    source = parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
    header = source.schema_arrow.names
    table = collector(request, header, "row")
    names = [header[position] for position in table.positions]
    for group in map(source.metadata.row_group, range(source.num_row_groups)):
        require_at_most(
            group.total_byte_size,
            limits.MAX_UNPACKED_ROW_GROUP_BYTES,
            "the unpacked size in bytes of a row group",
            "write the file with smaller row groups",
        )
    if request.count is None and len(names) < len(header):
        for batch in source.iter_batches(SAMPLE_ROWS):
            table.sample = batch.to_pandas(ignore_metadata=True).to_numpy(object).tolist()
            break

    def column(series: Any) -> Column:
        # An unordered dictionary lists its values as they came, so it says no more than the rows do.
        result = _pandas_column(series)
        return result._replace(categorical=result.ordered or (result.categorical and from_pandas))

    from_pandas = source.schema_arrow.pandas_metadata is not None
    batches = source.iter_batches(BLOCK_ROWS, columns=names)
    blocks = ([batch[name].to_pandas().rename(name) for name in names] for batch in batches)
    return _add_blocks(table, blocks, column, request)


def read_stata(file: io.BufferedReader, request: Request) -> Collector:
    import pandas as pd

    reader = pd.read_stata(file, iterator=True, convert_categoricals=False, convert_dates=False)
    with reader:
        header = list(reader.variable_labels())
        table = collector(request, header, "row")
        # pandas' own conversion fails on labels that repeat and varies by block when some are absent, and
        # it has no public way to tell which set of labels a variable uses.
        sets = reader.value_labels()
        texts = (
            {int(c): t for c, t in sets.get(key, {}).items() if c < _STATA_MISSING_FROM}
            for key in reader._lbllist
        )
        table.label({position: Labels(dict(own.items())) for position, own in enumerate(texts)})

        def blocks() -> Iterator[list[Any]]:
            while len(part := _next_rows(reader, max(1, 8 * BLOCK_ROWS // len(header)))):
                table.sample = table.sample or part.head(SAMPLE_ROWS).to_numpy(object).tolist()
                yield [part.iloc[:, position] for position in table.positions]

        return _add_blocks(table, blocks(), _pandas_column, request)


def _next_rows(reader: Any, rows: int) -> Any:
    try:
        return reader.read(rows)
    except StopIteration:
        return ()
