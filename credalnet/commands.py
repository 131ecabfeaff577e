"""The options that both commands have, and the files that they can write beside their results."""

import argparse
import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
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

    def add_result_options(self, methods: Iterable[str]) -> None:
        add = self.add_argument_group("solving").add_argument
        add("--method", default="auto", help=f"{', '.join(methods)} (default auto)")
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
        add("--csv", metavar="FILE", help="also save the results as CSV; - prints it instead of the table")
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
        taken = {_real(path) for path in inputs if path is not None}
        for path in (options.csv, *outputs, *drawn):
            if path is None or path == "-" or path.startswith("/dev/"):
                continue
            if _real(path) in taken:
                raise InputError(
                    f"{path!r} is already an input or an output of this command; name another file"
                )
            if os.path.isdir(_real(path)) or not os.path.isdir(os.path.dirname(_real(path))):
                raise InputError(f"cannot write {path!r}; name a file in a folder that exists")
            taken.add(_real(path))
        for path in drawn:
            _picture_format(path)
            require_matplotlib()
        if not options.json and options.csv != "-":  # the table's status column says the same
            warnings.filterwarnings("ignore", "not proved exact", InexactWarning)
            warnings.filterwarnings("ignore", REFITTED, DataWarning)

    def deliver(self, results: Sequence[Bounds]) -> None:
        options = self._options
        try:
            if options.csv != "-":
                print_results(results, as_json=options.json, explain=options.explain)
        finally:  # a closed pipe must not cost the files
            if options.csv is not None:
                self.save(options.csv, _csv_text(results), marked=True)
            if options.plot is not None:
                self.draw(options.plot, lambda ax: _intervals(results, None, ax, resize=True))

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


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _picture_format(path: str) -> str:
    extension = os.path.splitext(path)[1][1:].lower()
    if extension not in ("png", "svg", "pdf"):
        raise InputError(f"{path!r} names no picture format; end it in .png, .svg or .pdf")
    return extension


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
    return stream.getvalue()
