"""Small studies with known answers, and a way to run `causal-bounds` on them."""

import json
import shlex
from pathlib import Path

from causal_frontend.cli import main

DRUG_FILE = Path(__file__).parent.parent / "docs" / "examples" / "drug.csv"
DRUG_GRAPH = "Z -> X; Z -> Y; X -> Y"
BOW = "X -> Y; X <-> Y"
INSTRUMENT = "Z -> X; X -> Y; X <-> Y"

# For each Z of the drug study: its share, and the rates of Y=1 with and without the drug.
STRATA = [(470 / 700, 313 / 354, 114 / 116), (230 / 700, 1 / 110, 13 / 120)]
TREATED, UNTREATED = (sum(row[0] * row[arm] for row in STRATA) for arm in (1, 2))
DRUG_PNS = [0, sum(share * min(treated, 1 - untreated) for share, treated, untreated in STRATA)]  # Fréchet

TABLES = {
    # Tian and Pearl (2000), "Probabilities of causation: bounds and identification": PN is 1.
    "survey.csv": "X,Y,n\n1,1,2\n1,0,998\n0,1,28\n0,0,972\n",
    "trial.csv": "X,Y,n\n1,1,16\n1,0,984\n0,1,14\n0,0,986\n",
    # Breaks the instrumental inequality: P(X=0, Y=0 | Z=0) + P(X=0, Y=1 | Z=1) = 1.8.
    "refuting.csv": "Z,X,Y,n\n0,0,0,90\n0,0,1,3\n0,1,0,5\n0,1,1,2\n1,0,0,2\n1,0,1,90\n1,1,0,3\n1,1,1,5\n",
}


class Command:
    """Runs the command in this process, in a folder with the tables. `DRUG` stands for that study."""

    def __init__(self, folder, monkeypatch, capsys):
        for name, text in (TABLES | {"drug.csv": DRUG_FILE.read_text()}).items():
            (folder / name).write_text(text)
        monkeypatch.chdir(folder)
        self._capsys = capsys

    def __call__(self, line):
        line = line.replace("DRUG", f"'{DRUG_GRAPH}' drug.csv --count n")
        return main(shlex.split(line)), *self._capsys.readouterr()

    def json(self, line):
        status, out, err = self(f"{line} --json")
        assert status == 0, err
        return json.loads(out)

    def ends(self, line):
        return [answer[end] for answer in self.json(line) for end in ("lower", "upper")]
