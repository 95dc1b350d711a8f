"""The nine rows of the textbook's Table 7.1, corrected, against scipy.stats."""

import numpy as np
import pytest
from scipy import stats

import symgrad as sg
from symgrad.formula.syntax.text import as_text
from tests.support import assert_follows, at

POINTS = np.array([-1.3, 0.0, 0.4, 1.0, 1.45, 2.2, 4.0])


def step(place):
    return lambda x: 1.0 * (x >= place)


def double_maxwell(x):
    return (1 + np.sign(x - 1) * stats.maxwell.cdf(np.abs(x - 1), scale=2)) / 2


rayleigh = stats.rayleigh(scale=2)
ROWS = [
    ("bernoulli", "p", {"p": 0.3}, 1, step(1), step(0)),
    ("poisson", "rate", {"rate": 2}, 1, stats.poisson(2, loc=1).cdf, stats.poisson(2).cdf),
    ("uniform", "high", {"low": 0, "high": 2}, 1 / 2, step(2), stats.uniform(0, 2).cdf),
    (
        "normal",
        "mu",
        {"mu": 1, "sigma": 2},
        1 / (2 * np.sqrt(2 * np.pi)),
        lambda x: rayleigh.cdf(x - 1),
        lambda x: rayleigh.sf(1 - x),
    ),
    ("normal", "sigma", {"mu": 1, "sigma": 2}, 1 / 2, double_maxwell, stats.norm(1, 2).cdf),
    (
        "exponential_scale",
        "scale",
        {"scale": 2},
        1 / 2,
        stats.gamma(2, 0, 2).cdf,
        stats.expon(0, 2).cdf,
    ),
    (
        "gamma_scale",
        "scale",
        {"shape": 1.5, "scale": 2},
        1.5 / 2,
        stats.gamma(2.5, 0, 2).cdf,
        stats.gamma(1.5, 0, 2).cdf,
    ),
    (
        "pareto",
        "scale",
        {"shape": 3, "scale": 1.2},
        3 / 1.2,
        stats.pareto(3, 0, 1.2).cdf,
        step(1.2),
    ),
    (
        "weibull_by_rate",
        "theta",
        {"alpha": 1.5, "theta": 2},
        1 / 2,
        stats.weibull_min(1.5, 0, 2 ** (-1 / 1.5)).cdf,
        lambda x: stats.gamma(2, 0, 1 / 2).cdf(np.maximum(x, 0) ** 1.5),
    ),
]


def family(name):
    if name != "weibull_by_rate":
        return sg.load(name)
    domains = {"alpha": "positive", "theta": "positive"}
    return sg.Distribution(name, domains, ("0", "oo"), cdf="1 - exp(-theta*x^alpha)")


@pytest.mark.parametrize(("name", "wrt", "point", "c", "plus", "minus"), ROWS)
def test_row(name, wrt, point, c, plus, minus):
    split = family(name).weak_derivative(wrt)
    assert at(split.c, **point) == pytest.approx(c)
    assert split.plus.lambdify().cdf(POINTS, **point) == pytest.approx(plus(POINTS), abs=1e-13)
    assert split.minus.lambdify().cdf(POINTS, **point) == pytest.approx(minus(POINTS), abs=1e-13)
    sampler = getattr(family(name).lambdify(), f"weak_{wrt}")
    constant, *draws = sampler(np.random.default_rng(0), 200_000, **point)
    assert constant == pytest.approx(c)
    assert_follows(draws[0], plus, POINTS)
    assert_follows(draws[1], minus, POINTS)


def test_the_sides_are_coupled():
    rng = np.random.default_rng(0)
    _, plus, minus = sg.load("poisson").lambdify().weak_rate(rng, 1000, rate=3)
    assert np.all(plus - minus == 1)
    _, plus, minus = sg.load("gamma_scale").lambdify().weak_scale(rng, 100_000, shape=3, scale=2)
    assert_follows(plus - minus, stats.expon(0, 2).cdf, [0, 0.5, 2, 5])


def test_hahn_jordan_with_ten_sign_changes():
    pdf = "(1 + a*cos(5*x))/(2*pi)"
    split = sg.Distribution("ripple", {"a": ["-1", "1"]}, ("0", "2*pi"), pdf=pdf).hahn_jordan("a")
    assert at(split.c, a=0.4) == pytest.approx(1 / np.pi, rel=1e-12)
    assert np.all(
        np.cos(5 * split.plus.lambdify().sample(np.random.default_rng(0), 9999, a=0.4)) > 0
    )


def test_a_part_is_a_distribution_in_its_own_right():
    plus = sg.load("exponential_scale").hahn_jordan("scale").plus
    assert at(plus.pdf, x=3, scale=2) == pytest.approx((3 - 2) * np.exp(1 - 3 / 2) / 4)
    assert at(plus.pathwise("scale"), x=3, scale=2) == pytest.approx(1.5)
    assert list(map(str, sg.load("uniform").hahn_jordan("high").plus.atoms)) == ["high"]


def test_formulas_read_as_a_person_would_write_them():
    domains = {"alpha": "positive", "lambda": "positive"}
    weibull = sg.Distribution("w", domains, ("0", "oo"), cdf="1 - exp(-(x/lambda)^alpha)")
    assert str(weibull.pathwise("alpha")) == "-x*log(x/lambda)/alpha"
    assert as_text(weibull.pathwise("lambda", of="u")) == "(-log(1 - u))^(1/alpha)"
    assert as_text(sg.load("gamma").score("shape")) == "log(rate*x) - digamma(shape)"


def test_transport_map_of_glynns_example():
    family = sg.Distribution("g", {"theta": "positive"}, ("1", "exp(theta)"), cdf="log(x)/theta")
    assert at(family.transport("theta"), x=2, theta=3, theta0=1) == pytest.approx(8)
