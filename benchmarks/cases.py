"""Queries with what is known of their answers, and the test that an answer must pass."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from credalnet import Bounds, InputError

TOLERANCE = 2e-6
PEER_TOLERANCE = 1e-4  # SCIP lets each constraint miss by 1e-6, and the misses add up
NARROWEST = 1e-4  # a narrower interval has no meaningful relative error
DATA_SETS = (
    "crepo",
    "networks",
    "intervals",
    "trees",
    "studies",
    "cases",
    "synthetic",
    "graphs",
    "incomplete",
)
_REFERENCES = ("exact", "attained", "incompatible", "none")


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    problem: dict[str, Any]
    """The arguments of the job."""
    reference: str = "none"
    """Whether `ends` are "exact", merely "attained" by some model, or missing."""
    ends: tuple[float, float] = (math.nan, math.nan)
    tolerance: float = TOLERANCE
    published: list[float] = field(default_factory=list)

    def fault(self, answer: Mapping[str, Any], tolerance: float = TOLERANCE) -> str | None:
        """What is wrong with an answer, if anything."""
        tolerance = max(tolerance, self.tolerance)
        if answer.get("refuted") or self.reference == "incompatible":
            agreed = answer.get("refuted") and self.reference == "incompatible"
            return None if agreed else "it misjudges whether the data refute the model"
        if problem := contradiction(answer, answer, tolerance):
            return problem
        low, high = answer["outer"]
        if answer["exact"] and max(answer["lower"] - low, high - answer["upper"]) > tolerance:
            return "it is called exact with a gap left"
        if self.reference == "none":
            return None
        outer = self.ends if self.reference == "exact" else (-math.inf, math.inf)
        known = {"lower": self.ends[0], "upper": self.ends[1], "outer": outer}
        return contradiction(answer, known, tolerance)


def contradiction(one: Mapping[str, Any], other: Mapping[str, Any], tolerance: float) -> str | None:
    """Whatever one answer attains must lie within what the other proves. None stands for nothing attained."""
    for attains, proves in ((one, other), (other, one)):
        low, high = proves["outer"]
        for value in (attains["lower"], attains["upper"]):
            if value is not None and not low - tolerance <= value <= high + tolerance:
                return f"{value:.7f} is said to be attained, and [{low:.7f}, {high:.7f}] to hold every value"
    return None


def as_answer(bounds: Bounds) -> dict[str, Any]:
    return {
        name: getattr(bounds, name) for name in ("lower", "upper", "outer", "exact", "attained", "method")
    }


def rrmse(found: tuple[float, float], true: tuple[float, float]) -> float:
    """The relative root mean square error of an interval's ends, as Zaffalon et al. define it."""
    return math.dist(found, true) / (math.sqrt(2) * (true[1] - true[0]))


def read_cases(folder: Path) -> list[Case]:
    """The cases that a folder's cases.json lists. docs/benchmarks.md gives the layout."""
    path = folder / "cases.json"
    try:
        return [_case(entry, folder) for entry in json.loads(path.read_text(encoding="utf-8"))]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"a case lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} cannot be read: {cause}; see docs/benchmarks.md for its layout") from None


def _case(entry: dict[str, Any], folder: Path) -> Case:
    reference = entry.get("reference", "none").replace("estimate", "none")  # a sample need not give it
    reference = "none" if "explain" in entry else reference  # an explanation has no two ends
    if reference not in _REFERENCES:
        raise ValueError(f"the reference {reference!r} is none of {', '.join(_REFERENCES)}")
    ends = (entry["lower"], entry["upper"]) if reference in ("exact", "attained") else (math.nan, math.nan)
    if "tree" in entry:
        problem = {"path": folder / entry["tree"], "factor": entry["factor"]}
    else:
        problem = (_network_problem if "network" in entry else _causal_problem)(entry, folder)
    tolerance = entry.get("tolerance", TOLERANCE)
    return Case(
        entry["name"], entry["group"], problem, reference, ends, tolerance, entry.get("published", [])
    )


def _network_problem(entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    keys = ["explain"] if "explain" in entry else ["target", "state", "given"]
    keys += ["epsilon"] * ("epsilon" in entry)
    return {"path": folder / entry["network"], **{key: entry[key] for key in keys}}


def _causal_problem(entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    in_file = entry["model"].endswith(".uai")
    problem = {
        "model": folder / entry["model"] if in_file else entry["model"],
        "data": entry["data"] and folder / entry["data"],
        "query": entry["query"],
    }
    if entry["data"] and not in_file:
        problem["count"] = "n"
    if entry["group"] == "semi-markovian":  # no sample meets these models' equalities
        problem["on_incompatible"] = "nearest"
    if "experiments" in entry:
        problem["experiments"] = [(folder / trial["data"], trial["do"]) for trial in entry["experiments"]]
    return (
        problem
        | entry.get("options", {})
        | {key: entry[key] for key in ("assume", "on_incompatible") if entry.get(key)}
    )
