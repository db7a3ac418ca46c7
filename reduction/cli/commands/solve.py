from typing import Annotated

import typer

from reduction.cli import common


def command(
    file: Annotated[str, typer.Argument(help="A problem in the sparse SDPA format (.dat-s).")],
    solver: common.Solver = None,
    time_limit: common.TimeLimit = None,
    as_json: common.Json = False,
    tolerance: Annotated[float, typer.Option(metavar="GAP", help="The relative gap to close.")] = 1e-6,
    reformulate: Annotated[
        bool, typer.Option(help="Let the solver have the dual, where that is smaller.")
    ] = True,
) -> None:
    """Solve an SDPA file and recheck the answer. Exit 1 if neither an answer nor a certificate passed."""
    import math
    from dataclasses import asdict, replace

    import lmi

    solution = lmi.solve(
        lmi.read_sdpa(file),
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
        )
    else:
        print(replace(solution, problem=file))
    if solution.status in ("unverified", "timeout"):
        raise typer.Exit(1)
