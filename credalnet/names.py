"""Names of variables and states, and the error for one that is not known."""

import difflib
from collections.abc import Hashable, Iterable

from credalnet.errors import InputError

Name = Hashable
State = Hashable


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one or else the choices."""
    options = list(known)
    spelled = {str(option).casefold(): option for option in options}
    nearest = difflib.get_close_matches(str(name).casefold(), spelled, n=1)
    if nearest:
        return InputError(f"unknown {what}: {name!r}; did you mean {spelled[nearest[0]]!r}?")
    listed = ", ".join(map(repr, options[:12])) + (", …" if len(options) > 12 else "")
    return InputError(f"unknown {what}: {name!r}; the choices are {listed or 'none'}")
