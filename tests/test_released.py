"""Released names, keywords and flags keep working. `python -m tests.test_released` records new ones."""

import contextlib
import importlib
import inspect
import io
import re
from dataclasses import fields
from pathlib import Path

import causal_frontend.cli
import credalnet.cli
from causal_frontend.options import AnswerOptions, InputOptions

RECORD = Path(__file__).parent / "data" / "released.txt"
MODULES = {
    "credalnet": ["", ".plot", ".generators", ".toolkit"],
    "causal_frontend": ["", ".plot", ".generators", ".emcc", ".hardness", ".credible"],
}
COMMANDS = {"causal-bounds": causal_frontend.cli.main, "credalnet": credalnet.cli.main}


def promises(name, value):
    """The name, and what a caller may rely on for each parameter: its place and its default."""
    yield name
    if callable(value) and str(getattr(value, "__module__", "")).startswith(tuple(MODULES)):
        with contextlib.suppress(ValueError):
            for place, each in enumerate(inspect.signature(value).parameters.values()):
                if not each.name.startswith("_") and each.kind != each.VAR_KEYWORD:
                    yield (
                        f"{name}({each.name})"
                        if each.kind == each.KEYWORD_ONLY
                        else f"{name}({place}: {each.name})"
                    )
                    if isinstance(each.default, str | int | float | tuple | None):
                        yield f"{name}({each.name}={each.default!r})"


def offered():
    for path in (package + part for package, parts in MODULES.items() for part in parts):
        module = importlib.import_module(path)
        for name in module.__all__:
            value = getattr(module, name)
            yield from promises(f"{path}.{name}", value)
            if inspect.isclass(value) and not issubclass(value, Exception) and "toolkit" not in path:
                for member in {*dir(value), *getattr(value, "__dataclass_fields__", ())}:
                    if not member.startswith("_"):
                        yield from promises(f"{path}.{name}.{member}", getattr(value, member, None))
    for command in ("causal-bounds", *(f"credalnet {name}" for name in credalnet.cli.COMMANDS)):
        program, *task = command.split()
        with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
            COMMANDS[program]([*task, "--help"])
        yield from (f"{command} {flag}" for flag in re.findall(r"(?m)^  (--[a-z-]+)", shown.getvalue()))


def test_nothing_released_is_lost():
    recorded = set(RECORD.read_text(encoding="utf-8").splitlines())
    assert "causal_frontend.bounds(2: query)" in recorded
    assert sorted(recorded - set(offered())) == []


def test_bounds_spells_out_every_option():
    keywords = inspect.signature(causal_frontend.bounds).parameters
    spelled = {name: each.default for name, each in keywords.items() if each.kind == each.KEYWORD_ONLY}
    assert spelled == {each.name: each.default for each in fields(InputOptions) + fields(AnswerOptions)}


if __name__ == "__main__":
    lines = {*RECORD.read_text(encoding="utf-8").splitlines(), *offered()}
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")
