"""`symgrad check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from symgrad.api.check import check as check_table
from symgrad.cli.options import AsJson, Format, Style
from symgrad.cli.output import print_json
from symgrad.report.formats import format_sheets
from symgrad.report.verdict_sheet import verdict_sheet


def check(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A file of claims.")],
    style: Format = Style.text,
    as_json: AsJson = False,
) -> None:
    """Judge printed formulas: which are wrong, why, and what is right."""
    verdicts = check_table(table)
    if as_json or style == Style.json:
        print_json(verdicts.to_dict())
    else:
        print(format_sheets([verdict_sheet(verdicts)], style), end="")
    for claim in verdicts.claims:
        if claim.error:
            print(f"error: {table}: claim '{claim.label}': {claim.error}", file=sys.stderr)
    raise typer.Exit(verdicts.status)
