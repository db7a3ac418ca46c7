"""The problems of a benchmark: seeded families, and folders of SDPA files."""

import csv
import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

import lmi
from problems.gramians import Gramian
from problems.norms import BoundedReal, H2Norm
from reduction.errors import InputError

_VERDICTS = {"primal infeasible": "infeasible", "dual infeasible": "unbounded"}


@dataclass(frozen=True)
class Case:
    """`build` makes the problem, inside the run's own process, so it must be picklable.

    `expected` is a published optimum, "infeasible" or "unbounded". `fingerprint` tells changed data apart.
    """

    name: str
    size: int | None
    build: Callable[[], lmi.Problem | lmi.Program]
    expected: float | str | None = None
    fingerprint: str = ""


def _grounded_ring(states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ring with random weights and one grounded node, two inputs and three outputs."""
    random = np.random.default_rng(states)
    incidence = np.eye(states) - np.roll(np.eye(states), 1, axis=0)
    A = -incidence * random.uniform(0.5, 2, states) @ incidence.T
    A[0, 0] -= 1
    return A, random.standard_normal((states, 2)), random.standard_normal((3, states))


def _gramian(states: int) -> lmi.Problem:
    return Gramian(*_grounded_ring(states)[:2])


def _diagonal_gramian(states: int) -> lmi.Problem:
    return Gramian(*_grounded_ring(states)[:2], structure="diagonal")


def _h2_norm(states: int) -> lmi.Problem:
    return H2Norm(*_grounded_ring(states))


def _bounded_real(states: int) -> lmi.Problem:
    return BoundedReal(*_grounded_ring(states))


FAMILIES = {
    "gramian": _gramian,
    "diagonal-gramian": _diagonal_gramian,
    "h2-norm": _h2_norm,
    "bounded-real": _bounded_real,
}


def family_cases(families: Iterable[str], sizes: Iterable[int]) -> list[Case]:
    """Each of the package's families at each number of states."""
    families, sizes = list(families), list(sizes)
    if unknown := [name for name in families if name not in FAMILIES]:
        raise InputError(f"there is no family {unknown[0]!r}; choose from {', '.join(FAMILIES)}")
    if any(size < 2 for size in sizes):
        raise InputError("a size is a number of states, at least 2")
    return [Case(name, size, partial(FAMILIES[name], size)) for name in families for size in sizes]


def folder_cases(folder: str | PathLike[str]) -> list[Case]:
    """Every .dat-s file in a folder. An optimal.csv there, with columns name and optimal, gives the answers."""
    files = sorted(Path(folder).resolve().glob("*.dat-s"))
    if not files:
        raise InputError(f"{folder} is not a folder with .dat-s files")
    answers = _answers(Path(folder, "optimal.csv"))
    return [
        Case(file.stem, None, partial(lmi.read_sdpa, file), answers.get(file.stem), _digest(file))
        for file in files
    ]


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()[:16]


def _answers(path: Path) -> dict[str, float | str]:
    if not path.exists():
        return {}
    answers: dict[str, float | str] = {}
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig", errors="replace").splitlines())
    for row in rows:
        try:
            text = row["optimal"].strip()
            answers[row["name"].strip()] = _VERDICTS.get(text.lower()) or float(text)
        except (KeyError, ValueError, AttributeError):
            raise InputError(
                f"{path}, line {rows.line_num}: expected comma-separated UTF-8 columns name and optimal, with a "
                "number, 'primal infeasible' or 'dual infeasible'"
            ) from None
    return answers
