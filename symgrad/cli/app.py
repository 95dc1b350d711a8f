"""The `symgrad` command: its subcommands, and how errors become exit statuses."""

import io
import sys
from collections.abc import Callable
from functools import wraps
from importlib.metadata import version
from typing import Annotated, Any

import typer

from symgrad.cli import (
    check,
    compare,
    derive,
    estimate,
    families,
    generate,
    optimize,
    quantile,
    sweep,
    verify,
)
from symgrad.cli.output import print_json
from symgrad.errors import SymgradError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"symgrad {version('symgrad')}")
        raise typer.Exit


@app.callback()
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


for _command in (
    derive.derive,
    generate.generate,
    verify.verify,
    estimate.estimate,
    compare.compare,
    quantile.quantile,
    sweep.sweep,
    optimize.optimize,
    check.check,
    families.families,
):
    app.command()(_reporting_errors(_command))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console that lacks a character must not crash.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="symgrad")
