"""lmi.solve beside plain CVXPY on every installed solver: python benchmarks/solver_bank.py [NAME ...]

Each run is a fork of one process that has imported everything, so this needs Linux or macOS. Times include the
declaration and the compilation.
"""

import multiprocessing
import os
import sys
import time
import warnings

import cvxpy as cp
import numpy as np

import lmi
from lmi.bank import ENTRIES, Entry
from lmi.model.problem import declaration_of
from lmi.solvers.catalogue import usable_solvers
from lmi.solvers.isolation import shared_child

PLAIN_LIMIT = 3.0  # seconds; a plain solver that takes longer is stopped
OUR_LIMIT = 60.0
OUR_ACCURACY = 2e-6
PLAIN_ACCURACY = 1e-4  # generous, so that SCS at its default tolerance can be the one to beat
STRICT_MARGIN = 1e-3  # how a plain user writes a strict inequality
SOLVERS = [name for name in ("CLARABEL", "SCS", "CVXOPT", "SDPA", "QICS") if name in cp.installed_solvers()]


def as_cvxpy(program: lmi.Program) -> cp.Problem:
    declared = declaration_of(program)
    constraints = [
        c.other
        if c.matrix is None
        else c.matrix >> (STRICT_MARGIN * np.eye(c.matrix.shape[0]) if c.strict else 0)
        for c in declared.constraints.values()
    ]
    return cp.Problem((cp.Minimize if declared.sense > 0 else cp.Maximize)(declared.objective), constraints)


def plain(entry: Entry, solver: str) -> float | str:
    problem = as_cvxpy(entry.build())
    problem.solve(solver=solver)
    status = problem.status.removesuffix("_inaccurate")
    return problem.value if status == "optimal" else status


def ours(entry: Entry) -> float | str:
    solution = lmi.solve(entry.build())
    return solution.objective if solution.solved else solution.status


def timed(limit: float, run, *arguments) -> tuple[float | str, float]:
    def work() -> None:
        for stream in (1, 2):  # solvers print
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        if run is ours:  # the peers' imports are not timed either
            modules = [own.module for own in usable_solvers()]
            shared_child().call(exec, f"import {', '.join(modules)}", {})
        started = time.perf_counter()
        try:
            outcome = run(*arguments)
        except Exception:
            outcome = "failed"
        sender.send((outcome, time.perf_counter() - started))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else ("timeout", limit)
    except EOFError:
        return "failed", limit
    finally:
        process.kill()
        process.join()


def verdict(outcome: float | str, expected: float | str, accuracy: float) -> str:
    if outcome in ("failed", "timeout", "unverified"):
        return str(outcome)
    if isinstance(outcome, str) or isinstance(expected, str):
        return "right" if outcome == expected else "wrong"
    return "right" if abs(outcome - expected) <= accuracy * (abs(expected) or 1.0) else "wrong"


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    for solver in SOLVERS:
        plain(ENTRIES["hinf-2"], solver)
    results: dict[str, list[tuple[str, float]]] = {name: [] for name in ("lmi", *SOLVERS)}
    shares = {}
    print(f"{'problem':26} size {'lmi':>16}", *(f"{name.lower():>14}" for name in SOLVERS), " of allowed")
    for entry in (ENTRIES[name] for name in names or ENTRIES):
        expected = entry.expected()
        for name, own in results.items():
            limit, accuracy = (OUR_LIMIT, OUR_ACCURACY) if name == "lmi" else (PLAIN_LIMIT, PLAIN_ACCURACY)
            outcome, seconds = (
                timed(limit, ours, entry) if name == "lmi" else timed(limit, plain, entry, name)
            )
            own.append((verdict(outcome, expected, accuracy), seconds))
        line = [own[-1] for own in results.values()]
        # A solver that was stopped might have been right just then.
        best = min((seconds for word, seconds in line[1:] if word in ("right", "timeout")), default=np.inf)
        shares[entry.name] = line[0][1] / (2 * best + 0.5)
        cells = (f"{word:>9} {seconds:4.2f}" for word, seconds in line)
        print(f"{entry.name:26} {entry.size:4}  ", *cells, f"{shares[entry.name]:9.2f}", flush=True)
    print(f"\n{'':9} right  wrong  no answer  stopped  total seconds")
    for name, own in results.items():
        words = [word for word, _ in own]
        counts = [words.count(word) for word in ("right", "wrong", "failed", "unverified", "timeout")]
        total = sum(seconds for _, seconds in own)
        print(
            f"{name.lower():9} {counts[0]:5} {counts[1]:6} {counts[2] + counts[3]:10} {counts[4]:8} {total:14.1f}"
        )
    worst = max(shares, key=shares.__getitem__)
    print(
        f"\nOf twice the best right plain time plus 0.5 s, lmi takes at most {shares[worst]:.2f} ({worst})."
    )


if __name__ == "__main__":
    main(sys.argv[1:])
