"""Checked, private, read-only copies of users' matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError


def real_array(name: str, value: Any) -> np.ndarray:
    try:
        array = np.array(value.toarray() if sp.issparse(value) else value)
        if not np.iscomplexobj(array):
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of real numbers") from error
    if np.iscomplexobj(array):
        raise InputError(f"{name} has complex entries; it must be real")
    if not np.isfinite(array).all():
        raise InputError(f"{name} has an entry that is NaN or infinite")
    return read_only(array)


def real_sparse(name: str, value: Any, vector_as: tuple[int, int] = (-1, 1)) -> sp.csr_array:
    """A canonical CSR copy. A vector takes the shape `vector_as`."""
    if sp.issparse(value) and value.ndim == 2:
        matrix = sp.csr_array(value)
        parts = (real_array(name, matrix.data).copy(), matrix.indices.copy(), matrix.indptr.copy())
        matrix = sp.csr_array(parts, shape=matrix.shape)
    else:
        array = real_array(name, value)
        if array.ndim > 2:
            raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
        matrix = sp.csr_array(array if array.ndim == 2 else array.reshape(vector_as))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    read_only(matrix.data)
    return matrix


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
