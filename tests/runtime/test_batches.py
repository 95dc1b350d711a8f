"""The numerical route where each point has parameters of its own."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import symgrad as sg


def shapes(count, seed, low=0.4, high=20):
    return np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), count))


@pytest.fixture
def quick_only(monkeypatch):
    """Gives a family's module, in which the adaptive quadrature may take few points."""

    def module_of(family):
        module = family.lambdify()

        def counted(x, values, sweep=module._engine.sweep):
            assert np.size(x) <= 3
            return sweep(x, values)

        monkeypatch.setattr(module._engine, "sweep", counted)
        return module

    return module_of


@pytest.mark.parametrize("count", [60, 6000])  # By the rule, and by the table over the shape.
def test_the_gammas_derivative_in_its_shape(count, quick_only):
    shape, rate = shapes(count, 0), shapes(count, 1, 1e-3, 1e3)
    x = stats.gamma.rvs(shape, random_state=2) / rate
    found = quick_only(sg.load("gamma")).pathwise_shape(x, shape=shape, rate=rate)
    for k in range(60):
        z = x[k] * rate[k]
        flow = mpmath.diff(lambda a, z=z: mpmath.gammainc(a, 0, z, regularized=True), shape[k])
        exact = -float(flow) / stats.gamma.pdf(z, shape[k]) / rate[k]
        assert found[k] == pytest.approx(exact, rel=1e-7)


def test_the_betas_derivative_near_both_poles(quick_only):
    a, b = shapes(40, 0, 0.2), shapes(40, 1, 0.2)
    x = np.clip(stats.beta.rvs(a, b, random_state=2), 1e-12, 1 - 1e-9)
    found = quick_only(sg.load("beta")).pathwise_b(x, a=a, b=b)
    with mpmath.workdps(30):
        for k in range(40):
            flow = mpmath.diff(lambda t, k=k: mpmath.betainc(a[k], t, 0, x[k], True), b[k])
            assert found[k] == pytest.approx(
                -float(flow) / stats.beta.pdf(x[k], a[k], b[k]), rel=1e-7
            )


def test_draws_and_quantiles_of_a_skew_normal(quick_only):
    module, u = quick_only(sg.load("skew_normal")), np.random.default_rng(0).random(300)
    given = {"loc": 50.0, "scale": shapes(300, 1, 1e-4, 1e4), "shape": shapes(300, 2) - 5}

    def level(x):
        z = (x - 50) / given["scale"]
        return special.ndtr(z) - 2 * special.owens_t(z, given["shape"])

    draws = module.sample(np.random.default_rng(0), 300, **given)
    np.testing.assert_allclose(level(draws), u, atol=1e-7)
    np.testing.assert_allclose(level(module.quantile(u, **given)), u, atol=1e-9)


@pytest.mark.parametrize("normalize", [False, True])
def test_a_second_mode_beyond_a_deep_valley_is_not_lost(normalize):
    pdf = "(exp(-(x - 3)^2/2) + exp(-(x - 3 - d)^2/2))/sqrt(8*pi)*(1 + 1e-30*cos(x))"
    family = sg.Distribution("two", {"d": "positive"}, ("-oo", "oo"), pdf=pdf, normalize=normalize)
    d, x = np.linspace(1, 60, 40), np.full(40, 3.7)
    exact = (special.ndtr(3 - x) + special.ndtr(3 + d - x)) / 2
    np.testing.assert_allclose(family.lambdify().sf(x, d=d), exact, rtol=1e-7)


def test_a_count_above_170_does_not_overflow():
    found = sg.load("beta_binomial").lambdify().logpmf(400, n=1000, a=2, b=3)
    assert found == pytest.approx(stats.betabinom.logpmf(400, 1000, 2, 3), rel=1e-10)


def test_a_narrow_second_mode_of_an_unnormalized_density_is_not_lost():
    pdf = "exp(-x^4 - x^2) + exp(-((x - m)/s)^4 - ((x - m)/s)^2)/s"
    family = sg.Distribution("two", {"m": "positive", "s": "positive"}, pdf=pdf, normalize=True)
    found = family.lambdify().cdf(np.zeros(32), m=np.linspace(30, 36, 32), s=0.02)
    np.testing.assert_allclose(found, 0.25, rtol=1e-7)


def test_a_spike_on_a_smooth_unnormalized_density_keeps_its_mass():
    pdf = "exp(-x^2 - x^4)*(1 + 1000*exp(-(1000*(x^3 + x - m))^2))"
    module = sg.Distribution("spike", {"m": "positive"}, pdf=pdf, normalize=True).lambdify()

    def kernel(x):
        return mpmath.exp(-(x**2) - x**4) * (1 + 1000 * mpmath.exp(-1e6 * (x**3 + x - 0.5) ** 2))

    total = float(mpmath.quad(kernel, [-9, 0, *np.linspace(0.41, 0.44, 31), 9]))
    m = 0.5 + 1e-13 * np.arange(16)
    np.testing.assert_allclose(module.logpdf(0.0, m=m), -np.log(total), rtol=1e-7)
    np.testing.assert_allclose(
        module.cdf(0.0, m=m), float(mpmath.quad(kernel, [-9, 0])) / total, 1e-7
    )
