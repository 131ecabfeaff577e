"""One-line errors and warnings, progress on a terminal, and the table of results."""

import contextlib
import io
import json
import logging
import math
import os
import sys
import textwrap
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from types import MappingProxyType
from typing import Any, TextIO

from credalnet.display import printable, table_lines, width_of
from credalnet.errors import DataWarning, InexactWarning, InputError, NumericalError, TimeLimitError
from credalnet.result import Bounds, cells_of, notes_of

QUIET_SECONDS = 1.0
TICK_SECONDS = 0.2

_STATUSES: dict[type[BaseException], int] = {
    InputError: 2,
    OSError: 2,
    NumericalError: 1,
    TimeLimitError: 1,
    MemoryError: 1,
    BrokenExecutor: 1,
    KeyboardInterrupt: 130,
}
_PROGRESS_LOGGER = "credalnet.progress"
_CLOSED_PIPE = 141  # what a shell reports for a command that SIGPIPE ended


class _Progress(logging.Handler):
    """The latest progress message and the elapsed time, on one line that is erased before other output."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._messages: dict[str, str] = {}
        self._stopped = threading.Event()
        self._drawing = threading.RLock()
        self._bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        # A batch's count stays in view beside the messages of the query in hand, which it outdates.
        kept = self._messages if record.name == _PROGRESS_LOGGER else {}
        self._messages = kept | {record.name: printable(record.getMessage())}

    @contextlib.contextmanager
    def shown(self) -> Iterator[None]:
        logger = logging.getLogger(_PROGRESS_LOGGER)
        level, ticker = logger.level, threading.Thread(target=self._tick, daemon=True)
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        self._stopped.clear()
        self._messages = {}
        ticker.start()
        try:
            yield
        finally:
            self._stopped.set()
            logger.removeHandler(self)
            logger.setLevel(level)
            ticker.join()

    @contextlib.contextmanager
    def hidden(self) -> Iterator[None]:
        with self._drawing:
            if self._bar is not None:
                self._bar.clear()
            yield

    def _tick(self) -> None:
        start = time.monotonic()
        if self._stopped.wait(QUIET_SECONDS):
            return
        from tqdm import tqdm

        try:
            while True:
                with self._drawing:
                    message = "; ".join(self._messages.values()) or "working"
                    line = f"[{tqdm.format_interval(time.monotonic() - start)}] {message}"
                    if self._bar is None:
                        self._bar = tqdm(
                            desc=line, bar_format="{desc}", leave=False, ncols=_columns(sys.stderr), nrows=24
                        )
                    self._bar.ncols = _columns(sys.stderr)
                    self._bar.set_description_str(line)
                if self._stopped.wait(TICK_SECONDS):
                    break
        finally:
            with self._drawing:
                if self._bar is not None:
                    self._bar.close()
                self._bar = None


_PROGRESS = _Progress()  # one, as there is one terminal
_WARNED: set[str] = set()  # what the running command has shown, and need not show again


def run_command(
    body: Callable[[], int], statuses: Mapping[type[Exception], int] = MappingProxyType({})
) -> int:
    """Runs a command and returns its exit status. `statuses` gives those of further kinds of error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    try:
        with _warnings_as_lines(), _PROGRESS.shown() if on_terminal else contextlib.nullcontext():
            status = body()
            print_lines([])  # a full disk or a closed pipe must show now, and not when Python exits
        return status
    except BrokenPipeError:
        return _CLOSED_PIPE
    except (Exception, KeyboardInterrupt) as error:
        known: dict[Any, int] = dict([*_STATUSES.items(), *statuses.items()])
        kind = next((kind for kind in type(error).__mro__ if kind in known), None)
        _report("error", _cause(error) if kind else f"a fault in this program, please report it: {error!r}")
        return known.get(kind, 1)


def print_lines(lines: Iterable[str], *, notes: Iterable[str] = ()) -> None:
    """Writes to standard output, clear of the progress line and with control characters escaped."""
    lines = [*lines, *(f"Note: {note}" for note in notes if note not in _WARNED)]
    text = "".join(f"{printable(line)}\n" for line in lines)
    with _PROGRESS.hidden():
        try:
            print(text, end="", flush=True)
        except OSError:
            # Python would try the buffered text again as it exits, and complain.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
            raise


def print_json(value: object) -> None:
    print_lines(json.dumps(value, indent=2).splitlines())


def print_results(
    results: Sequence[Bounds],
    *,
    as_json: bool,
    explain: bool = False,
    keys: Mapping[str, dict] = MappingProxyType({}),
) -> None:
    """Prints a JSON list, or a table with the notes under it.

    `explain` adds how each came about, and `keys` has further JSON for some of the queries.
    """
    if as_json:
        more = [
            keys.get(each.query, {}) | ({"explain": each.account()} if explain else {}) for each in results
        ]
        print_json([each.to_dict() | own for each, own in zip(results, more, strict=True)])
        return
    lines = _fitted([cells_of(result) for result in results])
    if notes := notes_of(results, known=_WARNED):
        lines += ["", *notes]
    for result in results if explain else ():
        lines += ["", f"{result.query}, by {result.method}", *(f"  {line}" for line in result.account())]
    print_lines(lines)


def _fitted(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """The table of results. Where a terminal would wrap it, each query's words go below its row."""
    lines = table_lines(rows)
    room = _columns(sys.stdout) if sys.stdout is not None and sys.stdout.isatty() else math.inf
    if all(width_of(line) <= room for line in lines):
        return lines
    heading, *lines = table_lines([{**row, "In words": ""} for row in rows])
    fitted = [heading]
    for row, line in zip(rows, lines, strict=True):
        words = printable(row["In words"])
        fitted += [
            line,
            *textwrap.wrap(words, max(int(room), 20), initial_indent="  ", subsequent_indent="  "),
        ]
    return fitted


def _columns(stream: TextIO) -> int:
    """The room on a line of a terminal. Some report a size of zero, which would hide tqdm."""
    try:
        return (os.get_terminal_size(stream.fileno()).columns or 80) - 1
    except OSError:
        return 79


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in _WARNED:
            _WARNED.add(str(message))
            _report("warning", str(message))

    with warnings.catch_warnings():
        for category in (DataWarning, InexactWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        try:
            yield
        finally:
            _WARNED.clear()


def _cause(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return str(error) or "interrupted"
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller problem or another --method"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower() + (f": {error.filename!r}" if error.filename else "")
    if isinstance(error, BrokenExecutor):
        return "a worker process died, perhaps for lack of memory; try fewer --jobs"
    return str(error) + "".join(f" ({note})" for note in getattr(error, "__notes__", ()))


def _report(kind: str, message: str) -> None:
    if sys.stderr is not None:
        with _PROGRESS.hidden(), contextlib.suppress(OSError):
            print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)
