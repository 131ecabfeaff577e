"""Arrays, and matrices that are dense when small and sparse when large.

SciPy's sparse types cost tens of microseconds an operation, which is most of a small query's time.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from credalnet.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Matrix: TypeAlias = Any  # a two-dimensional ndarray, or a scipy.sparse.csr_array

DENSE_CELLS = 60_000


def matrix_of(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries. Repeated ones add up."""
    size = shape[0] * shape[1]
    if size <= DENSE_CELLS:
        return np.bincount(rows * shape[1] + columns, values, size).astype(float, copy=False).reshape(shape)
    from scipy.sparse import csr_array

    return csr_array((values, (rows, columns)), shape=shape, dtype=float)


def entries(matrix: Matrix) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values of the non-zero entries, row by row."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    listed = matrix.tocsr().tocoo()
    kept = listed.data != 0
    return listed.row[kept].astype(np.intp), listed.col[kept].astype(np.intp), listed.data[kept]


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stacked(matrices: Sequence[Matrix]) -> Matrix:
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.vstack(matrices)
    from scipy.sparse import csr_array, vstack

    return vstack([csr_array(matrix) for matrix in matrices], format="csr")


def numbers(values: ArrayLike, what: str) -> Floats:
    """A private copy of a user's numbers, all finite."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a rectangular array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite numbers, with none missing")
    return array


def distinct_rows(points: Floats) -> Ints:
    """The position of each distinct row's first occurrence."""
    rows = np.ascontiguousarray(points + 0.0)  # adding zero turns -0.0 into 0.0
    keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    return np.sort(np.unique(keys, return_index=True)[1])
