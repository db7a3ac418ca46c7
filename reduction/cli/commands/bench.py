import sys
from typing import Annotated, Any

import typer

from reduction.cli import common
from reduction.errors import InputError


def command(
    folder: Annotated[
        str | None, typer.Argument(help="A folder of SDPA files, in place of the families.")
    ] = None,
    families: Annotated[
        str | None, typer.Option(metavar="A,B", help="The package's families; all by default.")
    ] = None,
    sizes: Annotated[str, typer.Option(metavar="N,M", help="Numbers of states.")] = "8,16",
    solvers: Annotated[
        str | None, typer.Option(metavar="A,B", help="Solvers, 'route' and 'auto'; all by default.")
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

    from reduction.benchmark.cases import FAMILIES, family_cases, folder_cases
    from reduction.benchmark.report import performance_profile, report, summarize
    from reduction.benchmark.runs import FORMAT, run_benchmark
    from reduction.cli.executors import open_executor
    from reduction.files.atomic import check_writable, replacing

    if not all(size.strip().isdigit() for size in sizes.split(",")):
        raise InputError(f"--sizes takes whole numbers separated by commas, not {sizes!r}")
    cases = folder_cases(folder) if folder else []
    if families or not folder:
        cases += family_cases(_names(families) or FAMILIES, map(int, sizes.split(",")))
    picture = Path(plot or f"{Path(out).with_suffix('')}.png")
    if picture.suffix not in (".png", ".svg", ".pdf") or picture.resolve() == Path(out).resolve():
        raise InputError("the plot needs a file of its own, ending in .png, .svg or .pdf")
    check_writable(picture)

    def show(row: dict[str, Any]) -> None:
        print(
            row["problem"], row["size"] or "", row["contestant"], row["status"], file=sys.stderr, flush=True
        )

    with open_executor(scheduler, workers) as executor:
        rows = run_benchmark(
            cases, _names(solvers), path=out, time_limit=time_limit, executor=executor, progress=show
        )
    with replacing(picture) as stream:
        performance_profile(rows).savefig(stream, format=picture.suffix[1:])
    if as_json:
        common.print_json({"format": FORMAT, "summary": summarize(rows), "rows": rows})
    else:
        print(f"{report(rows)}\n\nrows: {out}\nperformance profile: {picture}")


def _names(text: str | None) -> list[str]:
    return [name.strip().lower() for name in text.split(",")] if text else []
