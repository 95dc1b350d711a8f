"""Families built from others, against SciPy's distribution functions put together by hand."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symgrad as sg
from symgrad.families.combine.combinators import as_mixture, as_named
from symgrad.families.combine.laws import Named, read_law
from symgrad.families.derive.family import derive_family
from symgrad.models.reading.spec import read_spec
from tests.support import SPECS, assert_follows, assert_unbiased, at, precise_derivative, run, write

PATH = SPECS / "combined.toml"


@cache
def declarations():
    return read_spec(PATH).distributions


def family(name):
    return sg.Distribution._declared(declarations()[name])


def above(law, a):
    return lambda x: np.clip(1 - law.sf(x) / law.sf(a), 0, 1)


def quartic(b):
    return stats.gennorm(4, scale=b**-0.25)


def blend(w, first, second):
    return lambda x: w * first(x) + (1 - w) * second(x)


def step(place):
    return lambda x: 1.0 * (x >= place)


# The CDF at given parameters, a point, places to compare at, and the methods that apply in each.
ALL, WEIGHTS, MOVES = "ipa score mvd", "score mvd", "ipa mvd"
CASES = {
    "window": (
        lambda mu, sigma, a, b: stats.truncnorm((a - mu) / sigma, (b - mu) / sigma, mu, sigma).cdf,
        {"mu": (0.3, ALL), "sigma": (1.2, ALL), "a": (-0.5, MOVES), "b": (2.0, MOVES)},
        [-0.2, 0.5, 1.7],
    ),
    "gamma_tail": (
        lambda k, a: above(stats.gamma(k), a),
        {"k": (2.5, ALL), "a": (1.0, MOVES)},
        [1.2, 2, 4],
    ),
    "quartic_tail": (
        lambda b, a: above(quartic(b), a),
        {"b": (0.7, ALL), "a": (0.2, MOVES)},
        [0.3, 0.6, 1],
    ),
    "no_zeros": (lambda rate: above(stats.poisson(rate), 0), {"rate": (1.5, WEIGHTS)}, [1, 2, 4]),
    "unlike": (
        lambda w, t: blend(w, stats.uniform(0, t).cdf, stats.gamma(2, scale=1 / t).cdf),
        {"w": (0.7, ALL), "t": (0.8, MOVES)},
        [0.3, 0.7, 3],
    ),
    "halves": (
        lambda w, m: blend(w, above(stats.norm(m), 0), quartic(1).cdf),
        {"w": (0.4, ALL), "m": (0.3, ALL)},
        [-0.5, 0.4, 1.5],
    ),
    "extra_zeros": (
        lambda w, rate: blend(w, step(0), stats.poisson(rate).cdf),
        {"w": (0.3, WEIGHTS), "rate": (2.0, WEIGHTS)},
        [0, 1, 3],
    ),
    "three_ways": (
        lambda p, q: lambda x: p * (x >= 0) + q * (x >= 1) + (1 - p - q) * (x >= 2),
        {"p": (0.2, WEIGHTS), "q": (0.5, WEIGHTS)},
        [0, 1, 2],
    ),
    "prizes": (
        lambda p, c: blend(p, step(-0.5), step(c)),
        {"p": (0.3, WEIGHTS), "c": (1.5, "ipa")},
        [-1, 0, 2],
    ),
    "reflected": (
        lambda mu, s: stats.weibull_max(2, mu, s).cdf,
        {"mu": (1.0, MOVES), "s": (1.5, ALL)},
        [-1.5, 0, 0.7],
    ),
    "log_gamma": (lambda k: stats.loggamma(k).cdf, {"k": (0.6, ALL)}, [-3, -0.5, 1]),
    "shifted_count": (
        lambda rate: lambda x: stats.poisson(rate).sf(np.ceil(2 - x)),
        {"rate": (2.0, WEIGHTS)},
        [-1, 1, 2],
    ),
    "censored": (
        lambda rate, c: lambda x: np.where(x >= c, 1, stats.expon(scale=1 / rate).cdf(x)),
        {"rate": (0.8, ALL), "c": (1.5, "ipa")},
        [0.2, 1, 2],
    ),
    "waiting": (
        lambda w, rate: blend(w, step(0), stats.expon(scale=1 / rate).cdf),
        {"w": (0.3, ALL), "rate": (1.5, ALL)},
        [0, 0.4, 2],
    ),
    "crossing_atoms": (
        lambda theta: blend(0.75, step(theta), step(-theta)),
        {"theta": (-0.4, "ipa")},
        [-1, 0, 1],
    ),
    "scaled_normal": (
        lambda theta: stats.norm(0, abs(theta)).cdf,
        {"theta": (-0.7, ALL)},
        [-1, 0.1, 0.6],
    ),
}


def payoff(x):
    return np.tanh(x - 0.5)


def payoff_slope(x):
    return 1 - payoff(x) ** 2


def gradient_of(cdf_at, point, name):
    """Summation by parts on a fine grid, and a difference in the parameter."""
    x, step = np.arange(-600_000, 700_000) * 2e-5 + 1e-9, 2e-3
    up, down = (cdf_at(**point | {name: point[name] + s})(x) for s in (step, -step))
    return -np.sum((up - down)[:-1] * np.diff(payoff(x))) / (2 * step)


@pytest.mark.parametrize("name", CASES)
def test_the_law_and_every_gradient(name):
    cdf_at, parameters, x = CASES[name]
    module, x = family(name).lambdify(), np.array(x, dtype=float)
    point = {parameter: value for parameter, (value, _) in parameters.items()}
    cdf = cdf_at(**point)
    assert module.cdf(x, **point) == pytest.approx(cdf(x), rel=1e-9)
    assert module.sf(x, **point) == pytest.approx(1 - cdf(x), rel=1e-9, abs=1e-15)
    assert_follows(module.sample(np.random.default_rng(0), 10**5, **point), cdf, x)
    for parameter, (_, methods) in parameters.items():
        truth = gradient_of(cdf_at, point, parameter)
        for method in ("ipa", "score", "mvd"):
            options = {"method": method, "samples": 600_000, "seed": 0, "wrt": parameter}
            if method in methods:
                found = module.gradient(payoff, point, dh=payoff_slope, **options)[parameter]
                assert_unbiased(found, truth)
            elif name != "reflected":  # There the density vanishes at the end that moves.
                with pytest.raises(ValueError, match=f"no {method} estimator"):
                    module.gradient(payoff, point, dh=payoff_slope, **options)


@pytest.mark.parametrize("name", ["waiting", "crossing_atoms", "prizes"])
def test_verify_checks_laws_with_atoms(name):
    checks = (
        family(name).verify(dict(zip(family(name).parameters, (0.4, 1.3), strict=False))).checks
    )
    assert all(check.passed for check in checks)
    assert {"pmf", "pathwise", "sampler fit"} <= {check.name for check in checks}


@pytest.mark.parametrize(
    ("name", "point", "x", "log_sf"),
    [
        ("gamma_tail", {"k": 2.5, "a": 900.0}, 901.0, lambda x: mp.log(mp.gammainc(2.5, x))),
        ("late_failure", {"k": 2.0, "a": 40.0}, 40.01, lambda x: -(x**2)),
        ("quartic_tail", {"b": 1.0, "a": 9.0}, 9.0002, lambda x: mp.log(mp.gammainc(0.25, x**4))),
    ],
)
def test_truncation_far_beyond_where_the_tail_underflows(name, point, x, log_sf):
    module, a = family(name).lambdify(), point["a"]
    with mp.workdps(50):
        sf = float(mp.exp(log_sf(mp.mpf(x)) - log_sf(mp.mpf(a))))
    assert module.sf(x, **point) == pytest.approx(sf, rel=1e-9)
    assert module.quantile(1 - sf, **point) == pytest.approx(x, rel=1e-12)
    speed = precise_derivative(log_sf, a) / precise_derivative(log_sf, x)
    assert module.pathwise_a(x, **point) == pytest.approx(speed, rel=1e-8)
    assert_follows(module.sample(np.random.default_rng(0), 10**5, **point), lambda _: [1 - sf], [x])


@pytest.mark.parametrize(
    ("inner", "a", "median"),
    [("exponential(rate=1)", 1e3, 1e3 + np.log(2)), ("cauchy(0, 1)", 1e12, 2e12)],
)
def test_closed_forms_that_fail_in_a_far_tail_are_not_used(inner, a, median):
    law = f"truncated({inner}, low=a, high=1e20*a)"
    module = sg.Distribution("d", {"a": "positive"}, law=law).lambdify()
    assert module.quantile(0.5, a=a) == pytest.approx(median, rel=1e-11)


@pytest.mark.filterwarnings("ignore:gradient in a")
def test_a_bound_outside_the_support_has_no_effect():
    module, point = family("gamma_tail").lambdify(), {"k": 0.5, "a": -1.0}
    assert module.cdf(0.3, **point) == pytest.approx(stats.gamma.cdf(0.3, 0.5), rel=1e-10)
    for method in ("ipa", "score", "mvd"):
        found = module.gradient(
            payoff, point, dh=payoff_slope, method=method, samples=100, seed=0, wrt="a"
        )
        assert found["a"]["value"] == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_truncating_a_family_known_only_by_its_quantile_function():
    module, law = family("tukey_part").lambdify(), stats.tukeylambda(0.4)
    x = np.array([-0.3, 0.5, 1.8])
    assert module.cdf(x, s=0.4, a=-0.6) == pytest.approx(above(law, -0.6)(x), rel=1e-9)
    speed = law.pdf(-0.6) * law.sf(x) / (law.sf(-0.6) * law.pdf(x))
    assert module.pathwise_a(x, s=0.4, a=-0.6) == pytest.approx(speed, rel=1e-8)


def test_atoms_that_cross_keep_their_gradient_where_they_meet():
    module = family("crossing_atoms").lambdify()
    found = module.gradient(np.exp, {"theta": 0}, dh=np.exp, method="ipa", samples=100, seed=0)
    assert found["theta"]["value"] == pytest.approx(3 / 4 - 1 / 4)
    with pytest.raises(ValueError, match="theta is 0, which leaves a point mass"):
        family("scaled_normal").lambdify().pdf(1, theta=0)


def test_formulas_of_a_law_with_atoms():
    waiting, point = family("waiting"), {"w": 0.3, "rate": 1.5}
    assert waiting.atoms == {0: sp.Symbol("w")}
    assert at(waiting.score("w"), x=0, **point) == pytest.approx(1 / 0.3)
    assert at(waiting.pathwise("w"), x=2, **point) == pytest.approx(-1 / (0.7 * 1.5))


def test_a_law_from_python_may_use_other_distributions():
    inner = sg.Distribution("ramp", {"t": "positive"}, (0, "t"), pdf="2*x/t^2")
    upper = sg.Distribution(
        "upper", {"t": [1, "oo"]}, law="truncated(ramp(t), low=1)", using=[inner]
    )
    assert upper.lambdify().cdf(2, t=3) == pytest.approx(3 / 8)


def test_as_named_and_as_mixture_serve_models():
    theta = sp.Symbol("theta", real=True)
    text = "truncated(mixture([theta, 1 - theta], [dirac(1), exponential(rate=2)]), low=0.5)"
    named = as_named(read_law(text, {"theta": theta}, {}))
    mixture = as_mixture(named)
    share = 0.3 / (0.3 + 0.7 * np.exp(-1))
    assert [at(weight, theta=0.3) for weight in mixture.weights] == pytest.approx(
        [share, 1 - share]
    )
    assert [derive_family(law.declaration).family.kind for law in mixture.laws] == [
        "point mass",
        "continuous",
    ]
    assert as_mixture(Named(declarations()["unlike"], (theta, theta))) is None
    counts = as_named(
        read_law("truncated(poisson(theta), low=0.5, high=3.5)", {"theta": theta}, {})
    )
    values = {
        s.name: at(a, theta=2) for s, a in zip(counts.declaration.symbols, counts.args, strict=True)
    }
    found = sg.Distribution._declared(counts.declaration).lambdify().pmf([0, 1, 2, 3, 4], **values)
    assert found == pytest.approx(np.array([0, 2, 2, 4 / 3, 0]) / (16 / 3))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('law = "mixture([a, a], [normal(0, 1), normal(1, 1)])"', "weights sum to 2*a"),
        ('law = "mixture([a, 1 - a], [poisson(1), normal(1, 1)])"', "model's input"),
        ('law = "normal(a, 1)^2"', "not monotone"),
        ('law = "1/normal(a, 1)"', "not monotone"),
        ('law = "log(normal(a, 1))"', "not a real number"),
        ('law = "poisson(a)/2"', "reflected or shifted"),
        ('law = "truncated(normal(a, 1), low=2, high=1)"', "no probability"),
        ('law = "truncated(poisson(1), low=a)"', "whole number"),
        ('law = "normal(a, -1)"', "sigma = -1 is outside its domain"),
        ('law = "normal(a, 1, size=2)"', "one scalar"),
        ('law = "nromal(a, 1)"', "Did you mean 'normal'"),
        ('law = "normal(a, 1)"\npdf = "1"', "Remove pdf"),
        ('cdf = "(x >= 0)*a + (x >= 1)"', "ends at 1."),
        ('cdf = "(x >= 0)*(1 + a) - (x >= 1)*a"', "decreasing at x = 1"),
    ],
)
def test_what_cannot_be_built_is_refused(tmp_path, line, message):
    result = run(
        "derive", write(tmp_path, '[distributions.d]\nparameters = { a = "unit" }\n' + line)
    )
    assert result.exit_code == 2
    assert message in " ".join(result.stderr.split())


def test_an_argument_is_checked_against_the_inner_domain_at_run_time():
    module = sg.Distribution("d", {"s": "real"}, law="normal(0, s - 1)").lambdify()
    with pytest.raises(ValueError, match="sigma = s - 1 is outside its domain"):
        module.pdf(0, s=0.5)
