"""Models on which some method is biased in a way that is easy to miss, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import symgrad as sg
from tests.support import Z_LIMIT, assert_unbiased, precise_derivative, slope_of

METHODS = ("ipa", "score", "mvd", "glr", "spa", "ipa+score", "ipa+mvd", "auto")
NORMAL, UNIT, EXPONENTIAL = (
    {"X": "normal(0, 1)"},
    {"X": "uniform(0, 1)"},
    {"X": "exponential(rate=1)"},
)
PAIR = {"X": "normal(theta, 1)", "Y": "normal(1, 1)"}
pdf, cdf, exp = stats.norm.pdf, stats.norm.cdf, math.exp


def slope(mean, at):
    return (8 * (mean(at + 1e-3) - mean(at - 1e-3)) - (mean(at + 2e-3) - mean(at - 2e-3))) / 12e-3


def compound(t):
    return sum(stats.poisson.pmf(n, 2) * stats.gamma.sf(t, n) for n in range(1, 40))


# theta, inputs, output, the gradient, methods that must answer, and methods that must refuse.
CASES = {
    "not monotone": (0.8, NORMAL, "X^2 < theta", pdf(0.8**0.5) / 0.8**0.5, "spa", "ipa score glr"),
    "two thresholds": (1.0, NORMAL, "-0.5 < X < theta", pdf(1), "glr spa", "ipa"),
    "one threshold twice": (
        0.7,
        EXPONENTIAL,
        "(X > theta) + (log(X) >= log(theta))",
        -2 * exp(-0.7),
        "spa glr",
        "ipa",
    ),
    "thresholds that meet": (
        0.7,
        EXPONENTIAL,
        "(X > theta)*(X^3 > theta^3)",
        -exp(-0.7),
        "spa",
        "ipa",
    ),
    "floor": (
        1.5,
        EXPONENTIAL,
        "floor(theta*X)",
        slope(lambda t: 1 / math.expm1(1 / t), 1.5),
        "glr spa",
        "ipa score",
    ),
    "sawtooth": (0.3, EXPONENTIAL, "X - floor(X) < theta", exp(-0.3) / (1 - exp(-1)), "spa", "ipa"),
    "wave": (
        0.3,
        {"X": "uniform(0, 6*pi)"},
        "sin(X) < theta",
        1 / math.pi / math.sqrt(0.91),
        "spa",
        "ipa glr",
    ),
    "no inverse": (
        2.0,
        NORMAL,
        "X + exp(X) < theta",
        pdf(0.442854401) / (1 + exp(0.442854401)),
        "glr spa",
        "ipa",
    ),
    "three roots": (
        0.2,
        NORMAL,
        "X^3 - X < theta",
        sum(pdf(x) / abs(3 * x * x - 1) for x in np.roots([1, 0, -1, -0.2])),
        "spa",
        "ipa glr",
    ),
    "two roots with no formula": (
        0.3,
        EXPONENTIAL,
        "X*exp(-X) < theta",
        sum(1 / abs(1 + special.lambertw(-0.3, k).real) for k in (0, -1)),
        "spa",
        "ipa glr",
    ),
    "equal to a maximum": (
        0.0,
        {"X": "normal(theta, 1)", "Y": "normal(0, 1)"},
        "X == max(X, Y)",
        pdf(0) / 2**0.5,
        "score spa glr",
        "ipa",
    ),
    "equal to a minimum": (
        2.0,
        EXPONENTIAL,
        "min(X, theta) != X",
        -exp(-2),
        "spa glr",
        "ipa score",
    ),
    "equal to its size": (
        0.0,
        {"X": "normal(theta, 1)"},
        "sqrt(X^2) == X",
        pdf(0),
        "score spa",
        "ipa",
    ),
    "equal by a count": (
        0.0,
        {"B": "bernoulli(0.5)", "X": "normal(theta, 1)"},
        "B*max(X, 0) == X",
        pdf(0) / 2,
        "score spa",
        "ipa",
    ),
    "jump in a later law": (
        0.5,
        {**UNIT, "Y": "uniform(0, 1 + (X > theta))"},
        "Y < X",
        0.25,
        "spa",
        "ipa",
    ),
    "threshold that touches another": (
        0.3,
        {"X": "normal(theta, 1)"},
        "theta + ((X < 0) >= sqrt(1 + X^2))",
        1.0,
        "spa",
        "",
    ),
    "sign of a product": (0.5, PAIR, "X*Y > 0", pdf(0.5) * (2 * cdf(1) - 1), "score spa", "ipa"),
    "product that is not written as one": (
        0.5,
        PAIR,
        "(X*Y > X) + (X > 0)*(Y > 0)",
        pdf(0.5) * cdf(1),
        "score spa",
        "ipa",
    ),
    "jump on one sheet only": (
        0.5,
        PAIR,
        "Y*(exp(X*Y) > 1)",
        pdf(0.5) * (2 * pdf(1) + 2 * cdf(1) - 1),
        "score",
        "ipa",
    ),
    "triple root": (0.5, PAIR, "X^2*min(X, 2) > 0", pdf(0.5), "score spa", "ipa"),
    "two formulas for one root": (0.5, PAIR, "X^3 > min(theta, 0)", pdf(0.5), "spa", "ipa"),
    "hidden jump": (
        0.3,
        NORMAL,
        "(X - theta)/abs(X - theta)",
        -2 * pdf(0.3),
        "glr",
        "ipa score mvd",
    ),
    "arctangent jump": (
        0.0,
        {"X": "normal(theta, 1)"},
        "atan(1/X)",
        integrate.quad(lambda x: 2 * x * math.atan(1 / x) * pdf(x), 0, 12)[0],
        "score mvd",
        "ipa",
    ),
    "rare branch": (
        0.5,
        {"B": "bernoulli(0.001)", **UNIT},
        "theta*X + 1000*B*(X > theta)",
        -0.5,
        "",
        "ipa score",
    ),
    "continuous choice": (0.4, UNIT, "X if X > theta else theta", 0.4, "ipa", ""),
    "equal to an atom": (0.4, NORMAL, "max(X - theta, 0) == 0", pdf(0.4), "spa glr", "ipa"),
    "moving support": (2.0, {"X": "uniform(0, theta)"}, "X^2", 4 / 3, "ipa score mvd", ""),
    "moving end and a jump": (
        1.0,
        {"X": "pareto(3, theta)"},
        "X > 2",
        3 / 8,
        "score mvd glr spa",
        "ipa",
    ),
    "both ends": (1.0, {"X": "uniform(theta, 3*theta)"}, "X < 2", -1.0, "score mvd glr spa", "ipa"),
    "law of a law": (
        1.5,
        {"X": "exponential(scale=theta)", "N": "poisson(X)"},
        "N^2",
        1 + 4 * 1.5,
        "score ipa+score ipa+mvd",
        "ipa",
    ),
    "jump in a law": (
        0.2,
        {**NORMAL, "Y": "normal(3*(X > theta), 1)"},
        "Y",
        -3 * pdf(0.2),
        "spa glr",
        "ipa score",
    ),
    "hybrid": (
        0.4,
        {"B": "bernoulli(theta)", "X": "exponential(scale=theta)"},
        "B*X",
        0.8,
        "ipa+score",
        "ipa",
    ),
    "slope that may vanish": (
        0.5,
        {**EXPONENTIAL, "B": "bernoulli(0.5)", "Y": "exponential(rate=1)"},
        "X + B*Y > theta",
        -0.75 * exp(-0.5),
        "spa glr",
        "ipa",
    ),
    "sum of no terms": (
        1.5,
        {"N": "poisson(2)", "X": "gamma(N, rate=1)"},
        "X > theta",
        slope(compound, 1.5),
        "spa",
        "ipa",
    ),
    "weight not integrable": (
        1.0,
        {**EXPONENTIAL, "Y": "exponential(rate=1)"},
        "X*Y < theta",
        0.2277877455,
        "spa",
        "ipa",
    ),
    "density infinite at an end": (
        0.5,
        {"X": "gamma(0.5, rate=1)"},
        "X < theta",
        stats.gamma.pdf(0.5, 0.5),
        "spa",
        "ipa",
    ),
    "tabulated shape": (
        2.5,
        {"X": "gamma(theta, rate=1)"},
        "X > 2",
        slope(lambda a: stats.gamma.sf(2, a), 2.5),
        "score mvd glr spa",
        "ipa",
    ),
    "root of a kink": (0.3, UNIT, "sqrt(max(X - theta, 0))^3", -(0.7**1.5), "ipa", ""),
    "far-apart mixture": (
        0.3,
        {"X": "mixture([theta, 1 - theta], [normal(-5, 1), normal(5, 1)])"},
        "X",
        -10,
        "score mvd",
        "ipa",
    ),
    "moving atom": (
        0.6,
        {"X": "mixture([0.3, 0.7], [dirac(theta), uniform(0, 1)])"},
        "X^2",
        0.36,
        "ipa",
        "",
    ),
    "categorical": (
        0.2,
        {"X": "categorical([theta, 0.5, 0.5 - theta], values=[1, 2, 7])"},
        "X",
        -6,
        "score mvd",
        "ipa",
    ),
    "truncation": (
        0.5,
        {"X": "truncated(normal(0, 1), low=theta)"},
        "X",
        slope(lambda t: pdf(t) / cdf(-t), 0.5),
        "ipa score mvd",
        "",
    ),
    "dirichlet": (2.0, {"X": "dirichlet([theta, 1, 3])"}, "X[1]", 4 / 36, "ipa score", ""),
    "normal vector": (
        0.4,
        {"X": "multivariate_normal([0, 0], [[1, theta], [theta, 1]])"},
        "min(X) > 0",
        1 / (2 * math.pi * math.sqrt(0.84)),
        "score spa",
        "ipa",
    ),
    "rate at its boundary": (0.0, {"X": "poisson(theta)"}, "X^2 + 3", 1.0, "mvd", "ipa score"),
    "own copula": (
        2.0,
        {"X": "archimedean((1 + t)^(-1/theta), t, gamma(1/theta, rate=1), size=2)"},
        "max(X) < 0.5",
        precise_derivative(lambda t: (2 * 2**t - 1) ** (-1 / t), 2),
        "glr spa",
        "ipa",
    ),
    "many inputs": (
        1.0,
        {"X": "exponential(scale=theta, size=40)"},
        "sum(X) > 42",
        stats.gamma.pdf(42, 40) * 42,
        "score mvd glr spa",
        "ipa",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_method_is_right_or_refuses(name):
    theta, inputs, output, truth, answer, refuse = CASES[name]
    model, precise = sg.Model({"theta": theta}, inputs, {"y": output}), False
    for method in METHODS:
        try:
            entry = slope_of(model.estimate(samples=100_000, seed=3, method=method))
        except sg.NotApplicableError as error:
            assert method not in [*answer.split(), "auto"], error
            continue
        assert method not in refuse.split()
        assert abs(entry["value"] - truth) <= Z_LIMIT * entry["stderr"] + 1e-6, method
        precise |= Z_LIMIT * entry["stderr"] < 0.05 * abs(truth)
    assert precise or name == "rare branch"


def warnings_of(theta, inputs, output, method="auto", samples=20_000):
    model = sg.Model({"theta": theta}, inputs, {"y": output})
    return " ".join(model.estimate(samples=samples, method=method).warnings)


@pytest.mark.parametrize(
    ("theta", "inputs", "output", "method", "words"),
    [
        (0, {"X": "normal(theta, 1)"}, "X > 3.6", "score", "terms are non-zero"),
        (0, {"X": "normal(theta, 1)"}, "X > -9", "score", "samples are equal"),
        (3.0, {"X": "lognormal(0, theta)"}, "X", "score", "carry the variance"),
        (2.0, {"X": "normal(theta, 1)"}, "sqrt(X)", "score", "not finite"),
        (1.0, {"X": "pareto(0.8, theta)"}, "X", "score", "mean may not exist"),
        (0.3, UNIT, "sqrt(max(X - theta, 0))", "ipa", "carry the variance"),
        (0.005, {"X": "gamma(theta, rate=1)"}, "X", "ipa", "underflows to 0"),
        (3.0, {"N": "poisson(3)"}, "min(N, theta)", "ipa", "kink"),
        (1.0, UNIT, "X < theta", "spa", "kink"),
        (0.5, NORMAL, "theta*X + tanh(1e7*(X - theta))", "ipa", "nearly a step"),
        (0.5, NORMAL, "theta*X + min(max(1e7*(X - theta), 0), 1)", "auto", "in the audit"),
        (0.1, {"X": "beta(2, theta)"}, "X < 1", "score", "by rounding alone"),
        (0.5, NORMAL, "sin(X - theta)/(X - theta)", "ipa", "validity is undecided"),
    ],
)
def test_a_doubtful_estimate_warns(theta, inputs, output, method, words):
    assert words in warnings_of(theta, inputs, output, method)


def test_a_sound_estimate_does_not_warn():
    assert not warnings_of(2.5, {"N": "poisson(3)"}, "min(N, theta) + (N < theta)")


def test_a_tie_at_a_moving_threshold_has_no_derivative():
    with pytest.raises(sg.NotApplicableError, match="met exactly"):
        warnings_of(3.0, {"N": "poisson(3)"}, "N <= theta")


def test_auto_avoids_ipa_across_far_apart_modes():
    density = "(theta*exp(-(x + 5)^2/2) + (1 - theta)*exp(-(x - 5)^2/2))/sqrt(2*pi)"
    law = sg.Distribution("two_modes", {"theta": "unit"}, ("-oo", "oo"), pdf=density)
    model = sg.Model({"theta": 0.3}, {"X": law}, {"y": "X"})
    assert "hardly ever occur" in " ".join(model.estimate(samples=20_000, method="ipa").warnings)
    entry = slope_of(model.estimate(samples=100_000))
    assert entry["method"] != "ipa"
    assert abs(entry["value"] + 10) < Z_LIMIT * entry["stderr"] < 0.5


def test_an_estimator_is_derived_again_where_its_analysis_ends():
    estimator = sg.Model({"theta": 1.0}, EXPONENTIAL, {"y": "theta*X > -1"}).estimator("ipa")
    assert slope_of(estimator.run({"theta": 3}, samples=100))["value"] == 0
    with pytest.raises(sg.NotApplicableError, match="jumps at"):
        estimator.run({"theta": -1}, samples=100)


def test_a_count_has_no_derivative():
    model = sg.Model({"n": 5, "theta": 0.3}, {"X": "binomial(n, theta)"}, {"y": "X"})
    with pytest.raises(sg.NotApplicableError, match="whole number"):
        model.estimate(samples=1000)
    assert slope_of(model.estimate(samples=1000, wrt="theta"))["value"] == pytest.approx(5)


def test_a_root_that_algebra_invents_is_not_counted():
    model = sg.Model(
        {"theta": 0.5}, {"Y": "uniform(0, 1)", "X": "uniform(0, 9)"}, {"y": "sqrt(X) + Y < theta"}
    )
    assert_unbiased(slope_of(model.estimate(samples=100_000, method="spa")), 0.25 / 9)


def test_mvd_refuses_a_numerical_split_for_each_sample():
    model = sg.Model(
        {"theta": 2.0}, {**EXPONENTIAL, "Y": "weibull(theta + X, 1)"}, {"y": "Y < 0.5"}
    )
    with pytest.raises(sg.NotApplicableError, match="anew for each sample"):
        model.estimate(method="mvd")


@pytest.mark.parametrize("output", ["X > a and X > b", "(X > a) + (X > b)", "floor(X) + (X > a)"])
def test_thresholds_that_coincide_at_this_value_only_are_refused(output):
    estimator = sg.Model({"a": 1.5, "b": 1}, NORMAL, {"y": output}).estimator("spa", wrt="a")
    assert_unbiased(slope_of(estimator.run(samples=1000), "y", "a"), -pdf(1.5))
    with pytest.raises(sg.NotApplicableError, match="coincides"):
        estimator.run({"a": 1}, samples=1000)


def test_a_threshold_of_many_pieces_that_may_meet_is_left_to_replays():
    """Its exact terms would take minutes to write. The law of the deviations scales with b."""
    inputs, outputs = {"Z": "normal(0, b, size=8)"}, {"y": "max(abs(Z - mean(Z))) > 2"}
    draws = np.random.default_rng(0).standard_normal((2_000_000, 8))
    widest = np.abs(draws - draws.mean(axis=1, keepdims=True)).max(axis=1)
    truth = np.mean((widest > 2) * ((draws**2).sum(axis=1) - 8))
    found = sg.Model({"b": 1.0}, inputs, outputs).estimate(samples=400_000)
    assert_unbiased(found["outputs"]["y"]["gradient"]["b"], truth)


def test_a_jump_at_the_pole_of_a_cube_root():
    model = sg.Model({"theta": 0.5}, NORMAL, {"y": "1/cbrt(theta + X) > 0"})
    assert_unbiased(slope_of(model.estimate(samples=100_000, method="spa")), stats.norm.pdf(0.5))


def test_a_power_of_a_square_under_a_swap():
    """SymPy takes the absolute value of the swapped draw, whose sign it does not know."""
    inputs = {"X": "lognormal(theta, 0.2)", "N": "bernoulli(theta)"}
    model = sg.Model({"theta": 0.5}, inputs, {"y": "((X*N)^2)^1.5"})
    found = slope_of(model.estimate(samples=200_000, method="mvd"))
    assert_unbiased(found, 2.5 * math.exp(1.5 + 0.18))
