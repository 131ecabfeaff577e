"""The options that both commands have."""

import argparse
import re
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from credalnet.commands.console import print_lines
from credalnet.errors import InputError
from credalnet.limits import DEFAULT_SECONDS


class CommandParser(argparse.ArgumentParser):
    """A parser whose errors are those of bad input, and that knows the options about results."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def add_version(self) -> None:
        self.add_argument("--version", action=_Version, nargs=0, help="print the version")

    @staticmethod
    def add_time_limit(add: Callable[..., object]) -> None:
        add(
            "--time-limit",
            type=float,
            default=DEFAULT_SECONDS,
            metavar="SECONDS",
            help="stop with the best bounds so far (default %(default)g; inf for never)",
        )

    def add_solving_options(self, methods: Iterable[str]) -> None:
        add = self.add_argument_group("solving").add_argument
        add("--method", default="auto", help=f"{', '.join(methods)} (default auto)")
        self.add_time_limit(add)
        add("--seed", type=_seed, default=0, help="for random starts (default 0)")

    def add_result_options(self, methods: Iterable[str]) -> None:
        self.add_solving_options(methods)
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
