"""The pages of `--report`: one HTML file each, which loads nothing and runs nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

from symgrad.checking.claims.verdicts import Verdicts
from symgrad.checking.verify.checks import Verification
from symgrad.report import charts
from symgrad.report.check_cells import HEADINGS, check_cells
from symgrad.report.comparison import FIGURES, MethodOutcome, gradients
from symgrad.report.entries import Document, cells_of
from symgrad.report.formats import render
from symgrad.report.law_figures import Gallery
from symgrad.report.math_lines import as_mathml
from symgrad.report.results import remarks
from symgrad.report.verdict_sheet import verdict_sheet
from symgrad.sheets.sheet import Sheet


@dataclass(frozen=True)
class Subject:
    """A family or a model, with what a page shows of it."""

    sheet: Sheet
    galleries: Sequence[Gallery]
    verification: Verification | None = None


def _page(command: str, title: str, **context: object) -> bytes:
    text = render(
        command, "html", command=command, title=title, math=as_mathml, charts=charts, **context
    )
    return text.encode(errors="replace")  # A file's name need not be valid Unicode.


def derive_page(subjects: Sequence[Subject]) -> bytes:
    return _page("derive", _names(subjects), subjects=subjects)


def verify_page(subjects: Sequence[Subject], samples: int, seed: int) -> bytes:
    context = {"samples": samples, "seed": seed, "headings": HEADINGS, "cells_of": check_cells}
    return _page("verify", _names(subjects), subjects=subjects, **context)


def _names(subjects: Sequence[Subject]) -> str:
    names = [subject.sheet.name for subject in subjects]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if names[4:] else "")


def check_page(verdicts: Verdicts) -> bytes:
    return _page("check", verdicts.title, claims=verdicts.claims, sheet=verdict_sheet(verdicts))


def compare_page(name: str, document: Document) -> bytes:
    compared = []
    for quantity, outcomes in gradients(document):
        bars, ticks = charts.efficiency_bars(
            (outcome.methods[0], outcome.share, bool(outcome.note))
            for outcome in outcomes
            if outcome.share is not None
        )
        compared.append({"quantity": quantity, "outcomes": outcomes, "bars": bars, "ticks": ticks})
    return _page(
        "compare",
        name,
        outputs=[
            MethodOutcome((output,), "", tuple(cells_of(entry)[:2]))
            for output, entry in document["outputs"].items()
        ],
        gradients=compared,
        columns=FIGURES,
        remarks=remarks(document),
        warnings=document["warnings"],
    )
