"""Lists with commas, as the flags of both commands take them."""

import csv
import re
from collections.abc import Collection, Hashable, Sequence

from credalnet.errors import InputError


def items_in(text: str) -> list[str]:
    """The items between commas. One with a comma of its own stands in double quotes."""
    return [item.strip() for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]


def lists_in(
    flag: str, texts: Sequence[str], variables: Collection[str], what: str, example: str
) -> dict[str, list[Hashable]]:
    """Each `VAR=A,B,C` of a repeatable flag."""
    declared: dict[str, list[Hashable]] = {}
    for text in texts:
        cuts = [at for at, char in enumerate(text) if char == "="]
        cut = next((at for at in cuts if text[:at].strip() in variables), min(cuts, default=len(text)))
        name, labels = text[:cut].strip(), items_in(text[cut + 1 :])
        values = _typed(labels)
        if not (labels and all(labels)) or (what == "numbers" and isinstance(values[0], str)):
            raise InputError(f"{flag} {text!r} is not a list of {what}; write it as in {example}")
        if name in declared:
            raise InputError(f"{flag} names {name!r} twice; list all its {what} at once")
        declared[name] = values
    return declared


def _typed(labels: list[str]) -> list[Hashable]:
    """Numbers if all are, as in a table, so that the variable has a mean."""
    for kind, pattern in (
        (int, r"[-+]?\d{1,18}"),
        (float, r"[-+]?(\d{1,18}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?"),
    ):
        if all(re.fullmatch(pattern, label) for label in labels):
            return [kind(label) for label in labels]
    return list(labels)
