"""A caller's signal handler may raise at any line of ours, and its exception must reach the caller."""

import inspect
import traceback
from types import FrameType


def reraise_if_callers(error: BaseException) -> None:
    """For an `except` that is broad enough to take such an exception for a library's own."""
    # The system's timeouts have a number.
    if isinstance(error, TimeoutError) and error.errno is None:
        raise error
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    # Python hands a signal handler the frame that it interrupts.
    for frame in frames[1:]:
        names, rest, _, values = inspect.getargvalues(frame)
        arguments = [values.get(name) for name in names]
        if rest and isinstance(values.get(rest), tuple):
            arguments += values[rest]
        if any(isinstance(argument, FrameType) and argument in frames for argument in arguments):
            raise error
