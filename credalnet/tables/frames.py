"""Tables with typed columns: pandas and Polars frames."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from credalnet.errors import InputError
from credalnet.tables.collector import SAMPLE_ROWS, Collector, Column
from credalnet.tables.request import Request
from credalnet.tables.rows import collector

BLOCK_ROWS = 2**18


def add_blocks(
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


def sliced(series: list[Any]) -> Iterator[list[Any]]:
    for start in range(0, len(series[0]), BLOCK_ROWS):
        yield [one.iloc[start : start + BLOCK_ROWS] for one in series]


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


def pandas_column(series: Any) -> Column:
    import pandas as pd

    if getattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered", None) is not None:
        import pyarrow

        series = pyarrow.array(series).to_pandas().rename(series.name)  # a dictionary, as a categorical
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    cells = (
        series.to_numpy() if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf" else series
    )
    try:
        codes, values = (series.cat.codes, series.cat.categories) if categorical else pd.factorize(cells)
    except (TypeError, NotImplementedError):
        raise _nested(series.name) from None
    # A missing value has the code -1, which becomes the last.
    codes = np.asarray(codes, np.intp) % (len(values) + 1)
    ordered = categorical and bool(series.cat.ordered)
    return Column(
        _then_missing(np.asarray(values) if values.dtype.kind in "iuf" else values),
        codes,
        categorical,
        ordered,
        categorical,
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
    return add_blocks(table, sliced(series), pandas_column, request)


def _polars_column(series: Any) -> Column:
    import polars as pl

    if series.dtype.is_nested() or series.dtype == pl.Object:
        raise _nested(series.name)
    nominal = series.dtype == pl.Categorical
    if ordered := series.dtype == pl.Enum:
        values, codes = series.dtype.categories, series.to_physical()
    else:
        if series.dtype in (pl.Categorical, pl.Null):  # the order of its categories is that of arrival
            series = series.cast(pl.String)
        values, codes = series.drop_nulls().unique().sort(), series.rank("dense") - 1
    cells = values.to_numpy() if values.dtype.is_float() or values.dtype.is_integer() else values.to_list()
    return Column(
        _then_missing(cells),
        codes.cast(pl.Int64).fill_null(len(values)).to_numpy(),
        ordered,
        ordered,
        nominal,
    )


def read_polars(frame: Any, request: Request) -> Collector:
    if not hasattr(frame, "iter_slices"):
        raise InputError(f"a Polars {type(frame).__name__} is not a table; collect it into a DataFrame")
    table = collector(request, frame.columns, "row")
    table.sample = frame.head(SAMPLE_ROWS).rows()
    blocks = ([part.to_series(i) for i in table.positions] for part in frame.iter_slices(BLOCK_ROWS))
    return add_blocks(table, blocks, _polars_column, request)
