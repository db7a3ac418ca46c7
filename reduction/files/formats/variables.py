"""Named arrays, from MATLAB and NumPy files. Nothing is unpickled."""

import io
import math
import zipfile
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.contents import check_bytes, check_size
from reduction.files.formats.matlab_tags import check_tags

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FROM_OCTAVE = (
    "this is none of MATLAB's binary formats; in Octave or MATLAB, load it and write it with `save -v7`"
)


def variables_format(data: bytes) -> str | None:
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PK\3\4") and b".npy" in data[:300]:
        return "npz"
    has_header = data.startswith(b"MATLAB ") and b"MAT-file" in data[:30]
    return "mat" if has_header or _HDF5 in (data[:8], data[512:520]) else None


def read_variables(data: bytes) -> dict[str, Any]:
    """Arrays by name. A MATLAB structure is a dictionary, and a cell array an array of objects."""
    kind = variables_format(data) or "mat"
    try:
        if kind == "npy":
            return {"array": _npy(data)}
        if kind == "npz":
            return _npz(data)
        if _HDF5 in (data[:8], data[512:520]):
            return _hdf5(data)
        if not variables_format(data) and 0 not in data[:4]:
            raise InputError(_FROM_OCTAVE)
        check_tags(data)
        for _, shape, stored_as in scipy.io.whosmat(io.BytesIO(data)):
            check_bytes(8 * (max(shape) if stored_as in ("sparse", "logical") else math.prod(shape)))
        found = scipy.io.loadmat(io.BytesIO(data))
        return {name: _plain(value) for name, value in found.items() if not name.startswith("__")}
    except InputError:
        raise
    except Exception as error:  # these libraries raise many kinds on a damaged file
        raise InputError(f"this is not a readable .{kind} file ({error})") from error


def _plain(value: Any) -> Any:
    if sp.issparse(value):
        return _checked(value)
    if getattr(value, "dtype", None) is not None and value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return value


def _checked(matrix: sp.sparray) -> sp.sparray:
    size = max(*matrix.shape, 1)
    check_size(size, matrix.nnz if min(matrix.shape) == size else size)
    if hasattr(matrix, "check_format"):
        # An index out of range would be followed without a check.
        matrix.check_format(full_check=True)
    return matrix


def _npy(data: bytes) -> np.ndarray:
    stream, headers = io.BytesIO(data), np.lib.format
    first = headers.read_magic(stream) == (1, 0)
    shape, _, dtype = (headers.read_array_header_1_0 if first else headers.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError("the file holds pickled objects, which are never loaded; save plain arrays")
    if math.prod(shape) * dtype.itemsize > len(data):
        raise InputError(f"the header claims an array of shape {shape}, more than the file holds")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _npz(data: bytes) -> dict[str, Any]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(part.file_size for part in archive.infolist()))
    arrays = {name.removesuffix(".npy"): _npy(archive.read(name)) for name in archive.namelist()}
    if {"format", "shape", "data"} <= set(arrays):
        check_size(int(arrays["shape"].max()), arrays["data"].size)
        return {"array": _checked(sp.load_npz(io.BytesIO(data)))}
    return arrays


def _hdf5(data: bytes) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "MATLAB v7.3 files need `pip install 'netred[files]'`; or save it with -v7"
        ) from None

    unpacked = 0

    def members(group: Any) -> dict[str, Any]:
        # A link could lead to another file.
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: convert(group[name]) for name in own if not name.startswith("#")}

    def convert(item: Any) -> Any:
        nonlocal unpacked
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            raise InputError(_FROM_OCTAVE)
        if isinstance(item, h5py.Group):
            parts = members(item)
            if "MATLAB_sparse" not in item.attrs:
                return parts
            values, rows, starts = (np.ravel(parts.get(name, [])) for name in ("data", "ir", "jc"))
            shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
            return _checked(
                sp.csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
            )
        check_bytes(unpacked := unpacked + item.nbytes)  # references may lead to one array many times
        if item.external or item.is_virtual:
            raise InputError("an array is stored in another file, which is not read")
        if item.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        # MATLAB stores columns first.
        array = np.asarray(item[()]).T if data[:8] != _HDF5 else np.asarray(item[()])
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(array)])
        if h5py.check_ref_dtype(item.dtype):
            return np.frompyfunc(lambda reference: convert(item.file[reference]), 1, 1)(array)
        return array

    with h5py.File(io.BytesIO(data)) as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        check_bytes(sum(sizes))
        return members(file)
