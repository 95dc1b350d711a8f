import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import symgrad as sg
from tests.catalog_table import module_of
from tests.support import EXAMPLES, assert_follows, expected, precise_derivative


@pytest.mark.parametrize(
    "row", expected("extremes"), ids=lambda r: f"{r['module']}.{r['function']}"
)
def test_textbook_forms_hold_where_they_fail_in_floating_point(row):
    module = sg.load(EXAMPLES / "extremes" / "families.toml", row["module"]).lambdify()
    found = getattr(module, row["function"])(row["at"], **row["parameters"])
    assert found == pytest.approx(row["value"], rel=1e-7, abs=0)


@pytest.mark.parametrize("shape", [0.0, 1e-14, -1e-12])
def test_gev_and_generalized_pareto_at_shape_zero(shape):
    x, point = np.array([0.01, 0.7, 2.0, 15.0]), {"loc": 0, "scale": 1, "shape": shape}
    gev, pareto = module_of("gev"), module_of("generalized_pareto")
    for module, law in ((gev, stats.gumbel_r), (pareto, stats.expon)):
        assert module.pdf(x, **point) == pytest.approx(law.pdf(x), rel=1e-9)
        assert module.sf(x, **point) == pytest.approx(law.sf(x), rel=1e-9)
        assert module.pathwise_shape(x, **point) == pytest.approx(x**2 / 2, rel=1e-9)
        assert_follows(module.sample(np.random.default_rng(0), 10**5, **point), law.cdf, x[:3])
    assert gev.score_shape(x, **point) == pytest.approx(x**2 / 2 * -np.expm1(-x) - x, rel=1e-9)
    assert pareto.score_shape(x, **point) == pytest.approx(x**2 / 2 - x, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("gap", [0.0, 1e-11, 1e-4])
def test_a_singularity_where_two_parameters_meet(gap):
    pdf = "a*b/(b - a)*(exp(-a*x) - exp(-b*x))"
    module = sg.Distribution(
        "stages", {"a": "positive", "b": "positive"}, (0, "oo"), pdf=pdf
    ).lambdify()

    def density(a):  # Of the sum of two exponentials, as a convolution.
        return mp.quad(lambda t: a * 2 * mp.exp(-a * t - 2 * (1.5 - t)), [0, 1.5])

    assert module.pdf(1.5, a=2 + gap, b=2) == pytest.approx(float(density(2 + gap)), rel=1e-10)
    score = precise_derivative(lambda a: mp.log(density(a)), 2 + gap)
    assert module.score_a(1.5, a=2 + gap, b=2) == pytest.approx(score, rel=1e-9)


@pytest.mark.parametrize("t", [0.0, 1e-20, -1e-9])
def test_a_tilted_uniform_at_no_tilt(t):
    module = sg.Distribution("d", {"t": "real"}, (0, 1), pdf="t*exp(t*x)/(exp(t) - 1)").lambdify()
    found = [f(0.3, t=t) for f in (module.pdf, module.cdf, module.score_t, module.pathwise_t)]
    assert found == pytest.approx([1, 0.3, 0.3 - 0.5, 0.3 * 0.7 / 2], rel=1e-8)
    with pytest.warns(module.AccuracyWarning, match="overflows"):
        module.quantile(0.3, t=900)


def test_a_quantile_function_at_its_singularity():
    ends = ("-1/s if s > 0 else -oo", "1/s if s > 0 else oo")
    tukey = sg.Distribution("d", {"s": [-1, 1]}, ends, quantile="(u^s - (1 - u)^s)/s").lambdify()
    u = stats.logistic.cdf(1)
    assert tukey.quantile(u, s=0) == pytest.approx(1, rel=1e-10)
    speed = (np.log(u) ** 2 - np.log1p(-u) ** 2) / 2
    assert tukey.pathwise_s(1, s=0) == pytest.approx(speed, rel=1e-9)


def test_a_heavy_tailed_count_samples_its_far_tail():
    pmf = "q^(x^b) - q^((x + 1)^b)"
    module = sg.Distribution("d", {"q": "unit", "b": "positive"}, pmf=pmf).lambdify()
    draws = module.sample(np.random.default_rng(0), 400_000, q=0.75, b=0.2)
    assert_follows(draws, lambda x: 1 - 0.75 ** ((x + 1) ** 0.2), [0, 100, 1e5, 1e6])
    assert module.score_b(0, q=0.75, b=0.2) == 0


def test_a_tail_in_which_the_square_of_x_overflows():
    t, point = module_of("student_t"), {"nu": 0.01, "mu": 0, "sigma": 1}
    with mp.workdps(30):
        z = 1 / (1 + mp.mpf(1e200) ** 2 / point["nu"])
        tail = float(mp.betainc(0.005, 0.5, 0, z, regularized=True) / 2)
    assert t.cdf(-1e200, **point) == pytest.approx(tail, rel=1e-11)
    assert t.quantile(tail, **point) == pytest.approx(-1e200, rel=1e-9)


def test_a_formula_that_rounding_spoils_says_so():
    gamma = module_of("gamma")
    assert gamma.score_rate(1e3 + 1, shape=1e3, rate=1) == pytest.approx(-1)
    nakagami = module_of("nakagami")
    with pytest.warns(nakagami.AccuracyWarning, match="score_m is accurate to only about"):
        nakagami.score_m(1 + 1e-7, m=1e13, omega=1)


def test_closed_forms_need_no_quadrature():
    assert not any("Density" in vars(module_of(name)) for name in ("pareto", "log_uniform"))
