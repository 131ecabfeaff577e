"""Counts that were printed in publications."""

import itertools

import pandas as pd

CONFOUNDED = "X -> Y; X <-> Y"
INSTRUMENT = "Z -> X; X -> Y; X <-> Y"
ADJUSTED = "Z -> X; Z -> Y; X -> Y"


def table(columns, counts):
    """Binary columns, with the last one fastest."""
    rows = itertools.product((0, 1), repeat=len(columns))
    return pd.DataFrame([(*row, n) for row, n in zip(rows, counts, strict=True)], columns=[*columns, "n"])


# Mueller, Li and Pearl, as given by Zaffalon et al.: sex, treatment and recovery.
DRUG = table("ZXY", [2, 114, 41, 313, 107, 13, 109, 1])
# Balke and Pearl: assignment, treatment received and outcome.
LIPID = table("ZXY", [158, 14, 0, 0, 52, 12, 23, 78])
VITAMIN_A = table("ZXY", [74, 11514, 0, 0, 34, 2385, 12, 9663])
# Tian and Pearl: drug and death, in a survey and in a trial.
LAWSUIT = table("XY", [972, 28, 998, 2])
LAWSUIT_TRIAL = table("XY", [986, 14, 984, 16])


def ends(bounds):
    assert bounds.exact
    return bounds.lower, bounds.upper
