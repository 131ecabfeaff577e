"""Exact inference in credal networks."""

from credalnet import plot
from credalnet.errors import (
    CredalNetError,
    DataWarning,
    ImpossibleEvidenceError,
    InexactWarning,
    InputError,
    NumericalError,
    TimeLimitError,
    TooLargeError,
)
from credalnet.files import read, write
from credalnet.files.objects import from_pgmpy, from_pyagrum
from credalnet.learning import learn
from credalnet.network import CredalNetwork
from credalnet.result import Bounds
from credalnet.sets import CredalSet
from credalnet.tables import read_table

__all__ = [
    "Bounds",
    "CredalNetError",
    "CredalNetwork",
    "CredalSet",
    "DataWarning",
    "ImpossibleEvidenceError",
    "InexactWarning",
    "InputError",
    "NumericalError",
    "TimeLimitError",
    "TooLargeError",
    "from_pgmpy",
    "from_pyagrum",
    "learn",
    "plot",
    "read",
    "read_table",
    "write",
]
