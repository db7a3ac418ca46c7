import sys
from typing import Annotated, Any

import typer

from reduction.cli import common
from reduction.errors import InputError


def command(
    folder: Annotated[
        str | None, typer.Argument(help="A folder of SDPA files, or a Python file with your own FAMILIES.")
    ] = None,
    families: Annotated[
        str | None, typer.Option(metavar="A,B", help="Families, or 'bank'; by default all but the bank.")
    ] = None,
    sizes: Annotated[str, typer.Option(metavar="N,M", help="Numbers of states.")] = "8,16",
    solvers: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Solvers, 'route' and 'auto'; all by default. Settings follow colons: scs:alpha=1.8.",
        ),
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for each run.")] = 60.0,
    out: Annotated[
        str, typer.Option(metavar="FILE", help="Rows are added here, and resumed from here.")
    ] = "bench.jsonl",
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="The profile; by default OUT with .png.")
    ] = None,
    workers: Annotated[int, typer.Option(metavar="N", help="Runs at a time.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    as_json: common.Json = False,
) -> None:
    """Compare solvers and structured routes on problem families or SDPA files."""
    from pathlib import Path

    from reduction.benchmark.cases import FAMILIES, family_cases, file_cases, folder_cases
    from reduction.benchmark.report import performance_profile, report, summarize
    from reduction.benchmark.rows import FORMAT
    from reduction.benchmark.runs import Unfinished, run_benchmark
    from reduction.cli.executors import open_executor
    from reduction.files.atomic import check_writable, replacing

    if not all(size.strip().isdigit() for size in sizes.split(",")):
        raise InputError(f"--sizes takes whole numbers separated by commas, not {sizes!r}")
    numbers = [int(size) for size in sizes.split(",")]
    if folder and folder.lower().endswith(".py") and not Path(folder).is_dir():
        cases = file_cases(folder, numbers, _names(families))
    else:
        cases = folder_cases(folder) if folder else []
        cases += family_cases(map(str.lower, _names(families) or (() if folder else FAMILIES)), numbers)
    picture = Path(plot or f"{Path(out).with_suffix('')}.png")
    if picture.suffix not in (".png", ".svg", ".pdf") or picture.resolve() == Path(out).resolve():
        raise InputError("the plot needs a file of its own, ending in .png, .svg or .pdf")
    check_writable(picture)

    def show(row: dict[str, Any]) -> None:
        cause = f": {row['detail']}" if row["status"] == "failed" else ""
        print(
            row["problem"],
            row["size"] or "",
            row["contestant"],
            row["status"] + cause,
            file=sys.stderr,
            flush=True,
        )

    unfinished = None
    with open_executor(scheduler, workers) as executor:
        try:
            rows = run_benchmark(
                cases, _names(solvers), path=out, time_limit=time_limit, executor=executor, progress=show
            )
        except Unfinished as error:
            rows, unfinished = error.rows, error
    with replacing(picture) as stream:
        performance_profile(rows).savefig(stream, format=picture.suffix[1:])
    if as_json:
        common.print_json({"format": FORMAT, "summary": summarize(rows), "rows": rows})
    else:
        print(f"{report(rows)}\n\nrows: {out}\nperformance profile: {picture}")
    if unfinished:
        raise unfinished


def _names(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []
