"""Right formulas that floating point finds hard, and the higher functions."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symgrad as sg
from symgrad.formula.evaluate import mp_special
from symgrad.formula.precision import mp
from tests.support import Z_LIMIT, run, run_json, slope_of

P, TWO = "positive", {"a": "positive", "b": "positive"}
JONES_FADDY = (
    "(1 + x/sqrt(a + b + x^2))^(a + 1/2) * (1 - x/sqrt(a + b + x^2))^(b + 1/2)"
    " / (2^(a + b - 1)*beta(a, b)*sqrt(a + b))"
)
NIG = "a*besselk(1, a*sqrt(1 + x^2))/(pi*sqrt(1 + x^2))*exp(sqrt(a^2 - b^2) + b*x)"
# The declaration, and SciPy's law at a and b.
LAWS = {
    "Jones-Faddy": ({"pdf": JONES_FADDY}, stats.jf_skew_t),
    "normal-inverse Gaussian": (
        {"parameters": {"a": P, "b": ("-a", "a")}, "pdf": NIG},
        stats.norminvgauss,
    ),
    "trapezoid": (
        {
            "parameters": {"b": "unit", "a": ("b", 1)},
            "support": (0, 1),
            "pdf": "2/(1 + a - b)*min(x/b, 1, (1 - x)/(1 - a))",
        },
        lambda a, b: stats.trapezoid(b, a),
    ),
    "erfc of a negative argument": (
        {"pdf": "b/(2*a)*exp(1/(2*a^2) - b*x/a)*erfc(-(b*x - 1/a)/sqrt(2))"},
        lambda a, b: stats.exponnorm(a, scale=1 / b),
    ),
    "heavy-tailed count": (
        {"pmf": "binomial(x + 2, x)*beta(a + 3, b + x)/beta(a, b)"},
        lambda a, b: stats.betanbinom(3, a, b),
    ),
    "zeta": (
        {"support": (1, "oo"), "pmf": "x^(-1 - a - b)/zeta(1 + a + b)"},
        lambda a, b: stats.zipf(1 + a + b),
    ),
    "Owen's T": ({"cdf": "Phi(x/b) - 2*owens_t(x/b, a)"}, lambda a, b: stats.skewnorm(a, scale=b)),
    "2F1": (
        {"support": (0, 1), "pdf": "x^(a - 1)/(1 + x)^b*a/hyp2f1(b, a, a + 1, -1)"},
        lambda a, b: stats.gausshyper(a, 1, b, 1),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_it_agrees_with_scipy_and_so_does_its_score(name):
    declared, law = LAWS[name]
    module = sg.Distribution("hard", **{"parameters": TWO, **declared}).lambdify()
    x, log = law(0.8, 0.4).ppf([0.02, 0.4, 0.9]), "logpmf" if "pmf" in declared else "logpdf"
    for function in (log, "cdf"):
        found = getattr(module, function)(x, a=0.8, b=0.4)
        np.testing.assert_allclose(found, getattr(law(0.8, 0.4), function)(x), rtol=1e-7)
    above, below = (getattr(law(0.8 + step, 0.4), log)(x) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(module.score_a(x, a=0.8, b=0.4), (above - below) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize(
    ("pmf", "sf"),
    [
        (
            "binomial(2*x, x)/(4^x*(2*x - 1))",
            lambda k: mpmath.binomial(2 * k, k) / mpmath.mpf(4) ** k,
        ),
        ("(3/(2 + x))^a - (3/(3 + x))^a", lambda k: (3 / (3 + k)) ** 0.4),
        ("a*gamma(x - a)/(gamma(1 - a)*factorial(x))", lambda k: abs(mpmath.binomial(0.4 - 1, k))),
    ],
)
def test_a_heavy_tail_whose_terms_cancel(pmf, sf):
    module = sg.Distribution("heavy", {"a": "unit"}, (1, "oo"), pmf=pmf).lambdify()
    for k in (3, 10**4, 10**12):
        with mpmath.workdps(40):
            assert module.sf(k, a=0.4) == pytest.approx(float(sf(k)), rel=1e-7)


def test_a_right_formula_that_floats_cannot_follow_is_not_blamed():
    declared = {"parameters": {"h": (3, 9)}, "support": ("1 - 1/h", 1)}
    with pytest.raises(sg.InputError, match="the formula is a distribution"):
        sg.Distribution(
            "kappa", **declared, pdf="(1 - sqrt(h*(1 - x)))^(1/h - 1)/(2*sqrt(h*(1 - x)))"
        )
    with pytest.raises(sg.InputError, match=r"integrates to 1\.9"):
        sg.Distribution("kappa", **declared, pdf="(1 - sqrt(h*(1 - x)))^(1/h - 1)/sqrt(h*(1 - x))")


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("zeta(2 + X, 1.5)", lambda x: mpmath.zeta(2 + x, 1.5)),
        ("zeta(1.01, 1 + X)", lambda x: mpmath.zeta(1.01, 1 + x)),
        ("polygamma(2, 1 + X)", lambda x: mpmath.psi(2, 1 + x)),
        ("lambertw(X)", mpmath.lambertw),
        ("expi(X) + expn(2, X)", lambda x: mpmath.ei(x) + mpmath.expint(2, x)),
        ("besselj(1.5, X)", lambda x: mpmath.besselj(1.5, x)),
        (
            "hyp1f1(0.5, 1.5, X)*hyp2f1(1, 2, 2.5, -X)",
            lambda x: mpmath.hyp1f1(0.5, 1.5, x) * mpmath.hyp2f1(1, 2, 2.5, -x),
        ),
        ("owens_t(X, 2*X)", lambda x: special.owens_t(float(x), 2 * float(x))),
    ],
)
def test_a_higher_function_in_a_model(formula, function):
    model = sg.Model({"theta": 0.5}, {"X": "uniform(theta, theta + 1)"}, {"y": formula})
    found, exact = slope_of(model.estimate(samples=20_000)), float(function(1.5) - function(0.5))
    assert abs(found["value"] - exact) < Z_LIMIT * found["stderr"] + 1e-9 < 0.05 * abs(exact)


def test_sympys_own_higher_functions_are_taken():
    x, a = sp.symbols("x a")
    pdf = sp.exp(a * x) / sp.hyper([1], [2], a)
    family = sg.Distribution("tilted", {"a": P}, (0, 1), pdf=pdf)
    assert family.lambdify().cdf(0.5, a=2) == pytest.approx(np.expm1(1) / np.expm1(2))


@pytest.mark.parametrize(("order", "z"), [(0, 0.01), (1, 7.3), (4, 55)])
def test_besselk_at_a_whole_order(order, z):
    found = mp_special.besselk(mp.mpf(order), mp.mpf(z))
    assert float(found) / special.kv(order, z) == pytest.approx(1, 1e-13)


@pytest.mark.parametrize(
    ("h", "a"), [(0, 1), (0.3, -0.2), (-2, 7), (9, 0.5), (20, 0.9), (30, 1e-3)]
)
def test_owens_t(h, a):
    found = mp_special.owens_t(mp.mpf(h), mp.mpf(a))
    assert float(found) / special.owens_t(h, a) == pytest.approx(1, 1e-11)


def test_a_pathwise_derivative_keeps_its_digits_beside_the_centre():
    x = np.array([-1e-14, 1e-9, 1e-6])
    score = (special.digamma(2) - special.digamma(1.5) - 1 / 3) / 2  # At 0, where nu is 3.
    for points in (x, np.resize(x, 3000)):
        found = sg.load("student_t").lambdify().pathwise_nu(points, nu=3.0, mu=0, sigma=1)
        np.testing.assert_allclose(found, -score * points, rtol=1e-9)


@pytest.mark.slow
def test_a_quantile_family_is_shown_in_u_and_has_a_weak_derivative():
    quantile = "b*(u^a - (1 - u)^a)/a + u"
    options = ["--quantile", quantile, "--parameter", "a=positive", "--parameter", "b=0:oo"]
    shown = run("derive", *options).output
    assert "pdf = 1/(b*(u^(a - 1) + (1 - u)^(a - 1)) + 1)" in shown
    assert shown.count("cdf(x, a, b)") == 1
    module = sg.Distribution("tukey", TWO, quantile=quantile).lambdify()
    for a in (0.6, 2.5):  # The density at the ends is 0 for one, and not for the other.
        found = module.gradient(
            np.square, {"a": a, "b": 1}, method="mvd", samples=20_000, seed=0, wrt=["b"]
        )["b"]
        exact = mpmath.quad(lambda u, a=a: 2 * (t := (u**a - (1 - u) ** a) / a) * (t + u), [0, 1])
        assert abs(found["value"] - exact) < Z_LIMIT * found["stderr"] < 0.05 * exact


def test_a_family_on_the_command_line(tmp_path):
    options = ["--pdf", r"f(t) = a e^{-at}", "--parameter", "a=positive", "--support", "0:oo"]
    derived = run_json("derive", *options)["distributions"]["custom"]
    assert "a*exp(-a*x)" in str(derived["read"]["pdf"])
    assert run("generate", *options, "--name", "wait", "-o", tmp_path).exit_code == 0
    assert (tmp_path / "wait.py").exists()
    assert run_json("verify", *options, "-n", 20_000)["passed"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "name a spec file"),
        (["--parameter", "a=positive"], "no formula"),
        (["--pdf", "exp(-x)", "--support", "0,oo"], "LOW:HIGH"),
        (["--pdf", "exp(-a*x)", "--support", "0:oo"], "the command line: pdf: unknown name 'a'"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    result = run("derive", *options)
    assert result.exit_code == 2 and cause in result.output
