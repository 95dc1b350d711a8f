import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import stats as st

import symgrad as sg
from tests.benchmarks import sympy_stats
from tests.support import assert_follows


@pytest.mark.parametrize("name", ["Rayleigh", "Skellam", "Hypergeometric", "Coin", "Zeta"])
def test_a_sample_of_sympy_stats_imports_and_verifies(name):
    assert sympy_stats.fault_of(name, verified_points=1) == ""


@pytest.mark.parametrize(("name", "reason"), [("Hermite", "sum"), ("LogCauchy", "beyond 1e300")])
def test_what_cannot_be_imported_says_why(name, reason):
    assert reason in sympy_stats.fault_of(name)


def test_domains_are_inferred_and_a_wrong_support_is_mended():
    a, s, m = sp.symbols("a s m")
    assert sg.Distribution.from_sympy(st.Frechet("X", a, s, m)).support == (m, sp.oo)
    uniform = sg.Distribution.from_sympy(st.Uniform("X", a, 5)).lambdify()
    assert uniform.pdf(0, a=-3) == pytest.approx(1 / 8)
    with pytest.raises(ValueError, match="must be below 5"):
        uniform.pdf(0, a=6)


@pytest.mark.parametrize(
    "rate",
    [
        sp.Symbol("r"),
        sp.Symbol("r", positive=True),
        sp.Symbol("r", real=True),
        sp.Dummy("r"),
        sp.Symbol(r"\lambda_{1}"),
    ],
    ids=str,
)
def test_results_are_in_the_users_own_symbols(rate):
    x = sp.Symbol("x", nonnegative=True)
    declared = sg.Distribution("d", {rate: "positive"}, (0, sp.oo), pdf=rate * sp.exp(-rate * x))
    assert declared.score(rate) == 1 / rate - x
    imported = sg.Distribution.from_sympy(st.Exponential("X", rate))
    assert imported.pathwise(rate) == -sp.Symbol("x") / rate


def test_a_formula_in_a_random_variable():
    c = sp.Symbol("c")
    family = sg.Distribution.from_sympy(c - st.Exponential("X", 2), "falling")
    assert family.lambdify().cdf(0.5, c=1) == pytest.approx(np.exp(-1))
    with pytest.raises(sg.InputError, match="one univariate random variable"):
        sg.Distribution.from_sympy(st.Normal("X", 0, 1) + st.Normal("Y", 0, 1))


def test_a_continuous_family_as_scipys():
    pareto, law = sg.load("pareto").to_scipy(), stats.pareto(4.5, scale=2)
    variable = pareto(shape=4.5, scale=2.0)
    assert variable.support() == (2, np.inf)
    assert variable.icdf(0.3) == pytest.approx(law.ppf(0.3))
    assert (variable.mean(), variable.entropy()) == pytest.approx((law.mean(), law.entropy()))
    assert_follows(variable.sample(10**5, rng=np.random.default_rng(0)), law.cdf, [2.2, 3])
    assert pareto(shape=[4.5, -1], scale=2.0).pdf(3.0) == pytest.approx(
        [law.pdf(3), np.nan], nan_ok=True
    )


def test_a_discrete_family_as_scipys():
    variable, law = sg.load("binomial").to_scipy()(n=7, p=0.3), stats.binom(7, 0.3)
    assert variable.pmf([0, 3, 8]) == pytest.approx(law.pmf([0, 3, 8]))
    assert (variable.mean(), variable.icdf(0.9)) == pytest.approx((law.mean(), law.ppf(0.9)))
    assert_follows(variable.sample(10**5, rng=np.random.default_rng(0)), law.cdf, [1, 3])


def test_a_notebook_shows_mathematics():
    exponential = sg.load("exponential_scale")
    assert r"\operatorname{exponential\_scale}" in exponential._repr_latex_()
    assert r"F(x) &= 1 - e^{- \frac{x}{scale}}" in exponential._repr_latex_()
    assert r"c &= \frac{1}{scale}" in exponential.weak_derivative("scale")._repr_latex_()
