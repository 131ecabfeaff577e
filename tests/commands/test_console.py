import io
import json
import logging
import os
import subprocess
import sys
import threading
import warnings

import pytest

from credalnet import Bounds, DataWarning, InputError, NumericalError, TimeLimitError, TooLargeError
from credalnet.commands import console
from credalnet.commands.console import print_results, run_command


def bounds(query, lower=0.25, upper=0.5, **more):
    fields = {"outer": (lower, upper), "method": "vertex", "_witnesses": (dict, dict)} | more
    return Bounds(query=query, lower=lower, upper=upper, **fields)


class RefutedError(InputError):
    pass


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (InputError("bad\nname \x1b[2J"), 2, r"bad\nname \x1b[2J"),
        (TooLargeError("large"), 2, "large"),
        (RefutedError("refuted"), 3, "refuted"),
        (FileNotFoundError(2, "No such file", "a.csv"), 2, "no such file: 'a.csv'"),
        (NumericalError("unstable"), 1, "unstable"),
        (TimeLimitError("late"), 1, "late"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (KeyError("k"), 1, "a fault in this program, please report it: KeyError('k')"),
    ],
)
def test_errors_are_one_line(capsys, error, status, line):
    def body():
        raise error

    assert run_command(body, {RefutedError: 3}) == status
    out, err = capsys.readouterr()
    assert not out and err.startswith(f"error: {line}") and err.count("\n") == 1


def test_each_warning_is_one_line_once(capsys):
    def body():
        for message in "aba":
            warnings.warn(message, DataWarning, stacklevel=1)
        return 0

    assert run_command(body) == 0
    assert capsys.readouterr() == ("", "warning: a\nwarning: b\n")


def test_table_has_only_the_columns_in_use(capsys):
    print_results([bounds("P(雨)", words="rain"), bounds("P(\x1b)", 0.5)], as_json=False)
    assert capsys.readouterr().out.splitlines() == [
        "Query    In words  Bounds       Status",
        "P(雨)    rain      [0.25, 0.5]  exact",
        r"P(\x1b)            [0.5, 0.5]   identified",
    ]


def test_table_with_gaps_confidence_notes_and_plans(capsys):
    first = bounds("A", outer=(0, 1), interrupted=True, notes=("all", "one"), plan=("pruned",))
    second = bounds("B", confidence=0.95, plain=bounds("B", 0.3, 0.4), notes=("all",))
    print_results([first, second], as_json=False, explain=True)
    assert capsys.readouterr().out.splitlines()[:9] == [
        "Query  Bounds       Status                    Proved within  Confidence  Plain bounds",
        "A      [0.25, 0.5]  approximate, interrupted  [0, 1]",
        "B      [0.25, 0.5]  exact                                    95%         [0.3, 0.4] (exact)",
        "",
        "Note: all",
        "Note on A: one",
        "",
        "A, by vertex",
        "  pruned",
    ]


def test_json_keeps_names_whole(capsys):
    result = bounds("P(é\x7f\x9b\n)", plan=("pruned",))
    print_results([result], as_json=True, explain=True)
    assert json.loads(capsys.readouterr().out) == [result.to_dict() | {"explain": ["pruned"]}]


def test_characters_that_the_output_cannot_encode(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert run_command(lambda: print_results([bounds("é")], as_json=False) or 0) == 0
    assert rb"\xe9" in sys.stdout.buffer.getvalue()


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe in its own way")
def test_a_closed_pipe_ends_quietly():
    code = "from credalnet.commands.console import *; sys.exit(run_command(lambda: print_lines('ab') or 0))"
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-c", code], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, text, times):
        with self.changed:
            return self.changed.wait_for(lambda: self.getvalue().count(text) >= times, timeout=30)


def test_progress_ticks_on_a_terminal_and_makes_way(monkeypatch):
    monkeypatch.setattr(console, "QUIET_SECONDS", 0)
    monkeypatch.setattr(console, "TICK_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())

    def body():
        assert terminal.shows("] working", 3)
        logging.getLogger("credalnet.progress").info("gap %s", 0.5)
        assert terminal.shows("] gap 0.5", 1)
        warnings.warn("careful", DataWarning, stacklevel=1)
        return 0

    assert run_command(body) == 0
    assert " \rwarning: careful\n" in terminal.getvalue()
    assert terminal.getvalue().endswith("\r")
    assert not logging.getLogger("credalnet.progress").handlers


@pytest.mark.parametrize(("stream", "quiet"), [(io.StringIO, 0), (Terminal, 1000)])
def test_no_progress_when_piped_or_quick(monkeypatch, stream, quiet):
    monkeypatch.setattr(console, "QUIET_SECONDS", quiet)
    monkeypatch.setattr(sys, "stderr", stream())
    assert run_command(lambda: threading.Event().wait(0.05) or 0) == 0
    assert sys.stderr.getvalue() == ""


def test_words_go_below_their_row_where_a_terminal_would_wrap_it(monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := Terminal())
    print_results([bounds("A", words="short")], as_json=False)
    print_results([bounds("A", words="word " * 20), bounds("B")], as_json=False)
    assert terminal.getvalue().splitlines()[1:] == [
        "A      short     [0.25, 0.5]  exact",
        "Query  Bounds       Status",
        "A      [0.25, 0.5]  exact",
        " " + " word" * 15,
        " " + " word" * 5,
        "B      [0.25, 0.5]  exact",
    ]
