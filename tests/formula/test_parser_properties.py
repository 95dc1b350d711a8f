"""Random trees, printed with no more brackets than precedence needs, against plain Python."""

import math
import operator
import random

import mpmath as mp
import pytest
import sympy as sp

from symgrad import InputError
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.syntax.build import parse

NAMES = {s.name: s for s in sp.symbols("x theta lambda1", real=True)}
IF, OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
SPELLINGS = {"x": ["x", "𝑥"], "theta": ["theta", "θ", "ϑ"], "lambda1": ["lambda1", "λ₁", "λ1"]}
NUMBERS = {
    0.25: ["0.25", ".25", "25e-2", "2.5E−1"],
    2: ["2", "2.", "2.0", "２"],
    3: ["3", "0.3e+1"],
}
BINARY = [
    (SUM, ["+", "＋"], operator.add),
    (SUM, ["-", "−", "–", "—"], operator.sub),
    (PRODUCT, ["*", "×", "·", "⋅"], operator.mul),
    (PRODUCT, ["/", "÷"], operator.truediv),
] * 3 + [
    (AND, [" and "], lambda a, b: float(bool(a) and bool(b))),
    (OR, [" or "], lambda a, b: float(bool(a) or bool(b))),
]
ORDERS = [
    (["<"], operator.lt),
    ([">"], operator.gt),
    (["<=", "≤"], operator.le),
    ([">=", "≥"], operator.ge),
]
CALLS = [
    (["exp"], math.exp),
    (["log", "ln"], math.log),
    (["sqrt", "√"], math.sqrt),
    (["atan", "arctan"], math.atan),
    (["abs"], abs),
    (["Phi", "Φ"], lambda z: math.erfc(-z / math.sqrt(2)) / 2),
]


class Writer:
    """Each method returns text, the precedence of its loosest operator, and its value."""

    def __init__(self, source, point):
        self.source, self.point = source, point

    def sign(self, spellings):
        space = self.source.choice(["", " ", "\xa0", "\n "])
        return space + self.source.choice(spellings) + space

    def operand(self, depth, least):
        text, level, value = self.formula(depth - 1)
        # Near zero, rounding decides a truth value, a root or a quotient.
        if 0 < abs(value) < 1e-3 or abs(value) > 50:
            raise ArithmeticError
        return (f"({text})" if level < least or self.source.random() < 0.1 else text), value

    def formula(self, depth):
        kinds = [self.binary] * 4 + [self.power, self.unary, self.call, self.compare, self.choice]
        return self.source.choice(kinds)(depth) if depth else self.leaf()

    def leaf(self):
        key = self.source.choice([*SPELLINGS, *SPELLINGS, *NUMBERS])
        return self.source.choice((SPELLINGS | NUMBERS)[key]), ATOM, self.point.get(key, key)

    def binary(self, depth):
        level, signs, function = self.source.choice(BINARY)
        (a, left), (b, right) = self.operand(depth, level), self.operand(depth, level + 1)
        if level == SUM and abs(function(left, right)) < 1e-3:
            raise ArithmeticError
        return a + self.sign(signs) + b, level, function(left, right)

    def power(self, depth):
        a, base = self.operand(depth, ATOM)
        if self.source.random() < 0.5:
            raised, exponent = self.source.choice([("²", 2), ("³", 3), ("⁻¹", -1), ("^-2", -2)])
            return a + raised, POWER, base**exponent
        b, exponent = self.operand(depth, SIGN)
        math.log(base)
        return a + self.sign(["^", "**"]) + b, POWER, base**exponent

    def unary(self, depth):
        if self.source.random() < 0.2:
            a, value = self.operand(depth, NOT)
            return f"not {a}", NOT, float(not value)
        a, value = self.operand(depth, SIGN)
        return self.source.choice("-−") + a, SIGN, -value

    def call(self, depth):
        a, value = self.operand(depth, IF)
        if self.source.random() < 0.3:
            (b, other), function = self.operand(depth, IF), self.source.choice([min, max])
            return f"{function.__name__}({a}, {b})", ATOM, function(value, other)
        names, function = self.source.choice(CALLS)
        return f"{self.source.choice(names)}({a})", ATOM, function(value)

    def compare(self, depth):
        (text, left), holds = self.operand(depth, SUM), True
        for _ in range(self.source.randint(1, 2)):
            (b, right), (signs, order) = self.operand(depth, SUM), self.source.choice(ORDERS)
            if abs(left - right) < 1e-6:
                raise ArithmeticError
            text, holds, left = text + self.sign(signs) + b, holds and order(left, right), right
        return text, COMPARE, float(holds)

    def choice(self, depth):
        (a, then), (c, test), (b, otherwise) = (self.operand(depth, k) for k in (OR, OR, IF))
        return f"{a} if {c} else {b}", IF, then if test else otherwise


def formulas(seed, count):
    source = random.Random(seed)
    while count:
        point = {name: source.uniform(-1, 3) for name in NAMES}
        try:
            text, _, value = Writer(source, point).formula(source.randint(1, 4))
        except (ArithmeticError, ValueError):
            continue
        count -= 1
        yield text, point, value


def test_any_notation_gives_the_value_that_python_does():
    for text, point, truth in formulas(seed=0, count=600):
        found = evaluate(parse(text, NAMES), {NAMES[n]: mp.mpf(v) for n, v in point.items()})
        assert float(found) == pytest.approx(truth, rel=1e-7, abs=1e-10), (text, point)


def test_a_damaged_formula_is_read_or_refused_cleanly():
    source, refused = random.Random(1), 0
    debris = [*'()[],.=^²⁻e0_\\"“;|½ \0\ud800\u0301٣', "oo", ",5", "if", "1e400", "max(", "[]"]
    for text, _, _ in formulas(seed=2, count=1200):
        for _ in range(source.randint(1, 2)):
            cut = source.randrange(len(text) + 1)
            piece = source.choice([*debris, "", chr(source.randrange(0x3000))])
            text = text[:cut] + piece + text[cut + source.randint(0, 2) :]
        try:
            assert isinstance(parse(text, NAMES), sp.Expr), text
        except InputError:
            refused += 1
    assert 600 < refused < 1200
