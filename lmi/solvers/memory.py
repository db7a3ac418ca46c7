"""Which solvers a problem would fit, estimated before anything large is built."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from lmi.conic.sizes import Size
from lmi.solution import TooLarge
from lmi.solvers.catalogue import Solver, usable_solvers

_TERM_BYTES = 150  # for each term or row of a declaration, at the peak of reading it
_SMALL_BYTES = 1e8  # this much is taken to be free, since asking takes longer than a small solve


def fits(needed: float) -> bool:
    return needed <= _SMALL_BYTES or needed <= available_memory()


def require_room_for_terms(count: float) -> None:
    if not fits(needed := _TERM_BYTES * count):
        raise _refusal(f"stating about {count:,.0f} terms needs", needed, [])


def require_memory(size: Size, named: Solver | None, reformulate: bool) -> None:
    """Raise TooLarge unless some solver, or the named one, might fit.

    Whether a reformulation applies, or a sparse cone splits, is known only after compiling. So here they are given
    the benefit of the doubt, and the `cliques` of the size are the least that the cones could split into.
    """
    least = (
        replace(size, variables=min(size.variables, sum(size.sides)), equalities=0)
        if reformulate and size.sides
        else size
    )
    needs = {
        solver.name: solver.memory(replace(least, sides=size.cliques) if solver.chordal_setting else least)
        for solver in ([named] if named else usable_solvers())
    }
    if not fits(min(needs.values())):
        raise too_large(size, needs)


def too_large(size: Size, needs: Mapping[str, float]) -> TooLarge:
    least = min(needs, key=needs.__getitem__)
    return _refusal(
        f"with about {size.variables:,.0f} variables and blocks of side up to {max(size.sides, default=0)}, {least} needs",
        needs[least],
        [solver.name for solver in usable_solvers() if fits(solver.memory(size))],
    )


def _refusal(cause: str, needed: float, solvers: list[str]) -> TooLarge:
    return TooLarge(
        f"{cause} about {needed / 1e9:,.1f} GB of memory, and {available_memory() / 1e9:.1f} GB are free. Try "
        + (f"the solver {' or '.join(solvers)}, " if solvers else "")
        + "a structured route, diagonal or block-diagonal variables, or a smaller subspace"
    )


def available_memory() -> float:
    """Bytes that a solve may use: what is free, within the container's and the process's limits."""
    import psutil

    limits = [float(psutil.virtual_memory().available)]
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(float(text))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(float(psutil.Process().rlimit(psutil.RLIMIT_AS)[0]))
    return min(limit for limit in limits if limit > 0)
