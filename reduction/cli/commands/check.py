from typing import Annotated

import typer

from reduction.cli.help import CHECKS, flag

EXAMPLES = """
netred solve problem.dat-s --proof-out problem.proof.json
netred check problem.proof.json --problem problem.dat-s
"""


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A proof that solve --proof-out wrote.")],
    problem: Annotated[
        str | None,
        flag(CHECKS, "FILE", "Check also that the proof is about this SDPA file, number for number."),
    ] = None,
) -> None:
    """Check a proof in exact arithmetic, without a solver.

    The exit code is 1 if the proof does not hold.
    """
    from lmi.proofs import checker
    from lmi.proofs.proving import problem_in_file

    if code := checker.main(file, None if problem is None else problem_in_file(problem)):
        raise typer.Exit(code)
