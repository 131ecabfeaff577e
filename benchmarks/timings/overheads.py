"""What a user waits for besides the solver: starting the command, and reading a large table."""

import json
import shutil
import sys
import sysconfig

import numpy as np

from benchmarks import problems
from benchmarks.report import cost, ratio
from benchmarks.run import Run

_COLUMNS = ["A", "B", "C", "D", "E"]


def command(run: Run) -> None:
    script = shutil.which("causal-bounds", path=sysconfig.get_path("scripts")) or shutil.which(
        "causal-bounds"
    )
    if script is None:
        run.say("Skipped: the causal-bounds command is not installed.")
        return
    case, shell, repeats = problems.drug(run.scratch), run.tool("shell"), 2 if run.quick else 11
    words = [script, *(case.problem[key] for key in ("model", "data", "query")), "--count", "n", "--json"]
    ours, bare = (
        shell.time("command", limit=60, repeats=repeats, budget=30, words=each)
        for each in (words, [sys.executable, "-c", "import numpy, pandas"])
    )
    run.require("the command", ours.problem or bare.problem)
    for answer in ours.answers:
        run.require("the command", case.fault(json.loads(answer["output"])[0]))
    run.save("command", [ours.columns("ours") | bare.columns("imports")])
    cells = {
        "`causal-bounds` on the drug study": cost(ours),
        '`python -c "import numpy, pandas"`': cost(bare),
    }
    run.table([cells | {"Ratio of times": ratio(ours.seconds, bare.seconds)}])


def reading(run: Run) -> None:
    size, path = 10**5 if run.quick else 10**7, run.scratch / "rows.csv"
    kinds = np.random.default_rng(0).integers(2 ** len(_COLUMNS), size=size)
    lines = np.array([",".join(map(str, row)) + "\n" for row in np.ndindex(*[2] * len(_COLUMNS))], "S")
    path.write_bytes(f"{','.join(_COLUMNS)}\n".encode() + lines[kinds].tobytes())
    ours, theirs = (
        run.tool(name).time("count_rows", limit=120, budget=8, path=path, columns=_COLUMNS)
        for name in ("ours", "pandas")
    )
    for name, timing in (("read_table", ours), ("pandas", theirs)):
        right = all(answer["counts"] == np.bincount(kinds).tolist() for answer in timing.answers)
        run.require(name, timing.problem or (None if right else "the counts are wrong"))
    run.save("reading", [{"rows": size} | ours.columns("ours") | theirs.columns("pandas")])
    cells = {"File": f"{size:,} rows, {path.stat().st_size / 1e6:.0f} MB", "`read_table`": cost(ours)}
    run.table([cells | {"pandas": cost(theirs), "Speed-up": ratio(theirs.seconds, ours.seconds)}])


def measurements(run: Run) -> None:
    """A cohort's file: half of its columns are binary, and half are measurements with four decimals."""
    size, path = 10**4 if run.quick else 10**6, run.scratch / "cohort.csv"
    columns, rng = [f"c{number}" for number in range(20)], np.random.default_rng(0)
    part = np.column_stack([rng.integers(2, size=(10**4, 10)), rng.uniform(0, 100, (10**4, 10)).round(4)])
    lines = "".join(",".join(f"{cell:.7g}" for cell in row) + "\n" for row in part.tolist())
    path.write_text(",".join(columns) + "\n" + lines * (size // len(part)))
    sums = part.sum(axis=0) * (size // len(part))
    ours, theirs = (
        run.tool(name).time("read_rows", limit=120, budget=8, path=path, columns=columns)
        for name in ("ours", "pandas")
    )
    for name, timing in (("ours", ours), ("pandas", theirs)):
        right = all(np.allclose(answer["sums"], sums, rtol=1e-12) for answer in timing.answers)
        run.require(name, timing.problem or (None if right else "the sums are wrong"))
    run.save("measurements", [{"rows": size} | ours.columns("ours") | theirs.columns("pandas")])
    cells = {"File": f"{size:,} rows, {path.stat().st_size / 1e6:.0f} MB", "Ours": cost(ours)}
    run.table([cells | {"pandas": cost(theirs), "Ratio of times": ratio(ours.seconds, theirs.seconds)}])
