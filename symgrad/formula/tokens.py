"""Split a formula into tokens, accepting the typography of text pasted from a paper."""

import re
from typing import NamedTuple

from symgrad.errors import InputError
from symgrad.formula.names import KEYWORDS, canonical_name

MAX_LENGTH = 10_000

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN_DIGITS = str.maketrans(_SUPERSCRIPTS, "0123456789")
# One character for one, so that columns in messages stay right.
_TYPOGRAPHY = str.maketrans("−–‐‑×·⋅∙∗÷∕\u200b\ufeff", "----*****//  ")
_SPELLINGS = {"**": "^", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<superscript>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<name>∞|√|[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*)
    |(?P<operator>\*\*|<=|>=|==|!=|[-+*/^<>=(),\[\]≤≥⩽⩾≠])""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str  # number, name, operator or end
    text: str
    column: int


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}. Shorten it."
        )
    plain = text.translate(_TYPOGRAPHY)
    tokens: list[Token] = []
    column = 0
    while column < len(plain):
        match = _TOKEN.match(plain, column)
        if not match:
            raise syntax_error(text, column, f"the character {text[column]!r} has no meaning here")
        tokens += _tokens_of(str(match.lastgroup), match[0], column)
        column = match.end()
    return [*tokens, Token("end", "", column)]


def _tokens_of(kind: str, text: str, column: int) -> list[Token]:
    if kind == "space":
        return []
    if kind == "superscript":
        operators = "^-" if text[0] == "⁻" else "^"
        exponent = Token("number", text.lstrip("⁻").translate(_PLAIN_DIGITS), column)
        return [*(Token("operator", operator, column) for operator in operators), exponent]
    if kind == "name":
        name = {"∞": "oo", "√": "sqrt"}.get(text) or canonical_name(text)
        return [Token("operator" if name in KEYWORDS else "name", name, column)]
    return [Token(kind, _SPELLINGS.get(text, text), column)]


def syntax_error(text: str, column: int, cause: str) -> InputError:
    start = max(0, column - 30)
    excerpt = ("..." if start else "") + text[start : column + 30]
    excerpt += "..." if column + 30 < len(text) else ""
    return InputError(f"syntax error at column {column + 1} of {excerpt!r}: {cause}.")
