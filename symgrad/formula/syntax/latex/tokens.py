"""Split LaTeX into tokens as TeX does, a character or a command each, and drop its layout."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from symgrad.errors import InputError
from symgrad.formula.syntax.latex.symbols import is_function_word
from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.parser import check_nesting
from symgrad.formula.syntax.tokens import (
    PLAIN_DIGITS,
    SUPERSCRIPTS,
    TYPOGRAPHY,
    check_length,
    syntax_error,
)

GREEK = frozenset(map(canonical_name, "αβγδεζηθικλμνξπρστυφχψωΒΓΔΘΛΞΠΣΥΦΨΩ")) | {"ell"}
CLOSING = {
    "(": ")",
    "[": "]",
    "{": "}",
    r"\{": r"\}",
    r"\lvert": r"\rvert",
    r"\lfloor": r"\rfloor",
    r"\lceil": r"\rceil",
    r"\begin": r"\end",
}
CONNECTIVES = ("if", "for", "when", "and", "or", "otherwise", "else", "elsewhere")
RELATIONS = ("<", "<=", ">", ">=", "!=", "=", "==")
THIN, MEDIUM, WIDE = 1, 2, 3  # Widths of space.
_SYNONYMS = {
    sign: plain
    for plain, signs in {
        "*": r"\cdot \times \ast",
        "/": r"\div",
        "<": r"\lt",
        ">": r"\gt",
        "<=": r"\le \leq \leqslant ≤ ⩽",
        ">=": r"\ge \geq \geqslant ≥ ⩾",
        "!=": r"\ne \neq ≠",
        "=": r":= \coloneqq \equiv \triangleq",
        "^": "**",
        "|": r"\vert",
        "and": r"\land",
        "or": r"\lor",
        "[": r"\lbrack",
        "]": r"\rbrack",
        r"\{": r"\lbrace",
        r"\}": r"\rbrace",
        r"\frac": r"\dfrac \tfrac \cfrac \nicefrac \sfrac",
        r"\binom": r"\dbinom \tbinom",
        r"\infty": "∞",
        r"\in": "∈",
    }.items()
    for sign in signs.split()
}
_DISPLAYS = "equation|align|aligned|displaymath|eqnarray|gather|split|multline|math"
_FONTS = "text(?:rm|it|tt|sf|bf|normal)?|math(?:rm|it|sf|tt|bf|bb|bbm|ds|op)|boldsymbol|bm|mbox"
_TOKEN = re.compile(
    rf"""(?P<row>\\\\(?:\[[\d.]+[a-z]{{2}}\])?)
    |(?P<wide>\\q?quad(?![A-Za-z])|\\hspace\{{[^{{}}]*\}})
    |(?P<medium>~|\\[;: ])
    |(?:\{{\s*\}}|(?<![\w}}]))_\{{?(?P<upper>[12])\}}?\s*F_(?:1|\{{1\}})
    |(?P<space>[\s$]+|\\[][(),!]|\\(?:begin|end)\{{(?:{_DISPLAYS})\*?\}}
        |\\(?:label|tag|mathopen|mathclose)\{{[^{{}}]*\}}
        |\\(?:nonumber|notag|displaystyle|textstyle|limits|nolimits)(?![A-Za-z]))
    |\\(?P<size>left|right|middle|[bB]igg?[lrm]?)(?![A-Za-z])\s*(?P<bar>\||\\vert(?![A-Za-z])|\.)?
    |(?P<begin>\\begin\{{(?:(?:d?cases\*?|matrix)\}}|array\}}\s*\{{[lcr ]*\}}))
    |(?P<end>\\end\{{(?:d?cases\*?|matrix|array)\}})
    |\\(?:{_FONTS}|operatorname\*?)(?![A-Za-z])\s*(?:\{{(?P<words>[^{{}}]*)\}}|(?P<one>[^\W_]))
    |\{{\\rm\s+(?P<roman>\w+)\s*\}}
    |(?P<raised>⁻?[{SUPERSCRIPTS}]+)
    |(?P<plain>\\[A-Za-z]+|\\.|<=|>=|:=|==|!=|\*\*|.)""",
    re.VERBOSE | re.DOTALL,
)
_PHRASE = re.compile(rf"[\s,]*({'|'.join(CONNECTIVES)})\b", re.IGNORECASE)
_ESCAPES = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v"}
_ESCAPED = re.compile(f"([{''.join(_ESCAPES)}])([a-z]+)")
_STARTS_AS_ESCAPE = frozenset(
    """alpha beta begin big bigl bigr binom frac nu ne neq rho right rvert tan tanh tau text tfrac
    theta times varphi varepsilon vert""".split()
)


class LatexToken(NamedTuple):
    """A `word` was set upright or has been put together from letters."""

    kind: str  # letter, italic (a letter that stands alone), digit, greek, word, sign or end
    text: str
    column: int
    spaced: int = 0  # The widest space before it.


def is_latex(text: str) -> bool:
    return any(character in text for character in "\\{}$")


def refuse_lost_backslash(text: str) -> None:
    r"""Between double quotes, TOML and Python read `\nu` as a new line and a u."""
    for match in _ESCAPED.finditer(text):
        if (command := _ESCAPES[match[1]] + match[2]) in _STARTS_AS_ESCAPE:
            raise InputError(
                f"the backslash of \\{command} was read as an escape. Put LaTeX between single "
                "quotes in TOML, and in a raw string r'...' in Python."
            )


def tokenize(text: str) -> list[LatexToken]:
    check_length(text)
    refuse_lost_backslash(text)
    tokens = list(_tokens_in(text.translate(TYPOGRAPHY), 0))
    steps = ((token.text in CLOSING) - (token.text in CLOSING.values()) for token in tokens)
    check_nesting(max(accumulate(steps), default=0) // 2)
    for first, second in pairwise(tokens):
        if first.text == second.text == "!":
            raise syntax_error(text, first.column, r"write a double factorial with \Gamma")
        if second.text == "!=" and text[second.column] == "!" and not second.spaced:
            raise syntax_error(text, second.column, r"!= is ambiguous here. Write \ne, or ! =")
    return _subscripts_first(_unwrapped(tokens))


def _tokens_in(text: str, offset: int) -> Iterator[LatexToken]:
    spaced = 0
    for match in _TOKEN.finditer(text):
        found = list(_tokens_of(match, offset + match.start()))
        yield from (token._replace(spaced=max(spaced, token.spaced)) for token in found)
        width = WIDE if match["wide"] else MEDIUM if match["medium"] else THIN * (not match["size"])
        spaced = 0 if found else max(spaced, width)


def _tokens_of(match: re.Match[str], column: int) -> Iterator[LatexToken]:
    words = match["words"] or match["one"] or match["roman"] or ""
    if match["row"] or match["begin"] or match["end"]:
        sign = r"\\" if match["row"] else r"\begin" if match["begin"] else r"\end"
        yield LatexToken("sign", sign, column)
    elif match["bar"] not in (None, "."):
        side = match["size"][0] if match["size"] in ("left", "right") else match["size"][-1]
        yield LatexToken("sign", rf"\{side}vert" if side in "lr" else "|", column)
    elif match["upper"]:
        yield LatexToken("word", f"hyp{match['upper']}f1", column)
    elif match["raised"]:
        digits = match["raised"].translate(PLAIN_DIGITS).replace("⁻", "-")
        yield from (token._replace(column=column) for token in _tokens_in(f"^{{{digits}}}", 0))
    elif phrase := _PHRASE.match(words):
        yield LatexToken("sign", phrase[1].lower(), column, THIN)
        yield from _tokens_in(words[phrase.end() :], column)
    elif re.fullmatch(r"\w+", word := words.strip().replace(r"\_", "_")):
        yield LatexToken("word", canonical_name(word), column)
    elif words:
        yield from _tokens_in(words, column)
    elif match["plain"]:
        yield _token_of(_SYNONYMS.get(match["plain"], match["plain"]), column)


def _token_of(text: str, column: int) -> LatexToken:
    name = canonical_name(text) if len(text) == 1 else text[1:]
    if name.removeprefix("var") in GREEK:
        return LatexToken("greek", name, column)
    if len(text) == 1 and text.isascii() and text.isalnum():
        return LatexToken("digit" if text.isdigit() else "letter", text, column)
    return LatexToken("sign", text, column)


def group_end(tokens: Sequence[LatexToken], start: int) -> int:
    """The index after the token at `start`, or after the bracket that closes it."""
    depth = 0
    for index in range(start, len(tokens)):
        depth += (tokens[index].text in CLOSING) - (tokens[index].text in CLOSING.values())
        if depth <= 0:
            return index + 1
    return len(tokens)


def without_braces(tokens: Sequence[LatexToken]) -> list[str]:
    return [token.text for token in tokens if token.text not in ("{", "}")]


def outside_groups(tokens: Sequence[LatexToken], *signs: str) -> list[int]:
    """The places of these signs that no bracket encloses."""
    index, found = 0, []
    while index < len(tokens):
        if tokens[index].kind == "sign" and tokens[index].text in signs:
            found.append(index)
        index = group_end(tokens, index)
    return found


def _unwrapped(tokens: list[LatexToken]) -> list[LatexToken]:
    r"""Braces around a lone sign or function, as in `{\text{if }}`, only change the spacing."""
    kept: list[LatexToken] = []
    for token in tokens:
        kept.append(token)
        if len(kept) > 2 and (kept[-3].text, token.text) == ("{", "}"):
            inner = kept[-2]
            is_script = len(kept) > 3 and kept[-4].text in ("_", "^")
            is_function = inner.kind == "word" and is_function_word(inner.text) and not is_script
            if is_function or (inner.kind == "sign" and inner.text in ("=", *CONNECTIVES)):
                kept[-3:] = [inner._replace(spaced=max(inner.spaced, kept[-3].spaced))]
    return kept


def _subscripts_first(tokens: list[LatexToken]) -> list[LatexToken]:
    r"""`\sigma^2_1` is `\sigma_1^2`."""
    for start in range(len(tokens) - 1):
        if tokens[start].text == "^" and tokens[start + 1].text != "(":
            middle = group_end(tokens, start + 1)
            if [token.text for token in tokens[middle : middle + 1]] == ["_"]:
                end = group_end(tokens, middle + 1)
                tokens[start:end] = tokens[middle:end] + tokens[start:middle]
    return tokens
