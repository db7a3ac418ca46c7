from typing import Annotated

import typer

EXAMPLES = """
netred solve problem.dat-s --proof-out problem.proof.json
netred check problem.proof.json
"""


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A proof that solve --proof-out wrote.")],
) -> None:
    """Check a proof in exact arithmetic, without a solver.

    The exit code is 1 if the proof does not hold.
    """
    from lmi.proofs import checker

    if code := checker.main(file):
        raise typer.Exit(code)
