"""Options and output that several commands share."""

import csv
import inspect
import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reduction.errors import InputError

if TYPE_CHECKING:
    from reduction.files.loading import Columns
    from reduction.networks.model import Model

Source = Annotated[str, typer.Argument(help="A file or folder, a MATPOWER case name or a built-in example.")]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="Solve the inequalities with this solver.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Seconds for solvers and tuning.")]
Fit = Annotated[
    str, typer.Option(metavar="WHAT", help="weights, blend, outputs or all: what to fit to the cells.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the random starts.")]

_READING = {
    "inputs": ("all|A,B", "Labels of the driven nodes."),
    "outputs": ("all|edges|A,B", "What is measured."),
    "agent": ("FILE", "A file with the agent's A, B and C."),
    "node_table": ("FILE", "A table of the nodes' masses, inputs, outputs, inertias and the like."),
    "model": ("KIND", "network, positive, markov, second-order, power or kuramoto."),
    "dynamics": ("FILE.dyr", "With a RAW file: the classical model of its machines."),
    "format": (
        "NAME",
        "edges, matrix, mtx, graphml, gexf, gml, pajek, node-link, metis, dimacs, matpower, pandapower or raw.",
    ),
    "ends": ("A,B", "The two columns that hold an edge's ends."),
    "weight_column": ("NAME|N|none", "Where the edge weights are."),
    "branch_weight": ("reactance|dc", "A grid's weights: 1/|x|, or 1/|x tap|."),
    "decimal": (".|,", "The decimal mark."),
    "encoding": ("NAME", "The text's encoding."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "variable": ("NAME", "The matrix in a .mat or .npz file."),
}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that say how to read its source. It takes those given as `**reading`."""
    options: dict[str, Any] = {
        name: Annotated[str | None, typer.Option(metavar=metavar, help=text)]
        for name, (metavar, text) in _READING.items()
    }
    options["directed"] = Annotated[
        bool | None, typer.Option("--directed/--undirected", help="How to read the edges.")
    ]
    options["largest_component"] = Annotated[
        bool | None, typer.Option("--largest-component", help="Keep the largest component only.")
    ]
    options["header"] = Annotated[
        bool | None, typer.Option("--header/--no-header", help="The first row names columns.")
    ]
    options["reciprocal"] = Annotated[
        bool | None, typer.Option("--reciprocal", help="The weights are lengths, resistances or reactances.")
    ]
    options["damping"] = Annotated[
        float | None,
        typer.Option(metavar="D", help="With --dynamics: per unit, for machines that have none."),
    ]
    options["controller"] = Annotated[
        bool | None, typer.Option("--controller", help="power: add distributed averaging.")
    ]

    @wraps(command)
    def extended(**arguments: Any) -> None:
        command(
            **{name: value for name, value in arguments.items() if value is not None or name not in options}
        )

    own = list(inspect.signature(command).parameters.values())[:-1]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in options.items()
    ]
    vars(extended)["__signature__"] = inspect.Signature([*own, *added])
    extended.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return extended


def labels(text: str | None) -> str | list[str] | None:
    return text if text is None or text in ("all", "edges") else listed(text)


def listed(text: str) -> list[str]:
    names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), None) or [""]]
    if not all(names):
        raise InputError(f"{text!r} has an empty label; separate labels with single commas")
    return names


def load_source(source: str, **reading: Any) -> "Model":
    return load_source_with_columns(source, False, **reading)[0]


def load_pair(source: str, reduced: str, **reading: Any) -> tuple["Model", "Model"]:
    """A network and its reduced model, whose file tells the class."""
    from reduction.files.loading import load

    small = load(reduced)
    reading.setdefault("model", small.kind)
    if getattr(small, "controller", None) and not source.lower().endswith(".mat"):
        reading.setdefault("controller", True)
    return load_source(source, **reading), small


def load_source_with_columns(
    source: str, needs_columns: bool, inputs: str | None = None, outputs: str | None = None, **reading: Any
) -> tuple["Model", "Columns"]:
    from reduction.files.loading import load_with_columns

    logger, handler = logging.getLogger("netred.files"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("netred: %(message)s"))
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        return load_with_columns(source, needs_columns, labels(inputs), labels(outputs), **reading)
    finally:
        logger.removeHandler(handler)


def print_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False))


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Show stages on standard error: a spinner on a terminal, elsewhere a line every few seconds."""
    started = shown = time.perf_counter()

    def log(stage: str) -> None:
        nonlocal shown
        if time.perf_counter() - shown > 2:
            shown = time.perf_counter()
            print(f"[{shown - started:.0f} s] {stage}", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("reading") as status:
        yield lambda stage: status.update(Text(stage))
