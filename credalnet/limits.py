"""The sizes past which input is refused, and the clock that bounds a computation."""

import math
import time
from numbers import Integral, Real

from credalnet.errors import InputError, TimeLimitError, TooLargeError

DEFAULT_SECONDS = 60.0

MAX_MODEL_FILE_BYTES = 256 * 2**20
MAX_PARENTS = 60  # an array has at most 64 axes
MAX_STATES = 1_000
MAX_HIDDEN_STATES = 2**20
MAX_TABLE_CELLS = 2**24
MAX_POLYTOPE_COLUMNS = 2**20
MAX_VERTICES = 100_000
MAX_QUERY_DEPTH = 32


def require_at_most(size: float, limit: int, what: str, advice: str) -> None:
    """Refuses a size past its limit. Call it before taking the memory."""
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e15 else f"about 10^{math.log10(size):.0f}"
        raise TooLargeError(f"{what} is {shown}, and the limit is {limit:,}", advice)


def whole_number(option: str, value: int, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}")
    return int(value)


class Deadline:
    """The moment at which work must stop: `seconds` from now, or never for None."""

    def __init__(self, seconds: float | None, *, _end: float = math.inf) -> None:
        # Naming float spares the usual case the slow test for an abstract class.
        if seconds is not None and not (isinstance(seconds, (float, Real)) and seconds > 0):
            raise InputError(f"the time limit must be a positive number of seconds, not {seconds!r}")
        self._start = time.monotonic()
        self._end = _end if seconds is None else self._start + seconds

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after this fraction of the time that is left."""
        return self.within(self.remaining * fraction)

    def within(self, seconds: float) -> "Deadline":
        """This deadline, or `seconds` from now if that is sooner."""
        return Deadline(None, _end=min(self._end, time.monotonic() + seconds))

    def extended(self, seconds: float) -> "Deadline":
        """A later deadline, for work without which there would be nothing to report."""
        return Deadline(None, _end=self._end + seconds)

    def check(self, doing: str) -> None:
        """Stops work that has no partial result to give."""
        if self.passed:
            raise TimeLimitError(f"the time limit ran out while {doing}", "raise time_limit (--time-limit)")
