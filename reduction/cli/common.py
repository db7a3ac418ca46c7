"""Options and output that several commands share."""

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

from reduction.cli import help, values
from reduction.cli.help import DYNAMICS, FITTING, READING, RESULTS, RUNNING, SIGNALS, either, flag, switch

if TYPE_CHECKING:
    from reduction.files.loading import Columns, ReducedFile
    from reduction.networks.model import Model

Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A file or folder, a MATPOWER case such as case118, or an example: mass-damper, ten-node or lattice.",
    ),
]
Reduced = Annotated[str, typer.Argument(metavar="REDUCED", help="The .mat file that reduce --out wrote.")]
Json = Annotated[bool, switch(RESULTS, "--json", "Print JSON instead of text.")]
Verbose = Annotated[bool, switch(RESULTS, "--verbose", "Also print the a priori bounds, and any solves.")]
Solver = Annotated[
    str | None,
    flag(
        RUNNING, "NAME", f"Solve the inequalities with {either(help.SOLVERS)}.", values.one_of(help.SOLVERS)
    ),
]
TimeLimit = Annotated[
    float | None,
    flag(RUNNING, "TIME", "Stop solvers and tuning after this time, as in 90 or 2min.", values.seconds),
]
Fit = Annotated[
    str,
    flag(
        FITTING,
        "WHAT",
        "What is fitted once the cells are chosen: weights (of the edges), blend (each output mixes nearby cells), "
        "outputs (each is read from all cells) or all (the inputs too).",
        values.one_of(help.FITS),
    ),
]
Seed = Annotated[int, flag(RUNNING, "N", "The seed of the random starts.")]
Workers = Annotated[int, flag(RUNNING, "N", "How many processes work at a time.")]
Scheduler = Annotated[str | None, flag(RUNNING, "ADDRESS", "Work on the Dask cluster with this scheduler.")]

_SOURCE_OPTIONS: dict[str, tuple[type, Any]] = {
    "inputs": (str, flag(SIGNALS, "A,B|all", "The driven nodes, by label. By default those of the file, or all.")),
    "outputs": (
        str,
        flag(SIGNALS, "A,B|all|edges", "The measured nodes, or the differences along the edges. By default those of the file, or all."),
    ),
    "model": (str, flag(DYNAMICS, "KIND", f"The class of network: {either(help.MODELS)}.", values.one_of(help.MODELS))),
    "agent": (str, flag(DYNAMICS, "FILE", "The matrices A, B and C of the system at each node, in .json, .mat, .npz or .mtx files.")),
    "node_table": (str, flag(DYNAMICS, "FILE", "A table of the nodes' masses, inputs, outputs, inertias, coordinates and the like.")),
    "controller": (bool, switch(DYNAMICS, "--controller", "With --model power: add distributed averaging control.")),
    "dynamics": (str, flag(DYNAMICS, "FILE.dyr", "With a PSS/E RAW file: use the classical model of its machines.")),
    "damping": (float, flag(DYNAMICS, "D", "With --dynamics: the damping, per unit, of machines that have none.")),
    "format": (
        str,
        flag(READING, "NAME", f"The format, if it is not recognised: {either(help.FORMATS)}.", values.one_of(help.FORMATS)),
    ),
    "directed": (bool, switch(READING, "--directed/--undirected", "Whether an edge acts one way or both ways.")),
    "largest_component": (bool, switch(READING, "--largest-component", "Keep only the largest connected part.")),
    "header": (bool, switch(READING, "--header/--no-header", "Whether the first row names the columns.")),
    "ends": (str, flag(READING, "A,B", "The two columns that hold an edge's ends.")),
    "weight_column": (str, flag(READING, "NAME|N|none", "The column that holds the weights.")),
    "reciprocal": (bool, switch(READING, "--reciprocal", "The weights are lengths, resistances or reactances: use 1 over each.")),
    "branch_weight": (
        str,
        flag(READING, "reactance|dc", "A grid's weights: 1/|x|, which is the default, or 1/|x tap|.", values.one_of(("reactance", "dc"))),
    ),
    "decimal": (str, flag(READING, ".|,", "The decimal mark.")),
    "encoding": (str, flag(READING, "NAME", "The encoding of a text file, such as latin-1.")),
    "sheet": (str, flag(READING, "NAME", "The sheet of a workbook.")),
    "variable": (str, flag(READING, "NAME", "The matrix to read from a .mat or .npz file.")),
}  # fmt: skip


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that say how to read its source. It takes those given as `**reading`."""
    options: dict[str, Any] = {
        name: Annotated[kind | None, option] for name, (kind, option) in _SOURCE_OPTIONS.items()
    }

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


def load_source(source: str, **reading: Any) -> "Model":
    return load_source_with_columns(source, False, **reading)[0]


def load_pair(source: str, reduced: str, **reading: Any) -> tuple["Model", "ReducedFile"]:
    """A network and the file of its reduced model, which tells the class."""
    from reduction.files.loading import load_reduced

    small = (file := load_reduced(reduced)).model
    reading.setdefault("model", small.kind)
    if getattr(small, "controller", None) and not source.lower().endswith(".mat"):
        reading.setdefault("controller", True)
    return load_source(source, **reading), file


def load_source_with_columns(
    source: str, needs_columns: bool, inputs: str | None = None, outputs: str | None = None, **reading: Any
) -> tuple["Model", "Columns"]:
    from reduction.files.loading import load_with_columns

    logger, handler = logging.getLogger("netred.files"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("netred: %(message)s"))
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        return load_with_columns(
            source, needs_columns, values.labels(inputs), values.labels(outputs), **reading
        )
    finally:
        logger.removeHandler(handler)


def tell_written(*paths: str | None) -> None:
    if written := [path for path in paths if path is not None]:
        print(f"netred: Wrote {', '.join(written)}.", file=sys.stderr)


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
