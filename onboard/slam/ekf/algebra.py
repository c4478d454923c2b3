"""The filter's large matrix products, each done with as little work as its shape allows."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from onboard.common.kernels import ANY_ORDER, kernel
from onboard.geometry.arrays import Array


class SparseRows(NamedTuple):
    """A matrix with equally few entries in each row."""

    columns: Array
    values: Array

    def times(self, matrix: Array) -> Array:
        product = np.zeros((len(self.columns), matrix.shape[1]))
        _add_rows(self.columns, self.values, np.ascontiguousarray(matrix), product)
        return product


def inverse_root(S: Array, variances: Array) -> Array:
    """The inverse of the lower Cholesky factor of `S` with the variances. It spoils `S`."""
    S.flat[:: len(S) + 1] += variances
    root, failure = lapack.dpotrf(S.T, lower=1, overwrite_a=1)
    if failure:
        raise np.linalg.LinAlgError("the covariance is not positive")
    return lapack.dtrtri(root, lower=1, overwrite_c=1)[0]


def lower_times(lower: Array, matrix: Array) -> Array:
    return blas.dtrmm(1.0, lower, matrix.T, side=1, lower=1, trans_a=1).T


def add_product(symmetric: Array, a: Array, b: Array, factor: float) -> Array:
    """Plus `factor` aᵀb, which is symmetric too. In place: a copy would cost as much again."""
    return blas.dgemm(factor, a.T, b.T, 1.0, symmetric.T, trans_b=1, overwrite_c=1).T


@kernel(fastmath=ANY_ORDER)
def _add_rows(columns: Array, values: Array, matrix: Array, product: Array) -> None:
    for row in range(len(columns)):
        for k in range(columns.shape[1]):
            value, source, target = values[row, k], matrix[columns[row, k]], product[row]
            for i in range(len(target)):
                target[i] += value * source[i]
