"""A whole formula as it is pasted, with its left-hand side and its punctuation."""

from collections.abc import Collection, Sequence

from symgrad.formula.syntax.latex.bars import with_sided_bars
from symgrad.formula.syntax.latex.calls import CallReader
from symgrad.formula.syntax.latex.cursor import CONDITION
from symgrad.formula.syntax.latex.neighbours import TRAILING
from symgrad.formula.syntax.latex.tokens import (
    CONNECTIVES,
    LatexToken,
    group_end,
    outside_groups,
    tokenize,
)
from symgrad.formula.syntax.tokens import syntax_error

_EQUATION = r"only a left-hand side such as f(x) = is dropped. To compare, write (a = b)"
_UPPER_TAIL = "that is an upper tail, which no key takes. Give one minus it as the cdf"


def as_plain(text: str, names: Collection[str], variable: str = "") -> str:
    """The left-hand side may give `variable` another letter."""
    tokens = _on_one_line(text, _trimmed(tokenize(text)))
    equals, letter = outside_groups(tokens, "="), ""
    if equals:
        letter, tokens = _own_variable(text, tokens[: equals[0] + 1]), tokens[equals[0] + 1 :]
    reader = CallReader(text, with_sided_bars(text, tokens), names)
    if variable and letter and letter not in names:
        reader.variable = (letter, variable)
    if len(equals) > 1 and not outside_groups(tokens, ","):
        raise reader.error(
            "there is a second '='. Keep one side", tokens[equals[1] - equals[0] - 1]
        )
    found = reader.expression()
    reader.refuse_decimal_comma()
    trails = found.binding == CONDITION and (equals or variable)
    if trails or reader.next.text in (",", ";", *CONNECTIVES):
        raise reader.error(TRAILING)
    if reader.next.kind != "end":
        raise reader.unexpected("an operator or the end of the formula")
    return found.text


def _trimmed(tokens: list[LatexToken]) -> list[LatexToken]:
    r"""Without the last punctuation, or the braces of `{\displaystyle ...}`."""
    while tokens:
        if tokens[-1].text in (",", ".", ";", r"\\"):
            tokens = tokens[:-1]
        elif tokens[0].text + tokens[-1].text == "{}" and group_end(tokens, 0) == len(tokens):
            if outside_groups(tokens[1:-1], r"\over", r"\choose"):
                break
            tokens = tokens[1:-1]
        else:
            break
    return tokens


def _on_one_line(text: str, tokens: list[LatexToken]) -> list[LatexToken]:
    layout, kept = set(outside_groups(tokens, "&", r"\\")), list[LatexToken]()
    for index, token in enumerate(tokens):
        if index - 1 in layout and kept and kept[-1].text == token.text == "-":
            raise syntax_error(text, token.column, "a sign on both lines is ambiguous. Keep one")
        if index not in layout:
            kept.append(token)
    return kept


def _own_variable(text: str, left: Sequence[LatexToken]) -> str:
    """The k of `f(k; p) =` or of `P(X = k) =`. Any other kind of left-hand side is refused."""
    start = 1
    while left[0].kind == "letter" and left[start].kind == "letter":
        start += 1
    while start < len(left) - 1 and left[start].text in ("_", "^"):
        start = group_end(left, start + 1)
    named = left[0].kind in ("letter", "greek", "word") or left[0].text == r"\Pr"
    bracketed = start < len(left) and left[start].text in ("(", "[", r"\{")
    if not (named and bracketed and group_end(left, start) == len(left) - 1):
        raise syntax_error(text, left[-1].column, _EQUATION)
    inside = left[start + 1 : -2]
    first = inside[: min(outside_groups(inside, ",", ";", "|", r"\mid"), default=len(inside))]
    if outside_groups(first, ">", ">="):
        raise syntax_error(text, first[0].column, _UPPER_TAIL)
    is_event = len(first) == 3 and first[1].text in ("=", "==", "<=")
    return first[-1].text if len(first) == 1 or is_event else ""
