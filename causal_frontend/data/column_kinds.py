"""Decides whether a covariate's column holds numbers, dates or categories."""

import re
from collections.abc import Hashable, Iterator, Sequence
from datetime import UTC, datetime
from numbers import Real

import numpy as np

from causal_frontend.data.encoding import LEAST_ROWS, Values, as_categories
from causal_frontend.language.query import Range
from credalnet import InputError
from credalnet.backend import GAP

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_CODE_WORDS = {
    *(
        "id",
        "code",
        "site",
        "centre",
        "center",
        "clinic",
        "hospital",
        "practice",
        "school",
        "village",
        "firm",
    ),
    *("region", "state", "county", "country", "district", "province", "city", "zip", "postcode", "fips"),
    *("race", "ethnicity", "religion", "marital", "occupation", "industry", "sector", "type", "category"),
    *("group", "cluster", "stratum", "block", "batch", "ward"),
}


def values_of(name: str, cells: np.ndarray, states: Sequence[Hashable], categorical: bool) -> Values:
    """Numbers stay numbers and dates become days since 1970, unless the column is declared categorical."""
    if isinstance(states, Range):
        return as_categories(cells) if categorical else Values(cells)
    if categorical:
        return Values(cells, tuple(states))
    numbers = states if all(isinstance(state, Real) for state in states) else _days(name, states)
    if numbers is None:
        return Values(cells, tuple(states))
    return Values(np.where(cells == GAP, np.nan, np.array([*numbers, np.nan], float)[cells]))


def _days(name: str, states: Sequence[Hashable]) -> list[float] | None:
    days, others = [], []
    for state in map(str, states):
        try:
            moment = datetime.fromisoformat(state if _ISO_DATE.match(state) else "")
        except ValueError:
            others.append(state)
        else:
            days.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86_400)
    if others and len(days) > 10 * len(others):
        raise InputError(
            f"column {name!r} holds {others[0]!r} among dates",
            "correct such cells or, if they are missing values, name them in missing (--missing)",
        )
    return None if others else days


def code_notes(name: str, values: Values) -> Iterator[str]:
    """For whole numbers that repeat, and either have the name of a code or start at one such as 101."""
    if values.categories is not None:
        return
    sample = values.cells[:: 1 + len(values.cells) // 100_000]
    seen = np.unique(sample[~np.isnan(sample)])
    if not 2 < len(seen) <= len(sample) / LEAST_ROWS or (seen != np.rint(seen)).any() or seen[0] < 0:
        return
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    named = any(word in _CODE_WORDS or word.removesuffix("id") in _CODE_WORDS for word in words)
    numbered = seen[-1] - seen[0] == len(seen) - 1 and re.fullmatch(r"1|[1-9]0+1", f"{seen[0]:.0f}")
    if named or (numbered and not {"age", "year", "years", "day", "week"}.intersection(words)):
        yield (
            f"The covariate {name!r} was taken as a number, from {seen[0]:.0f} to {seen[-1]:.0f}. If its "
            "values are codes, make the column categorical, or list them in states (--states)."
        )
