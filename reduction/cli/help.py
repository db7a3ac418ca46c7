"""Help that groups the flags by purpose and ends with examples. It is plain text, as Rich is slow to import."""

import pkgutil
from collections.abc import Callable, Sequence
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from reduction import methods

# The groups, in the order in which they are shown.
SIZE, SIGNALS, WORK, CELLS = "How far to reduce", "Inputs and outputs", "What to run", "Choosing the cells"
DESIGN, FITTING, CHECKS, RESULTS = "What to design", "Lowering the error", "Further checks", "Results"
DYNAMICS, READING, RUNNING = "The network's dynamics", "Reading the file", "Running"
_GROUPS = (SIZE, DESIGN, WORK, SIGNALS, FITTING, CELLS, CHECKS, RESULTS, DYNAMICS, READING, RUNNING)
_UNBROKEN = "\N{NON-BREAKING HYPHEN}"  # stands in while lines are wrapped, so that no name is split
_COMMANDS = {
    "Reduce a network": ("demo", "info", "reduce", "verify", "compare", "design", "methods"),
    "Matrix inequalities and theorems": ("solve", "check", "solvers", "bench", "theorems"),
}

# The lists themselves are behind the numerics, which help must not import. A test holds these equal to them.
METHODS = sorted(
    {module.name.replace("_", "-") for module in pkgutil.iter_modules(methods.__path__)} - {"job", "registry"}
)
FITS = ("weights", "blend", "outputs", "all")
WEIGHTS = ("projection", "gradient", "convex-concave", "cross-iteration")
SOLVERS = ("clarabel", "scs", "mosek", "sdpa", "cvxopt", "qics")
FAMILIES = ("gramian", "diagonal-gramian", "h2-norm", "bounded-real")
MODELS = ("network", "positive", "markov", "scale-free", "second-order", "power", "machines", "heterogeneous", "kuramoto")  # fmt: skip
FORMATS = ("edges", "matrix", "mtx", "gexf", "graphml", "pandapower", "raw", "node-link", "dimacs", "pajek", "gml", "matpower", "metis")  # fmt: skip


def flag(group: str, metavar: str, text: str, parser: Callable[[str], Any] | None = None) -> Any:
    """An option that takes a value."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=group, parser=parser)


def switch(group: str, name: str, text: str) -> Any:
    """An option that takes none."""
    return typer.Option(name, help=text, rich_help_panel=group)


def either(choices: Sequence[str]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}"


def _write_examples(examples: str | None, formatter: Any) -> None:
    """Line by line, so that each can be copied."""
    lines = (examples or "").strip().splitlines()
    with formatter.section("Examples" if len(lines) > 1 else "Example"):
        formatter.write("".join(f"  {line}\n" for line in lines))


class Command(TyperCommand):
    """Its `epilog` holds the examples."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *_GROUPS, "Help")}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                plain = "Arguments" if parameter.param_type_name == "argument" else "Help"
                name, text = record[0].removesuffix(" <str>"), record[1].replace("-", _UNBROKEN)
                sections[getattr(parameter, "rich_help_panel", None) or plain].append((name, text))
        for name, records in sections.items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records, col_max=26)
        formatter.buffer[:] = [text.replace(_UNBROKEN, "-") for text in formatter.buffer]

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_examples(self.epilog, formatter)


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        listed = {name for names in _COMMANDS.values() for name in names}
        for title, names in {**_COMMANDS, "Other": sorted(set(self.commands) - listed)}.items():
            if rows := [(name, (self.commands[name].help or "").partition("\n")[0]) for name in names]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_examples(self.epilog, formatter)
