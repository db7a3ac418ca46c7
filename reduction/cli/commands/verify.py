from dataclasses import asdict
from typing import Annotated, Any

import typer

from reduction.cli import common


@common.reads_files
def command(
    source: common.Source,
    reduced: Annotated[str, typer.Argument(help="The reduced model's file.")],
    inputs: common.Inputs = None,
    outputs: common.Outputs = None,
    agent: common.AgentFile = None,
    directed: common.Directed = None,
    largest: common.Largest = False,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Recompute the errors from the two models alone."""
    from reduction.analysis.certificate import verify
    from reduction.files.loading import load
    from reduction.result import REPORT_FORMAT, plain
    from reduction.views.summary import figures

    small = load(reduced)
    reading.setdefault("model", getattr(small, "kind", "network"))
    certificate = verify(
        common.load_source(source, inputs, outputs, agent, directed, largest, **reading), small
    )
    report = plain({"format": REPORT_FORMAT, **asdict(certificate)})
    if as_json:
        common.print_json(report)
    else:
        print(figures(report))
    if certificate.h2.error is None:
        raise typer.Exit(1)
