from dataclasses import asdict
from typing import Annotated, Any

import typer

from reduction.cli import common


@common.reads_files
def command(
    source: common.Source,
    reduced: Annotated[str, typer.Argument(help="The reduced model's file.")],
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Recompute the errors from the two models alone."""
    from reduction.files.loading import load_partition
    from reduction.pipeline import verify
    from reduction.result import REPORT_FORMAT, plain
    from reduction.summary.forms import summary

    full, small = common.load_pair(source, reduced, **reading)
    certificate = verify(
        full, small, load_partition(reduced, full) if small.kind in ("markov", "scale-free") else None
    )
    report = plain({"format": REPORT_FORMAT, **asdict(certificate)})
    if as_json:
        common.print_json(report)
    else:
        print(summary(report))
    if certificate.h2.error is None and certificate.h2.norm is not None:
        raise typer.Exit(1)
