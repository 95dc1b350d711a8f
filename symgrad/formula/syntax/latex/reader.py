"""The grammar of LaTeX: sums, products by juxtaposition, scripts, brackets and cases."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from symgrad.errors import ambiguous_comma
from symgrad.formula.syntax.latex.cursor import (
    ATOM,
    CONDITION,
    EULER,
    POWER,
    PRODUCT,
    SUM,
    LatexPiece,
)
from symgrad.formula.syntax.latex.letters import ACCENTS, Letters
from symgrad.formula.syntax.latex.neighbours import TRAILING, refuse_one_number, refuse_remark
from symgrad.formula.syntax.latex.tokens import (
    CLOSING,
    MEDIUM,
    RELATIONS,
    LatexToken,
    outside_groups,
    without_braces,
)
from symgrad.formula.syntax.parser import check_nesting
from symgrad.formula.syntax.tokens import check_length

_BRACKETED = {r"\lvert": "abs", r"\lfloor": "floor", r"\lceil": "ceil"}
_NO_FACTOR = {*CLOSING.values(), r"\over", r"\choose", r"\in", r"\\"}
_ONE_CHAIN = re.compile(r"\([^<>]+ ([<>])=? [^\W\d]\w*\), [^\W\d]\w* \1=? [^<>]+")  # 0 < x, y < 1


class _Interval(NamedTuple):
    low: LatexPiece
    high: LatexPiece
    brackets: str

    def holds(self, x: LatexPiece) -> LatexPiece:
        above, below = ("<=" if bracket in "[]" else "<" for bracket in self.brackets)
        return LatexPiece(
            f"{self.low.text} {above} {x.within(SUM)} {below} {self.high.text}", CONDITION
        )


class Reader(Letters):
    """A subclass reads what starts with a name or a function, in `named`."""

    def __init__(self, text: str, tokens: Sequence[LatexToken], names: Collection[str]) -> None:
        super().__init__(text, tokens)
        self.names, self.depth = names, 0
        self.gaps: dict[int, LatexToken] = {}  # By depth, a factor that stands well apart.

    def named(self) -> LatexPiece:
        raise NotImplementedError

    def expression(self, connectives: Sequence[str] = ("or", "and")) -> LatexPiece:
        if not connectives:
            return self.comparison()
        parts = [self.expression(connectives[1:])]
        while self.accept(connectives[0]):
            parts.append(self.expression(connectives[1:]))
        joined = f" {connectives[0]} ".join(part.text for part in parts)
        return parts[0] if len(parts) == 1 else LatexPiece(joined, CONDITION)

    def comparison(self) -> LatexPiece:
        self.gaps.pop(self.depth, None)
        found = self.sum()
        if self.accept(r"\in"):
            found = self.interval().holds(found)
        while self.next.text in RELATIONS:
            sign = "==" if (token := self.take()).text == "=" else token.text
            found = LatexPiece(f"{found.text} {sign} {self.sum().within(SUM)}", CONDITION)
        if found.binding == CONDITION and self.depth in self.gaps:  # As in `e^{-x} \; x > 0`.
            raise self.error(TRAILING, self.gaps[self.depth])
        return found

    def interval(self) -> _Interval:
        if (opening := self.next.text) not in ("(", "["):
            raise self.unexpected("an interval, such as [0, 1)")
        self.take()
        low = self.sum()
        self.expect(",")
        high, closing = self.sum(), self.next.text
        if not self.accept(")", "]"):
            raise self.unexpected("the end of the interval")
        return _Interval(low, high, opening + closing)

    def sum(self) -> LatexPiece:
        found = self.term()
        while self.next.text in ("+", "-"):
            found = LatexPiece(
                f"{found.text} {self.take().text} {self.term().within(PRODUCT)}", SUM
            )
        return found

    def term(self) -> LatexPiece:
        found = product_of(self.factors())
        while self.next.text in ("*", "/"):
            sign, factors = self.take(), self.factors()
            whole, left = product_of(factors), found.within(PRODUCT)
            if sign.text == "/" and len(factors) > 1:
                apart = f"({left}/{factors[0].within(POWER)})*{product_of(factors[1:]).text}"
                raise self.ambiguous(f"{left}/({whole.text})", apart, sign)
            binding = POWER if sign.text == "/" else PRODUCT
            found = LatexPiece(f"{left}{sign.text}{whole.within(binding)}", PRODUCT)
        return found

    def factors(self) -> list[LatexPiece]:
        """The factors that stand side by side, with any leading sign on the first."""
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        found = [self.factor()]
        while self.at_factor:
            token, last = self.next, self.tokens[self.position - 1]
            found.append(self.factor())
            refuse_remark(self, found[-1], token)
            refuse_one_number(self, found[-2], found[-1], last, token)
            if token.spaced == MEDIUM:
                self.gaps[self.depth] = token
        if negative:
            found[0] = LatexPiece(f"-{found[0].within(PRODUCT)}", PRODUCT)
        return found

    @property
    def at_factor(self) -> bool:
        token = self.next
        if token.kind != "sign":
            return token.kind != "end"
        return token.text in CLOSING or (token.text[0] == "\\" and token.text not in _NO_FACTOR)

    def factor(self) -> LatexPiece:
        self.depth += 1
        check_nesting(self.depth)
        found, raised = self.atom(), False
        while self.next.text in ("^", "_", "!"):
            if self.accept("!"):
                found = LatexPiece(f"factorial({found.text})")
            elif without_braces(self.group(1)) == ["+"]:
                self.position += 1 + len(self.group(1))
                found = LatexPiece(f"max({found.text}, 0)")
            elif raised or not self.accept("^"):
                raise self.error("this script has no meaning here. Check its braces")
            else:
                found, raised = power_of(found, self.argument()), True
                if self.next.text == "!":
                    raise self.error("a factorial after a power is ambiguous. Add brackets")
        self.depth -= 1
        check_length(found.text)
        return found

    def argument(self, *, last: bool = True) -> LatexPiece:
        """The argument of a script or a command: a group, or else one character."""
        token, run = self.next, self.run_of("letter") or self.run_of("digit")
        if token.text == "{":
            return self.braces()
        if token.kind == "digit":
            if last and (len(run) > 1 or self.ahead(1).text + self.ahead(2).kind == ".digit"):
                raise self.error("this is ambiguous, since TeX takes one digit only. Add braces")
            return LatexPiece(self.take().text)
        if token.kind in ("letter", "greek"):
            if token.kind == "letter" and len(run) > 1 and self.is_declared(run):
                raise self.ambiguous(run, "*".join(run))
            self.tokens[self.position] = token._replace(kind=token.kind.replace("letter", "italic"))
            return self.atom_of([self.take()])
        if token.text == "-":
            raise self.error("TeX takes the minus sign alone here. Add braces")
        return self.atom()

    def atom_of(self, tokens: Sequence[LatexToken]) -> LatexPiece:
        """Reads these tokens by themselves."""
        outer = self.tokens, self.position
        self.tokens, self.position = [*tokens, LatexToken("end", "", tokens[-1].column)], 0
        found = self.atom()
        self.tokens, self.position = outer
        return found

    def atom(self) -> LatexPiece:
        token = self.next
        if token.kind == "digit" and self.ahead(1).text != "_":
            return self.number()
        if token.text == "." and self.ahead(1).kind == "digit":
            return self.number()
        if token.text == "{":
            return self.bare_braces()
        if token.text == r"\begin" or (token.text, self.ahead(1).text) == (r"\{", r"\begin"):
            return self.cases()
        if token.text in CLOSING:
            self.take()
            inner = self.expression()
            self.refuse_decimal_comma()
            self.expect(CLOSING[token.text])
            if token.text in _BRACKETED:
                return LatexPiece(f"{_BRACKETED[token.text]}({inner.text})")
            return LatexPiece(inner.within(ATOM))
        if self.accept(r"\frac"):
            top, bottom = self.argument(last=False), self.argument()
            if top.text == "d" and bottom.text.startswith("d*"):
                raise self.ambiguous("a derivative, which cannot be read,", "a ratio", token)
            return fraction_of(top, bottom)
        if self.accept(r"\binom"):
            return LatexPiece(f"binomial({self.argument(last=False).text}, {self.argument().text})")
        if self.accept("√"):
            found = self.argument() if self.next.text == "{" else self.atom()
            if self.at_factor and self.tokens[self.position - 1].text not in CLOSING.values():
                raise self.ambiguous(f"sqrt({found.text})*...", f"sqrt({found.text}*...)", token)
            return LatexPiece(f"sqrt({found.text})")
        if self.accept(r"\sqrt"):
            if self.next.text != "[":
                return LatexPiece(f"sqrt({self.argument().text})")
            order = fraction_of(LatexPiece("1"), self.atom())
            return LatexPiece(power_of(self.argument(), order).within(ATOM))
        if self.accept(r"\infty"):
            return LatexPiece("oo")
        return LatexPiece(self.accented()) if token.text in ACCENTS else self.named()

    def number(self) -> LatexPiece:
        digits = self.run_of("digit")
        self.position += len(digits)
        if self.next.text == "." and self.ahead(1).kind == "digit":
            decimals = self.run_of("digit", start=1)
            self.position += 1 + len(decimals)
            digits += f".{decimals}"
        return LatexPiece(digits)

    def refuse_decimal_comma(self) -> None:
        before = self.tokens[self.position - 1]
        if self.next.text == "," and before.kind == self.ahead(1).kind == "digit":
            raise self.error(ambiguous_comma(before.text, self.run_of("digit", start=1)))

    def braces(self) -> LatexPiece:
        self.expect("{")
        found = self.expression()
        if self.accept(r"\over"):
            found = fraction_of(found, self.expression())
        elif self.accept(r"\choose"):
            found = LatexPiece(f"binomial({found.text}, {self.expression().text})")
        self.refuse_decimal_comma()
        self.expect("}")
        return found

    def bare_braces(self) -> LatexPiece:
        """A group in braces. They do not show on the page, so they must not change the meaning."""
        first, before = self.next, self.tokens[self.position - 1]
        alone = not self.position or before.text in (*CLOSING, "+", r"\over", r"\choose")
        found = self.braces()
        alone = alone and not self.at_factor and self.next.text not in ("*", "/")
        if self.next.text in ("^", "!") and found.binding < ATOM:
            sign = self.next.text
            raise self.ambiguous(f"({found.text}){sign}...", f"{found.text}{sign}...", first)
        if found.binding < PRODUCT and not alone:
            raise self.ambiguous(f"the factor ({found.text})", "its terms, unbracketed", first)
        return LatexPiece(found.within(ATOM))

    def cases(self) -> LatexPiece:
        """A cases environment: the value of the first row that holds, or 0 where none does."""
        self.accept(r"\{")
        self.expect(r"\begin")
        rows, otherwise = [], "0"
        while not self.accept(r"\end"):
            value = self.sum().text
            while self.accept(",", ";", ".", ":", "&", "if", "for", "when"):
                pass
            if self.accept("otherwise", "else", "elsewhere"):
                otherwise = value
                while self.accept(",", ".", ";", r"\\"):
                    pass
                self.expect(r"\end")
                break
            rows.append(f"{value} if {self.row_condition()} else ")
            while self.accept(".", ";", r"\\"):
                pass
        return LatexPiece(f"({''.join(rows)}{otherwise})")

    def row_condition(self) -> str:
        """The condition of one row of cases. A comma in it means `and`."""
        parts: list[str] = []
        while not parts or (self.accept(",") and self.next.text not in (r"\\", r"\end")):
            token, part = self.next, self.expression()
            if part.binding != CONDITION:
                raise self.error("expected a condition, such as x > 0", token)
            if any(known.split()[0] == f"({part.text.split()[0]}" for known in parts):
                raise self.ambiguous("both conditions", "either", token)
            if parts and _ONE_CHAIN.fullmatch(f"{parts[-1]}, {part.text}"):
                raise self.ambiguous("two conditions", "one on both names", token)
            parts.append(part.within(SUM))
        if self.next.text not in (".", ";", r"\\", r"\end"):
            raise self.unexpected("the end of the row")
        return " and ".join(parts)

    def has_several_arguments(self) -> bool:
        return self.next.text == "(" and bool(outside_groups(self.group()[1:-1], ",", ";"))


def product_of(factors: Sequence[LatexPiece]) -> LatexPiece:
    if len(factors) == 1:
        return factors[0]
    return LatexPiece("*".join(factor.within(PRODUCT) for factor in factors), PRODUCT)


def fraction_of(top: LatexPiece, bottom: LatexPiece) -> LatexPiece:
    return LatexPiece(f"({top.within(PRODUCT)}/{bottom.within(POWER)})")


def power_of(base: LatexPiece, exponent: LatexPiece) -> LatexPiece:
    if base == EULER:
        return LatexPiece(f"exp({exponent.text})")
    return LatexPiece(f"{base.within(ATOM)}^{exponent.within(ATOM)}", POWER)
