import sys
from typing import Annotated, Any

import typer

from reduction.cli import common, help, values
from reduction.cli.help import (
    RESULTS,
    RUNNING,
    WORK,
    flag,
)
from reduction.errors import InputError

EXAMPLES = """
netred bench --families gramian --sizes 4,8 --solvers clarabel,scs
netred bench my-sdpa-files --time-limit 2min --out rows.jsonl
"""


def command(
    folder: Annotated[
        str | None,
        typer.Argument(
            metavar="FOLDER|FILE.py",
            help="A folder of SDPA files, or a Python file with your own FAMILIES.",
        ),
    ] = None,
    families: Annotated[
        str | None,
        flag(
            WORK,
            "A,B",
            f"Any of {', '.join(help.FAMILIES)}, which are the default; bank for the textbook problems; or on whole grids grid-gramian, grid-signed, grid-damping, grid-max-cut, grid-feedback, grid-connectivity.",
        ),
    ] = None,
    sizes: Annotated[
        str, flag(WORK, "N,M", "The problems' numbers of states, as a list or a range FROM:TO[:STEP].")
    ] = "8,16",
    solvers: Annotated[
        str | None,
        flag(
            WORK,
            "A,B",
            f"Any of {', '.join(help.SOLVERS)}, route and auto; all by default. Settings follow colons, as in scs:alpha=1.8.",
        ),
    ] = None,
    time_limit: Annotated[
        float, flag(RUNNING, "TIME", "The time for each run, as in 90 or 2min.", values.seconds)
    ] = 60.0,
    out: Annotated[
        str, flag(RESULTS, "FILE", "Each run adds a row here, and a second call resumes from here.")
    ] = "bench.jsonl",
    plot: Annotated[
        str | None,
        flag(RESULTS, "FILE", "The performance profile, as .png, .svg or .pdf; by default beside the rows."),
    ] = None,
    workers: common.Workers = 1,
    scheduler: common.Scheduler = None,
    as_json: common.Json = False,
) -> None:
    """Compare solvers on families of problems, or on SDPA files."""
    from pathlib import Path

    from reduction.benchmark.cases import FAMILIES, family_cases, file_cases, folder_cases
    from reduction.benchmark.report import performance_profile, report, summarize
    from reduction.benchmark.rows import FORMAT
    from reduction.benchmark.runs import Unfinished, run_benchmark
    from reduction.cli.executors import open_executor
    from reduction.files.atomic import check_writable, replacing
    from reduction.files.sources import refuse_overwriting

    numbers = values.sizes(sizes, "--sizes")
    if folder and folder.lower().endswith(".py") and not Path(folder).is_dir():
        cases = file_cases(folder, numbers, _names(families))
    else:
        cases = folder_cases(folder) if folder else []
        cases += family_cases(map(str.lower, _names(families) or (() if folder else FAMILIES)), numbers)
    picture = Path(plot or f"{Path(out).with_suffix('')}.png")
    if picture.suffix not in (".png", ".svg", ".pdf"):
        raise InputError("the plot needs a file of its own, ending in .png, .svg or .pdf")
    problems = [Path(folder), Path(folder, "optimal.csv"), *Path(folder).glob("*.dat-s*")] if folder else []
    refuse_overwriting(problems, out, picture)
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
