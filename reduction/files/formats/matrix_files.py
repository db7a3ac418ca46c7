"""Matrix Market files that lie side by side, and together hold one system."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from reduction.errors import InputError
from reduction.files.contents import Hints, decode, log, naming, read_bytes, read_start, warn
from reduction.files.formats.matrix_market import read_matrix_market
from reduction.files.formats.systems import System, roles_in_system, system
from reduction.files.square import Square

_LETTERS = "ABCDEKM"
_WORDS = {"K": "stiffness", "M": "mass", "D": "damping", "B": "input", "C": "output"}
_MAY_BE_MATRIX = re.compile(r"(?i).*\.(mtx|mm|[a-z])(\.(gz|bz2|xz))?")
_MOST_NEIGHBOURS, _HEADER = 200, 20_000  # files that are looked at, and the bytes of each


def matrix_files(path: Path) -> dict[str, Path]:
    """The files of the system whose A or K is in `path`, by their letters. Without others, there are none."""
    found: dict[str, Path] = {}
    for own, names in _namings(path.name):
        files = {letter: path.with_name(name) for letter, name in names.items() if letter != own}
        files = {letter: file for letter, file in files.items() if _holds_a_matrix(file)}
        # Where case is not told apart, another spelling may be the file itself.
        files = {letter: file for letter, file in files.items() if not file.samefile(path)}
        if files and len(files) >= len(found):
            found = {own: path} | files
    return found


def _namings(name: str) -> Iterator[tuple[str, dict[str, str]]]:
    """The letter that the name may stand for, and then the other names: A6.mtx, rod.A, beamK.mtx, stiffness.mtx."""
    for found in reversed(list(re.finditer("(?i)stiffness|[ak]", name))):
        own, before, after = found[0], name[: found.start()], name[found.end() :]
        case = str.upper if own.isupper() else str.lower if own.islower() else str.title
        words = _WORDS if len(own) > 1 else {letter: letter for letter in _LETTERS}
        yield (
            "K" if len(own) > 1 else own.upper(),
            {k: before + case(word) + after for k, word in words.items()},
        )
    stem, dot, rest = name.rpartition(".mtx")
    if dot:
        yield "A", {letter: f"{stem}_{letter}{dot}{rest}" for letter in _LETTERS}


def read_matrices(text: str, path: Path, hints: Hints) -> Square | System:
    """A Matrix Market file, with those of its system beside it unless the format was named."""
    matrix, files = read_matrix_market(text), {} if hints.format else matrix_files(path)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"the matrix is {matrix.shape[0]} × {matrix.shape[1]}, and a network needs a square one; "
            "of a system's files, name that of A or K"
        )
    own = next(iter(files), "A")
    used = roles_in_system(own, matrix, {letter: _shape(file) for letter, file in files.items()})
    matrices = {own: matrix}
    for letter in used[1:]:
        with naming(files[letter].name):
            matrices[letter] = read_matrix_market(decode(read_bytes(files[letter]), hints.encoding))
    if not hints.format:
        others = {*files.values(), *_fitting_neighbours(path, matrix.shape[0])} - {
            path,
            *map(files.get, used),
        }
        if names := ", ".join(sorted(file.name for file in others)[:10]):
            # Beside a plain graph, a matrix of its size is most likely another graph.
            (warn if files or matrix.diagonal().any() else log.info)(
                f"{names} beside it was not used. A system's files have names that differ in one letter: A, B, C "
                "and E, or K, M and D. Name that of A or K, or give --format mtx to read one file alone"
            )
    return system(matrices) if used else Square.of(matrix)


def _holds_a_matrix(path: Path) -> bool:
    """A damaged file still belongs to its system."""
    return path.is_file() and (".mtx" in path.suffixes or is_matrix_market(path))


def is_matrix_market(path: Path) -> bool:
    return "matrixmarket" in _header(path)[:100].lower()


def _fitting_neighbours(path: Path, nodes: int) -> list[Path]:
    with suppress(OSError):
        named = sorted(file for file in path.parent.iterdir() if _MAY_BE_MATRIX.fullmatch(file.name))
        files = named[:_MOST_NEIGHBOURS]
        return [file for file in files if file.is_file() and is_matrix_market(file) and nodes in _shape(file)]
    return []


def _shape(path: Path) -> tuple[int, ...]:
    sizes = re.search(r"(?m)^[ \t]*([0-9]{1,18})[ \t]+([0-9]{1,18})", _header(path).replace("\r", "\n"))
    return tuple(map(int, sizes.groups())) if sizes else ()


def _header(path: Path) -> str:
    return read_start(path, _HEADER).replace(b"\0", b"").decode("latin-1")
