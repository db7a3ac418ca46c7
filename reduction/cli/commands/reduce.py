import json
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from reduction.cli import common, kept
from reduction.errors import InputError

_MODEL_OF_METHOD = {"markov": "markov", "dc-gain": "kuramoto", "scale-free": "scale-free"}


@common.reads_files
def command(
    source: common.Source,
    nodes: Annotated[int | None, typer.Option(metavar="R", help="Nodes of the reduced network.")] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="See `netred methods`.")] = "auto",
    weights: Annotated[
        str | None,
        typer.Option(metavar="ROUTE", help="projection, gradient, convex-concave or cross-iteration."),
    ] = None,
    fit: common.Fit = "weights",
    agent_order: Annotated[int | None, typer.Option(metavar="K", help="States of the reduced agent.")] = None,
    tolerance: Annotated[float | None, typer.Option(metavar="E", help="Relative H2 error to reach.")] = None,
    partition: Annotated[
        str | None,
        typer.Option(
            metavar="FILE[:COLUMN]|COLUMN",
            help="Your own cells: a file, or a column of the grid or the node table.",
        ),
    ] = None,
    linkage: Annotated[str | None, typer.Option(help="hierarchical: average, single or complete.")] = None,
    connected: Annotated[
        bool, typer.Option("--connected", help="Make each cell a connected subgraph.")
    ] = False,
    alone: Annotated[
        str | None, typer.Option(metavar="A,B", help="Nodes that stay alone in their cells.")
    ] = None,
    zones: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="No cell crosses two values of this column of the grid or the node table."
        ),
    ] = None,
    keep: Annotated[
        str | None, typer.Option(metavar="A,B|FILE|COLUMN=V", help="kron: the nodes to keep; also COLUMN>=V.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Any other option of the method.")
    ] = None,
    certify: Annotated[bool, typer.Option("--certify", help="Add the costly floor and bounds.")] = False,
    prove: Annotated[bool, typer.Option("--prove", help="Enclose the H2 error in exact arithmetic.")] = False,
    solver: common.Solver = None,
    time_limit: common.TimeLimit = None,
    seed: common.Seed = 0,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Write the model (.mat), a MATPOWER case (.m) or the graph (.graphml, .csv)."
        ),
    ] = None,
    cells: Annotated[str | None, typer.Option(metavar="FILE.csv", help="Write each node's cell.")] = None,
    report: Annotated[str | None, typer.Option(metavar="FILE.html", help="Write a page with plots.")] = None,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Reduce a network and print its certificate."""
    from reduction.files.atomic import check_writable
    from reduction.files.grids.case_file import require_buses
    from reduction.files.loading import load_partition
    from reduction.files.writing import MODELS, TABLES, checked_suffix
    from reduction.methods.registry import find_method
    from reduction.networks.partition import Cells
    from reduction.pipeline import reduce

    named = {
        "linkage": linkage,
        "connected": connected,
        "alone": common.labels(alone),
    }
    options: dict[str, Any] = {name: value for name, value in named.items() if value} | dict(
        map(_parse, option or [])
    )
    as_case = out is not None and checked_suffix(out, MODELS) == ".m"
    if cells is not None:
        checked_suffix(cells, TABLES)
    if report is not None:
        check_writable(report)
    if method in _MODEL_OF_METHOD:
        reading.setdefault("model", _MODEL_OF_METHOD[method])
    with common.progress() as progress:
        own_column = partition is not None and _is_column(partition, "node_table" in reading)
        network, column = common.load_source_with_columns(
            source, bool(zones or keep or own_column), **reading
        )
        if as_case:
            require_buses(network, method == "kron" or find_method(method).clusters)
        if keep:
            options["keep"] = kept.kept_labels(keep, network, column)
        if zones:
            options["zones"] = column(zones)
        given: Cells | None = None
        if partition is not None:
            given = column(partition) if own_column else load_partition(partition, network)
        result = reduce(
            network,
            nodes,
            method,
            weights=weights,
            fit=fit,
            tolerance=tolerance,
            partition=given,
            agent_order=agent_order,
            certify=certify,
            solver=solver,
            time_limit=time_limit,
            seed=seed,
            progress=progress,
            prove=prove,
            **options,
        )
    # A closed pipe must not cost the files, nor a failed file the figures.
    try:
        if out is not None:
            result.save(out)
        if cells is not None:
            result.save_cells(cells)
        if report is not None:
            from reduction.views.report import write_report

            quoted = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
            write_report(report, result, quoted(["netred", *sys.argv[1:]]))
    finally:
        if as_json:
            common.print_json(result.report())
        else:
            print(result)
    if prove and result.proof is None:
        raise typer.Exit(1)


def _is_column(partition: str, has_table: bool) -> bool:
    """As opposed to FILE or FILE:COLUMN. A grid's own columns have plain names."""
    is_file = Path(partition).exists() or Path(partition.rpartition(":")[0]).is_file()
    return not is_file and (has_table or partition.isidentifier())


def _parse(option: str) -> tuple[str, object]:
    """A value is JSON, or a JSON list without its brackets, or else text."""
    name, equals, value = option.partition("=")
    if not equals:
        raise InputError(f"--option takes NAME=VALUE, not {option!r}")
    name = name.replace("-", "_")
    with suppress(ValueError):
        return name, json.loads(value)
    with suppress(ValueError):
        if "," in value:
            return name, json.loads(f"[{value}]")
    return name, value
