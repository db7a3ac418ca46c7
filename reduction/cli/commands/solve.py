from typing import TYPE_CHECKING, Annotated

import typer

from reduction.cli import common
from reduction.cli.help import (
    CHECKS,
    RUNNING,
    flag,
    switch,
)

if TYPE_CHECKING:
    import lmi

EXAMPLES = """
netred solve problem.dat-s
netred solve problem.dat-s --solver scs --proof-out problem.proof.json
"""


def command(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A problem in the sparse SDPA format (.dat-s, .dat-s.gz).")
    ],
    solver: common.Solver = None,
    time_limit: common.TimeLimit = None,
    as_json: common.Json = False,
    tolerance: Annotated[float, flag(RUNNING, "GAP", "The relative gap to close.")] = 1e-6,
    reformulate: Annotated[
        bool,
        switch(
            RUNNING,
            "--reformulate/--no-reformulate",
            "Give the solver the dual, or the cliques, where that is less work.",
        ),
    ] = True,
    prove: Annotated[
        bool,
        switch(CHECKS, "--prove", "Prove limits of the optimum, exactly, for the file's decimal numbers."),
    ] = False,
    proof_out: Annotated[
        str | None, flag(CHECKS, "FILE", "Prove them, and save the proof for netred check.")
    ] = None,
) -> None:
    """Solve a semidefinite program, and recheck the answer.

    The exit code is 1 if no answer passed the recheck, or if --prove proved nothing.
    """
    import math
    from dataclasses import asdict, replace

    import lmi
    from reduction.files.atomic import check_writable
    from reduction.files.sources import refuse_overwriting

    problem, proof = lmi.read_sdpa(file), None
    if proof_out is not None:
        check_writable(proof_out)
        refuse_overwriting([file], proof_out)
    if prove or proof_out is not None:  # first, so that a problem past its limits is refused at once
        proof = lmi.prove(problem, solver=solver, time_limit=time_limit)
    unproved = proof is not None and (proof.lower, proof.upper, proof.feasible) == (None, None, None)
    if proof and proof_out is not None and not unproved:
        proof.save(proof_out)
    solution = lmi.solve(
        problem,
        solver=solver,
        time_limit=time_limit,
        tolerance=tolerance,
        reformulate=reformulate,
    )
    if as_json:
        common.print_json(
            {
                "format": 1,
                "status": solution.status,
                "objective": solution.objective if solution.solved else None,
                "accuracy": solution.accuracy if solution.solved else None,
                "lower": solution.lower,
                "upper": solution.upper,
                "conflict": solution.conflict,
                "dimacs": solution.dimacs,
                "solver": solution.route,
                "reformulation": solution.reformulation,
                "seconds": solution.seconds,
                "margins": dict(solution.margins),
                "residuals": {
                    name: size if math.isfinite(size) else None for name, size in solution.residuals.items()
                },
                "attempts": [asdict(attempt) for attempt in solution.attempts],
            }
            | ({"proof": _plain(proof)} if proof else {})
        )
    else:
        print(replace(solution, problem=file))
        if proof:
            print(f"\nThe proof is about the numbers of {file}, read as exact decimals.\n{proof}")
    if unproved or solution.status in ("unverified", "timeout"):
        raise typer.Exit(1)


def _plain(proof: "lmi.Proof") -> dict[str, object]:
    from lmi.proofs.proof import float_beyond

    return {
        "lower": None if proof.lower is None else float_beyond(proof.lower, -1),
        "upper": None if proof.upper is None else float_beyond(proof.upper, 1),
        "feasible": proof.feasible,
        "reasons": dict(proof.reasons),
    }
