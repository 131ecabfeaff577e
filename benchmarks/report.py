"""Rows of results as CSV files and Markdown tables."""

import csv
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.tool import Timing

Row = dict[str, Any]
Item = TypeVar("Item")
NOTHING = "–"


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)


def markdown(rows: Sequence[Mapping[str, Any]]) -> str:
    headings = list(dict.fromkeys(key for row in rows for key in row))
    cells = [headings, ["---"] * len(headings), *([row.get(h, NOTHING) for h in headings] for row in rows)]
    return "\n".join("| " + " | ".join(str(c).replace("|", r"\|") for c in line) + " |" for line in cells)


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> dict[Any, list[Item]]:
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def digits(value: float) -> str:
    """Three significant digits, or the whole number."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    return f"{digits(seconds)} s" if seconds >= 1 else f"{digits(1000 * seconds)} ms"


def memory(timings: Iterable[Timing]) -> str:
    peaks = [timing.megabytes for timing in timings if timing.megabytes is not None]
    return f"{max(peaks):,.0f} MB" if peaks else NOTHING


def cost(timing: Timing) -> str:
    """Time and peak memory, or why there are none."""
    if timing.problem:
        return "too large" if timing.problem.startswith("TooLargeError") else timing.problem.split(":")[0]
    if "exact" in timing.answers[0] and not timing.exact:
        return f"not exact after {duration(timing.seconds)}, {memory([timing])}"
    return f"{duration(timing.seconds)}, {memory([timing])}"


def ratio(theirs: float | None, ours: float | None) -> str:
    return NOTHING if theirs is None or ours is None else f"{digits(theirs / ours)}×"


def speedup(theirs: Timing, ours: Timing) -> str:
    """Only exact answers are compared."""
    return ratio(theirs.seconds, ours.seconds) if theirs.exact and ours.exact else NOTHING


def summary(timings: Sequence[Timing], limit: float) -> Row:
    """Of a group of queries. One that was killed counts at the limit."""
    seconds = [limit if timing.seconds is None else timing.seconds for timing in timings]
    return {
        "Queries": len(timings),
        "Exact": sum(timing.exact for timing in timings),
        "Median": duration(statistics.median(seconds)),
        "Slowest": duration(max(seconds)),
        "Peak memory": memory(timings),
    }
