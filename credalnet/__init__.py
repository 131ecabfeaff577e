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
from credalnet.questions.classification import Classification
from credalnet.questions.dominance import Undominated
from credalnet.questions.explanation import Explanation
from credalnet.questions.robustness import Robustness
from credalnet.result import Bounds
from credalnet.sets import CredalSet
from credalnet.tables import read_table

__all__ = [
    "Bounds",
    "Classification",
    "CredalNetError",
    "CredalNetwork",
    "CredalSet",
    "DataWarning",
    "Explanation",
    "ImpossibleEvidenceError",
    "InexactWarning",
    "InputError",
    "NumericalError",
    "Robustness",
    "TimeLimitError",
    "TooLargeError",
    "Undominated",
    "from_pgmpy",
    "from_pyagrum",
    "learn",
    "plot",
    "read",
    "read_table",
    "write",
]
