"""What starts with a name in LaTeX: a declared name, a constant, an indicator or a function."""

from symgrad.formula.syntax.latex.cursor import ATOM, EULER, LatexPiece
from symgrad.formula.syntax.latex.reader import Reader, power_of, product_of
from symgrad.formula.syntax.latex.symbols import (
    CIRCULAR,
    FUNCTION_LETTERS,
    INVERSES,
    OPERATORS,
    SYMBOLS,
    is_function_word,
)
from symgrad.formula.syntax.latex.tokens import (
    CLOSING,
    RELATIONS,
    LatexToken,
    group_end,
    outside_groups,
    without_braces,
)

_BRACKETS = ("(", "[", r"\{")


class CallReader(Reader):
    def named(self) -> LatexPiece:
        if self.next.kind == "letter":
            self.group_letters()
        token = self.next
        if token.kind in ("sign", "end") and not is_function_word(token.text[1:]):
            raise self.unexpected("a number, a name or a bracket")
        self.take()
        name = token.text.removeprefix("\\")
        if token.kind == "greek" and not self.is_declared(name):
            name = name.removeprefix("var")
        if name == "e" and (token.kind == "word" or not self.is_declared("e")):
            return EULER if not self.subscripted(name, 0) else self.as_declared(name)
        if token.kind != "sign" and self.is_name(name):
            self.refuse_likely_call(name, token)
            return self.as_declared(name)
        if name in ("1", "I", "chi") and (indicator := self.indicator(name)):
            return indicator
        if token.kind == "digit":
            raise self.error("a number takes no subscript")
        return LatexPiece("pi") if name == "pi" else self.function(name, token)

    def is_name(self, name: str) -> bool:
        r"""In `\beta(a, b)` the letter is a function, even if a parameter is called so too."""
        whole = self.subscripted(name, 0)
        return bool(whole) or (self.is_declared(name) and not self.has_several_arguments())

    def refuse_likely_call(self, name: str, token: LatexToken) -> None:
        r"""With `\phi` declared, `\phi(1 - x)` is a product, but `\phi(x)` needs no brackets."""
        inside = self.group()[1:-1] if self.next.text == "(" else []
        indicates = name == "I" and outside_groups(inside, *RELATIONS)
        is_function = token.kind == "greek" and (name, False, 1) in SYMBOLS
        if inside and (indicates or (is_function and not outside_groups(inside[1:], "+", "-"))):
            raise self.ambiguous(f"the declared {name} times a bracket", "a function", token)

    def as_declared(self, name: str) -> LatexPiece:
        name, count = self.subscripted(name, 0) or (name, 0)
        self.position += count
        found = str(self.declared(name))
        is_script = self.next.text == "_"
        group = self.group(is_script)
        flat = "".join(token.text for token in group if token.text not in ("{", "}", "[", "]"))
        if is_script and flat == "+":
            return LatexPiece(found)
        if is_script and not flat.replace(",", "").isdigit():
            raise self.unknown_name(f"{name}_{flat}")
        # Nobody brackets a lone number or letter as a factor, so it is an index.
        if is_script or (self.next.text == "[" and flat.replace(",", "").isdigit()):
            self.position += is_script + len(group)
            return LatexPiece(f"{found}[{flat.replace(',', ', ')}]")
        if self.next.text == "[" and self.is_declared(flat):
            raise self.ambiguous(f"{found}[{flat}]", f"{found}*{flat}")
        return LatexPiece(found)

    def indicator(self, name: str) -> LatexPiece | None:
        """Of a condition, as a subscript or in brackets, or of an interval and then its point."""
        is_script = self.next.text == "_"
        group = self.group(is_script)
        if any(token.text in (*RELATIONS, r"\in") for token in group):
            self.position += is_script
            found = self.argument()
            repeated = {token.text for token in group} >= {self.ahead(1).text}
            if is_script and len(self.group()) == 3 and self.next.text == "(" and repeated:
                self.position += 3
            return LatexPiece(found.within(ATOM))
        if not (is_script and len(group) > 2 and outside_groups(group[2:-2], ",")):
            return None
        self.position += 2
        interval = self.interval()
        self.expect("}")
        if self.next.text != "(":
            raise self.unexpected(f"the point, as in {name}_{{[0, 1]}}(x)")
        return LatexPiece(interval.holds(self.atom()).within(ATOM))

    def function(self, name: str, token: LatexToken) -> LatexPiece:
        script = self.argument() if self.accept("_") else None
        if name == "psi" and (self.next.text, self.ahead(2).text) == ("^", "("):
            self.take()
            script = self.argument()
        elif name == "psi" and script is None and (primes := self.primes()):
            script = LatexPiece(str(primes))
        if [token.text for token in self.group(1)[:2]] == ["{", "("] and self.next.text == "^":
            raise self.ambiguous(f"a derivative of {name}", "a power", token)
        power = self.argument() if self.accept("^") else None
        is_letter = token.kind in ("greek", "italic") or name in FUNCTION_LETTERS
        bracketed = self.next.text in (*_BRACKETS, "{")
        if (name, self.next.text) == ("E", "["):
            raise self.error("an expectation cannot be read. Write what is inside it", token)
        if not bracketed and (is_letter or name not in OPERATORS):
            raise self.unknown_name(name if script is None else f"{name}_{script.text}")
        in_braces = self.next.text == "{" and self.ahead(1).text not in _BRACKETS
        arguments = self.arguments() if bracketed else [self.bare_argument(name)]
        if power and power.text.startswith(("-", "(-")):
            if power.text.strip("()") != "-1" or name not in INVERSES:
                raise self.ambiguous(f"an inverse of {name}", f"a power of {name}(...)", token)
            name, power, is_letter = INVERSES[name], None, False
        found = self.called(name, script, arguments, is_letter)
        # On the page, the square in ln(x - 1)^2 may belong to the bracket.
        inner = arguments[0].text
        if name in ("log", "ln", "exp") and self.next.text == "^" and not inner.isidentifier():
            raise self.ambiguous(f"({name}({inner}))^...", f"{name}(({inner})^...)")
        if in_braces and name in OPERATORS and inner.isdigit() and self.at_plain_factor:
            raise self.ambiguous(f"{name}({inner}*...)", f"{name}({inner})*...")
        return LatexPiece(power_of(found, power).within(ATOM)) if power else found

    def primes(self) -> int:
        r"""Takes the primes that come next, as ' or as ^{\prime}, and counts them."""
        count = 0
        while self.accept("'"):
            count += 1
        raised = without_braces(self.group(1))
        if self.next.text == "^" and set(raised) == {r"\prime"}:
            self.position += 1 + len(self.group(1))
            count += len(raised)
        return count

    def called(
        self, name: str, script: LatexPiece | None, arguments: list[LatexPiece], is_letter: bool
    ) -> LatexPiece:
        if name == "W" and script == LatexPiece("0"):
            script = None
        if script is None and not is_letter:
            return LatexPiece(f"{name}({_listed(arguments)})")
        template = SYMBOLS.get((name, script is not None, len(arguments)))
        if template is None:
            raise self.unknown_name(name if script is None else f"{name}_{script.text}")
        texts = [argument.text.strip() for argument in arguments]
        return LatexPiece(template.format(*texts, s=script and script.text))

    def arguments(self) -> list[LatexPiece]:
        """Those of a call. Each keeps its leading space, which rules out a decimal comma."""
        group = self.group()
        wrapped = self.ahead(1).text in _BRACKETS and group_end(group, 1) == len(group) - 1
        if wrapped and self.accept("{"):
            found = self.arguments()
            self.expect("}")
            return found
        if self.next.text == "{":
            return [self.braces()]
        if self.next.text not in _BRACKETS:
            raise self.unexpected("arguments in brackets")
        closing, found = CLOSING[self.take().text], list[LatexPiece]()
        while not found or self.accept(",", ";"):
            space = " " if found and self.next.spaced else ""
            keyword = self.run_of("letter") or self.run_of("word")
            count = len(keyword) if self.next.kind == "letter" else 1
            if len(keyword) > 1 and self.ahead(count).text == "=" and not self.is_declared(keyword):
                self.position += count + 1
                space += f"{keyword}="
            argument = self.expression()
            found.append(argument._replace(text=space + argument.text))
        self.expect(closing)
        return found

    def bare_argument(self, name: str) -> LatexPiece:
        r"""One factor, as in `\ln x`, or a constant's multiple of one, as in `\sin 2x`."""
        parts = [self.factor()]
        while name in CIRCULAR and self.at_plain_factor and _is_constant(parts[-1]):
            parts.append(self.factor())
        found = product_of(parts)
        if self.at_plain_factor or self.next.text == "/":
            sign, token = "/" if self.accept("/") else "*", self.next
            rest = self.factor().text
            inside, outside = f"{found.text}{sign}{rest}", f"({found.text}){sign}{rest}"
            raise self.ambiguous(f"{name}({inside})", f"{name}{outside}", token)
        return found

    @property
    def at_plain_factor(self) -> bool:
        r"""Another function ends an argument, as in `\sin x \cos x`."""
        return self.at_factor and not (self.next.kind == "sign" and self.next.text[1:] in OPERATORS)


def _listed(arguments: list[LatexPiece]) -> str:
    return ",".join(argument.text for argument in arguments)


def _is_constant(piece: LatexPiece) -> bool:
    return piece.text == "pi" or piece.text.isdigit()
