"""More models of each kind that can lose a term, against closed forms."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import symgrad as sg
from tests.support import Z_LIMIT, precise_derivative, slope_of

METHODS = ("ipa", "score", "mvd", "glr", "spa", "auto")
pdf, cdf, exp = stats.norm.pdf, stats.norm.cdf, math.exp
NORMAL, SHIFTED = {"X": "normal(0, 1)"}, {"X": "normal(theta, 1)"}
PAIR = {"X": "normal(0, 1)", "Y": "normal(0.3, 1)"}
STRENGTH = {"V": "exponential(rate=1)"}
COUNTING = {"start": {"A": 0}, "draw": {"B": "bernoulli(0.5)"}, "next": {"A": "A + B"}}
RESETS = {
    "start": {"A": -1},
    "draw": {"Z": "normal(0, 1)", "B": "bernoulli(0.3)"},
    "next": {"A": "Z if B == 1 else 0.8*A"},
}


def slope(mean, at):
    return (mean(at + 1e-5) - mean(at - 1e-5)) / 2e-5


def fast_wave(theta):
    grid = np.linspace(-7, 7, 200_001)
    heights = np.sin(40 * grid) + grid / 10 - theta
    roots = [
        optimize.brentq(lambda x: math.sin(40 * x) + x / 10 - theta, grid[k], grid[k + 1])
        for k in np.flatnonzero(heights[1:] * heights[:-1] < 0)
    ]
    return -sum(pdf(x) / abs(40 * math.cos(40 * x) + 0.1) for x in roots)


def decayed(theta, step):
    return sum(0.3 * 0.7**age * cdf(-theta / 0.8**age) for age in range(step))


# theta, the inputs, the output, its gradient, and a process if there is one.
CASES = {
    "cube multiplied out": (0.5, NORMAL, "X^3 - 3*theta*X^2 + 3*theta^2*X > theta^3", -pdf(0.5)),
    "triple root with no formula": (0.5, NORMAL, "X - theta > sin(X - theta)", -pdf(0.5)),
    "triple root that rounding blurs": (
        0.5,
        {"X": "theta - uniform(0, 2)"},
        "tan(X) <= X",
        -0.5,
    ),
    "one whole number on a tiny scale": (
        0.5,
        SHIFTED,
        "1e-12*(1.5 - theta/2) > 2e-12*(floor(X) != 1)",
        pdf(0.5) - pdf(1.5),
    ),
    "tie with a sigmoid that rounds to 1": (
        1.5,
        SHIFTED,
        "sigmoid(40*theta) == max(sigmoid(40*theta), X)",
        -pdf(0.5),
    ),
    "tie with a power that underflows": (
        1.5,
        SHIFTED,
        "exp(-900*theta) == max(exp(-900*theta), X)",
        -pdf(1.5),
    ),
    "cube times an input": (0.5, PAIR, "Y*(X - theta)^3 > 0", pdf(0.5) * (1 - 2 * cdf(0.3))),
    "moving pole": (0.9, SHIFTED, "1/X > 2", pdf(0.9) - pdf(0.4)),
    "jump at a pole": (
        0.5,
        NORMAL,
        "atan(1/(X - theta)) + theta > 1",
        slope(lambda t: cdf(t + 1 / math.tan(1 - t)) - cdf(t), 0.5),
    ),
    "pole along the input solved for": (
        0.5,
        {"X": "uniform(1, 2)", "Y": "normal(theta, 1)"},
        "X/Y > 1",
        pdf(0.5) - (cdf(1.5) - cdf(0.5)),
    ),
    "sheet that is no factor": (
        0.5,
        {"X": "normal(1, 1)", "Y": "normal(theta, 1)", "Z": "normal(0, 1)"},
        "exp(X*Y) > exp(X*Z)",
        (2 * cdf(1) - 1) * pdf(0.5 / 2**0.5) / 2**0.5,
    ),
    "jump beside a steep slope": (0.5, NORMAL, "1e6*X + (X^2 > theta)", -pdf(0.5**0.5) / 0.5**0.5),
    "wave that a count switches off": (
        0.3,
        {"B": "bernoulli(0.5)", "X": "uniform(0, 2*pi)", "Y": "uniform(0.2, 0.4)"},
        "B*sin(X) + Y > theta",
        -(5 + 2 * math.asin(0.1) / 0.2 / math.pi) / 2,
    ),
    "pole of a wave": (
        0.5,
        {"X": "uniform(1, 2)", "Y": "uniform(theta, theta + 2)"},
        "X/(cos(Y) - 0.5) < 0",
        0.5,
    ),
    "constant that is a special function": (
        0.5,
        SHIFTED,
        "X < betaincinv(2, 1.7, 0.48 + 0.45*sin(X > 5))",
        -pdf(stats.beta.ppf(0.48, 2, 1.7) - 0.5),
    ),
    "a hundred roots": (0.3, NORMAL, "sin(40*X) + X/10 > theta", fast_wave(0.3)),
    "threshold at a break of the density": (
        1.5,
        {"X": "triangular(0, theta, theta + 2)"},
        "X > theta",
        -2 / 3.5**2,
    ),
    "identity that algebra misses": (
        1.0,
        NORMAL,
        "(sin(X)^2 + cos(theta)^2 - 1)*(X > theta)",
        -math.sin(2) * cdf(-1),
    ),
    "domain tested first": (0.3, SHIFTED, "X > 0 and sqrt(X) > 1", pdf(0.7)),
    "log-sum-exp": (0.5, PAIR, "log(exp(4e3*(X + theta)) + exp(4e3*Y))/4e3", cdf(0.2 / 2**0.5)),
    "ratio of exponentials in a search": (
        0.5,
        NORMAL,
        "exp(X)/(exp(X) - 1) < -theta",
        slope(lambda t: 0.5 - cdf(math.log(t / (1 + t))), 0.5),
    ),
    "sigmoid in an equation": (
        0.5,
        NORMAL,
        "root(exp(s)/(1 + exp(s)) - Phi(X + theta), s, -800, 800) > 0",
        pdf(0.5),
    ),
    "steep cosh": (0.5, NORMAL, "log(cosh(4e3*(X + theta)))/4e3", 2 * cdf(0.5) - 1),
    "compound sum": (
        1.5,
        {"K": "poisson(2)", "X": "gamma(K, rate=theta)"},
        "X > 2",
        -sum(stats.poisson.pmf(k, 2) * 2 * stats.gamma.pdf(3, k) for k in range(1, 40)),
    ),
    "constant shape of 0": (
        1.5,
        {"X": "gev(0, theta, 0)"},
        "X > 1",
        slope(lambda t: stats.gumbel_r.sf(1 / t), 1.5),
    ),
    "mode that moves with its end": (2.0, {"X": "triangular(0, theta, theta)"}, "X > 1", 0.25),
    "mode at either end": (
        0.6,
        {"B": "bernoulli(0.5)", "X": "triangular(0, B, 1)"},
        "X > theta",
        -1,
    ),
    "square root that reaches 0": (0.5, NORMAL, "sqrt(X - min(X, theta)) > 0", -pdf(0.5)),
    "zero at the edge of a domain": (
        0.5,
        NORMAL,
        "log(1 + sqrt(max(X - theta, 0))) > 0",
        -pdf(0.5),
    ),
    "whole power of a negative number": (
        1.0,
        {"K": "bernoulli(0.5)", "X": "normal(theta, 1)"},
        "X^(2*K) > 0.25",
        (pdf(0.5) - pdf(1.5)) / 2,
    ),
    "fine lattice": (0.5, NORMAL, "floor(1e6*(X + theta))/1e6", 1),
    "narrow window": (1e-8, NORMAL, "theta*X^2 + (abs(X - 1) < theta)", 1 + 2 * pdf(1)),
    "input that hardly moves it": (
        0.5,
        {"X": "normal(0, 1)", "Y": "normal(X, 1e-6)"},
        "theta*Y^2 + (X + Y > theta)",
        1 - pdf(0.25) / 2,
    ),
    "law that is a point at times": (
        0.5,
        {"B": "bernoulli(0.5)", "Y": "normal(0, 1)", "X": "normal(Y, B)"},
        "X > theta",
        -(pdf(0.5) + pdf(0.5, 0, 2**0.5)) / 2,
    ),
    "exponential that is switched off": (
        0.5,
        NORMAL,
        "log(1 + (X > 0)*exp(theta + sqrt(X) - sqrt(abs(X))))",
        0.5 / (1 + exp(-0.5)),
    ),
    "law that ends with the path": (
        0.5,
        None,
        "T",
        -6,
        {
            "start": {"N": 2, "T": 0},
            "draw": {"D": "exponential(rate=N)", "B": "bernoulli(theta)"},
            "next": {"N": "N - B", "T": "T + D"},
            "until": "N == 0",
        },
    ),
    "pole on a replayed path": (
        0.5,
        {"V": "normal(0, 1)"},
        "exp(1/(A - theta)) > 2",
        sum(pdf(0.5 + 1 / math.log(2) - k) - pdf(0.5 - k) for k in (0, 1)) / 2,
        {**COUNTING, "start": {"A": "V"}, "steps": 1},
    ),
    "kinked equation on a replayed path": (
        0.5,
        {"V": "normal(0, 1)"},
        "root(s + abs(s)/2 - A, s, -50, 50) > theta",
        -0.75 * (pdf(0.75) + pdf(0.25)),
        {**COUNTING, "start": {"A": "V"}, "steps": 1},
    ),
    "stock far from 0": (
        1e8 + 1,
        None,
        "A - 1e8",
        (3 - 1) * exp(-2),
        {
            "start": {"A": 1e8 + 3},
            "draw": {"D": "exponential(rate=1)"},
            "next": {"A": "1e8 + 3 if A - D < theta else A - D"},
            "steps": 1,
        },
    ),
    "step against an input": (
        0.5,
        STRENGTH,
        "step",
        precise_derivative(lambda t: 1 / (1 - math.e**-t), 0.5),
        {**COUNTING, "until": "step*theta > V"},
    ),
    "count from a random start": (
        1.5,
        {"V": "normal(0, 1)"},
        "total(A > theta)",
        -sum(stats.binom.pmf(k, n, 0.5) * pdf(1.5 - k) for n in range(1, 7) for k in range(7)),
        {**COUNTING, "start": {"A": "V"}, "steps": 6},
    ),
    "draw many steps back": (
        0.5,
        None,
        "total(A > theta)",
        slope(lambda t: sum(decayed(t, step) for step in range(1, 9)), 0.5),
        {**RESETS, "steps": 8},
    ),
    "walk far from 0": (
        0.2,
        None,
        "A > 1e8",
        2 * pdf(0.4),
        {
            "start": {"A": 1e8},
            "draw": {"Z": "normal(theta, 1)"},
            "next": {"A": "A + Z"},
            "steps": 4,
        },
    ),
    "two thresholds that share a factor": (
        0.4,
        {**SHIFTED, "Y": "normal(0.3, 1)", "Z": "normal(1, 1)"},
        "(X*Y > 0)*(X*Z > 0)",
        pdf(0.4) * (cdf(0.3) * cdf(1) - cdf(-0.3) * cdf(-1)),
    ),
    "a cube against a special function of a constant": (
        0.5,
        SHIFTED,
        "X^3 > gammaincinv(1.7, 0.93 if X > 0 else 0.03)",
        pdf(special.gammaincinv(1.7, 0.93) ** (1 / 3) - 0.5),
    ),
}

NOISY = ("cube times an input", "pole on a replayed path")


@pytest.mark.parametrize("name", CASES)
def test_auto_and_spa_answer_and_each_method_is_right_or_refuses(name):
    theta, inputs, output, truth, *process = CASES[name]
    model = sg.Model(
        {"theta": theta}, inputs, {"y": output}, process=process[0] if process else None
    )
    for method in METHODS:
        try:
            result = model.estimate(
                samples=400_000 if name in NOISY else 100_000, seed=5, method=method
            )
        except sg.NotApplicableError as error:
            assert method not in ("spa", "auto") and "failed" not in str(error), error
            continue
        entry = slope_of(result)
        assert abs(entry["value"] - truth) <= Z_LIMIT * entry["stderr"] + 1e-6 * abs(truth), method
    assert Z_LIMIT * entry["stderr"] < 0.05 * abs(truth)
    assert not [warning for warning in result.warnings if "audit" in warning]


@pytest.mark.parametrize(
    ("declared", "truth"),
    [
        ({"support": (0, "oo"), "pdf": "exp(-x/min(theta, 1000))", "normalize": True}, 0),
        ({"support": (0, "oo"), "cdf": "1 - exp(-x/(1 + abs(theta - 1000)))"}, 1),
        (
            {
                "support": (0, "2*theta"),
                "pdf": "(1 + (theta > 1000)*((x < theta) - 0.5))/(2*theta)",
            },
            0.75,
        ),
        ({"law": "(1 + abs(theta - 1000))*exponential(rate=1)"}, 1),
    ],
)
def test_a_family_is_right_in_a_regime_far_from_typical_values(declared, truth):
    law = sg.Distribution("tiered", {"theta": "positive"}, **declared)
    model = sg.Model({"theta": 2000}, {"X": law}, {"y": "X + theta"})
    for method in ("ipa", "score", "mvd"):
        entry = slope_of(model.estimate(samples=100_000, method=method))
        assert abs(entry["value"] - 1 - truth) <= Z_LIMIT * entry["stderr"] + 1e-9 < 0.05, method


def test_auto_runs_a_method_that_was_only_too_dear_for_its_pilot():
    update = "tanh(X)/2 + 0.3*A + sin(step/7)*(A > theta)"
    process = {"start": {"X": 0.5}, "draw": {"A": "laplace(1.3, 0.6)"}, "next": {"X": update}}
    outputs = {"y": "total(Phi(step - 50)*(X > theta))"}
    model = sg.Model({"theta": 1.5}, {}, outputs, process=process | {"steps": 60})
    assert slope_of(model.estimate(samples=500))["method"] == "spa"
