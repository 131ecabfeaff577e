"""Calls into the kernel that honour a deadline and Ctrl-C."""

import ctypes
import threading
from array import array
from collections.abc import Callable, Sequence
from ctypes import c_char_p, c_double, c_int, c_uint64, c_void_p
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from credalnet.errors import CredalNetError, ImpossibleEvidenceError, TimeLimitError, TooLargeError
from credalnet.limits import Deadline
from credalnet.signals import reraise_if_callers

_BRIEF = 0.1  # seconds for which a call may keep Ctrl-C waiting


class Status(IntEnum):
    DONE = 0
    STOPPED = 1
    TOO_WIDE = 2
    IMPOSSIBLE = 3
    OUT_OF_RANGE = 4
    UNFIT = 5
    NO_MEMORY = 6


class Limit(ctypes.Structure):
    _fields_ = (("seconds", c_double), ("stop", ctypes.POINTER(c_int)))


class Variables(ctypes.Structure):
    _fields_ = (("count", c_int), ("packed", ctypes.POINTER(c_char_p)), ("observed", c_char_p))


class Progress(ctypes.Structure):
    _fields_ = (
        *((name, c_double) for name in ("best", "bound", "nodes", "probes", "work")),
        ("finished", c_int),
        ("provers", c_int),
    )


class Handle(c_void_p):
    """Owns what the kernel writes into it, and frees that with `close`."""

    def __init__(self, close: Callable[[c_void_p], object]) -> None:
        self._close = close

    def __del__(self) -> None:
        self._close(self)


Call = Callable[[Any], int]  # takes a pointer to a Limit, and returns a Status

_STATUSES, _NO_STOP = tuple(Status), ctypes.pointer(c_int(0))
_TYPES = {"p": c_void_p, "i": c_int, "d": c_double, "u": c_uint64}
_SIGNATURES = {
    "open_query": "ppipiipp",
    "close_query": "p",
    "open_search": "pppidddupp",
    "close_search": "p",
    "aim_search": "pd",
    "suggest_states": "ppp",
    "run_search": "ppd",
    "audit_level": "ppdup",
    "read_choice": "ppp",
    "centre_marginals": "ppip",
    "survey_totals": "ppip",
    "influences": "pppippppi",
    "max_sum": "ppppp",
    "write_centre": "pp",
    "write_choice": "ppipippp",
    "forest_marginals": "ppip",
    "open_combination": "ppipp",
    "close_combination": "p",
    "run_combination": "ppddpp",
    "read_product": "ppdpp",
    "read_tables": "pppp",
    "two_u_intervals": "ppipp",
    "two_u_model": "ppiip",
}


@cache
def kernel() -> ctypes.CDLL:
    from credalnet.native.build import library

    try:
        loaded = ctypes.CDLL(str(library()))
    except OSError as error:
        reraise_if_callers(error)
        raise CredalNetError(f"the compiled kernel is missing ({error}); run `pip install .` again") from None
    for name, letters in _SIGNATURES.items():
        getattr(loaded, name).argtypes = [_TYPES[letter] for letter in letters]
    return loaded


def variables_of(packed: Sequence[bytes], observed: Sequence[int]) -> Any:
    """A pointer that keeps its contents alive."""
    tables = (c_char_p * len(packed))()
    tables[:] = packed  # type: ignore[call-overload]
    return ctypes.byref(Variables(len(packed), tables, array("i", observed).tobytes()))


def addresses(arrays: Sequence[np.ndarray]) -> Any:
    return (c_void_p * len(arrays))(*(each.ctypes.data for each in arrays))


def briefly(call: Call, deadline: Deadline) -> Status:
    """In this thread, for so short a time that Ctrl-C can wait."""
    return _STATUSES[call(ctypes.byref(Limit(min(deadline.remaining, _BRIEF), _NO_STOP)))]


def together(
    calls: Sequence[Call], deadline: Deadline, watch: Callable[[], None] = lambda: None
) -> list[Status]:
    """Each in a thread of its own, while this one listens for Ctrl-C. None is left running."""
    stop, statuses = c_int(0), [Status.STOPPED] * len(calls)
    limit = Limit(deadline.remaining, ctypes.pointer(stop))
    locks = [threading.Lock() for _ in calls]

    def work(number: int) -> None:
        with locks[number]:
            if not stop:
                statuses[number] = Status(calls[number](ctypes.byref(limit)))

    threads = [threading.Thread(target=work, args=(number,)) for number in range(len(calls))]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(_BRIEF)
                watch()
    finally:
        stop.value = 1
        for lock in locks:  # an interrupted join can take a running thread for a finished one
            with lock:
                pass
    return statuses


def completed(call: Call, deadline: Deadline, doing: str) -> Status:
    """For work that has no partial result. Most is too short to be worth a thread."""
    status = briefly(call, deadline)
    if status == Status.STOPPED and not deadline.passed:
        (status,) = together([call], deadline)
    if status == Status.STOPPED:
        raise TimeLimitError(f"the time limit ran out while {doing}; raise time_limit (--time-limit)")
    if status == Status.NO_MEMORY:
        raise TooLargeError(f"memory ran out while {doing}; remove arcs or observe more variables")
    return status


def impossible() -> ImpossibleEvidenceError:
    return ImpossibleEvidenceError("the evidence has probability zero in every model; check it, or drop part")
