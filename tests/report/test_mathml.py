"""The typeset formula, read back as a person reads it, is the formula."""

import random
from xml.etree import ElementTree

import pytest
import sympy as sp

from symgrad.formula.syntax.build import parse
from symgrad.formula.syntax.parser import parse_tree
from symgrad.formula.syntax.text import as_text
from symgrad.report.math_lines import as_mathml, in_pieces

NAMES = {s.name: s for s in sp.symbols("x theta rate u1", positive=True)}
SIGNS = {"−": "-", "\u2062": "*", "⋅": "*", "\u2061": "", "≤": "<=", "θ": "theta", "Γ": "gamma"}
SIGNS |= {"𝟏": "", "{": "(", "}": ")", "=": "==", "≠": "!=", ",": ", "}


def read(element):
    """A row adds no brackets, since a reader sees none."""
    parts = [read(child) for child in element]
    match element.tag:
        case "mfrac":
            return "(({})/({}))".format(*parts)
        case "msup":
            return "{}^({})".format(*parts)
        case "mtext":
            return element.text.replace("\xa0", " ")
        case "msqrt":
            return f"sqrt({parts[0]})"
        case "mrow" if parts[0] == "|":
            return f"abs({parts[1]})"
        case "mtr":
            return f"{parts[0]} {parts[1]} else " if "if" in parts[1] else parts[0]
    return "".join(parts) or SIGNS.get(element.text, element.text or "")


def as_tree(markup):
    return ElementTree.fromstring(f"<p>{markup}</p>".replace("<wbr>", ""))


def typeset(formula):
    return as_tree(as_mathml(formula))


def random_text(source, depth):
    if not depth:
        return source.choice([*NAMES, *NAMES, "2", "0.75"])
    forms = "{}+{} {}-{} {}*{} {}/{} -{}/{} x^{} 3^({}/{}) (1+x)^{}*{} {}^2 sqrt(abs({})) exp({})"
    others = ["gamma(x)*{}", "({}<={})", "max({}, {})", "{} if x < u1 else {}"]
    parts = (f"({random_text(source, depth - 1)})" for _ in range(2))
    return source.choice([*forms.split(), *others]).format(*parts)


@pytest.mark.parametrize("room", [4, 12, 1000])
def test_random_formulas_read_back(room):
    source, compared = random.Random(0), 0
    for _ in range(250):
        try:
            formula = parse(random_text(source, 3), NAMES)
        except ValueError:  # Such as 1/0.
            continue
        point = {symbol: sp.Rational(source.randint(20, 190), 101) for symbol in NAMES.values()}
        again = parse(read(as_tree(in_pieces(parse_tree(as_text(formula)), room))), NAMES)
        if again != formula:
            assert float(again.subs(point)) == pytest.approx(float(formula.subs(point))), formula
        compared += 1
    assert compared > 200


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("rate*(x + 1)", "rate⋅(x+1)"),
        ("2*3^x", "2⋅3x"),
        ("Phi_inv(u1)", "Φ−1(u1)"),
        ("besselk(theta, x)", "Kθ(x)"),
        ("floor(x) + digamma(x)", "⌊x⌋+ψ(x)"),
        ("x < theta", "𝟏{x<θ}"),
    ],
)
def test_notation(text, shown):
    assert "".join(typeset(parse(text, NAMES)).itertext()).replace("\u2061", "") == shown


def test_a_component_of_a_vector():
    power = typeset(sp.Symbol("tau[3]") ** 2).find("math/msup")
    assert ["".join(part.itertext()) for part in power] == ["τ[3]", "2"]


def test_a_formula_too_long_to_typeset_is_shown_as_text():
    formula = sp.Add(*sp.symbols("a_rather_long_name:600"))
    assert typeset(formula).find("code").text.count("+") == 599
