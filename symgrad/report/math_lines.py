"""Cut a formula into pieces that fit a column, since browsers break no line inside MathML."""

import sympy as sp
from markupsafe import Markup

from symgrad.errors import InputError
from symgrad.formula.syntax.parser import Node, parse_tree
from symgrad.formula.syntax.text import as_text
from symgrad.report.mathml import APPLIED, DOT, operator, typeset, upright

ROOMY, TIGHT = 44, 22  # Characters in the narrowest column of a wide page, and of a phone's.


def as_mathml(formula: sp.Expr) -> Markup:
    """The page's style shows one of the two settings, where they differ."""
    text = as_text(formula)
    try:
        tree = parse_tree(text)
        roomy, tight = (Markup(in_pieces(tree, room)) for room in (ROOMY, TIGHT))
    except (InputError, NotImplementedError):  # Beyond the parser's limits, or MathML's rules.
        return Markup("<code>{}</code>").format(text)
    if roomy == tight:
        return roomy
    return Markup('<span class="roomy">{}</span><span class="tight">{}</span>').format(roomy, tight)


def in_pieces(tree: Node, room: int) -> str:
    return "<wbr>".join(f'<math displaystyle="true">{p}</math>' for p in _pieces(tree, room))


def _width(node: Node) -> float:
    """About how many characters wide it is when typeset."""
    widths = list(map(_width, node.children))
    match node.kind:
        case "product" if "/" in node.labels:
            signed = list(zip(("*", *node.labels), widths, strict=True))
            return max(sum(w + 0.5 for sign, w in signed if sign == side) for side in "*/") + 1
        case "product":
            return sum(widths) + len(widths) / 2
        case "power":  # A fraction in an exponent is not stacked.
            return widths[0] + 0.8 * _length(node.children[1])
        case "if":
            return widths[0] + max(widths[1:]) + 9
    return len(node.text) + sum(widths) + 2 * len(widths)


def _length(node: Node) -> int:
    return len(node.text) + sum(_length(child) + 1 for child in node.children)


def _pieces(node: Node, room: int) -> list[str]:
    if _width(node) <= room:
        return [typeset(node)]
    match node.kind:
        case "sum" | "product":
            first, *others = node.children
            pieces = _operand(first, room, ("sum",))
            loose = ("sum", "negate", "product") if node.kind == "product" else ("sum", "negate")
            for sign, other in zip(node.labels, others, strict=True):
                pieces += _led(DOT if sign == "*" else operator(sign), _operand(other, room, loose))
            return pieces
        case "negate":
            return _led("<mo>−</mo>", _operand(node.children[0], room, ("sum", "negate")))
        case "power":
            return _power(node.children[0], node.children[1], room)
        case "call":
            arguments = [_pieces(child, room) for child in node.children]
            inside = [p for a in arguments[:-1] for p in (*a[:-1], a[-1] + "<mo>,</mo>")]
            return _fenced(["", *inside, *arguments[-1]], lead=upright(node.text) + APPLIED)
        case "compare":
            return _fenced(_comparison(node, room), "{}", lead="<mn>𝟏</mn>")
        case "if":
            test, value, other = node.children
            tested = _comparison(test, room) if test.kind == "compare" else _pieces(test, room)
            pieces = _pieces(value, room) + _led("<mtext>\xa0if\xa0</mtext>", tested)
            return _fenced(pieces + _led("<mtext>\xa0else\xa0</mtext>", _pieces(other, room)))
    return [typeset(node)]


def _power(base: Node, exponent: Node, room: int) -> list[str]:
    is_long = _length(exponent) > room // 2
    left = room if is_long else room - _length(exponent)
    pieces = _fenced(_pieces(base, left)) if base.children else [typeset(base)]
    if is_long:
        return pieces + _led(operator("^"), _fenced(_pieces(exponent, room)))
    closing = _bracket(")") if base.children else pieces[-1]
    raised = f"<msup>{closing}{typeset(exponent, True)}</msup>"
    return [*pieces[:-1], pieces[-1].removesuffix(closing) + raised]


def _comparison(node: Node, room: int) -> list[str]:
    pieces, *others = (_pieces(side, room) for side in node.children)
    for sign, side in zip(node.labels, others, strict=True):
        pieces += _led(operator(sign), side)
    return pieces


def _operand(node: Node, room: int, loose: tuple[str, ...]) -> list[str]:
    """In brackets if it is of a `loose` kind."""
    pieces = _pieces(node, room)
    return _fenced(pieces) if node.kind in loose else pieces


def _led(lead: str, pieces: list[str]) -> list[str]:
    return [lead + pieces[0], *pieces[1:]]


def _bracket(sign: str) -> str:
    return f'<mo lspace="0" rspace="0" stretchy="false">{sign}</mo>'


def _fenced(pieces: list[str], brackets: str = "()", lead: str = "") -> list[str]:
    *before, last = _led(lead + _bracket(brackets[0]), pieces)
    return [*before, last + _bracket(brackets[1])]
