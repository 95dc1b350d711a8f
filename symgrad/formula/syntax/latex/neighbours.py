"""Two things side by side that may be something other than a product."""

from symgrad.formula.syntax.latex.cursor import EULER, Cursor, LatexPiece
from symgrad.formula.syntax.latex.tokens import MEDIUM, RELATIONS, THIN, WIDE, LatexToken

TRAILING = (
    "a condition or a number follows the formula. Remove it, and give a range as the support or "
    r"in \begin{cases}"
)


def refuse_remark(cursor: Cursor, right: LatexPiece, first: LatexToken) -> None:
    """An equation's number or its range stands apart from it. `first` is `right`'s first token."""
    gap = WIDE
    if first.text in ("(", "[") and _is_number(right):
        gap = THIN
    elif first.text in ("(", "[") and any(sign in right.text for sign in RELATIONS):
        gap = MEDIUM
    if first.spaced >= gap:
        raise cursor.error(TRAILING, first)


def refuse_one_number(
    cursor: Cursor, left: LatexPiece, right: LatexPiece, last: LatexToken, first: LatexToken
) -> None:
    r"""As in `1\,000`, `x2`, `2\frac12` and `2e-3`. They meet at the tokens `last` and `first`."""
    other = ""
    bare = first.kind == "digit" or (first.text == "{" and _is_number(right))
    whole = all(map(str.isdigit, [left.text, *right.text.strip("()").split("/")]))
    signed = cursor.next.text in ("+", "-") and not cursor.next.spaced
    if bare and left == EULER:
        other = "a power of ten"
    elif bare and (_is_number(left) or (_is_number(right) and last.kind != "sign")):
        other = left.text + right.text
    elif first.text in (r"\frac", "{") and whole:
        other = f"{left.text} + {right.text}"
    elif _is_number(left) and right == EULER and signed and cursor.ahead(1).kind == "digit":
        other = "a power of ten"
    if other:
        raise cursor.ambiguous(other, f"{left.text}*{right.text}", first)


def _is_number(piece: LatexPiece) -> bool:
    return piece.text.replace(".", "").isdigit()
