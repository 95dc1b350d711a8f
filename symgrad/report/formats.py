"""Sheets and tables as plain text, Markdown, LaTeX and CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import jinja2
from sympy import Expr, Symbol

from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.text import as_latex, as_text
from symgrad.program.render import templates
from symgrad.sheets.sheet import Sheet

EXTENSIONS = {"text": "txt", "markdown": "md", "latex": "tex"}
_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "&%$#{}"},
    "_": r"\_\allowbreak{}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "“": "``",
    "”": "''",
    "‘": "`",
    "’": "'",
    "§": r"\S{}",
    "–": "--",
    "—": "---",
    "−": "-",
}


def escape_latex(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(c) or _typeset(c) for c in " ".join(str(text).split()))


def _typeset(character: str) -> str:
    """Keep to what pdflatex sets without further packages."""
    if (character.isascii() and character.isprintable()) or (
        character.isalpha() and character < "ſ"
    ):
        return character
    spelled = canonical_name(character)
    greek = len(spelled) > 1 and spelled.isalpha() and spelled.isascii()
    return f"${as_latex(Symbol(spelled))}$" if greek else "?"


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&#])", r"\\\1", " ".join(str(text).split()))


def _math(formula: Expr) -> str:
    """Names that are words stand upright and apart, or `rate*x` would read as "ratex"."""
    text = as_latex(formula)
    words = {re.split(r"[\d_]", symbol.name)[0] for symbol in formula.free_symbols}
    for word in sorted(word for word in words if len(word) > 1):
        alone = rf"(?<![\\\w])(?<!begin\{{)(?<!end\{{){word}(?![A-Za-z])"
        text = re.sub(alone, rf"\\mathrm{{{word}}}", text)
    text = re.sub(r"(\\mathrm\{\w+\}) (?=[\w\\])(?!\\right)", r"\1\\,", text)
    return re.sub(r"(?<=[\w}]) (?=\\mathrm)", r"\\,", text)


def _latex_cell(cell: str | Expr) -> str:
    return escape_latex(cell) if isinstance(cell, str) else rf"\formula{{{_math(cell)}}}"


def _markdown_cell(cell: str | Expr) -> str:
    if isinstance(cell, str):
        return escape_markdown(cell)
    return "$" + _math(cell).replace(r"\,", r"\thinspace ").replace("|", r"\vert ").strip() + "$"


@cache
def _environment() -> jinja2.Environment:
    environment = templates().overlay()
    environment.filters = environment.filters | {
        "tex": escape_latex,
        "md": escape_markdown,
        "tex_cell": _latex_cell,
        "md_cell": _markdown_cell,
        "math": _math,
        "text": as_text,
    }
    return environment


def render(template: str, style: str, **context: object) -> str:
    name = f"{template}.{EXTENSIONS.get(style, style)}.j2"
    return _environment().get_template(name).render(**context)


def format_sheets(sheets: Sequence[Sheet], style: str) -> str:
    return render("sheets", style, sheets=sheets)


def text_columns(rows: Sequence[Sequence[Any]]) -> list[str]:
    """Lines of plain text, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
