"""A call, written as the Python that makes it again."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Real

from causal_frontend.options import Experiment


def call(name: str, arguments: Sequence[object], keywords: Mapping[str, object]) -> str:
    parts = [*map(_literal, arguments), *(f"{key}={_literal(value)}" for key, value in keywords.items())]
    line = f"{name}({', '.join(parts)})"
    return line if len(line) <= 90 else "\n    ".join([f"{name}(", *(f"{part}," for part in parts)]) + "\n)"


def _literal(value: object) -> str:
    """What has no literal, such as a data frame, is named by its type. Its rows stay off the page."""
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, Experiment):
        arguments = {field.name: getattr(value, field.name) for field in fields(value)}
        return call(
            "cf.Experiment",
            [arguments.pop("data")],
            {key: each for key, each in arguments.items() if each is not None},
        )
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]" if len(value) <= 1_000 else "<your list>"
    if isinstance(value, Real):
        return "float('inf')" if value == float("inf") else str(value)
    return (
        repr(value) if value is None or isinstance(value, str | range) else f"<your {type(value).__name__}>"
    )
