"""`symgrad check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from symgrad.api.check import check as check_table
from symgrad.cli.options import AsJson, Csv, Format, Report, Style, check_csv_path, check_report
from symgrad.cli.output import print_json, working_on
from symgrad.files.writing import write_atomically
from symgrad.report.formats import format_sheets
from symgrad.report.pages import check_page
from symgrad.report.verdict_sheet import verdict_sheet
from symgrad.report.verdict_table import verdict_csv


def check(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A file of claims, in TOML or CSV.")
    ],
    style: Format = Style.text,
    report: Report = None,
    csv: Csv = None,
    as_json: AsJson = False,
) -> None:
    """Judge printed formulas: which are wrong, why, and what is right."""
    check_report(report)
    if csv is not None:
        check_csv_path(csv, [table], "that is the table itself")
    with working_on(f"Judging the claims of {table}"):
        verdicts = check_table(table)
    if csv is not None:
        write_atomically(csv, verdict_csv(verdicts))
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
