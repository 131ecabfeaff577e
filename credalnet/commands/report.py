"""Where a command's results go: the terminal, and the files beside it."""

import argparse
import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from credalnet.canvas import require_matplotlib
from credalnet.commands.console import print_json, print_lines, print_results
from credalnet.display import printable
from credalnet.errors import DataWarning, InexactWarning, InputError
from credalnet.files.text import write_bytes, write_text
from credalnet.plot import draw_intervals
from credalnet.result import REFITTED, Bounds

# Where a spreadsheet would start a formula, be its separator a comma or a semicolon.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


class Appendix(NamedTuple):
    """What a command shows beside its results."""

    keys: Mapping[str, dict] = {}  # further JSON, by query
    lines: Sequence[str] = ()
    rows: Sequence[Mapping[str, Any]] = ()  # for the CSV, in place of the results
    painter: Callable[[Any], object] | None = None  # for the plot, in place of the intervals


class Report:
    """Where a command's results go. It is made before the work, so that a bad path costs no time."""

    def __init__(
        self,
        options: argparse.Namespace,
        inputs: Iterable[str | None],
        outputs: Iterable[str | None] = (),
        pictures: Iterable[str | None] = (),
    ) -> None:
        self._options = options
        if options.csv == "-" and (options.json or options.explain):
            raise InputError("--csv - takes the whole output; name a file, or drop --json and --explain")
        if options.csv and options.csv.lower().endswith((".xlsx", ".xls", ".ods")):
            raise InputError(f"--csv writes text, so {options.csv!r} would not open; end the name in .csv")
        drawn = [path for path in (options.plot, *pictures) if path is not None]
        require_writable(inputs, [options.csv, *outputs, *drawn])
        for path in drawn:
            _picture_format(path)
            require_matplotlib()
        if not options.json and options.csv != "-":  # the table's status column says the same
            warnings.filterwarnings("ignore", "not proved exact", InexactWarning)
            warnings.filterwarnings("ignore", REFITTED, DataWarning)

    def deliver(self, results: Sequence[Bounds], appendix: Appendix | None = None) -> None:
        options, (keys, lines, rows, painter) = self._options, appendix or Appendix()
        try:
            if options.csv != "-":
                print_results(results, as_json=options.json, explain=options.explain, keys=keys)
                print_lines(() if options.json else lines)
        finally:  # a closed pipe must not cost the files
            painter = painter or (lambda ax: draw_intervals(results, None, ax, resize=True))
            self._write_files(rows or list(map(_row, results)), painter)

    def show(
        self,
        value: object,
        lines: Sequence[str],
        notes: Sequence[str] = (),
        *,
        rows: Sequence[Mapping[str, Any]] = (),
        painter: Callable[[Any], object] = lambda ax: None,
    ) -> None:
        """Delivers an answer that is no interval: `value` as JSON or else `lines`, and `rows` as CSV."""
        try:
            if self._options.json:
                print_json(value)
            elif self._options.csv != "-":
                print_lines(lines, notes=notes)
        finally:
            self._write_files(rows, painter)

    def _write_files(self, rows: Sequence[Mapping[str, Any]], painter: Callable[[Any], object]) -> None:
        if self._options.csv is not None:
            self.save_rows(self._options.csv, rows)
        if self._options.plot is not None:
            self.draw(self._options.plot, painter)

    def save_rows(self, path: str, rows: Sequence[Mapping[str, Any]]) -> None:
        self.save(path, _csv_text(rows), marked=True)

    @staticmethod
    def save(path: str, text: str, *, marked: bool = False) -> None:
        """`-` is standard output. Without a byte-order mark, Excel would read a file in a code page."""
        if path == "-":
            print_lines(text.splitlines())
        else:
            write_text(path, ["\ufeff" * (marked and not text.isascii()), text])

    @staticmethod
    def draw(path: str, painter: Callable[[Any], object]) -> None:
        """Saves what `painter` draws on the axes that it is given."""
        from matplotlib.figure import Figure  # without pyplot, which may look for a display

        figure, stream = Figure(layout="constrained"), io.BytesIO()
        painter(figure.add_subplot())
        figure.savefig(stream, format=_picture_format(path), dpi=150)
        write_bytes(path, [stream.getvalue()])


def require_writable(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    """Each output must be a file of its own, in a folder that exists."""
    taken = [_real(path) for path in inputs if path is not None]
    for path in outputs:
        if path is None or path == "-" or path.startswith("/dev/"):
            continue
        if any(_is_same(_real(path), other) for other in taken):
            raise InputError(f"{path!r} is already an input or an output of this command; name another file")
        if os.path.isdir(_real(path)) or not os.path.isdir(os.path.dirname(_real(path))):
            raise InputError(f"cannot write {path!r}; name a file in a folder that exists")
        taken.append(_real(path))


def _is_same(path: str, other: str) -> bool:
    return path == other or (os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other))


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _picture_format(path: str) -> str:
    extension = os.path.splitext(path)[1][1:].lower()
    if extension not in ("png", "svg", "pdf"):
        raise InputError(f"{path!r} names no picture format; end it in .png, .svg or .pdf")
    return extension


def _row(result: Bounds) -> dict[str, Any]:
    return {
        "query": result.query,
        "words": result.words,
        "lower": result.lower,
        "upper": result.upper,
        "outer_lower": result.outer[0],
        "outer_upper": result.outer[1],
        "status": result.status,
        "method": result.method,
        "confidence": result.confidence,
        "plain_lower": result.plain and result.plain.lower,
        "plain_upper": result.plain and result.plain.upper,
        "plain_status": result.plain and result.plain.status,
        "notes": " ".join(result.notes),
    }


def _csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(rows[:1])
    for row in rows:
        writer.writerow(_FORMULA.sub(r"\1'", printable(v)) if isinstance(v, str) else v for v in row.values())
    return stream.getvalue()
