"""Random formulas, printed as LaTeX and read back. A refusal is allowed, and a misread is not."""

import math
import random
from contextlib import suppress
from typing import NamedTuple

import mpmath
import pytest
import sympy as sp

import symgrad as sg
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.syntax.build import parse

LETTERS = {"x": "x", "a": "a", "b": "b", "k_1": "k_{1}", "alpha": r"\alpha ", "x_m": "x_m "}
VALUES = dict(zip(LETTERS, (0.71, 1.37, 2.13, 0.43, 1.91, 0.29), strict=True))
NAMES = {name: sp.Symbol(name, positive=True) for name in LETTERS}
BRACKETS = ("(%s)", r"\left(%s\right)", r"\left[%s\right]", r"\bigl\{%s\bigr\}")
SUM, PRODUCT, POWER, ATOM = range(4)
# Each with its argument's place in the LaTeX, its value, and the same in SymPy.
FUNCTIONS = [
    (r"\exp%s", math.exp, sp.exp),
    (r"\ln%s", math.log, sp.log),
    (r"\sin%s", math.sin, sp.sin),
    (r"\tanh%s", math.tanh, sp.tanh),
    (r"\Gamma%s", math.gamma, sp.gamma),
    (r"\operatorname{erf}%s", math.erf, sp.erf),
]
ENCLOSING = [
    (r"\sqrt{%s}", math.sqrt, sp.sqrt),
    ("|%s|", abs, sp.Abs),
    (r"\left|%s\right|", abs, sp.Abs),
    (r"\lvert %s\rvert ", abs, sp.Abs),
]


class Printed(NamedTuple):
    latex: str
    binding: int
    value: float
    expr: sp.Expr


def printed(rng, depth):
    """As authors write, and so with no more brackets than a reader needs."""

    def bracketed(part, binding):
        return part.latex if part.binding >= binding else rng.choice(BRACKETS) % part.latex

    if not depth or rng.random() < 0.15:
        if rng.random() < 0.25:
            number = rng.choice(["2", "3", "12", "0.5"])
            return Printed(number, ATOM, float(number), sp.Rational(number))
        name = rng.choice(list(LETTERS))
        return Printed(LETTERS[name], ATOM, VALUES[name], NAMES[name])
    p, q = printed(rng, depth - 1), printed(rng, depth - 1)
    match rng.choice("++--***/ffn^^eccb"):
        case "+":
            return Printed(f"{p.latex} + {q.latex}", SUM, p.value + q.value, p.expr + q.expr)
        case "-":
            text = f"{p.latex}-{bracketed(q, PRODUCT)}"
            return Printed(text, SUM, p.value - q.value, p.expr - q.expr)
        case "n":
            return Printed(f"-{bracketed(p, PRODUCT)}", SUM, -p.value, -p.expr)
        case "*":
            left, right = bracketed(p, PRODUCT), bracketed(q, PRODUCT)
            signs = [r"\cdot ", r"\times "] + ["", "", " ", r"\,"] * (not right[0].isdigit())
            return Printed(
                left + rng.choice(signs) + right, PRODUCT, p.value * q.value, p.expr * q.expr
            )
        case "/":
            # Some leave the brackets off a product below the line, which must be refused.
            below = bracketed(
                q,
                POWER if "\\cdot" in q.latex or "\\times" in q.latex or "/" in q.latex else PRODUCT,
            )
            text = f"{bracketed(p, PRODUCT)}/{below}"
            return Printed(text, PRODUCT, p.value / q.value, p.expr / q.expr)
        case "f":
            text = rf"\frac{{{p.latex}}}{{{q.latex}}}"
            return Printed(text, POWER, p.value / q.value, p.expr / q.expr)
        case "^":
            power = q.latex if len(q.latex) == 1 else f"{{{q.latex}}}"
            value = math.pow(abs(p.value) if p.value > 0 else math.log(-1), small(q.value))
            return Printed(f"{bracketed(p, ATOM)}^{power}", POWER, value, p.expr**q.expr)
        case "e":
            return Printed(f"e^{{{p.latex}}}", POWER, math.exp(small(p.value)), sp.exp(p.expr))
        case "c":
            form, function, symbolic = rng.choice(FUNCTIONS)
            text = form % bracketed(p, ATOM + 1)
            return Printed(text, ATOM, function(small(p.value)), symbolic(p.expr))
    form, function, symbolic = rng.choice(ENCLOSING)
    return Printed(form % p.latex, ATOM, function(p.value), symbolic(p.expr))


def small(value):
    if not 1e-3 < abs(value) < 20:
        raise ValueError("rounding would decide the test")
    return value


def formulas(seed, count):
    rng = random.Random(seed)
    while count:
        with suppress(ValueError, ZeroDivisionError, OverflowError):
            found = printed(rng, rng.randint(1, 4))
            if 1e-6 < abs(found.value) < 1e6:
                count -= 1
                yield found


def outcome(latex, value):
    point = {NAMES[name]: mpmath.mpf(number) for name, number in VALUES.items()}
    try:
        found = float(evaluate(parse(f"${latex}$", NAMES), point))
    except sg.InputError as error:
        assert "ambiguous" in str(error) or "limit" in str(error), (latex, error)
        return "refused"
    assert found == pytest.approx(value, rel=1e-6), latex
    return "read"


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_no_formula_is_misread(seed):
    cases = list(formulas(seed, 500))
    by_hand = [outcome(case.latex, case.value) for case in cases]
    by_sympy = [outcome(sp.latex(case.expr), case.value) for case in cases]
    assert by_hand.count("read") > 0.85 * len(cases)
    assert by_sympy.count("read") > 0.98 * len(cases)
