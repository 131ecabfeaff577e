"""The options that both commands have, and the files that they can write beside their results."""

import argparse
import csv
import io
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from credalnet.canvas import require_matplotlib
from credalnet.console import print_lines, print_results, printable
from credalnet.errors import DataWarning, InexactWarning, InputError
from credalnet.files.text import write_bytes, write_text
from credalnet.limits import DEFAULT_SECONDS
from credalnet.plot import _intervals
from credalnet.result import REFITTED, Bounds

# Where a spreadsheet would start a formula, be its separator a comma or a semicolon.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


class CommandParser(argparse.ArgumentParser):
    """A parser whose errors are those of bad input, and that knows the options about results."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def add_version(self) -> None:
        self.add_argument("--version", action=_Version, nargs=0, help="print the version")

    def add_result_options(self, methods: str) -> None:
        add = self.add_argument_group("solving").add_argument
        add("--method", default="auto", help=f"auto (the default), {methods}")
        add(
            "--time-limit",
            type=float,
            default=DEFAULT_SECONDS,
            metavar="SECONDS",
            help="stop with the best bounds so far (default %(default)g; inf for never)",
        )
        add("--seed", type=_seed, default=0, help="for random starts (default 0)")
        add = self.add_argument_group("output").add_argument
        add("--explain", action="store_true", help="show how each answer came about")
        add("--json", action="store_true", help="print JSON")
        add("--csv", metavar="FILE", help="also save the results as a table")
        add("--plot", metavar="FILE", help="also draw the intervals: .png, .svg or .pdf")


def _seed(text: str) -> int:
    if not re.fullmatch(r"\d{1,100}", text):
        raise argparse.ArgumentTypeError(f"the seed must be a whole number from 0 up, not {text!r}")
    return int(text)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # too slow for every start

        print_lines([f"{parser.prog} {version('credalnet')}"])
        parser.exit()


class Report:
    """Where a command's results go. It is made before the work, so that a bad path costs no time."""

    def __init__(
        self, options: argparse.Namespace, inputs: Iterable[str | None], outputs: Iterable[str | None] = ()
    ) -> None:
        self._options = options
        taken = {_real(path) for path in inputs if path is not None}
        for path in (options.csv, options.plot, *outputs):
            if path is None or path.startswith("/dev/"):
                continue
            if _real(path) in taken:
                raise InputError(
                    f"{path!r} is already an input or an output of this command; name another file"
                )
            if os.path.isdir(_real(path)) or not os.path.isdir(os.path.dirname(_real(path))):
                raise InputError(f"cannot write {path!r}; name a file in a folder that exists")
            taken.add(_real(path))
        if options.plot is not None:
            _picture_format(options.plot)
            require_matplotlib()
        if not options.json:  # the table's status column says the same
            warnings.filterwarnings("ignore", "not proved exact", InexactWarning)
            warnings.filterwarnings("ignore", REFITTED, DataWarning)

    def deliver(self, results: Sequence[Bounds]) -> None:
        options = self._options
        try:
            print_results(results, as_json=options.json, explain=options.explain)
        finally:  # a closed pipe must not cost the files
            if options.csv is not None:
                write_text(options.csv, [_csv_text(results)])
            if options.plot is not None:
                write_bytes(options.plot, [_picture(results, _picture_format(options.plot))])


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _picture_format(path: str) -> str:
    extension = os.path.splitext(path)[1][1:].lower()
    if extension not in ("png", "svg", "pdf"):
        raise InputError(f"{path!r} names no picture format; end it in .png, .svg or .pdf")
    return extension


def _picture(results: Sequence[Bounds], extension: str) -> bytes:
    from matplotlib.figure import Figure  # without pyplot, which may look for a display

    figure, stream = Figure(layout="constrained"), io.BytesIO()
    _intervals(results, None, figure.add_subplot(), resize=True)
    figure.savefig(stream, format=extension, dpi=150)
    return stream.getvalue()


def _csv_text(results: Sequence[Bounds]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    for number, result in enumerate(results):
        row = {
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
        if number == 0:
            writer.writerow(row)
        writer.writerow(_FORMULA.sub(r"\1'", printable(v)) if isinstance(v, str) else v for v in row.values())
    text = stream.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel assumes a code page
