"""The problems of a benchmark: seeded families, the bank, a user's own families, and folders of SDPA files."""

import csv
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import lmi
from lmi.bank.grids import least_trace
from lmi.model.problem import Solvable
from problems.gramians import Gramian
from problems.norms import BoundedReal, H2Norm
from reduction.benchmark import grids
from reduction.errors import InputError
from reduction.files.scripts import run_script

BANK = "bank"
_VERDICTS = {"primal infeasible": "infeasible", "dual infeasible": "unbounded"}


@dataclass(frozen=True)
class Case:
    """`build` makes the problem, inside the run's own process, so it must be picklable.

    `expected` is a published optimum, "infeasible" or "unbounded". `fingerprint` tells changed data apart.
    """

    name: str
    size: int | None
    build: Callable[[], Solvable]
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
_KNOWN = (*FAMILIES, *grids.FAMILIES, BANK)


def family_cases(families: Iterable[str], sizes: Iterable[int]) -> list[Case]:
    """Each of the package's families at each number of states. The problems of "bank" have sizes of their own."""
    families, sizes = list(families), list(sizes)
    if unknown := [name for name in families if name not in _KNOWN]:
        raise InputError(f"there is no family {unknown[0]!r}; choose from {', '.join(_KNOWN)}")
    if any(size < 2 for size in sizes) and set(families) - {BANK}:
        raise InputError("a size is a number of states, at least 2")
    cases = [_case(name, size) for name in families if name != BANK for size in sizes]
    return cases + (_bank_cases() if BANK in families else [])


def _case(name: str, size: int) -> Case:
    if name in FAMILIES:
        return Case(name, size, partial(FAMILIES[name], size))
    return Case(
        name, size, partial(grids.problem, name, size), least_trace(size) if name == "grid-gramian" else None
    )


def _bank_cases() -> list[Case]:
    from lmi.bank import ENTRIES

    return [
        Case(name, entry.size, partial(_from_bank, name), entry.expected()) for name, entry in ENTRIES.items()
    ]


def _from_bank(name: str) -> lmi.Program:
    from lmi.bank import ENTRIES

    return ENTRIES[name].build()


def file_cases(path: str | PathLike[str], sizes: Iterable[int], families: Iterable[str] = ()) -> list[Case]:
    """A user's own families: all of them, or those named, which may be the package's too.

    The Python file defines FAMILIES, which maps each name to a function from a size to a problem. It may define
    ANSWERS, with functions from a size to the optimum, and may register solvers. Each run executes it anew.
    """
    file, sizes = Path(path).resolve(), list(sizes)
    own, answers = _definitions(file)
    names = list(families) or list(own)
    if unknown := [name for name in names if name not in own and name.lower() not in _KNOWN]:
        raise InputError(f"{path} has no family {unknown[0]!r}; it has {', '.join(own)}")
    return [
        Case(name, size, partial(_from_file, file, name, size), _answer(answers, name, size), _digest(file))
        for name in names
        if name in own
        for size in sizes
    ] + family_cases([name.lower() for name in names if name not in own], sizes)


def _definitions(file: Path) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    defined = run_script(file)
    families, answers = defined.get("FAMILIES"), defined.get("ANSWERS", {})
    if (
        not families
        or not all(map(_holds_functions, (families, answers)))
        or not answers.keys() <= families.keys()
    ):
        raise InputError(
            f'{file} must define FAMILIES = {{"name": function}}, where each function takes a size and returns a '
            "problem. ANSWERS may give, under the same names, functions that return the optimum"
        )
    return families, answers


def _holds_functions(table: object) -> bool:
    return isinstance(table, Mapping) and all(
        isinstance(name, str) and callable(f) for name, f in table.items()
    )


def _answer(answers: Mapping[str, Any], name: str, size: int) -> float | str | None:
    try:
        answer = answers[name](size) if name in answers else None
        return answer if answer is None or answer in _VERDICTS.values() else float(answer)
    except Exception as error:
        raise InputError(
            f"ANSWERS[{name!r}]({size}) must give a number, 'infeasible', 'unbounded' or None: {error}"
        ) from error


def _from_file(file: Path, name: str, size: int) -> Solvable:
    return _definitions(file)[0][name](size)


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
