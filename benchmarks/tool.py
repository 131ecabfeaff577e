"""A tool under measurement: a worker process that has done its imports, and what its jobs took."""

import json
import os
import signal
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from credalnet import InputError

ROOT = Path(__file__).resolve().parent.parent
TIME_LIMIT = "time limit"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Timing:
    """The answer of each repeat, and what stopped the job if it did not end by itself."""

    answers: list[dict[str, Any]]
    problem: str = ""

    def __add__(self, other: "Timing") -> "Timing":
        return Timing(self.answers + other.answers, self.problem or other.problem)

    @property
    def finished(self) -> bool:
        return bool(self.answers) and not self.problem

    @property
    def exact(self) -> bool:
        return self.finished and all(answer["exact"] for answer in self.answers)

    @property
    def seconds(self) -> float | None:
        return self.median("seconds")

    @property
    def megabytes(self) -> float | None:
        return max((answer["megabytes"] for answer in self.answers), default=None)

    def median(self, key: str) -> float | None:
        return statistics.median_low(answer[key] for answer in self.answers) if self.finished else None

    def columns(self, prefix: str) -> dict[str, Any]:
        """For a row of a CSV file."""
        first = self.answers[0] if self.answers else {}
        values = {
            "seconds": self.seconds,
            "first_seconds": first.get("seconds"),
            "repeats": len(self.answers),
            "megabytes": self.megabytes,
            **{key: first[key] for key in ("lower", "upper") if key in first},
            **({"exact": self.exact} if "exact" in first else {}),
            "problem": self.problem,
        }
        return {f"{prefix}_{key}": value for key, value in values.items()}


class Tool:
    """`module` holds the jobs. If it cannot be imported, `absent` says why."""

    def __init__(self, module: str, folder: Path, python: str | None = None) -> None:
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [python or sys.executable, "-W", "ignore", "-m", "benchmarks.worker", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": paths},
        )
        self._module, self._busy = module, False
        greeting = self._reply()
        self.version: str = greeting.get("version", "")
        self.absent: str = greeting.get("absent", "")

    def time(
        self, job: str, *, limit: float, repeats: int = 5, budget: float = 2, **arguments: Any
    ) -> Timing:
        """Repeats stop once they have taken `budget` seconds together. One that passes `limit` is killed."""
        if self.absent:
            return Timing([], "absent")
        request = {"job": job, "limit": limit, "repeats": repeats, "budget": budget, "arguments": arguments}
        self._busy = True
        print(json.dumps(request, default=os.fspath), file=self._process.stdin, flush=True)
        timing = Timing(**self._reply())
        self._busy = False
        return timing

    def close(self) -> None:
        if self._busy:
            self._process.send_signal(signal.SIGINT)
        self._process.communicate()

    def _reply(self) -> dict[str, Any]:
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            raise InputError(f"the process for {self._module} died; check that its Python can import it")
        return dict(json.loads(line))
