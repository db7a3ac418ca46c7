"""Atoms and cones that have no statement here are compiled by CVXPY, through its public interface."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.affine import Affine, concatenate
from lmi.compile.builder import ConeBuilder
from lmi.conic.cones import unpacking


def state_by_cvxpy(cones: ConeBuilder, constraints: list[Any], ties: Sequence[tuple[Any, Affine]]) -> None:
    """State CVXPY's `constraints`, in which each variable of `ties` is the affine function beside it.

    The variables are set equal to numbers. The rows that change with those numbers are theirs.
    """
    import cvxpy as cp

    parts = [
        (part(variable) if variable.is_complex() else variable, own)
        for variable, X in ties
        for part, own in [(cp.real, X.real), (cp.imag, X.imag)][: 1 + variable.is_complex()]
    ]
    tied = cp.hstack([cp.vec(part, order="C") for part, _ in parts])

    def compiled(numbers: np.ndarray) -> dict[str, Any]:
        problem = cp.Problem(cp.Minimize(0), [tied == numbers, *constraints])
        try:
            return problem.get_problem_data(cp.SCS, ignore_dpp=True)[0]
        except (cp.SolverError, cp.DCPError, NotImplementedError) as error:
            raise ValueError(f"CVXPY finds no conic form of it ({error})") from error

    data = compiled(np.zeros(tied.size))
    numbers = compiled(1.0 + np.arange(tied.size))["b"] - data["b"]
    rows = np.flatnonzero(numbers)
    places = rows, np.rint(np.abs(numbers[rows])).astype(int) - 1
    choice = cones.constant(sp.coo_array((np.sign(numbers[rows]), places), (len(numbers), tied.size)))
    inner = cones.constant(data["A"]) @ cones.new((data["A"].shape[1], 1))
    slack = (choice @ concatenate([X.column for _, X in parts]) - inner).flat + cones.constant(data["b"])
    dims, slack, start = data["dims"], slack.merged(), 0

    def following(*shape: int) -> Affine:
        nonlocal start
        start += (count := int(np.prod(shape)))
        return slack.take(np.arange(start - count, start).reshape(shape))

    cones.zero(following(dims.zero))
    cones.nonnegative(following(dims.nonneg))
    for length in dims.soc:
        cones.add("second-order", following(1, length))
    for side in dims.psd:
        full = cones.constant(unpacking(0, (side,))) @ following(side * (side + 1) // 2, 1)
        cones.semidefinite(full.reshape((side, side)))
    cones.add("exponential", following(dims.exp, 3))
    cones.add("power", following(len(dims.p3d), 3), dims.p3d)
