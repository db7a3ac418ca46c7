"""Checked, private, read-only copies of users' matrices."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from reduction.errors import InputError

MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix


def real_array(name: str, value: MatrixLike) -> np.ndarray:
    try:
        array = np.array(value.toarray() if isinstance(value, sp.sparray | sp.spmatrix) else value)
        if not np.iscomplexobj(array):
            array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of real numbers") from error
    if np.iscomplexobj(array):
        raise InputError(f"{name} has complex entries; it must be real")
    if not np.isfinite(array).all():
        raise InputError(f"{name} has an entry that is NaN or infinite")
    return read_only(array)


def real_sparse(name: str, value: MatrixLike, vector_as: tuple[int, int] = (-1, 1)) -> sp.csr_array:
    """A canonical CSR copy. A vector takes the shape `vector_as`."""
    if sp.issparse(value) and np.ndim(value) == 2:
        matrix = sp.csr_array(value)
        values = real_array(name, matrix.data)
        values.flags.writeable = True
        matrix = sp.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    else:
        array = real_array(name, value)
        if array.ndim > 2:
            raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
        matrix = sp.csr_array(array if array.ndim == 2 else array.reshape(vector_as))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    read_only(matrix.data)
    return matrix


def real_square(name: str, value: MatrixLike) -> sp.csr_array:
    matrix = real_sparse(name, value)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"{name} has shape {matrix.shape}; it must be square and not empty")
    return matrix


def identity(size: int) -> sp.csr_array:
    read_only((matrix := sp.eye_array(size, format="csr")).data)
    return matrix


def per_node(name: str, value: MatrixLike, nodes: int) -> np.ndarray:
    """A value for each node, from as many or from one."""
    values = real_array(name, value).ravel()
    if values.size not in (1, nodes):
        raise InputError(f"{name} has {values.size} entries for {nodes} nodes")
    return read_only(values * np.ones(nodes))


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
