from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import typer

from reduction.cli import common

_SAME = 1e-6  # of the error: a smaller difference does not show in the printed digits
EXAMPLES = """
netred reduce edges.csv --nodes 10 --inputs A,B --out small.mat
netred verify edges.csv small.mat --inputs A,B
"""


@common.reads_files
def command(
    source: common.Source,
    reduced: common.Reduced,
    verbose: common.Verbose = False,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Recompute the errors from the two models alone.

    Give the same flags for SOURCE, such as --inputs, as in the reduction.
    """
    from reduction.pipeline import verify
    from reduction.result import REPORT_FORMAT, plain
    from reduction.summary.forms import summary

    full, file = common.load_pair(source, reduced, **reading)
    by_cells = file.model.kind in ("markov", "scale-free")
    certificate = verify(full, file.model, file.partition(full) if by_cells else None)
    report = plain({"format": REPORT_FORMAT, **asdict(certificate)})
    if as_json:
        common.print_json(report)
    else:
        print(summary(report, verbose), *_against_stored(report["h2"], file.h2, reduced), sep="\n\n")
    if certificate.h2.error is None and certificate.h2.norm is not None:
        raise typer.Exit(1)


def _against_stored(found: Mapping[str, Any], stored: Mapping[str, Any], name: str) -> list[str]:
    """Only two figures that both have an accuracy can be said to agree or to differ."""
    figures = [h2.get(key) for h2 in (found, stored) for key in ("error", "accuracy")]
    if not all(isinstance(figure, float) for figure in figures):
        return []
    if (
        abs(found["error"] - stored["error"])
        <= found["accuracy"] + stored["accuracy"] + _SAME * found["error"]
    ):
        return [f"This agrees with the H2 error that is stored in {name}."]
    return [
        f"This differs from the H2 error of {stored['error']:.6g} that is stored in {name}.\n"
        "Was the model made from another network, or with other flags such as --inputs?"
    ]
