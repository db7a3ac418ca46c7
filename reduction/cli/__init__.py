"""The `netred` command. Modules here import the numerics inside their functions, to keep help fast."""

import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import reduction
from reduction.cli import commands
from reduction.cli.help import Command, Commands

_EXAMPLES = """
netred demo
netred reduce edges.csv --nodes 10 --inputs A,B --report report.html
netred reduce --help
"""

_INTERRUPTED = 130


def _print_version(asked: bool) -> None:
    if asked:
        print(f"netred {reduction.__version__}")
        raise typer.Exit


def _common_flags(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def application() -> typer.Typer:
    app = typer.Typer(
        help="Reduce a large network to a small one, with a certificate of the error.",
        epilog=_EXAMPLES,
        cls=Commands,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        callback=_common_flags,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        app.command(found.name, cls=Command, epilog=module.EXAMPLES)(module.command)
    return app


def _leave_factorisations_behind(stop: SystemExit) -> None:
    """After Ctrl-C, an orderly exit would wait for them."""
    threads = sys.modules.get("problems.numerics.threads")
    if stop.code == _INTERRUPTED and threads and threads.is_factorising():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(_INTERRUPTED)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit 0 on success, 1 when a computation or a check fails, and 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"netred: warning: {message}", file=sys.stderr)
        try:
            application()(args=arguments, prog_name="netred")
        except SystemExit as stop:
            _leave_factorisations_behind(stop)
            raise
        except (ValueError, OSError, RuntimeError, ArithmeticError, MemoryError) as error:
            print(f"netred: {error or type(error).__name__}", file=sys.stderr)
            from numpy.linalg import LinAlgError

            sys.exit(
                2 if isinstance(error, OSError | ValueError) and not isinstance(error, LinAlgError) else 1
            )
