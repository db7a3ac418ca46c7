"""Systems Eẋ = Ax + Bu, y = Cx + Du and Mẍ + Dẋ + Kx = Bu, y = Cx, from matrices that go by those letters."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix
from reduction.errors import NotApplicable
from reduction.files.contents import log
from reduction.files.square import Square
from reduction.files.table import key
from reduction.networks.foreign import Descriptor

_SAMPLING = ("ts", "dt", "tsample", "sampletime", "samplingtime", "samplingperiod", "discrete", "isdiscrete")


class Structure(NamedTuple):
    """Mẍ + Dẋ + Kx = Bu, y = Cx. Without B or C, every node is driven or measured."""

    K: Square
    M: Matrix
    D: Matrix | None
    B: Matrix | None
    C: Matrix | None


System = Descriptor | Structure


def system_in(variables: Mapping[str, Any], name: str | None) -> dict[str, str]:
    """The variables of a system by their letters, or nothing. `name` is the variable that the user chose."""
    for own in "A" if name else "AK":
        starts = [v for v in variables if re.fullmatch(rf"(?i)(\w+\.)?{own}", v) and name in (None, v)]
        if len(starts) != 1:
            continue
        start, case = starts[0][:-1], str.upper if starts[0][-1] == own else str.lower
        # The SuiteSparse collection keeps all but A in Problem.aux.
        places = [(letter, start + inner + case(letter)) for inner in ("aux.", "") for letter in "ABCDEKM"]
        names = {letter: place for letter, place in places if place in variables}
        shapes = {letter: variables[place].shape for letter, place in names.items()}
        used = roles_in_system(own, variables[starts[0]], shapes)
        if own == "A" and name is None and {"B", "C"} <= set(names):
            used = [letter for letter in "ABCDE" if letter in names]
        if used:
            if own == "A":
                refuse_discrete({v.removeprefix(start): value for v, value in variables.items()})
            return {letter: names[letter] for letter in used}
    return {}


def roles_in_system(own: str, matrix: Any, shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """The letters that make a system with the `matrix` A or K, and that one first. Beside weights, there are none."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "if" or matrix.shape[0] != matrix.shape[1]:
        return []
    if own == "A":
        has_ports = {"B", "C"} <= set(shapes) and shapes["B"] != matrix.shape
        others = "BCDE" if set("BCE") & set(shapes) and (has_ports or np.any(matrix.diagonal() < 0)) else ""
    elif "A" in shapes or not np.any(matrix.diagonal() > 0):
        others = ""
    elif len(matrix.shape) == len(shapes.get("M", ())) and matrix.shape[0] in shapes["M"]:
        others = "MBCDE"
    else:
        others = "BCE" if all(matrix.shape[0] in shapes.get(letter, matrix.shape) for letter in "BCE") else ""
    others = "".join(letter for letter in others if letter in shapes)
    return list(own + others) if others else []


def system(matrices: Mapping[str, Any]) -> System:
    """Without B or C, every node is driven or measured. An empty matrix is MATLAB's way to leave one out."""
    given = {letter: matrix for letter, matrix in matrices.items() if np.prod(matrix.shape)}
    log.info("Read as a system, from its %s.", ", ".join(sorted(given)))
    if "M" in given:
        return _structure(given)
    A = Square.of(matrices["A"]).matrix if "A" in matrices else -Square.of(matrices["K"]).matrix
    identity = sp.eye_array(A.shape[0])
    return Descriptor(A, given.get("B", identity), given.get("C", identity), given.get("D"), given.get("E"))


def _structure(given: dict[str, Any]) -> Structure:
    """Collections call the damping E, and engineers call it C. Beside an E, a D is a feedthrough."""
    K = Square.of(given["K"])
    fitting = [letter for letter in "EDC" if letter in given and given[letter].shape == K.matrix.shape]
    if not fitting and "D" in given and given["D"].shape in ((1, K.matrix.shape[0]), (K.matrix.shape[0], 1)):
        fitting = ["D"]
    damping = given.pop(fitting[0]) if fitting else None
    if fitting and fitting[0] != "D":
        log.info("%s was taken as the damping.", fitting[0])
    if unfit := [letter for letter in "DE" if letter in given and abs(given[letter]).max()]:
        raise NotApplicable(
            f"{unfit[0]} is not the damping beside K and M, and a network has no feedthrough; leave it out"
        )
    return Structure(K, given["M"], damping, given.get("B"), given.get("C"))


def refuse_discrete(variables: Mapping[str, Any]) -> None:
    """Libraries store a sampling time of 0, or none, for continuous time. MATLAB's −1 is an unknown one."""
    for name, value in variables.items():
        if key(name) in _SAMPLING and (entries := np.ravel(value).tolist()) not in ([], [0], [None], ["0"]):
            raise NotApplicable(
                f"{name} is {entries[0]}, so the system is in discrete time, and netred works in continuous time. "
                f"Convert it, as MATLAB's d2c does; if it is continuous after all, save it without {name}"
            )
