"""Small fits run on one thread, as more slow them down, above all on a busy machine."""

import sys
from functools import lru_cache
from typing import Any


def one_thread() -> Any:
    """A context manager, which covers the libraries that are loaded by now."""
    return _controller(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _controller(modules: int) -> Any:
    """The search for libraries is slow, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
