from typing import Annotated

import typer


def command(file: Annotated[str, typer.Argument(help="A proof file (.proof.json).")]) -> None:
    """Check a proof in exact arithmetic, without a solver. Exit 1 if it does not hold."""
    from lmi.proofs import checker

    if code := checker.main(file):
        raise typer.Exit(code)
