"""One thread for linear algebra while a local method works.

Its systems are small and many. Waking further threads for each costs far more than they save, the more so as
NumPy's and SciPy's pools compete with each other.
"""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

_lock, _holders = threading.Lock(), list[Any]()


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401  (so that its pool is among them)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The setting is the whole process's, so the last of several threads to leave puts it back."""
    with _lock:
        _holders.append(None if _holders else _pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limiter := _holders.pop():
                limiter.restore_original_limits()
