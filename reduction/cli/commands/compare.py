from typing import Annotated, Any

import typer

from reduction.cli import common, help, values
from reduction.cli.help import SIZE, WORK, flag

EXAMPLES = """
netred compare ten-node --nodes 5
netred compare case118 --inputs 17,80 --nodes 5,10,20 --methods auto,kron
"""


@common.reads_files
def command(
    source: common.Source,
    nodes: Annotated[
        str, flag(SIZE, "SIZES", "One size, a list such as 5,10,20, or a range FROM:TO[:STEP].")
    ],
    methods: Annotated[str | None, flag(WORK, "A,B", f"Only these of {', '.join(help.METHODS)}.")] = None,
    fit: common.Fit = "weights",
    time_limit: common.TimeLimit = None,
    seed: common.Seed = 0,
    workers: common.Workers = 1,
    scheduler: common.Scheduler = None,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Run every method that applies, side by side."""
    from reduction.cli.executors import open_executor
    from reduction.comparison import compare

    sizes, network = values.sizes(nodes, "--nodes"), common.load_source(source, **reading)
    names = None if methods is None else list(map(values.one_of(help.METHODS), values.listed(methods)))
    with open_executor(scheduler, workers) as executor, common.progress() as progress:
        # Progress cannot be sent to another process.
        report = {"progress": progress} if executor is None else {}
        rows = compare(network, sizes, names, executor, fit=fit, time_limit=time_limit, seed=seed, **report)
    done = [row for row in rows if row["status"] == "ok"]
    if as_json:
        common.print_json(rows)
    else:
        print(_table(done), *_remarks(rows), sep="\n")
    if lost := [row for row in rows if row.get("lost")]:
        raise RuntimeError(
            f"{len(lost)} of {len(rows)} runs were lost: {lost[0]['notes'][0]}. Run the command again; "
            "--methods and --nodes can limit it to the failed rows"
        )
    if not done:
        raise typer.Exit(1 if any(row["status"] == "failed" for row in rows) else 2)


def _table(done: list[dict[str, Any]]) -> str:
    """Best first, within each size."""
    from lmi.tables import text_table
    from reduction.summary.figures import at_most, number

    lines = [
        ["nodes", "method", "relative H2", "H2 error", "H2 bound", "Hinf error", "Hinf bound", "seconds", ""]
    ]
    for row in sorted(
        done, key=lambda row: (row["reduced_nodes"], row["h2"]["error"] is None, row["h2"]["error"])
    ):
        figures, estimates = [number(row["h2"]["relative_error"])], []
        for name, norm in (("H2", row["h2"]), ("Hinf", row["hinf"])):
            figures += [number(norm["error"]), "-" if norm["bound"] is None else at_most(norm["bound"], 6)]
            estimates += [name] * norm["estimate"]
        label = f"({' and '.join(estimates)}: estimate)" if estimates else ""
        lines.append([str(row["reduced_nodes"]), row["method"], *figures, f"{row['seconds']:.2f}", label])
    return text_table(lines)


def _remarks(rows: list[dict[str, Any]]) -> list[str]:
    """The first note has a class's own figure, if it has no H2 error, or else why a method did not run."""
    sections: dict[str, list[str]] = {"Without an H2 error": [], "Not applicable": [], "Failed": []}
    for row in rows:
        if row["status"] != "ok":
            why = row["notes"][0].removeprefix(f"{row['method']} ")
            sections[row["status"].capitalize()].append(f"  {row['method']}: {why}")
        elif row["h2"]["error"] is None:
            sections["Without an H2 error"].append(
                f"  {row['method']}, {row['reduced_nodes']} nodes: {row['notes'][0]}"
            )
    return ["\n".join(["", title, *dict.fromkeys(lines)]) for title, lines in sections.items() if lines]
