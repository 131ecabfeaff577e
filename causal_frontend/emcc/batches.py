"""Runs in batches, here or on an executor.

A run's start depends only on the seed and its number, and the batches only on the model. So the results are
the same with any executor, or none.
"""

import itertools
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, wait

from causal_frontend.emcc.fitting import Fitter, fitter_of
from causal_frontend.emcc.pool import Pool
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from credalnet import TimeLimitError
from credalnet.backend import Batch, Deadline, one_thread

MOST_RUNS = 256  # where the stopping rule gives up
MOST_FAILURES = 96  # where the search for a first fit does
_FIRST, _LARGEST = 16, 64
_MOST_NUMBERS = 2**22  # in one array of a batch
_AHEAD = 32  # batches that wait on an executor


def is_plain(run: int, *, plain: bool) -> bool:
    """The improved method starts every other run near a face."""
    return plain or run % 2 == 0


def batches(
    fitters: Sequence[Fitter], total: int, seed: int, deadline: Deadline, executor: Executor | None = None
) -> Generator[tuple[range, list[Batch]], None, None]:
    """The runs' numbers and their results on each component, in order. Closing it cancels the rest."""
    first = min((max(1, 2 * fitter.affordable) for fitter in fitters), default=_FIRST)
    spans = _spans(total, max((fitter.numbers for fitter in fitters), default=1), min(first, _FIRST))
    if executor is None or not fitters:
        for span in spans:
            yield span, _work(fitters, span, seed, deadline.remaining)
        return
    waiting: deque[tuple[range, Future]] = deque()
    try:
        while True:
            for span in itertools.islice(spans, _AHEAD - len(waiting)):
                waiting.append((span, executor.submit(_work, fitters, span, seed, deadline.remaining)))
            if not waiting:
                return
            span, future = waiting[0]
            # Unlike `result(timeout=)`, this cannot be confused with a TimeoutError of the caller's.
            if not wait([future], min(deadline.remaining, 0.5)).done and not future.cancelled():
                deadline.check("running EMCC")
                continue
            waiting.popleft()
            yield span, future.result()
    finally:
        for _, future in waiting:
            future.cancel()


@one_thread()
def first_fit(knowledge: Knowledge, component: Component, deadline: Deadline, *, refit: bool) -> Pool:
    """Runs on one component until one reproduces its data."""
    fitter = fitter_of(knowledge, component)
    pool = Pool(fitter, knowledge.graph)
    try:
        for _, (batch,) in batches([fitter], MOST_FAILURES, 0, deadline.share(0.6)):
            pool.add(batch)
            if batch.accepted.any() or pool.hopeless:
                break
    except TimeLimitError:
        if not (len(pool.points) and pool.refuted):  # that too few runs failed says nothing
            raise
    pool.settle(knowledge, deadline, refit=refit)
    return pool


@one_thread()
def quick_fit(knowledge: Knowledge, component: Component, deadline: Deadline) -> bool:
    """Whether one of a few runs reproduces the data."""
    fitter = fitter_of(knowledge, component)
    return any(fitter.runs([(0, 0, run)], [False], deadline).accepted.any() for run in range(4))


def _spans(total: int, numbers: int, first: int) -> Iterator[range]:
    """Small batches first, so that an easy query ends early."""
    start, most = 0, min(_LARGEST, max(2, _MOST_NUMBERS // numbers))
    while start < total:
        end = min(total, start + min(most, max(start, first)))
        yield range(start, end)
        start = end


@one_thread()
def _work(fitters: Sequence[Fitter], span: range, seed: int, seconds: float) -> list[Batch]:
    deadline = Deadline(max(seconds, 1e-9))
    deadline.check("running EMCC")
    return [
        fitter.runs(
            [(seed, number, run) for run in span],
            [not is_plain(run, plain=fitter.plain) for run in span],
            deadline,
        )
        for number, fitter in enumerate(fitters)
    ]
