"""Imports one module of jobs, then runs each request in a fork, with its own limits and peak memory.

It needs only the standard library of Python 3.10, as it also runs under the peers' interpreters.
"""

import contextlib
import importlib
import json
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

MOST_BYTES = 6 * 10**9


def peak_megabytes(whose: int) -> float:
    return resource.getrusage(whose).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def _repeat(job: Callable[..., dict], request: dict[str, Any], pipe: Connection) -> None:
    os.setpgrp()  # so that the processes that a peer starts end with it
    with contextlib.suppress(ValueError):  # a lower limit is already in force
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    start = time.perf_counter()
    try:
        for _ in range(request["repeats"]):
            answer = job(**request["arguments"])
            peak = max(map(peak_megabytes, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)))
            pipe.send({"megabytes": peak} | answer)
            if time.perf_counter() - start > request["budget"]:
                break
        pipe.send("")
    except Exception as error:
        pipe.send(f"{type(error).__name__}: {error}")


def _serve(job: Callable[..., dict], request: dict[str, Any]) -> dict[str, Any]:
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_repeat, args=(job, request, sender))
    child.start()
    sender.close()
    answers: list[dict] = []
    try:
        while receiver.poll(request["limit"]):
            message = receiver.recv()
            if isinstance(message, str):
                return {"answers": answers, "problem": message}
            answers.append(message)
        return {"answers": answers, "problem": "time limit"}
    except EOFError:
        return {"answers": answers, "problem": "crashed"}
    finally:
        assert child.pid is not None
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        child.kill()
        child.join()


def main(name: str) -> None:
    with os.fdopen(os.dup(1), "w") as replies:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # solvers print
        try:
            module = importlib.import_module(name)
        except ImportError as error:
            print(json.dumps({"absent": str(error)}), file=replies, flush=True)
            return
        print(json.dumps({"version": module.VERSION}), file=replies, flush=True)
        for line in sys.stdin:
            request = json.loads(line)
            print(json.dumps(_serve(getattr(module, request["job"]), request)), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
