"""Many queries about one study, in one process or on an executor."""

import contextlib
import logging
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, as_completed
from dataclasses import replace
from typing import Any

from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Expression
from causal_frontend.options import AnswerOptions
from causal_frontend.routes.planner import answer
from credalnet import Bounds, InputError, TimeLimitError
from credalnet.backend import BoundsList, Deadline

_progress = logging.getLogger("credalnet.progress.batch")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a batch. `results` has the answers so far, in the order of their queries."""

    def __init__(self, results: BoundsList, total: int) -> None:
        super().__init__(f"interrupted, with results for {len(results)} of {total} queries")
        self.results = results


def answer_all(
    knowledge: Knowledge, queries: list[str], options: AnswerOptions, finish: Callable[[Bounds], Bounds]
) -> BoundsList:
    """`finish` is applied to each answer, in this process."""
    executor = options.executor
    expressions = []
    for query in queries:
        with _about(query, queries):
            expressions.append(knowledge.parse(query))
    done: dict[int, Bounds] = {}
    try:
        if executor is None or len(queries) < 2:
            for number, query in enumerate(queries):
                _report(done, queries)
                with _about(query, queries):
                    # A lone query can still share out its EMCC runs.
                    done[number] = answer(
                        knowledge, expressions[number], options, Deadline(options.time_limit)
                    )
                if done[number].interrupted:
                    raise KeyboardInterrupt
        else:
            _distribute(knowledge, expressions, replace(options, executor=None), executor, done)
    except KeyboardInterrupt:
        raise Interrupted(_in_order(done, finish), len(queries)) from None
    return _in_order(done, finish)


def _in_order(done: dict[int, Bounds], finish: Callable[[Bounds], Bounds]) -> BoundsList:
    return BoundsList(finish(done[number]) for number in sorted(done))


def _distribute(
    knowledge: Knowledge,
    expressions: list[Expression],
    options: AnswerOptions,
    executor: Executor,
    done: dict[int, Bounds],
) -> None:
    queries = [expression.text for expression in expressions]
    _report(done, queries)
    # Each task unpacks a study of its own, so threads share no solver.
    packed, futures = pickle.dumps(knowledge), dict[Future, int]()
    try:
        for number, expression in enumerate(expressions):
            futures[executor.submit(_work, packed, expression, options)] = number
        for future in as_completed(futures):
            number = futures[future]
            with _about(queries[number], queries):
                done[number] = future.result()
            if done[number].interrupted:
                raise KeyboardInterrupt
            _report(done, queries)
    finally:
        for future in futures:
            future.cancel()


def _report(done: dict[int, Bounds], queries: list[str]) -> None:
    if len(queries) > 1:
        _progress.info("%d of %d queries done", len(done), len(queries))


@contextlib.contextmanager
def _about(query: str, queries: list[str]) -> Iterator[None]:
    try:
        yield
    except (InputError, TimeLimitError) as error:
        if len(queries) > 1:
            error.add_note(f"in the query {str(query)[:200]!r}")
        raise


def _work(packed: bytes, expression: Expression, options: AnswerOptions) -> Bounds:
    """An answer warns of nothing: it has notes, from which the caller's process warns."""
    return answer(pickle.loads(packed), expression, options, Deadline(options.time_limit))


@contextlib.contextmanager
def local_workers(jobs: int) -> Iterator[Executor | None]:
    """A pool of processes that end with the block, even in the middle of a query. One job needs none."""
    if jobs == 1:
        yield None
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):
        def submit(self, *task: Any, **options: Any) -> Future:
            with _interrupts_held():
                return super().submit(*task, **options)

    others = set(multiprocessing.active_children())
    # A fork could inherit a lock that a solver's thread holds. Windows allows 61 workers.
    size = min(jobs, 61 if os.name == "nt" else 1024)
    with Pool(size, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts here inherits the mask, so Ctrl-C cannot give a traceback while it imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent() -> None:
    """Leaves Ctrl-C to the parent, and does not outlive it."""
    import multiprocessing

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
