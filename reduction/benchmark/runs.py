"""Each run in its own process, and each finished run as a line of a file."""

import importlib
import importlib.metadata
import json
import os
import platform
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from os import PathLike
from pathlib import Path
from typing import Any

import lmi
from lmi.isolation import Child, Crashed, shared_child
from reduction.benchmark.cases import Case
from reduction.errors import InputError

FORMAT = 1
Row = dict[str, Any]
_START_SECONDS = 30  # allowed beyond the time limit, for imports and for building the problem
_KEY = ("problem", "size", "fingerprint", "contestant", "time_limit")
_MEASURES = (
    "claimed",
    "objective",
    "residuals",
    "attempts",
    "compile_seconds",
    "solve_seconds",
    "peak_megabytes",
)


def run_benchmark(
    cases: Iterable[Case],
    contestants: Sequence[str] | None = None,
    *,
    path: str | PathLike[str] | None = None,
    time_limit: float = 60.0,
    executor: Executor | None = None,
    progress: Callable[[Row], None] | None = None,
) -> list[Row]:
    """One row for each case and contestant. Runs that the file at `path` already has are not repeated.

    A contestant is a solver, "route" for a problem's structured route, or "auto" for the layer's own choice.
    """
    known = ["auto", "route", *lmi.known_solvers()]
    if unknown := [name for name in contestants or () if name not in known]:
        raise InputError(f"there is no contestant {unknown[0]!r}; choose from {', '.join(known)}")
    if not 0 < time_limit < float("inf"):
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit}")
    runs = {
        (case.name, case.size, case.fingerprint, name, time_limit): (case, name, time_limit)
        for case in cases
        for name in contestants or known
    }
    rows = {_key(row): row for row in read_rows(path)} if path and Path(path).exists() else {}
    missing = [run for key, run in runs.items() if key not in rows]
    with open(path or os.devnull, "ab") as stream:
        if path:
            stream.truncate(Path(path).read_bytes().rfind(b"\n") + 1)
        futures = [executor.submit(run_one, *run) for run in missing] if executor else []
        finished = (
            (f.result() for f in as_completed(futures)) if executor else (run_one(*run) for run in missing)
        )
        try:
            for row in finished:
                rows[_key(row)] = row
                stream.write(json.dumps(row).encode() + b"\n")
                stream.flush()
                if progress:
                    progress(row)
        finally:
            for future in futures:
                future.cancel()
    return [rows[key] for key in runs]


def read_rows(path: str | PathLike[str]) -> list[Row]:
    """The rows of a results file, without a last line that an interruption cut short."""
    *lines, rest = Path(path).read_bytes().split(b"\n")
    rows = []
    opening = b'{"format": %d, ' % FORMAT
    for number, line in enumerate(lines + [rest] * (not opening.startswith(rest[: len(opening)])), 1):
        if not line.strip():
            continue
        try:
            rows.append(json.loads(line))
            if rows[-1]["format"] != FORMAT or not {*_KEY, *_MEASURES, "status"} <= rows[-1].keys():
                raise ValueError
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path}, line {number}: not a benchmark row of format {FORMAT}; choose another file"
            ) from None
    return rows


def _key(row: Row) -> tuple[Any, ...]:
    return tuple(row[name] for name in _KEY)


def run_one(case: Case, contestant: str, time_limit: float) -> Row:
    """The status is a Solution's, or "skipped", "crashed" or "failed" (the problem could not be built)."""
    solver = lmi.known_solvers().get(contestant)
    versions = {name: importlib.metadata.version(name) for name in ("netred", "cvxpy", "numpy", "scipy")}
    row = {
        "format": FORMAT,
        **dict(zip(_KEY, (case.name, case.size, case.fingerprint, contestant, time_limit), strict=True)),
        "expected": case.expected,
        **dict.fromkeys(_MEASURES),
        "versions": {
            **versions,
            "python": platform.python_version(),
            **({contestant: solver.version} if solver else {}),
        },
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
    }
    if solver and solver.obstacle:
        return row | {"status": "skipped", "detail": solver.obstacle}
    child = Child()
    try:
        return row | child.call(_measure, case, contestant, time_limit, timeout=time_limit + _START_SECONDS)
    except TimeoutError as error:
        return row | {"status": "timeout", "detail": str(error)}
    except RuntimeError as error:
        return row | {"status": "crashed" if isinstance(error, Crashed) else "failed", "detail": str(error)}
    finally:
        child.close()


def _measure(case: Case, contestant: str, time_limit: float) -> Row:
    problem = case.build()
    route = next(iter(problem.routes()), None) if isinstance(problem, lmi.Problem) else None
    if contestant == "route" and route is None:
        return {"status": "skipped", "detail": "the problem has no structured route"}
    solver = lmi.known_solvers().get(contestant)
    # Imports and the start of the solver's process are no part of a solve.
    if solver or route is None:
        if case.size is not None:
            _load("cvxpy")
        module = solver.module if solver else "clarabel"
        _load(module)
        shared_child().call(_load, module)
    try:
        solution = lmi.solve(
            problem,
            solver=solver.name if solver else None,
            route=route if contestant == "route" else None,
            time_limit=time_limit,
        )
    except (lmi.TooLarge, lmi.RouteNotApplicable) as error:
        return {"status": "skipped", "detail": str(error)}
    crashed = solution.status == "unverified" and solution.attempts[-1].outcome == "crashed"
    return {
        "status": "crashed" if crashed else "timeout" if solution.seconds > time_limit else solution.status,
        "detail": solution.route,
        "claimed": solution.attempts[0].claimed,
        "objective": solution.objective if solution.solved else None,
        "residuals": dict(solution.residuals)
        or {"primal": max(0.0, -min(solution.margins.values(), default=0))},
        "attempts": len(solution.attempts),
        "compile_seconds": solution.compile_seconds,
        "solve_seconds": solution.seconds - solution.compile_seconds,
        "peak_megabytes": max(_peak(), shared_child().call(_peak) if solution.compile_seconds else 0.0),
    }


def _load(module: str) -> None:
    importlib.import_module(module)


def _peak() -> float:
    """The most memory this process has held, in megabytes."""
    if sys.platform == "linux":  # getrusage would count the parent's memory before exec
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    import psutil

    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 2**20
