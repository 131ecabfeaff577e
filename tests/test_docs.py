"""Runs the manual: its blocks of code, the queries in its tables, its links, and the docstrings."""

import doctest
import importlib
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import causal_frontend.cli
import credalnet.cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = {"causal-bounds": causal_frontend.cli.main, "credalnet": credalnet.cli.main}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
BLOCK = re.compile(r"^( *)```(pycon|console|python|dagitty)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
MODULES = [
    module.name
    for package in (credalnet, causal_frontend)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text(encoding="utf-8")
]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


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


def run_script(block):
    """In a process of its own, as it may start workers or enter a solver."""
    Path("script.py").write_text(block, encoding="utf-8")
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, "script.py"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": paths},
        timeout=300,
    )
    assert done.returncode == 0, done.stderr


def run_page(text, name, capsys):
    namespace = {"__name__": "__main__"}
    for match in BLOCK.finditer(text):
        block = re.sub(rf"(?m)^{match[1]}", "", match[3])
        if match[2] == "console":
            run_console(block, capsys)
        elif match[2] == "python":
            run_script(block)
        elif match[2] == "dagitty":
            assert causal_frontend.CausalModel(block).variables
        else:
            line = text.count("\n", 0, match.start(3))
            test = doctest.DocTestParser().get_doctest(block, namespace, name, name, line)
            test.globs = namespace
            run_doctest(test)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_page(page, tmp_path, monkeypatch, capsys):
    examples = shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path if page.parent == ROOT else examples)
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_page(page.read_text(encoding="utf-8"), str(page), capsys)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_example_escapes_the_tests(page):
    """`sh` is for installing and for long benchmarks, and `text` for a syntax."""
    kinds = re.findall(r"(?ms)^ *```(\w*)\n.*?^ *```", page.read_text(encoding="utf-8"))
    assert set(kinds) <= {"pycon", "console", "python", "dagitty", "sh", "text"}


def test_the_first_command(monkeypatch):
    monkeypatch.chdir(ROOT)
    (line,) = re.findall(r"\.venv/bin/causal-bounds (.*)", PAGES[0].read_text(encoding="utf-8"))
    assert COMMANDS["causal-bounds"](shlex.split(line)) == 0


def rows_under(page, heading):
    """The code in each row of a section's first table."""
    section = (ROOT / "docs" / page).read_text(encoding="utf-8").partition(f"## {heading}\n")[2]
    rows = re.search(r"(?m)(^\|.*\n)+", section)[0].splitlines()[2:]
    return [
        [re.findall("`(.*?)`", cell.replace("\0", "|")) for cell in row.replace("\\|", "\0").split("|")[1:-1]]
        for row in rows
    ]


def test_the_queries_in_the_tables():
    graph = "Z -> { X Y }; X -> { M Y }; M -> Y"
    model = causal_frontend.CausalModel.from_equations(
        {"Z": 2, "X": 2, "M": 2, "Y": 2, "A": 2, "B": 4, "C": 4, "D": 256},
        {
            "Z": lambda A: A,
            "X": lambda Z, B: B >> Z & 1,
            "M": lambda X, C: C >> X & 1,
            "Y": lambda Z, X, M, D: D >> (4 * Z + 2 * X + M) & 1,
        },
    )
    random = np.random.default_rng(0)
    truth = model.specify({u: random.dirichlet([0.5] * len(model.states(u))) for u in "ABCD"})
    for (name,), _, (definition,) in rows_under("queries.md", "Named queries"):
        assert truth.value(name) == pytest.approx(truth.value(definition)), name
    examples = [
        text for _, texts in rows_under("queries.md", "Writing your own") for text in texts if text != "M()"
    ]
    assert (
        len(examples) > 10
        and np.isfinite([truth.value(text.replace(">= 2", ">= 1")) for text in examples]).all()
    )
    assumed = [
        text for texts, _ in rows_under("knowledge.md", "Assumptions") for text in texts if "X=2" not in text
    ]
    for text in assumed[:-2]:  # the lists of mechanisms have a block of their own
        causal_frontend.Study(graph, truth.sample(200), assume=text)


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    for test in doctest.DocTestFinder().find(importlib.import_module(name)):
        run_doctest(test)


@pytest.mark.parametrize(
    "text",
    [
        "```pycon\n>>> 1 + 1\n3\n```",
        "```python\n1 / 0\n```",
        "```console\n$ credalnet --version\nanother ...\n```",
        "```console\n$ causal-bounds --no-such-option\n...\n```",
    ],
)
def test_a_wrong_example_fails(text, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AssertionError):
        run_page(text, "page", capsys)
