"""Atoms whose mass underflows, or that leave next to nothing, against mpmath."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest

import symgrad as sg
from tests.support import assert_unbiased, precise_derivative

pytestmark = pytest.mark.filterwarnings("error")


@cache
def family(text, form="law"):
    support = ("0", "oo") if form == "cdf" else None
    return sg.Distribution(
        "d", {"t": "real" if "normal" in text else "positive"}, support, **{form: text}
    )


def log_and_slope(function, t):
    with mp.workdps(60):
        t, step = mp.mpf(t), mp.mpf(t) * mp.mpf(10) ** -20
        slope = (mp.log(function(t + step)) - mp.log(function(t - step))) / (2 * step)
        return float(mp.log(function(t))), float(slope)


def upper_gamma(shape, x):
    return mp.gammainc(shape, x, regularized=True)


CENSORED = "min(exponential(rate=t), 100)"
RECTIFIED = "max(normal(t, 1), 0)"
CLIPPED = "min(max(normal(t, 1), 0), 1)"
TWICE = (
    "mixture([1/4, 3/4], [min(exponential(rate=t), 100), min(exponential(rate=t + 1/100), 100)])"
)
TWO_TAILS = "mixture([1/2, 1/2], [max(normal(t, 1), 0), max(normal(t, 2), 0)])"
ATOMS = [
    (CENSORED, 8, 100, lambda t: mp.exp(-100 * t)),
    (CENSORED, 1e6, 100, lambda t: mp.exp(-100 * t)),
    (CENSORED, 1e-20, 100, lambda t: mp.exp(-100 * t)),
    (RECTIFIED, 50, 0, lambda t: mp.ncdf(-t)),
    (RECTIFIED, -9, 0, lambda t: mp.ncdf(-t)),
    (CLIPPED, -45, 1, lambda t: mp.ncdf(t - 1)),
    (CLIPPED, 45, 0, lambda t: mp.ncdf(-t)),
    ("min(weibull(t, 1), 10)", 4, 10, lambda t: mp.exp(-(10**t))),
    ("max(weibull(t, 1), 1/10)", 400, 0.1, lambda t: -mp.expm1(-(mp.mpf(10) ** -t))),
    ("min(gamma(t, rate=1), 900)", 2.5, 900, lambda t: upper_gamma(t, 900)),
    ("min(gamma(5/2, rate=t), 10)", 90, 10, lambda t: upper_gamma(2.5, 10 * t)),
    (f"truncated({RECTIFIED}, low=-1)", 50, 0, lambda t: mp.ncdf(-t)),
    (TWICE, 8, 100, lambda t: mp.exp(-100 * t) * (1 + 3 / mp.e) / 4),
    (f"truncated({CENSORED}, low=1)", 800, 100, lambda t: mp.exp(-99 * t)),
    ("binomial(20, t/(1 + t))/2", 1e-30, 10, lambda t: (t / (1 + t)) ** 20),
]


@pytest.mark.parametrize(("law", "t", "x", "mass"), ATOMS)
def test_log_mass_and_score_of_an_atom(law, t, x, mass):
    module = family(law).lambdify()
    found = module.logpmf(x, t=t), module.score_t(x, t=t)
    assert found == pytest.approx(log_and_slope(mass, t), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("cdf", "t", "mass"),
    [
        ("(1 - exp(-t*x)) if x < 100 else 1", 8, lambda t: mp.exp(-100 * t)),
        ("gammainc(5/2, t*x) if x < 100 else 1", 8, lambda t: upper_gamma(2.5, 100 * t)),
    ],
)
def test_a_jump_of_a_declared_cdf(cdf, t, mass):
    module = family(cdf, "cdf").lambdify()
    found = module.logpmf(100, t=t), module.score_t(100, t=t)
    assert found == pytest.approx(log_and_slope(mass, t), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("law", "t", "x", "density", "speed"),
    [
        (RECTIFIED, -9, 0.1, lambda t: mp.npdf(0.1 - t), 1),
        (RECTIFIED, -50, 0.01, lambda t: mp.npdf(0.01 - t), 1),
        (CLIPPED, 45, 0.99, lambda t: mp.npdf(0.99 - t), 1),
        (CENSORED, 8, 99, lambda t: t * mp.exp(-99 * t), -99 / 8),
        (CENSORED, 1e-20, 50, lambda t: t * mp.exp(-50 * t), -5e21),
        (TWO_TAILS, -100, 0.01, lambda t: (mp.npdf(0.01, t, 1) + mp.npdf(0.01, t, 2)) / 2, 1),
        ("max(exponential(rate=t), 100)", 8, 101, lambda t: t * mp.exp(-101 * t), -101 / 8),
    ],
)
def test_the_density_that_the_atoms_leave(law, t, x, density, speed):
    module = family(law).lambdify()
    found = module.logpdf(x, t=t), module.score_t(x, t=t), module.pathwise_t(x, t=t)
    assert found == pytest.approx((*log_and_slope(density, t), speed), rel=1e-8, abs=0)


def test_a_tail_that_one_minus_the_mass_would_lose():
    found = family(RECTIFIED).lambdify().sf(0, t=-12)
    assert found == pytest.approx(float(mp.ncdf(-12)), rel=1e-10, abs=0)


def test_atoms_of_no_mass_in_floats_move_at_their_own_speeds():
    assert family("min(exponential(rate=8), t)").lambdify().pathwise_t(100, t=100) == 1
    law = "mixture([1/4, 3/4], [min(exponential(rate=8), t), min(exponential(rate=8), 100)])"
    assert family(law).lambdify().pathwise_t(100, t=100) == pytest.approx(1 / 4, rel=1e-12)


def test_parameters_broadcast_across_the_underflow():
    module, t = family(CENSORED).lambdify(), np.array([[0.001], [0.5], [8.0]])
    assert module.logpmf([50, 100], t=t) == pytest.approx(np.hstack([-np.inf * t, -100 * t]))
    assert module.score_t([50, 100], t=t) == pytest.approx(np.hstack([1 / t - 50, 0 * t - 100]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("law", "t"), [(CENSORED, 1), (CENSORED, 8), (RECTIFIED, -50), ("min(uniform(0, 1), t)", 2)]
)
def test_verify_passes_them(law, t):
    checks = family(law).verify({"t": t}, samples=20_000).checks
    assert [check for check in checks if not check.passed] == []
    assert {"logpdf", "pathwise"} <= {check.name for check in checks}


def test_the_split_of_a_law_that_is_cut_at_exactly_zero():
    law = "truncated(mixture([0.3, 0.7], [dirac(1), normal(0, 1)]), low=a)"
    module = sg.Distribution("cut", {"a": "real"}, law=law).lambdify()
    found = module.gradient(lambda x: x, {"a": 0.0}, method="mvd", samples=100_000, seed=1)["a"]

    def mean(a):
        return (0.3 + 0.7 * mp.npdf(a)) / (0.3 + 0.7 * mp.ncdf(-a))

    assert_unbiased(found, precise_derivative(mean, 0))
