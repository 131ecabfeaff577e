"""Which thread may enter SCIP.

Its automatic differentiation (CppAD) numbers each thread that solves or frees a problem, never reuses a
number, and crashes on the 65th. So the main thread does its own work, and one helper does that of all others.
No parallelism is lost, as SCIP holds Python's lock.
"""

import os
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")


class _Helper:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.jobs: SimpleQueue[tuple[Callable[[], object], Future]] = SimpleQueue()
        self._starting, self._started = threading.Lock(), False

    def start(self) -> None:
        with self._starting:
            if not self._started:
                threading.Thread(target=self._serve, name="SCIP", daemon=True).start()
                self._started = True

    def _serve(self) -> None:
        while True:
            _settle(*self.jobs.get())


def _settle(job: Callable[[], object], outcome: Future) -> None:
    try:
        outcome.set_result(job())
    except BaseException as error:
        outcome.set_exception(error)


_helper = _Helper()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helper.reset)  # a fork copies no other thread


def call(job: Callable[[], T]) -> T:
    if threading.current_thread() is threading.main_thread():
        return job()
    outcome: Future[T] = Future()
    _helper.start()
    _helper.jobs.put((job, outcome))
    return outcome.result()


def free_with(owner: object, free: Callable[[], object]) -> None:
    """Has the helper call `free` once `owner` is gone, unless this thread may free things itself."""
    if threading.current_thread() is not threading.main_thread():
        _helper.start()
        # A simple queue is safe in the middle of a garbage collection.
        weakref.finalize(owner, _helper.jobs.put, (free, Future())).atexit = False
