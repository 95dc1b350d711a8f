import random

import mpmath as mp
import pytest
import sympy as sp

from symgrad import InputError
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.syntax.build import parse
from symgrad.formula.syntax.text import as_text

NAMES = {s.name: s for s in sp.symbols("x y theta lambda gamma beta E I S N e", real=True)}


def value(text, **point):
    return float(evaluate(parse(text, NAMES), {NAMES[n]: mp.mpf(v) for n, v in point.items()}))


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3/4*2", 4),
        ("1 - 2 - 3", -4),
        ("1 < x < 3", 1),
        ("1 < x < 2", 0),
        ("x == 2", 1),
        ("x != 2", 0),
        ("not x > 3 and x > 1", 1),
        ("x > 3 or x < 0", 0),
        ("(x > 1) + (x >= 2)", 2),
        ("5 if x < 1 else 6 if x < 3 else 7", 6),
        ("max(x, 3, -1) + min(x, 1)", 4),
        ("ceil(x/3) + floor(-x/3)", 0),
        ("x² − 3×x · 1 + x⁻¹", -1.5),
        ("x ≤ 2", 1),
        ("(x > 5)*log(-x)", 0),
    ],
)
def test_notation(text, result):
    assert value(text, x=2) == result


def test_decimals_are_exact():
    assert parse("0.1 + 2e-1", {}) == sp.Rational(3, 10)


def test_declared_names_are_plain_symbols():
    assert parse("gamma(gamma)*E*I*S*N*e*λ", NAMES).free_symbols == {
        NAMES[name] for name in ("gamma", "E", "I", "S", "N", "e", "lambda")
    }
    assert parse("θ - theta", NAMES) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expp(x)", "Did you mean 'exp'"),
        ("thta*x", "Did you mean 'theta'"),
        ("2x", r"2\*x"),
        ("0,5*x", "point, not a comma"),
        ("(x + 1", r"expected '\)'"),
        ("", "the formula ends"),
        ("x.real", "no dot"),
        ("__import__('os')", "no meaning"),
        ("log(x, 2)", "takes 1 argument"),
        ("1/0", "undefined"),
        ("sqrt(-1)", "not a real number"),
        ("9^9^9^9", "limit"),
        ("x^(10^9)", "limit"),
        ("((2*x)^900)^900", "limit"),
        ("1e999999999", "limit"),
        ("factorial(10^9)", "limit"),
        ("exp(exp(exp(99))) > 1", "limit"),
        ("exp(10^9*log(9))", "limit"),
        ("exp(" * 5000 + "x" + ")" * 5000, "limit"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, NAMES)


def random_formula(source, depth):
    """The same formula as text for symgrad, and as a function of x in mpmath."""
    if depth == 0:
        number = source.choice(["2", "0.25", "3"])
        return source.choice([("x", lambda x: x), (number, lambda x: mp.mpf(number))])
    (a, f), (b, g) = random_formula(source, depth - 1), random_formula(source, depth - 1)
    return source.choice(
        [
            (f"({a} + {b})", lambda x: f(x) + g(x)),
            (f"({a} − {b})", lambda x: f(x) - g(x)),
            (f"{a}*{b}", lambda x: f(x) * g(x)),
            (f"({a})/(1 + ({b})²)", lambda x: f(x) / (1 + g(x) ** 2)),
            (f"(-({a})^2)", lambda x: -(f(x) ** 2)),
            (f"atan({a})", lambda x: mp.atan(f(x))),
            (f"max({a}, {b})", lambda x: max(f(x), g(x))),
            (f"abs({a})", lambda x: abs(f(x))),
            (f"({a} if {b} < 0.77 else x)", lambda x: f(x) if g(x) < 0.77 else x),
        ]
    )


def test_random_formulas_keep_their_value_through_parsing_and_printing():
    source = random.Random(0)
    for _ in range(300):
        text, function = random_formula(source, 3)
        x = source.uniform(-2, 2)
        truth = pytest.approx(float(function(mp.mpf(x))), rel=1e-9, abs=1e-12)
        assert value(text, x=x) == truth, text
        assert value(as_text(parse(text, NAMES)), x=x) == truth, text


@pytest.mark.slow
def test_random_text_is_read_or_refused_cleanly():
    source = random.Random(1)
    pieces = [*"x20()()+-*/^,<[]=²θ", *".5 == and not if else exp max gamma floor oo".split()]
    outcomes = set()
    for _ in range(4000):
        try:
            result = parse(" ".join(source.choices(pieces, k=source.randint(1, 7))), NAMES)
        except InputError:
            outcomes.add("refused")
        else:
            assert isinstance(result, sp.Expr)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
