"""A place in a run of LaTeX tokens, and the pieces of plain text that are read from it."""

from collections.abc import Sequence
from typing import NamedTuple

from symgrad.errors import InputError
from symgrad.formula.syntax.latex.tokens import LatexToken, group_end
from symgrad.formula.syntax.tokens import syntax_error

CONDITION, SUM, PRODUCT, POWER, ATOM = range(5)


class LatexPiece(NamedTuple):
    """Plain text, with how tightly it binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


EULER = LatexPiece("exp(1)")


class Cursor:
    def __init__(self, text: str, tokens: Sequence[LatexToken]) -> None:
        end = LatexToken("end", "", tokens[-1].column if tokens else 0)
        self.text, self.tokens, self.position = text, [*tokens, end], 0

    @property
    def next(self) -> LatexToken:
        return self.ahead(0)

    def ahead(self, count: int) -> LatexToken:
        return self.tokens[min(self.position + count, len(self.tokens) - 1)]

    def take(self) -> LatexToken:
        token = self.next
        self.position += token.kind != "end"
        return token

    def accept(self, *signs: str) -> bool:
        found = self.next.kind == "sign" and self.next.text in signs
        self.position += found
        return found

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected(f"'{sign}'")

    def run_of(self, *kinds: str, start: int = 0) -> str:
        """The characters of these kinds that follow with no space between them."""
        end = start
        while self.ahead(end).kind in kinds and (end == start or not self.ahead(end).spaced):
            end += 1
        return "".join(self.ahead(k).text for k in range(start, end))

    def group(self, start: int = 0) -> list[LatexToken]:
        """The token that far ahead, or the whole bracket that it opens."""
        first = min(self.position + start, len(self.tokens) - 1)
        return self.tokens[first : group_end(self.tokens, first)]

    def error(self, cause: str, token: LatexToken | None = None) -> InputError:
        return syntax_error(self.text, (token or self.next).column, cause)

    def ambiguous(self, first: str, second: str, token: LatexToken | None = None) -> InputError:
        cause = f"this is ambiguous: it may be {first} or {second}. Add brackets, or \\cdot"
        return self.error(cause, token)

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if token.kind == "sign" and token.text[1:].isalpha() and token.text[0] == "\\":
            return self.error(f"{token.text} cannot be read here. See docs/formulas.md")
        found = "the formula ends" if token.kind == "end" else f"found '{token.text}'"
        return self.error(f"expected {wanted}, but {found}")
