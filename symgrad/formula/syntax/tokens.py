"""Split a formula into tokens, accepting the typography of text pasted from a paper."""

import re
from typing import NamedTuple

from symgrad.errors import InputError
from symgrad.formula.syntax.names import KEYWORDS, canonical_name

MAX_LENGTH = 10_000

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
PLAIN_DIGITS = str.maketrans(SUPERSCRIPTS, "0123456789")
# One character for one, so that columns in messages stay right.
TYPOGRAPHY = str.maketrans("−–—‐‑×·⋅∙∗÷∕\u200b\u2060\ufeff\xad", "-----*****//    ") | {
    ord(plain) + 0xFEE0: ord(plain)
    for plain in "0123456789+-*/^<>=(),.[]@"  # Full-width forms.
}
_SPELLINGS = {"**": "^", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_SPELLINGS |= {"&&": "&", "||": "|"}
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<superscript>⁻?[{SUPERSCRIPTS}]+)
    |(?P<name>∞|√|[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*)
    |(?P<operator>\*\*|<=|>=|==|!=|&&|\|\||[-+*/^<>=(),.&|~@\[\]≤≥⩽⩾≠])""",
    re.VERBOSE,
)

_INSTEAD = {
    "!": "Write factorial(x), or 'not'",
    "%": "Write a percentage as a decimal",
    ";": "Separate arguments with commas, and write decimals with a point",
    "\"'“”„‘’«»": "Remove the quotes inside the formula",
}


class Token(NamedTuple):
    kind: str  # number, name, operator or end
    text: str
    column: int


def check_length(text: str) -> None:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}. Shorten it."
        )


def tokenize(text: str) -> list[Token]:
    check_length(text)
    plain = text.translate(TYPOGRAPHY)
    tokens: list[Token] = []
    column = 0
    while column < len(plain):
        match = _TOKEN.match(plain, column)
        if not match:
            fixes = [fix for characters, fix in _INSTEAD.items() if text[column] in characters]
            cause = f"the character {text[column]!r} has no meaning here"
            raise syntax_error(text, column, ". ".join([cause, *fixes]))
        tokens += _tokens_of(str(match.lastgroup), match[0], column)
        column = match.end()
    return [*tokens, Token("end", "", column)]


def _tokens_of(kind: str, text: str, column: int) -> list[Token]:
    if kind == "space":
        return []
    if kind == "superscript":
        operators = "^-" if text[0] == "⁻" else "^"
        exponent = Token("number", text.lstrip("⁻").translate(PLAIN_DIGITS), column)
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
