"""What becomes of rows with missing values, and the words for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from credalnet.errors import InputError
from credalnet.names import Name
from credalnet.tables.request import Request


class KeptGaps(str):
    """The note that rows with gaps were kept."""


class Gap(NamedTuple):
    """The rows in which one column has no value, and the first of them in words."""

    name: Name
    rows: np.ndarray
    first: str


def describe(gaps: Sequence[Gap], rows: np.ndarray) -> str:
    return ", ".join(
        f"column {gap.name!r} is empty or NA in {_rows(rows[gap.rows].sum())} (first: {gap.first})"
        for gap in gaps[:4]
    ) + (f", and so are {len(gaps) - 4} more columns" if len(gaps) > 4 else "")


def rows_to_drop(gaps: Sequence[Gap], rows: np.ndarray, filling: str, request: Request) -> np.ndarray | None:
    """Marks the rows with gaps if they are to go, and refuses them if the caller has not chosen."""
    if not gaps:
        return None
    uncounted = [gap for gap in gaps if request.count is not None and gap.name == request.count]
    if request.keep_missing:
        if uncounted:
            raise InputError(f"{describe(uncounted, rows)}; a row that is kept needs a count, so {filling}")
        return None
    incomplete = np.logical_or.reduce([gap.rows for gap in gaps])
    offered = request.keep_missing is not None and not uncounted
    keep = "keep them with keep_missing (--keep-missing), which assumes nothing, " if offered else ""
    if incomplete.all():
        other = ", or keep the rows with keep_missing (--keep-missing)" if offered else ""
        raise InputError(f"no row is complete: {describe(gaps, rows)}; fill in the values{other}")
    if not request.drop_missing:
        raise InputError(
            f"{describe(gaps, rows)}; {filling}, {keep}or drop those rows with drop_missing "
            "(--drop-missing), which assumes that values are missing completely at random"
        )
    return incomplete


def share(marked: np.ndarray, rows: np.ndarray, counts: np.ndarray | None) -> str:
    """How much of the table the marked rows are. A row with a count may be most of the study."""
    of_rows = f"{rows[marked].sum():,.0f} of {_rows(rows.sum())}"
    if counts is None:
        return of_rows
    part, whole = counts[marked].sum(), counts.sum()
    if (counts == np.rint(counts)).all():
        return f"{part:,.0f} of {whole:,.0f} individuals ({of_rows})"
    return f"{100 * part / whole:.3g}% of the weight ({of_rows})"


def _rows(number: float) -> str:
    return f"{number:,.0f} row" + ("" if number == 1 else "s")
