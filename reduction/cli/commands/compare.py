import re
from typing import Annotated, Any

import typer

from reduction.cli import common
from reduction.errors import InputError


@common.reads_files
def command(
    source: common.Source,
    nodes: Annotated[str, typer.Option(metavar="R|R,S|FROM:TO[:STEP]", help="One size, or a sweep.")],
    methods: Annotated[str | None, typer.Option(metavar="A,B", help="Only these methods.")] = None,
    fit: common.Fit = "weights",
    time_limit: common.TimeLimit = None,
    seed: common.Seed = 0,
    workers: Annotated[int, typer.Option(metavar="N", help="Runs at a time.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Run every method that applies, side by side."""
    from lmi.tables import text_table
    from reduction.cli.executors import open_executor
    from reduction.comparison import compare
    from reduction.summary.figures import number

    network, sizes = (
        common.load_source(source, **reading),
        _sizes(nodes),
    )
    names = None if methods is None else methods.split(",")
    with open_executor(scheduler, workers) as executor, common.progress() as progress:
        # Progress cannot be sent to another process.
        report = {"progress": progress} if executor is None else {}
        rows = compare(network, sizes, names, executor, fit=fit, time_limit=time_limit, seed=seed, **report)
    done = [row for row in rows if row["status"] == "ok"]
    if as_json:
        common.print_json(rows)
    else:
        lines = [
            [
                "nodes",
                "method",
                "relative H2",
                "H2 error",
                "H2 bound",
                "Hinf error",
                "Hinf bound",
                "seconds",
                "",
            ]
        ]
        for row in sorted(
            done, key=lambda row: (row["reduced_nodes"], row["h2"]["error"] is None, row["h2"]["error"])
        ):
            h2, hinf = row["h2"], row["hinf"]
            values = map(
                number, (h2["relative_error"], h2["error"], h2["bound"], hinf["error"], hinf["bound"])
            )
            estimate = "(estimate)" if h2["estimate"] or hinf["estimate"] else ""
            lines.append(
                [str(row["reduced_nodes"]), row["method"], *values, f"{row['seconds']:.2f}", estimate]
            )
        # A class without an H2 error has its own figure in the first note.
        unmeasured = (
            f"{r['method']}, {r['reduced_nodes']} nodes: {r['notes'][0]}"
            for r in done
            if r["h2"]["error"] is None
        )
        others = (f"{r['method']}, {r['status']}: {r['notes'][0]}" for r in rows if r["status"] != "ok")
        print(text_table(lines), "", *unmeasured, *dict.fromkeys(others), sep="\n")
    if lost := [row for row in rows if row.get("lost")]:
        raise RuntimeError(
            f"{len(lost)} of {len(rows)} runs were lost: {lost[0]['notes'][0]}. Run the command again; "
            "--methods and --nodes can limit it to the failed rows"
        )
    if not done:
        raise typer.Exit(1 if any(row["status"] == "failed" for row in rows) else 2)


def _sizes(text: str) -> list[int]:
    if re.fullmatch(r"\d+(,\d+)*", text):
        return list(map(int, text.split(",")))
    if sweep := re.fullmatch(r"(\d{1,4})[:-](\d{1,4})(?::([1-9]\d*))?", text):
        return list(range(int(sweep[1]), int(sweep[2]) + 1, int(sweep[3] or 1)))
    raise InputError(f"--nodes takes 5, or 5,10,20, or 2:10, or 10:50:10, not {text!r}")
