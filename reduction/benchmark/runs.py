"""Each run in its own process, and each finished run as a line of a file."""

import contextlib
import importlib
import importlib.metadata
import json
import os
import platform
import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from os import PathLike
from pathlib import Path

import lmi
from lmi.solvers.isolation import Child, Crashed, shared_child
from lmi.strategy.configurations import UnsupportedCones
from reduction.benchmark.cases import Case
from reduction.benchmark.contestants import Contestant, contestant, names
from reduction.benchmark.rows import FORMAT, KEY, MEASURES, Row, key_of, read_rows
from reduction.errors import InputError

_START_SECONDS = 30  # allowed beyond the time limit, for imports and for building the problem


class Unfinished(RuntimeError):
    """The executor was lost. `rows` are those that had finished."""

    def __init__(self, message: str, rows: list[Row]) -> None:
        super().__init__(message)
        self.rows = rows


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
    Settings follow after colons, as in "scs:alpha=1.8:tolerance=1e-4".
    """
    entered = [contestant(label) for label in contestants or names()]
    if not 0 < time_limit < float("inf"):
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit}")
    runs = {
        (case.name, case.size, case.fingerprint, who.label, time_limit): (case, who, time_limit)
        for case in cases
        for who in entered
    }
    rows = {key_of(row): row for row in read_rows(path)} if path and Path(path).exists() else {}
    # A solver that was skipped may have been installed since, or may now find the memory.
    missing = [
        run
        for key, run in runs.items()
        if key not in rows or (rows[key]["status"] == "skipped" and run[1].name != "route")
    ]
    with (
        open(path or os.devnull, "ab") as stream,
        contextlib.closing(_finished(missing, executor)) as finished,
    ):
        if path:
            stream.truncate(Path(path).read_bytes().rfind(b"\n") + 1)
        try:
            for row in finished:
                if key_of(row) in rows and row["status"] == "skipped":
                    continue
                rows[key_of(row)] = row
                stream.write(json.dumps(row).encode() + b"\n")
                stream.flush()
                if progress:
                    progress(row)
        except BrokenExecutor as error:
            done = [rows[key] for key in runs if key in rows]
            kept = (
                f"and are in {path}; run the same benchmark again to resume"
                if path
                else "but no path was given"
            )
            raise Unfinished(
                f"{error}. {len(done)} of {len(runs)} runs had finished, {kept}", done
            ) from error
    return [rows[key] for key in runs]


def _finished(
    runs: Sequence[tuple[Case, Contestant, float]], executor: Executor | None
) -> Generator[Row, None, None]:
    """The rows as they finish. If the executor breaks, those that it had finished still come first."""
    if executor is None:
        yield from (run_one(*run) for run in runs)
        return
    futures, broken = [executor.submit(run_one, *run) for run in runs], None
    try:
        for future in as_completed(futures):
            try:
                yield future.result()
            except BrokenExecutor as error:
                broken = error
    finally:
        for future in futures:
            future.cancel()
    if broken:
        raise broken


def run_one(case: Case, who: Contestant, time_limit: float) -> Row:
    """The status is a Solution's, or "skipped", "crashed" or "failed" (the problem could not be built)."""
    solver = who.solver()
    versions = {name: importlib.metadata.version(name) for name in ("netred", "cvxpy", "numpy", "scipy")}
    row = {
        "format": FORMAT,
        **dict(zip(KEY, (case.name, case.size, case.fingerprint, who.label, time_limit), strict=True)),
        "expected": case.expected,
        **dict.fromkeys(MEASURES),
        "versions": {
            **versions,
            "python": platform.python_version(),
            **({who.name: solver.version} if solver else {}),
        },
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
    }
    if solver and solver.obstacle:
        return row | {"status": "skipped", "detail": solver.obstacle}
    child = Child()
    try:
        return row | child.call(_measure, case, who, time_limit, timeout=time_limit + _START_SECONDS)
    except TimeoutError as error:
        return row | {"status": "timeout", "detail": str(error)}
    except RuntimeError as error:
        return row | {"status": "crashed" if isinstance(error, Crashed) else "failed", "detail": str(error)}
    finally:
        child.close()


def _measure(case: Case, who: Contestant, time_limit: float) -> Row:
    problem, solver = case.build(), who.solver()
    route = next(iter(problem.routes()), None) if isinstance(problem, lmi.Problem) else None
    if who.name == "route" and route is None:
        return {"status": "skipped", "detail": "the problem has no structured route"}
    # Imports and the start of the solver's process are no part of a solve.
    if case.size is not None:
        _load("cvxpy")
    if solver or route is None:
        module = solver.module if solver and not solver.registered else "clarabel"
        _load(module)
        shared_child().call(_load, module)
    try:
        solution = lmi.solve(
            problem,
            solver=solver.name if solver else None,
            route=route if who.name == "route" else None,
            time_limit=time_limit,
            options=who.options,
            **who.settings,
        )
    except (lmi.TooLarge, lmi.RouteNotApplicable, UnsupportedCones) as error:
        return {"status": "skipped", "detail": str(error)}
    crashed = solution.status == "unverified" and solution.attempts[-1].outcome == "crashed"
    return {
        "status": "crashed" if crashed else "timeout" if solution.seconds > time_limit else solution.status,
        "detail": solution.route,
        "claimed": solution.attempts[0].claimed,
        "objective": solution.objective if solution.solved else None,
        "residuals": dict(solution.residuals)
        or {"primal": max(0.0, -min(solution.margins.values(), default=0))},
        "dimacs": solution.dimacs and list(solution.dimacs),
        "reformulation": solution.reformulation,
        "attempts": len(solution.attempts),
        "compile_seconds": solution.compile_seconds,
        "solve_seconds": solution.seconds - solution.compile_seconds,
        "peak_megabytes": max(
            peak_megabytes(), shared_child().call(peak_megabytes) if solution.compile_seconds else 0.0
        ),
    }


def _load(module: str) -> None:
    importlib.import_module(module)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "linux":  # getrusage would count the parent's memory before exec
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)
