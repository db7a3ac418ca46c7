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
    from reduction.files.loading import load, load_partition
    from reduction.pipeline import verify
    from reduction.result import REPORT_FORMAT, plain
    from reduction.summary import figures

    small = load(reduced)
    kind = small.kind
    reading.setdefault("model", kind)
    if getattr(small, "controller", None) and not source.lower().endswith(".mat"):
        reading.setdefault("controller", True)
    full = common.load_source(source, **reading)
    certificate = verify(
        full, small, load_partition(reduced, full) if kind in ("markov", "scale-free") else None
    )
    report = plain({"format": REPORT_FORMAT, **asdict(certificate)})
    if as_json:
        common.print_json(report)
    else:
        print(figures(report))
    if certificate.h2.error is None and certificate.h2.norm is not None:
        raise typer.Exit(1)
