"""One run of the benchmarks: its settings, its tools, its output and its wrong answers."""

import importlib.util
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.cases import PEER_TOLERANCE, TOLERANCE, Case, contradiction, read_cases
from benchmarks.report import Row, markdown, write_csv
from benchmarks.tool import TIME_LIMIT, Timing, Tool
from credalnet import InputError


@dataclass
class Run:
    out: Path
    scratch: Path
    quick: bool = False
    data: Path | None = None
    seconds: float = 10
    seed: int = 0
    sample: int | None = 10
    """How many CREPO queries of each group SCIP gets, or None for all."""
    pythons: Mapping[str, str | None] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    """The Markdown of the section in hand."""
    tools: dict[str, Tool] = field(default_factory=dict)

    def tool(self, name: str) -> Tool:
        if name not in self.tools:
            self.tools[name] = Tool(f"benchmarks.jobs.{name}", self.scratch, self.pythons.get(name))
        tool = self.tools[name]
        if tool.absent and (self.pythons.get(name) or name == "ours"):
            raise InputError(f"{name} cannot be imported ({tool.absent}); install it for the Python named")
        if tool.absent and (line := f"Skipped {name}: {tool.absent}.") not in self.text:
            self.say(line)
        return tool

    def close(self) -> None:
        for tool in self.tools.values():
            tool.close()

    def cases(self, data_set: str) -> list[Case]:
        """Those of a public data set, or none if it was not passed."""
        if self.data is None or not (self.data / data_set).is_dir():
            return []
        return read_cases(self.data / data_set)

    def ours(self, job: str, case: Case, *, seconds: float | None = None, **options: Any) -> Timing:
        """Times credalnet on a case, and checks each answer."""
        seconds = seconds or self.seconds
        arguments = case.problem | {"time_limit": seconds, "budget": 1} | options
        timing = self.tool("ours").time(job, limit=2 * seconds + 20, **arguments)
        self.require(case.name, timing.problem)
        for answer in timing.answers:
            self.require(case.name, case.fault(answer) or answer.get("fault"))
        return timing

    def check_peer(self, name: str, case: Case, theirs: Timing, ours: Timing, slack: float = 0) -> None:
        """Against the reference and against credalnet. A peer may run out of time or memory, but not fail."""
        tolerance = max(PEER_TOLERANCE, slack, case.tolerance + TOLERANCE)
        if not theirs.problem.startswith(("absent", TIME_LIMIT, "MemoryError", "TooLargeError")):
            self.require(f"{name} on {case.name}", theirs.problem)
        for answer in theirs.answers:
            clashes = (contradiction(answer, own, tolerance) for own in ours.answers)
            problem = case.fault(answer, tolerance) or next(filter(None, clashes), None)
            self.require(f"{name} on {case.name}", problem)

    def require(self, what: str, fault: str | None) -> None:
        if fault and (line := f"{what}: {fault}") not in self.faults:
            self.faults.append(line)
            print(f"wrong: {line}", file=sys.stderr, flush=True)

    def say(self, text: str) -> None:
        self.text.append(text)

    def table(self, rows: Sequence[Row]) -> None:
        self.say(markdown(rows))

    def save(self, name: str, rows: Sequence[Row]) -> None:
        write_csv(self.out / f"{name}.csv", rows)

    def draw(self, name: str, panels: int, paint: Callable[..., None]) -> None:
        """`paint` gets one matplotlib Axes a panel."""
        if importlib.util.find_spec("matplotlib") is None:
            self.say(f"Skipped {name}.png: matplotlib is not installed.")
            return
        from matplotlib.figure import Figure

        figure = Figure(figsize=(max(3.6 * panels, 5.5), 3.4), layout="constrained")
        for axes in figure.subplots(1, panels, squeeze=False)[0]:
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
        paint(*figure.axes)
        figure.savefig(self.out / f"{name}.png", dpi=90)
