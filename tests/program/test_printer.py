import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from symgrad.formula.evaluate.region import Region
from symgrad.formula.syntax.build import parse
from symgrad.formula.syntax.vocabulary import FUNCTIONS
from symgrad.program.loading import vectorized
from tests.support import leading_arguments

X = sp.Symbol("x", real=True)
POSITIVE = Region(tuple({X: mp.mpf(v)} for v in (0.1, 0.4, 0.9)))


def regularized_gamma(a, z):
    return mp.gammainc(a, 0, z, regularized=True)


def regularized_beta(a, b, z):
    return mp.betainc(a, b, 0, z, regularized=True)


REFERENCES = {
    "abs": abs,
    "min": min,
    "max": max,
    "trigamma": lambda z: mp.psi(1, z),
    "softplus": lambda z: mp.log(1 + mp.exp(z)),
    "polygamma": mp.psi,
    "expi": mp.ei,
    "expn": mp.expint,
    "owens_t": lambda h, a: mp.quad(lambda t: mp.npdf(h) * mp.npdf(h * t) / (1 + t * t), [0, a]),
    "Phi": mp.ncdf,
    "Phi_inv": lambda u: mp.sqrt(2) * mp.erfinv(2 * u - 1),
    "gammainc": regularized_gamma,
    "gammaincc": lambda a, z: 1 - regularized_gamma(a, z),
    "gammaincinv": lambda a, u: mp.findroot(lambda z: regularized_gamma(a, z) - u, 2),
    "betainc": regularized_beta,
    "betaincinv": lambda a, b, u: mp.findroot(lambda z: regularized_beta(a, b, z) - u, 0.5),
}


def compiled(text, region=POSITIVE):
    return vectorized(parse(text, {"x": X}), [X], region)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_as_a_denominator_under_a_power_and_after_a_minus(name):
    plain = name.replace("arc", "a")
    x = 1.6 if plain in ("acosh", "acoth", "asec", "acsc", "floor") else 0.6
    leading = leading_arguments(name)
    call = f"{name}({', '.join([*map(str, leading), 'x'])})"
    truth = float((REFERENCES.get(plain) or getattr(mp, plain))(*leading, mp.mpf(x)))
    forms = {f"1/{call}": 1 / truth, f"{call}^3": truth**3, f"2 - {call}": 2 - truth}
    for text, result in forms.items():
        assert compiled(text, Region(()))(np.array([x])) == pytest.approx([result], rel=1e-12)


@pytest.mark.parametrize(
    ("text", "x", "reference"),
    [
        ("1 - exp(-x)", 1e-20, lambda x: -mp.expm1(-x)),
        ("log(1 + x)", 1e-20, mp.log1p),
        ("1 - (1 + x)^(-pi)", 1e-20, lambda x: 1 - (1 + x) ** -mp.pi),
        ("log(1 - x^pi)", 1 - 1e-15, lambda x: mp.log(1 - x**mp.pi)),
        ("log(1 + exp(x))", 900, lambda x: x),
        ("1 - Phi(x)", 30, lambda x: mp.ncdf(-x)),
        ("log(Phi(-x))", 60, lambda x: mp.log(mp.ncdf(-x))),
        ("exp(-x^2/2)/Phi(-x)", 60, lambda x: mp.exp(-(x**2) / 2) / mp.ncdf(-x)),
        ("Phi(x + 1) - Phi(x)", 20, lambda x: mp.ncdf(-x) - mp.ncdf(-x - 1)),
        ("besseli(1, x)/besseli(0, x)", 800, lambda x: mp.besseli(1, x) / mp.besseli(0, x)),
        ("200^x*exp(-200)/factorial(x)", 200, lambda x: 200**x * mp.exp(-200) / mp.factorial(x)),
        ("loggamma(x + 2) - loggamma(x)", 1e14, lambda x: mp.log(x * (x + 1))),
        ("exp(x)/(2 + exp(x))^2", 600, lambda x: mp.exp(x) / (2 + mp.exp(x)) ** 2),
        ("log(x) - log(1 + x)", 1e20, lambda x: mp.log(x / (1 + x))),
        ("(x + 1)^pi - x^pi", 1e14, lambda x: (x + 1) ** mp.pi - x**mp.pi),
        ("x^2/(3 + x^2)", 1e200, lambda x: x**2 / (3 + x**2)),
        ("log(1 + x^2)", 1e200, lambda x: mp.log(1 + x**2)),
        ("digamma(x + 2) - digamma(x)", 1e12, lambda x: 1 / x + 1 / (x + 1)),
        ("1 - besseli(1, x)/besseli(0, x)", 1e9, lambda x: 1 - mp.besseli(1, x) / mp.besseli(0, x)),
        ("1 - cos(x)", 1e-12, lambda x: 1 - mp.cos(x)),
        ("1/2 - atan(x)/pi", 1e14, lambda x: mp.acot(x) / mp.pi),
    ],
)
def test_rewrites_keep_digits_that_the_written_form_loses(text, x, reference):
    with mp.workdps(80), np.errstate(all="ignore"):
        truth = float(reference(mp.mpf(x)))
        assert compiled(text)(np.array([x], dtype=float)) == pytest.approx(
            [truth], rel=1e-11, abs=0
        )


@pytest.mark.parametrize("order", [1, 2, 3])
def test_polygamma_below_zero_and_far_below(order):
    near, far = [-7.3, -0.2, 0.4, 3.0], -(2.0**45) + 0.25
    # Far out, trigamma is its reflection term alone.
    truth = [mp.psi(order, z) for z in near] + [(mp.pi / mp.sinpi(0.25)) ** 2]
    found = vectorized(sp.polygamma(order, X), [X], Region(()))(np.array([*near, far]))
    count = 5 if order == 1 else 4
    assert found[:count] == pytest.approx([float(value) for value in truth[:count]], rel=1e-11)


def test_an_indicator_hides_an_undefined_factor():
    with np.errstate(all="ignore"):
        assert compiled("(0 < x < 2)*log(x)")(np.array([-1.0, 1.5])).tolist() == [0, np.log(1.5)]


def test_a_sum_of_exponentials_that_are_all_switched_off_is_zero():
    formula = compiled("((x > 1)*exp(x) + (x > 2)*exp(2*x))*exp(-x)", Region(()))
    with np.errstate(all="ignore"):
        assert formula(np.array([0.0, 1.5, 400.0])) == pytest.approx([0, 1, np.exp(400)])


def test_a_node_without_a_rule_is_refused_by_name():
    with pytest.raises(NotImplementedError, match="LambertW"):
        vectorized(sp.LambertW(X), [X], POSITIVE)
