"""Names of variables and states, and the error for one that is not known."""

import difflib
from collections.abc import Hashable, Iterable

from credalnet.errors import InputError, UnknownNameError

Name = Hashable
State = Hashable


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one or else the choices."""
    options = list(known)
    spelled = {str(option).casefold(): option for option in options}
    nearest = difflib.get_close_matches(str(name).casefold(), spelled, n=1)
    listed = ", ".join(map(repr, options[:12])) + (", …" if len(options) > 12 else "")
    remedy = f"did you mean {spelled[nearest[0]]!r}?" if nearest else f"the choices are {listed or 'none'}"
    error = UnknownNameError(f"unknown {what}: {name!r}", remedy)
    error.kind, error.name = what, name
    return error
