"""Where exact inference on polytrees turns hard, and what the approximations lose there."""

from typing import Any

from benchmarks.run import Run
from benchmarks.sweep import sweep

_QUERIES = ["marginal", "conditional"]


def binary_or_ternary(run: Run) -> None:
    sizes = [5, 10, 20, 30, 40, 80]
    _by_size(run, "binary-or-ternary", "in_tree", sizes, states=[2, 3], query=_QUERIES, vertices=[3])


def marginal_or_conditional(run: Run) -> None:
    sizes = [5, 10, 20, 40, 80]
    _by_size(run, "marginal-or-conditional", "tree", sizes, states=[3, 4], query=_QUERIES, vertices=[3])


def approximations(run: Run) -> None:
    methods = ["auto", "approxlp", "emcc", "emcc-plain"]
    _by_size(run, "approximations", "quasi-Markovian", [3, 5, 8, 12], method=methods)


def partition(run: Run) -> None:
    _by_size(run, "partition", "partition", [5, 10, 20, 40], largest=[20, 1000], method=["auto", "approxlp"])


def _by_size(run: Run, name: str, family: str, sizes: list[int], **others: list[Any]) -> None:
    values = {"size": sizes[:1] if run.quick else sizes} | others
    words = [f"--{key.replace('_', '-')} {' '.join(map(str, own))}" for key, own in values.items()]
    run.say(f"```sh\npython -m benchmarks.sweep {family} size {' '.join(words)}\n```")
    sweep(run, name, family, "size", values, seeds=1 if run.quick else 5, seconds=2)
