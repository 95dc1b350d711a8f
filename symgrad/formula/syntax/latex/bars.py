"""Tell the bars that open an absolute value from those that close one."""

from collections import defaultdict

from symgrad.formula.syntax.latex.tokens import CLOSING, RELATIONS, LatexToken
from symgrad.formula.syntax.tokens import syntax_error

OPEN, CLOSE = r"\lvert", r"\rvert"
_INFIX = {*RELATIONS, *"*/^_,;&", r"\\", "and", "or"}
_NO_END = {*_INFIX, *CLOSING, "+", "-", "if", "for", "when"}
_NO_START = {*_INFIX, *CLOSING.values(), "!"}


def with_sided_bars(text: str, tokens: list[LatexToken]) -> list[LatexToken]:
    """Bars pair within one bracket, and must do so in one way only."""
    groups: dict[int, list[int]] = defaultdict(list)
    openers = [-1]
    for index, token in enumerate(tokens):
        if token.text in CLOSING:
            openers.append(index)
        elif token.text in CLOSING.values() and len(openers) > 1:
            openers.pop()
        elif token.text == "|":
            groups[openers[-1]].append(index)
    sided = list(tokens)
    for places in groups.values():
        ways = _pairings(tokens, places)
        if len(ways) != 1:
            fault = "is ambiguous, since its bars pair in two ways" if ways else "has a lone bar"
            cause = rf"the absolute value {fault}. Write \lvert and \rvert"
            raise syntax_error(text, tokens[places[0]].column, cause)
        for index, opens in zip(places, ways[0], strict=True):
            sided[index] = tokens[index]._replace(text=OPEN if opens == "(" else CLOSE)
    return sided


def _pairings(tokens: list[LatexToken], places: list[int]) -> list[str]:
    """Up to two, each written in round brackets."""
    ways = {(0, ""): [""]}  # By depth, and the side of the last bar.
    for index in places:
        before, after = tokens[index - 1].text if index else "(", tokens[index + 1 : index + 2]
        longer: dict[tuple[int, str], list[str]] = defaultdict(list)
        for (depth, last), known in ways.items():
            if after and after[0].text not in _NO_START:
                longer[depth + 1, "("] += [way + "(" for way in known]
            if depth and (last == ")" if before == "|" else before not in _NO_END):
                longer[depth - 1, ")"] += [way + ")" for way in known]
        ways = {key: known[:2] for key, known in longer.items() if key[0] <= 8}
    return ways.get((0, ")"), [])
