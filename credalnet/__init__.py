"""Exact inference in credal networks."""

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

__all__ = [
    "CredalNetError",
    "DataWarning",
    "ImpossibleEvidenceError",
    "InexactWarning",
    "InputError",
    "NumericalError",
    "TimeLimitError",
    "TooLargeError",
]
