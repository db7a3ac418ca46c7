"""CHOLMOD, from the copy that CVXOPT ships.

CVXOPT's own wrapper holds Python's lock, which would stop both Ctrl-C and the work of other threads, and it
solves one column at a time. So the library is called directly.
"""

import ctypes
import threading
import weakref
from contextlib import nullcontext
from ctypes import POINTER, Structure, byref, c_char, c_double, c_int, c_size_t, c_void_p
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

_REAL, _UPPER, _WHOLE_SYSTEM = 1, 1, 0
# Plain columns solve faster than blocks, and without BLAS, but on the way they take 1.7 times the memory.
_MOST_IN_COLUMNS = 3_000_000
_ONE_AT_A_TIME = threading.Lock()  # the BLAS that comes with CVXOPT may not be safe for threads


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Common(Structure):
    """The leading settings of cholmod_common, and room for the rest."""

    _fields_ = (
        *_fields(c_double, "dbound grow0 grow1"),
        *_fields(c_size_t, "grow2 maxrank"),
        ("supernodal_switch", c_double),
        *_fields(
            c_int, "supernodal final_asis final_super final_ll final_pack final_monotonic final_resymbol"
        ),
        ("zrelax", c_double * 3),
        ("nrelax", c_size_t * 3),
        *_fields(c_int, "prefer_zomplex prefer_upper quick_return_if_not_posdef prefer_binary print"),
        ("rest", c_char * 65536),
    )


class _Sparse(Structure):
    _fields_ = (
        *_fields(c_size_t, "nrow ncol nzmax"),
        *_fields(c_void_p, "p i nz x z"),
        *_fields(c_int, "stype itype xtype dtype sorted packed"),
    )


class _Dense(Structure):
    _fields_ = (
        *_fields(c_size_t, "nrow ncol nzmax d"),
        *_fields(c_void_p, "x z"),
        *_fields(c_int, "xtype dtype"),
    )


class _Factor(Structure):
    _fields_ = _fields(c_size_t, "n minor")


@cache
def library() -> ctypes.CDLL | None:
    """None unless it is installed, can be reached, and has its defaults where these structures expect them."""
    try:
        import cvxopt.cholmod

        found = ctypes.CDLL(cvxopt.cholmod.__file__)
        found.cholmod_analyze.restype = found.cholmod_copy_factor.restype = POINTER(_Factor)
        found.cholmod_solve.restype = POINTER(_Dense)
    except (ImportError, OSError, AttributeError):
        return None
    found.cholmod_start(byref(common := _Common()))
    defaults = common.grow0, common.supernodal_switch, list(common.nrelax), common.print
    return found if defaults == (1.2, 40.0, [4, 16, 48], 3) else None


def _call(name: str, *arguments: Any, in_blocks: bool = False) -> Any:
    """Each call has a workspace of its own, so that one thread can solve while another factorises."""
    cholmod, common = library(), _Common()
    if cholmod is None:
        raise ImportError("CHOLMOD needs netred[solvers]")
    cholmod.cholmod_start(byref(common))
    # Dense blocks factorise fastest. Unless the factor is to stay `in_blocks`, it then becomes plain columns.
    common.final_asis, common.final_super, common.final_resymbol, common.print = in_blocks, 0, 1, 0
    result = getattr(cholmod, f"cholmod_{name}")(*arguments, byref(common))
    cholmod.cholmod_finish(byref(common))
    if not result:
        raise MemoryError("the sparse factorisation does not fit in memory; reduce a part of the network")
    return result


def _view(matrix: sp.csc_matrix) -> Any:
    """Of a symmetric matrix whose indices have 32 bits."""
    starts, rows, values = (part.ctypes.data for part in (matrix.indptr, matrix.indices, matrix.data))
    return byref(
        _Sparse(*matrix.shape, matrix.nnz, starts, rows, None, values, None, _UPPER, 0, _REAL, 0, 0, 1)
    )


def minimum_degree_order(matrix: sp.csc_matrix) -> np.ndarray:
    order = np.empty(matrix.shape[0], np.int32)
    _call("amd", _view(matrix), None, c_size_t(0), c_void_p(order.ctypes.data))
    return order


class _Held:
    """Frees a factor with its last user."""

    def __init__(self, pointer: Any) -> None:
        self.pointer = pointer
        weakref.finalize(self, _call, "free_factor", byref(pointer)).atexit = False


class Cholesky:
    """Factors of matrices that share one pattern, which is ordered once."""

    _pattern: _Held | None = None

    def factor(self, matrix: sp.csc_matrix) -> "Factor | None":
        """None if rounding has made a pivot negative."""
        held, n = _view(matrix), matrix.shape[0]
        with _ONE_AT_A_TIME:
            self._pattern = self._pattern or _Held(_call("analyze", held))
            factor = Factor(_call("copy_factor", self._pattern.pointer))
            _call("factorize", held, factor.pointer, in_blocks=n > _MOST_IN_COLUMNS)
        return factor if factor.pointer.contents.minor == n else None


class Factor(_Held):
    def solve(self, block: np.ndarray) -> np.ndarray:
        columns, n = np.array(block, dtype=float, order="F"), len(block)
        given = _Dense(n, block.size // n, block.size, n, columns.ctypes.data, None, _REAL, 0)
        with _ONE_AT_A_TIME if n > _MOST_IN_COLUMNS else nullcontext():
            solved = _call("solve", _WHOLE_SYSTEM, self.pointer, byref(given))
        ctypes.memmove(columns.ctypes.data, solved.contents.x, columns.nbytes)
        _call("free_dense", byref(solved))
        return columns
