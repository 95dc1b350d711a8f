"""Formulas as MathML Core, which browsers set with no script.

What is typeset is the syntax tree of the formula's text, so a page shows what the terminal does.
"""

import re
import unicodedata
from itertools import pairwise

from markupsafe import escape

from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.parser import Node

_ALPHABET = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_LETTERS = {canonical_name(letter): letter for letter in _ALPHABET} | {"oo": "∞"}
_SUBSCRIPTED = re.compile(r"([A-Za-z]+)(?:_([A-Za-z0-9]+)|([0-9]+))")
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_BRACKETS = {"abs": "||", "floor": "⌊⌋"}
_HEADS = {"gamma": "Γ", "beta": "B", "digamma": "ψ", "Phi": "Φ", "besseli": "I", "besselk": "K"}
_JUXTAPOSED = '<mo lspace="0" rspace="0.17em">\u2062</mo>'
APPLIED = '<mo lspace="0" rspace="0">\u2061</mo>'
DOT = '<mo lspace="0.11em" rspace="0.11em">⋅</mo>'


def _tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def operator(sign: str) -> str:
    return f'<mo form="infix">{escape(_SIGNS.get(sign, sign))}</mo>'


def upright(name: str) -> str:
    return f'<mi mathvariant="normal">{escape(name)}</mi>'


def _fenced(content: str, brackets: str = "()") -> str:
    tall = any(tag in content for tag in ("<mfrac", "<mtable", "<msqrt"))
    # A bracket that may stretch is given the width of its largest form.
    attributes = f'lspace="0" rspace="0" stretchy="{str(tall).lower()}"'
    left, right = (f"<mo {attributes}>{bracket}</mo>" for bracket in brackets)
    return _tag("mrow", left, content, right)


def typeset(node: Node, script: bool = False) -> str:
    """One element. In a `script` a fraction takes a slash, since a stacked one is too small."""
    match node.kind:
        case "number":
            return _tag("mn", node.text)
        case "name":
            return _name(node.text)
        case "sum":
            return _tag("mrow", *_terms(node, script))
        case "negate":
            return _tag("mrow", "<mo>−</mo>", _grouped(node.children[0], script))
        case "product":
            return _product(node, script)
        case "power":
            base, exponent = node.children
            plain = base.kind in ("number", "name", "index", "call") and base.text != "sqrt"
            raised = typeset(base, script) if plain else _fenced(typeset(base, script))
            return _tag("msup", raised, typeset(exponent, True))
        case "compare":
            return _tag("mrow", "<mn>𝟏</mn>", _fenced(_condition(node), "{}"))
        case "if":
            return _cases(node)
        case "index":
            vector, index = map(typeset, node.children)
            return _tag("mrow", vector, _fenced(index, "[]"))
        case "call":
            return _call(node.text, [typeset(child, script) for child in node.children])
    raise NotImplementedError(f"no rule typesets a node of kind {node.kind}")


def _name(name: str) -> str:
    parts = _SUBSCRIPTED.fullmatch(name)
    if parts and (len(parts[1]) == 1 or parts[1] in _LETTERS or not parts[2]):
        index = parts[2] or parts[3]
        return _tag("msub", _name(parts[1]), _tag("mn", index) if index.isdigit() else _name(index))
    letter = _LETTERS.get(name, name)
    capital = name in _LETTERS and unicodedata.category(letter) == "Lu"
    return upright(letter) if capital else _tag("mi", escape(letter))


def _grouped(node: Node, script: bool) -> str:
    content = typeset(node, script)
    return _fenced(content) if node.kind in ("sum", "negate") else content


def _terms(node: Node, script: bool) -> list[str]:
    first, *others = node.children
    signed = zip(node.labels, others, strict=True)
    return [typeset(first, script), *(operator(s) + _grouped(term, script) for s, term in signed)]


def _product(node: Node, script: bool) -> str:
    first, *others = node.children
    negative = first.kind == "negate"
    above, below = [first.children[0] if negative else first], list[Node]()
    for sign, factor in zip(node.labels, others, strict=True):
        (above if sign == "*" else below).append(factor)
    if not below:
        body = _factors(above, script)
    elif script:
        slash = '<mo lspace="0" rspace="0" stretchy="false">/</mo>'
        divisor = _factors(below, script)
        several = len(below) > 1 or below[0].kind == "product"
        body = _factors(above, script) + slash + (_fenced(divisor) if several else divisor)
    else:
        sides = (typeset(s[0]) if len(s) == 1 else _factors(s, script) for s in (above, below))
        # Without this, a fraction inside a fraction shrinks until it cannot be read.
        body = _tag("mfrac", *(f'<mrow displaystyle="true">{side}</mrow>' for side in sides))
    return _tag("mrow", "<mo>−</mo>" if negative else "", body)


def _factors(factors: list[Node], script: bool) -> str:
    pieces = [_grouped(factors[0], script)]
    for left, right in pairwise(factors):
        leading = right.children[0] if right.kind in ("power", "product") else right
        # `rate (1 + x)` would read as a call, and `2 3^x` as one number.
        dotted = _is_word(left) or _is_word(leading) or leading.kind in ("number", "compare")
        pieces += [DOT if dotted else _JUXTAPOSED, _grouped(right, script)]
    return _tag("mrow", *pieces)


def _is_word(node: Node) -> bool:
    stem = re.split(r"[0-9_]", node.text)[0]
    return node.kind == "name" and len(stem) != 1 and stem not in _LETTERS


def _condition(node: Node) -> str:
    if node.kind != "compare":
        return _tag("mrow", typeset(node), operator("!="), "<mn>0</mn>")
    first, *others = map(typeset, node.children)
    links = zip(node.labels, others, strict=True)
    return _tag("mrow", first, *(operator(sign) + side for sign, side in links))


def _cases(node: Node) -> str:
    rows = []
    while node.kind == "if":
        condition, value, node = node.children
        rows.append((typeset(value), "<mtext>if\xa0</mtext>" + _condition(condition)))
    rows.append((typeset(node), "<mtext>otherwise</mtext>"))
    cells = (_tag("mtr", *(_tag("mtd", cell) for cell in row)) for row in rows)
    return _fenced(f'<mtable displaystyle="true">{"".join(cells)}</mtable>', "{}")


def _call(name: str, arguments: list[str]) -> str:
    if len(arguments) == 1 and name == "sqrt":
        return _tag("msqrt", *arguments)
    if len(arguments) == 1 and name in _BRACKETS:
        return _fenced(arguments[0], _BRACKETS[name])
    head = upright(_HEADS.get(name, name))
    if name == "Phi_inv":
        head = _tag("msup", upright("Φ"), "<mrow><mo>−</mo><mn>1</mn></mrow>")
    elif name in ("besseli", "besselk"):
        head, arguments = _tag("msub", head, arguments[0]), arguments[1:]
    return _tag("mrow", head, APPLIED, _fenced("<mo>,</mo>".join(arguments)))
