"""Whole commands. This module imports little, as a new process inherits its parent's peak memory."""

import platform
import resource
import subprocess
from time import perf_counter
from typing import Any

from benchmarks.worker import peak_megabytes

VERSION = platform.python_version()


def command(words: list[str]) -> dict[str, Any]:
    start = perf_counter()
    output = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    seconds = perf_counter() - start
    return {"seconds": seconds, "output": output, "megabytes": peak_megabytes(resource.RUSAGE_CHILDREN)}
