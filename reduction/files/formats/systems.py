"""Systems Eẋ = Ax + Bu, y = Cx + Du, as variables of one file or as Matrix Market files side by side."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.contents import Hints, decode, log, naming, read_bytes, warn
from reduction.files.formats.matrix_market import read_matrix_market
from reduction.files.square import Square
from reduction.networks.foreign import Descriptor


def system_in(variables: Mapping[str, Any], name: str | None) -> dict[str, str]:
    """The variables of a system by their letters, or nothing. `name` is the variable that the user chose."""
    starts = [found for found in variables if re.fullmatch(r"(\w+\.)?[Aa]", found) and name in (None, found)]
    if len(starts) != 1:
        return {}
    start, case = starts[0][:-1], str.upper if starts[0][-1] == "A" else str.lower
    # The SuiteSparse collection keeps all but A in Problem.aux.
    places = [(letter, start + inner + case(letter)) for inner in ("aux.", "") for letter in "ABCDE"]
    names = {letter: place for letter, place in places if place in variables}
    if name is None and {"B", "C"} <= set(names):
        return names
    return names if set("BCE") & set(names) and _is_state_matrix(variables[starts[0]]) else {}


def system(matrices: Mapping[str, Any]) -> Descriptor:
    """Without B or C, every node is driven or measured. An empty matrix is MATLAB's way to leave one out."""
    given = {letter: matrix for letter, matrix in matrices.items() if np.prod(matrix.shape)}
    A = Square.of(matrices["A"]).matrix
    log.info("Read as a system, from its %s.", ", ".join(sorted(given)))
    identity = sp.eye_array(A.shape[0])
    return Descriptor(A, given.get("B", identity), given.get("C", identity), given.get("D"), given.get("E"))


def matrix_files(path: Path) -> dict[str, Path]:
    """The files beside one that may hold A, by their letters: A.mtx, rod_A.mtx, rod.A, or rod.mtx with rod_B.mtx."""
    name = path.name
    alone = r"(?<![^\W_])[Aa](?![^\W_])"
    places = [(name[: found.start()], found[0], name[found.end() :]) for found in re.finditer(alone, name)]
    stem, dot, rest = name.rpartition(".mtx")
    for before, letter, after in [*reversed(places), (stem + "_", "A", dot + rest)]:
        letters = zip("BCDEKM", "BCDEKM" if letter == "A" else "bcdekm", strict=True)
        files = {role: path.with_name(before + spelled + after) for role, spelled in letters}
        if files := {
            role: file for role, file in files.items() if file.is_file() and _is_matrix_market(file)
        }:
            return files
    return {}


def read_matrices(text: str, path: Path, hints: Hints) -> Square | Descriptor:
    """A Matrix Market file, with those of its system beside it unless the format was named."""
    matrix, files = read_matrix_market(text), {} if hints.format else matrix_files(path)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"the matrix is {matrix.shape[0]} × {matrix.shape[1]}, and a network needs a square one; "
            "of a system's files, name that of A"
        )
    matrices = {"A": matrix}
    for letter, file in files.items():
        if letter in "BCDE" and "K" not in files and _is_state_matrix(matrix):
            with naming(file.name):
                matrices[letter] = read_matrix_market(decode(read_bytes(file), hints.encoding))
    if unused := [file.name for letter, file in files.items() if letter not in matrices]:
        warn(
            f"{', '.join(unused)} beside it was not used: a system has A, B, C and E, and a negative diagonal in A"
        )
    return system(matrices) if len(matrices) > 1 else Square.of(matrix)


def _is_matrix_market(path: Path) -> bool:
    with naming(path.name):
        return b"matrixmarket" in read_bytes(path)[:100].replace(b"\0", b"").lower()


def _is_state_matrix(matrix: Any) -> bool:
    """As opposed to weights or a Laplacian, beside which B and C may be anything."""
    return matrix.ndim == 2 and matrix.dtype.kind in "if" and bool(np.any(matrix.diagonal() < 0))
