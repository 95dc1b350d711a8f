"""Group letters into names. The declared names decide, so `abx` may be one name or three."""

from collections.abc import Collection
from functools import cache

from symgrad.errors import InputError, unknown
from symgrad.formula.syntax.latex.cursor import Cursor
from symgrad.formula.syntax.latex.symbols import FUNCTION_LETTERS, OPERATORS, is_function_word
from symgrad.formula.syntax.latex.tokens import CLOSING, LatexToken, without_braces

_ACCENTS = {"hat": "hat", "widehat": "hat", "bar": "bar", "overline": "bar", "tilde": "tilde"}
ACCENTS = {f"\\{command}": word for command, word in _ACCENTS.items()}


class Letters(Cursor):
    """Reads names. `variable` pairs the k of a left-hand side `f(k) =` with the name it means."""

    names: Collection[str]
    variable: tuple[str, str] = ("", "")

    def is_declared(self, name: str) -> bool:
        return name in self.names or name == self.variable[0]

    def declared(self, *spellings: str) -> str | None:
        """The first of the `spellings` that is declared, with the variable under its own name."""
        name = next(filter(self.is_declared, spellings), None)
        if name and self.variable[0] and name == self.variable[1]:
            raise self.error(f"the variable is {self.variable[0]} here, so {name} has no meaning")
        return self.variable[1] if name == self.variable[0] else name

    def subscripted(self, base: str, start: int) -> tuple[str, int] | None:
        """The declared name that `base` makes with what follows, and how many tokens that takes."""
        if self.ahead(start).kind == "digit" and not self.ahead(start).spaced:
            digits = self.run_of("digit", start=start)
            return (base + digits, len(digits)) if self.is_declared(base + digits) else None
        if self.ahead(start).text != "_":
            return None
        group, bare = self.group(start + 1), self.run_of("letter", "digit", start=start + 1)
        flat = "".join(token.text.strip("\\{}") for token in group)
        for script, count in ((bare, len(bare)), (flat, len(group))):
            for joint in ("_", ""):
                spellings = (f"{base}{joint}{script.replace(',', comma)}" for comma in ("_", ""))
                if script and (name := next(filter(self.is_declared, spellings), None)):
                    return name, count + 1
        return None

    def group_letters(self) -> None:
        """Replaces the run of letters ahead by words."""
        first, run = self.next, self.run_of("letter")
        after = self.ahead(len(run)).text

        @cache
        def splits(end: int) -> list[tuple[str, ...]]:
            """Up to two ways to make declared names of the run's first letters."""
            starts = (k for k in range(max(end - 64, 0), end) if self.is_declared(run[k:end]))
            return [(*way, run[k:end]) for k in starts for way in splits(k)][:2] if end else [()]

        def may_end(word: str) -> bool:
            if self.is_declared(word) or self.subscripted(word, len(run)):
                return True
            if word in ("e", "pi"):
                return word == run or after == "^"
            called = after in CLOSING or after in ("_", "^")
            bare = word == run and word in OPERATORS
            return bare or (called and (word in FUNCTION_LETTERS or is_function_word(word)))

        ways = [(*way, run[k:]) for k in range(len(run)) for way in splits(k) if may_end(run[k:])]
        if len(ways) > 1:
            first_way, second_way = ("*".join(way) for way in ways[:2])
            cause = f"{run} is ambiguous: it may be {first_way} or {second_way}"
            raise self.error(f"{cause}. Write \\mathrm{{{run}}} for one name, or put in spaces")
        if not ways and not (after == "(" and len(run) > 1):  # It may be a law or an array's sum.
            known = max(k for k in range(len(run)) if splits(k))
            raise self.unknown_name(run[known:])
        words = [
            LatexToken("word", word, first.column, first.spaced) for word in (ways or [(run,)])[0]
        ]
        lone = len(words[-1].text) == 1  # An italic e is a declared e, if there is one.
        words[-1] = words[-1]._replace(kind="italic" if lone else "word")
        self.tokens[self.position : self.position + len(run)] = words

    def accented(self) -> str:
        accent, group = ACCENTS[self.take().text], self.group()
        self.position += len(group)
        base = "".join(without_braces(group))
        if name := self.declared(f"{base}_{accent}", f"{base}{accent}"):
            return name
        raise self.unknown_name(f"{base}_{accent}")

    def unknown_name(self, name: str) -> InputError:
        return unknown("name", name, list(self.names))
