"""The usual way to count a file's distinct rows."""

from time import perf_counter
from typing import Any

import pandas

VERSION = pandas.__version__


def count_rows(path: str, columns: list[str]) -> dict[str, Any]:
    start = perf_counter()
    counts = pandas.read_csv(path, usecols=columns, dtype="int8").value_counts(columns)
    return {"seconds": perf_counter() - start, "counts": counts.sort_index().tolist()}


def read_rows(path: str, columns: list[str]) -> dict[str, Any]:
    start = perf_counter()
    frame = pandas.read_csv(path, usecols=columns)
    return {"seconds": perf_counter() - start, "sums": [float(frame[name].sum()) for name in columns]}
