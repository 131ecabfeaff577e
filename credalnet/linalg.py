"""The routines of NumPy and SciPy that can fail to converge or meet a singular matrix.

Here they raise `NumericalError`, which a search takes as the loss of one step.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.errors import NumericalError
from credalnet.signals import reraise_if_callers

_REMEDY = "round the tiniest inputs to zero, or rescale the largest"


def _guarded(name: str) -> Callable[..., Any]:
    def routine(*arrays: Floats, **options: Any) -> Any:
        try:
            return getattr(np.linalg, name)(*arrays, **options)
        except np.linalg.LinAlgError as error:
            raise NumericalError(f"a step of linear algebra failed ({error})", _REMEDY) from error

    return routine


eigh, inv, lstsq, pinv, qr, solve_linear, svd = map(
    _guarded, ("eigh", "inv", "lstsq", "pinv", "qr", "solve", "svd")
)


def nnls(matrix: Floats, target: Floats, *, maxiter: int | None = None) -> tuple[Floats, float]:
    import scipy.optimize

    try:
        return scipy.optimize.nnls(matrix, target, maxiter=maxiter)
    except (RuntimeError, ValueError) as error:
        reraise_if_callers(error)
        raise NumericalError(f"a least-squares fit failed ({error})", _REMEDY) from error
