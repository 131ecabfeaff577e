"""Runs the manual: its `pycon` and `console` blocks, and the examples in docstrings."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import causal_frontend.cli
import credalnet.cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"causal-bounds": causal_frontend.cli.main, "credalnet": credalnet.cli.main}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
BLOCK = re.compile(r"^( *)```(pycon|console)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
MODULES = [
    module.name
    for package in (credalnet, causal_frontend)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text(encoding="utf-8")
]


def run_doctest(test):
    report = []
    doctest.DocTestRunner(optionflags=FLAGS, verbose=False).run(test, out=report.append, clear_globs=False)
    assert not report, "".join(report)


def run_console(block, capsys):
    """A command that fails must show its error, which then counts as its output."""
    assert block.startswith("$ "), "a console block starts with a command"
    for line, expected in COMMAND.findall(block):
        name, *arguments = shlex.split(line.replace("\\\n", " "), comments=True)
        capsys.readouterr()
        if name == "cat":
            status, out, err = 0, "".join(Path(a).read_text(encoding="utf-8") for a in arguments), ""
        else:
            assert name in COMMANDS, f"{name} cannot be run here; put it in an sh block"
            status, (out, err) = COMMANDS[name](arguments), capsys.readouterr()
        shown = err + out if expected.startswith("warning: ") else out + err if status else out
        assert not status or "error: " in expected, f"$ {line}\n{shown}"
        assert doctest.OutputChecker().check_output(expected, shown, FLAGS), f"$ {line}\n{shown}"


def run_page(text, name, capsys):
    namespace = {"__name__": "__main__"}
    for match in BLOCK.finditer(text):
        block = re.sub(rf"(?m)^{match[1]}", "", match[3])
        if match[2] == "console":
            run_console(block, capsys)
        else:
            line = text.count("\n", 0, match.start(3))
            test = doctest.DocTestParser().get_doctest(block, namespace, name, name, line)
            test.globs = namespace
            run_doctest(test)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    examples = shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path if page.parent == ROOT else examples)
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_page(page.read_text(encoding="utf-8"), str(page), capsys)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    for test in doctest.DocTestFinder().find(importlib.import_module(name)):
        run_doctest(test)


@pytest.mark.parametrize(
    "text",
    [
        "```pycon\n>>> 1 + 1\n3\n```",
        "```console\n$ credalnet --version\nanother ...\n```",
        "```console\n$ causal-bounds --no-such-option\n...\n```",
    ],
)
def test_a_wrong_example_fails(text, capsys):
    with pytest.raises(AssertionError):
        run_page(text, "page", capsys)
