"""Notes on a result. Each is text, and its type says what else follows from it."""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import replace

from credalnet import Bounds, DataWarning


class Doubt(str):
    """A note that the public call also warns of."""


class EmptyContext(str):
    """A note that the query reads a context without data."""


class Unconfirmed(str):
    """A note that a refit may not be the likeliest one, which makes its bounds estimates."""


UNCONFIRMED_FIT = Unconfirmed(
    "The search did not confirm that this fit is the likeliest, so the bounds are only estimates; more time "
    "or another seed may find a better fit."
)


def noted(bounds: Bounds, notes: Iterable[str]) -> Bounds:
    """With these notes before its own, and none twice."""
    every = tuple(dict.fromkeys([*notes, *bounds.notes]))
    return bounds if every == bounds.notes else replace(bounds, notes=every)


def warn_of_doubts(notes: Iterable[str], told: Collection[str] = ()) -> None:
    """For a public function to call, so that the warning points at its caller."""
    for note in notes:
        if isinstance(note, Doubt) and note not in told:
            warnings.warn(str(note), DataWarning, stacklevel=3)
