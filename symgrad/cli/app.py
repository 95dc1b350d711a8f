"""The `symgrad` command: its subcommands, and how errors become exit statuses."""

import gc
import io
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

from symgrad.cli.output import print_json
from symgrad.errors import SymgradError

# Each is the function of that name in the module of that name. Only the one that runs is imported.
COMMANDS = {
    "derive": "Show the formulas, the route to each and its conditions.",
    "generate": "Write standalone modules.",
    "verify": "Check formulas and estimators against independent references.",
    "estimate": "Estimate a model's outputs and their gradients.",
    "compare": "Run every method side by side.",
    "quantile": "Estimate a quantile, the mean above it, and their gradients.",
    "sweep": "Estimate outputs and gradients along a grid.",
    "optimize": "Find the parameters at which an output's mean is least.",
    "check": "Judge printed formulas.",
    "families": "List the built-in families.",
}
_YOUNG_OBJECTS = 100_000  # Between two collections. Algebra makes many, and hardly any cycles.


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version  # It is slow to import.

        print(f"symgrad {version('symgrad')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A compiler for Monte Carlo gradient estimators.

    Exit status: 0 done, 1 a check found something wrong, 2 bad input, 3 the method does not apply.
    """


def _reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except SymgradError as error:
            print(f"error: {error}", file=sys.stderr)
            if options.get("as_json") or options.get("style") == "json":
                print_json({"error": str(error), "status": error.exit_status})
            raise typer.Exit(error.exit_status) from None

    return run


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """With the command that the arguments name, and the others as entries in the help."""
    chosen = next((word for word in arguments if word in COMMANDS), None)
    style: dict[str, Any] = {} if chosen else {"rich_markup_mode": None}
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, **style
    )
    app.callback()(_root)
    for name, summary in COMMANDS.items():
        if name == chosen:
            app.command()(_reporting_errors(getattr(import_module(f"symgrad.cli.{name}"), name)))
        else:
            app.command(name, help=summary, short_help=summary)(lambda: None)
    return app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console that lacks a character must not crash.
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(_YOUNG_OBJECTS)
    app = app_for(sys.argv[1:])
    gc.freeze()  # What was imported is never garbage.
    try:
        app(prog_name="symgrad")
    finally:
        gc.freeze()  # Python would search everything once more as it ends.
