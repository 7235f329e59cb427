"""Operations that accept dense and sparse matrices alike."""

import numpy as np
import scipy.sparse as sp

from .program import Array, Matrix


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    return matrix if is_dense(matrix) else matrix.toarray()


def scale_rows(weights: Array, matrix: Matrix) -> Matrix:
    if is_dense(matrix):
        return weights[:, None] * matrix
    data = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def pull(matrix: Matrix, weights: Array) -> Array:
    """matrix' weights. On a small sparse matrix, SciPy spends longer on the transpose than this."""
    if is_dense(matrix) or weights.ndim > 1 or matrix.nnz > 10_000:
        return matrix.T @ weights
    terms = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(float, copy=False)


def cross(left: Matrix, right: Matrix) -> Matrix:
    """left' right, by BLAS when sparse factors are too full to gain from sparsity."""
    if is_dense(left):
        return left.T @ right
    rows, columns = left.shape
    sparse_work = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
    if 50 * sparse_work > float(rows) * columns * right.shape[1]:
        return left.toarray().T @ right.toarray()
    return (left.T @ right).tocsr()


def stack_rows(parts: list[Matrix]) -> Matrix:
    if len(parts) == 1:
        return parts[0]
    if all(map(is_dense, parts)):
        return np.concatenate(parts)
    return sp.vstack([sp.csr_array(part) for part in parts], format="csr")


def append_column(matrix: Matrix, column: Array) -> Matrix:
    if is_dense(matrix):
        return np.concatenate([matrix, column[:, None]], axis=1)
    return sp.hstack([matrix, sp.csr_array(column[:, None])], format="csr")


def entries(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the nonzero entries."""
    if is_dense(matrix):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    triplets = matrix.tocoo()
    kept = triplets.data != 0
    return triplets.row[kept].astype(int), triplets.col[kept].astype(int), triplets.data[kept]


def is_finite(matrix: Matrix) -> bool:
    return bool(np.isfinite(matrix if is_dense(matrix) else matrix.data).all())


def runs(starts: Array, lengths: Array) -> Array:
    """The ranges [start, start + length), laid end to end."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - ends + lengths, lengths)
