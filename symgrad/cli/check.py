"""`symgrad check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from symgrad.api.check import check as check_table
from symgrad.cli.options import AsJson, Format, Report, Style, check_report
from symgrad.cli.output import print_json
from symgrad.files.writing import write_atomically
from symgrad.report.formats import format_sheets
from symgrad.report.pages import check_page
from symgrad.report.verdict_sheet import verdict_sheet


def check(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A file of claims.")],
    style: Format = Style.text,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Judge printed formulas: which are wrong, why, and what is right."""
    check_report(report)
    verdicts = check_table(table)
    if report:
        write_atomically(report, check_page(verdicts))
    if as_json or style == Style.json:
        print_json(verdicts.to_dict())
    else:
        print(format_sheets([verdict_sheet(verdicts)], style), end="")
    for claim in verdicts.claims:
        if claim.error:
            print(f"error: {table}: claim '{claim.label}': {claim.error}", file=sys.stderr)
    raise typer.Exit(verdicts.status)
