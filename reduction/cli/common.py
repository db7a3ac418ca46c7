"""Options and output that several commands share."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reduction.errors import InputError

if TYPE_CHECKING:
    from reduction.networks.network import Network

Source = Annotated[str, typer.Argument(help="A file, a MATPOWER case name or a built-in example.")]
Inputs = Annotated[str | None, typer.Option(metavar="all|A,B", help="Labels of the driven nodes.")]
Outputs = Annotated[str | None, typer.Option(metavar="all|edges|A,B", help="What is measured.")]
AgentFile = Annotated[str | None, typer.Option(metavar="FILE", help="A file with the agent's A, B and C.")]
Directed = Annotated[bool | None, typer.Option("--directed/--undirected", help="How to read the edges.")]
Largest = Annotated[bool, typer.Option("--largest-component", help="Keep the largest component only.")]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="Solve the inequalities with this solver.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Seconds for solvers and tuning.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the random starts.")]


def labels(text: str | None) -> Any:
    if text is None or text in ("all", "edges"):
        return text
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise InputError(f"{text!r} has an empty label; separate labels with single commas")
    return names


def load_source(
    source: str,
    inputs: str | None,
    outputs: str | None,
    agent: str | None,
    directed: bool | None,
    largest: bool,
) -> "Network":
    from reduction.files.loading import load

    return load(
        source, labels(inputs), labels(outputs), agent=agent, directed=directed, largest_component=largest
    )


def print_json(value: Any) -> None:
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
