import shlex
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from reduction.cli import common, help, kept, values
from reduction.cli.help import CELLS, CHECKS, FITTING, RESULTS, SIZE, either, flag, switch

_LINKAGES = ("average", "single", "complete")
_MODEL_OF_METHOD = {"markov": "markov", "dc-gain": "kuramoto", "scale-free": "scale-free"}

EXAMPLES = """
netred reduce lattice --nodes 12
netred reduce edges.csv --nodes 10 --inputs A,B --out small.mat --report report.html
netred reduce case118 --inputs 17,80 --tolerance 5% --fit all
"""


@common.reads_files
def command(
    source: common.Source,
    nodes: Annotated[int | None, flag(SIZE, "R", "The number of nodes of the reduced network.")] = None,
    tolerance: Annotated[
        float | None,
        flag(
            SIZE,
            "E",
            "Search for the fewest nodes with this relative H2 error, as in 0.05 or 5%.",
            values.share,
        ),
    ] = None,
    partition: Annotated[
        str | None,
        flag(
            SIZE,
            "FILE|COLUMN",
            "Use your own cells, from FILE, FILE:COLUMN, or a column of the grid or node table.",
        ),
    ] = None,
    agent_order: Annotated[
        int | None, flag(SIZE, "K", "Also reduce the system at each node, to K states.")
    ] = None,
    fit: common.Fit = "weights",
    weights: Annotated[
        str | None,
        flag(
            FITTING,
            "ROUTE",
            f"How the reduced edges get their weights: {either(help.WEIGHTS)}. By default auto and coherency use "
            "gradient, and other methods projection.",
            values.one_of(help.WEIGHTS),
        ),
    ] = None,
    method: Annotated[
        str,
        flag(
            CELLS,
            "NAME",
            f"{either(help.METHODS)}. `netred methods` describes them.",
            values.one_of(help.METHODS),
        ),
    ] = "auto",
    option: Annotated[
        list[str] | None,
        flag(
            CELLS, "NAME=VALUE", "An option of the method, as in sector=0,1. It may be given several times."
        ),
    ] = None,
    connected: Annotated[bool, switch(CELLS, "--connected", "Make each cell a connected subgraph.")] = False,
    alone: Annotated[str | None, flag(CELLS, "A,B", "Give each of these nodes a cell of its own.")] = None,
    zones: Annotated[
        str | None,
        flag(CELLS, "COLUMN", "Let no cell cross two values of this column of the grid or node table."),
    ] = None,
    linkage: Annotated[
        str | None,
        flag(CELLS, "NAME", f"With --method hierarchical: {either(_LINKAGES)}.", values.one_of(_LINKAGES)),
    ] = None,
    keep: Annotated[
        str | None,
        flag(
            CELLS,
            "A,B|FILE",
            "With --method kron: the nodes to keep. COLUMN=V and COLUMN>=V choose them by a column.",
        ),
    ] = None,
    certify: Annotated[
        bool,
        switch(
            CHECKS, "--certify", "Find an error that no clustering of this size can beat. This takes longer."
        ),
    ] = False,
    prove: Annotated[
        bool, switch(CHECKS, "--prove", "Enclose the H2 error of a small network in exact arithmetic.")
    ] = False,
    solver: common.Solver = None,
    time_limit: common.TimeLimit = None,
    seed: common.Seed = 0,
    out: Annotated[
        str | None,
        flag(
            RESULTS,
            "FILE",
            "Write the whole model (.mat), a MATPOWER case (.m) or the graph (.graphml, .csv, .tsv).",
        ),
    ] = None,
    cells: Annotated[str | None, flag(RESULTS, "FILE.csv", "Write each node's cell.")] = None,
    report: Annotated[
        str | None, flag(RESULTS, "FILE.html", "Write a page with the verdict, a map and plots of the error.")
    ] = None,
    verbose: common.Verbose = False,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Reduce a network, and say how good the result is.

    The nodes are grouped into cells, and each cell becomes one node. Give --nodes, --tolerance or --partition.
    """
    from reduction.files.atomic import check_writable
    from reduction.files.grids.case_file import require_buses
    from reduction.files.loading import load_partition
    from reduction.files.sources import recording, refuse_overwriting
    from reduction.files.writing import MODELS, TABLES, checked_suffix
    from reduction.methods.registry import find_method
    from reduction.networks.partition import Cells
    from reduction.pipeline import reduce
    from reduction.summary.forms import summary

    named = {
        "linkage": linkage,
        "connected": connected,
        "alone": values.labels(alone),
    }
    options: dict[str, Any] = {name: value for name, value in named.items() if value} | dict(
        map(values.method_option, option or [])
    )
    as_case = out is not None and checked_suffix(out, MODELS) == ".m"
    if cells is not None:
        checked_suffix(cells, TABLES)
    if report is not None:
        check_writable(report)
    if method in _MODEL_OF_METHOD:
        reading.setdefault("model", _MODEL_OF_METHOD[method])
    with common.progress() as progress, recording() as sources:
        own_column = partition is not None and _is_column(partition, "node_table" in reading)
        network, column = common.load_source_with_columns(
            source, bool(zones or keep or own_column), **reading
        )
        if as_case:
            require_buses(network, method == "kron" or find_method(method).clusters)
        if keep:
            options["keep"] = kept.kept_labels(keep, network, column, reading.get("encoding"))
        if zones:
            options["zones"] = column(zones)
        given: Cells | None = None
        if partition is not None:
            given = (
                column(partition)
                if own_column
                else load_partition(partition, network, reading.get("encoding"))
            )
        refuse_overwriting(sources, out, cells, report)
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
            print(summary(result.report(), verbose))
    common.tell_written(out, cells, report)
    if prove and result.proof is None:
        raise typer.Exit(1)


def _is_column(partition: str, has_table: bool) -> bool:
    """As opposed to FILE or FILE:COLUMN. A grid's own columns have plain names."""
    is_file = Path(partition).exists() or Path(partition.rpartition(":")[0]).is_file()
    return not is_file and (has_table or partition.isidentifier())
