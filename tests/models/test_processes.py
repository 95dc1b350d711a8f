"""Processes beyond the examples, against closed forms."""

import math

import pytest
from scipy import special, stats

import symgrad as sg
from tests.support import Z_LIMIT, assert_unbiased, model_path, run, slope_of

QUEUE = {
    "start": {"W": 0},
    "draw": {"A": "exponential(rate=1)", "S": "exponential(scale=theta)"},
    "next": {"W": "max(0, W + S - A)"},
    "steps": "steady",
}
WALK = {"start": {"X": 0}, "draw": {"Z": "normal(theta, 1)"}, "next": {"X": "X + Z"}, "steps": 4}
RENEWAL = {
    "start": {"T": 0},
    "draw": {"A": "uniform(0, theta)"},
    "next": {"T": "T + A"},
    "until": "T > 1",
}
CHAIN = {
    "start": {"wet": 0},
    "draw": {"rain": "bernoulli(0.6 if wet == 1 else theta)"},
    "next": {"wet": "rain"},
    "steps": "steady",
}
SWITCH = {
    "start": {"X": 0, "n": 0},
    "draw": {"Z": "normal(0, 1)"},
    "next": {"X": "Z", "n": "n + (X > theta)"},
    "steps": 5,
}
BIRTHS = {"start": {"N": 1}, "draw": {"K": "poisson(theta*N)"}, "next": {"N": "K"}, "steps": 3}
VECTOR = {
    "start": {"X": [1, 2]},
    "draw": {"Z": "normal(theta, 1, size=2)"},
    "next": {"X": "X/2 + Z"},
    "steps": 2,
}
RECORD = {"start": {"M": -9}, "draw": {"Z": "normal(0, 1)"}, "next": {"M": "max(M, Z)"}, "steps": 4}
CLAIMS = {
    "start": {"L": 0},
    "draw": {"B": "bernoulli(0.3)", "X": "exponential(rate=1)"},
    "next": {"L": "L + B*X"},
    "steps": 5,
}
PRODUCT = {"start": {"X": 1}, "draw": {"Z": "normal(0, 1)"}, "next": {"X": "X*Z"}, "steps": 2}
# theta, the process, the output, its gradient, and the methods that must answer.
CASES = {
    "running maximum": (
        1.0,
        RECORD,
        "M < theta",
        4 * stats.norm.cdf(1) ** 3 * stats.norm.pdf(1),
        "spa",
    ),
    "time above a record": (
        1.0,
        RECORD,
        "total(M < theta)",
        sum(k * stats.norm.cdf(1) ** (k - 1) for k in range(1, 5)) * stats.norm.pdf(1),
        "spa",
    ),
    "claims that may not come": (
        1.0,
        CLAIMS,
        "L < theta",
        sum(stats.binom.pmf(k, 5, 0.3) * stats.gamma.pdf(1, k) for k in range(1, 6)),
        "spa",
    ),
    "state as a factor": (0.5, PRODUCT, "X < theta", special.k0(0.5) / math.pi, "spa"),
    "total of jumps": (
        0.2,
        WALK,
        "total(X > 0)",
        sum(k**0.5 * stats.norm.pdf(0.2 * k**0.5) for k in range(1, 5)),
        "score mvd spa glr",
    ),
    "square of a total": (0.5, WALK, "total(X)^2", 100.0, "ipa score mvd"),
    "moving support": (2.0, RENEWAL, "step", -math.exp(0.5) / 4, "score mvd glr spa"),
    "threshold on the old state": (0.5, SWITCH, "n", -4 * stats.norm.pdf(0.5), "spa glr"),
    "law of the state": (0.9, BIRTHS, "N", 3 * 0.81, "score mvd"),
    "vector state": (0.3, VECTOR, "sum(X)", 3.0, "ipa score"),
    "markov chain": (0.3, CHAIN, "average(wet)", 0.4 / 0.49, "score mvd"),
    "steady tail": (0.5, QUEUE, "average(W > 1)", 3 * math.exp(-1), "mvd spa"),
    "steady variance": (
        0.4,
        QUEUE,
        "average(W^2) - average(W)^2",
        (0.96 - 0.256) / 0.36 + 2 * 0.1024 / 0.216,
        "ipa",
    ),
    "ratio of means": (
        2.0,
        RENEWAL,
        "(theta + expect(T))/expect(step)",
        math.exp(-0.5) * 1.5 + 0.5,
        "score spa",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_method_is_right_or_refuses(name):
    theta, process, output, truth, answer = CASES[name]
    model = sg.Model({"theta": theta}, process=process, outputs={"y": output})
    samples = 600_000 if process.get("steps") == "steady" else 100_000
    for method in ("ipa", "score", "mvd", "glr", "spa", "auto"):
        try:
            entry = slope_of(model.estimate(samples=samples, seed=4, method=method))
        except sg.NotApplicableError as error:
            assert method not in [*answer.split(), "auto"], error
            continue
        assert_unbiased(entry, truth, tight=method == "auto" and name != "steady variance")


def test_an_input_drawn_once_reaches_every_step():
    process = {**WALK, "draw": {"Z": "normal(M, 1)"}}
    model = sg.Model({"theta": 2.0}, {"M": "exponential(scale=theta)"}, {"y": "X"}, process=process)
    for method in ("ipa", "score", "mvd"):
        assert_unbiased(slope_of(model.estimate(samples=200_000, method=method)), 4.0)


def test_a_threshold_on_an_input_drawn_once():
    model = sg.Model(
        {"theta": 1.0}, {"V": "exponential(rate=1)"}, {"y": "X*(V > theta)"}, process=WALK
    )
    assert_unbiased(slope_of(model.estimate({"theta": 2}, samples=100_000)), -4 * math.exp(-2))


def test_an_output_may_be_a_function_of_the_means_of_others():
    model = sg.Model(
        {"theta": 2.0},
        process=RENEWAL,
        outputs={"length": "step", "y": "1/expect(length)"},
    )
    found = [model.estimator("score").run(samples=5000, seed=s)["outputs"]["y"] for s in range(200)]
    for entries, truth in (
        (found, math.exp(-0.5)),
        ([f["gradient"]["theta"] for f in found], math.exp(-0.5) / 4),
    ):
        covered = sum(entry["interval"][0] < truth < entry["interval"][1] for entry in entries)
        assert abs(covered - 190) < Z_LIMIT * math.sqrt(200 * 0.95 * 0.05)
        assert covered < 200


@pytest.mark.parametrize("method", ["ipa", "score"])
def test_steady_intervals_cover(method):
    estimator = sg.load(model_path("steady_queue")).estimator(method)
    ends = [slope_of(estimator.run(samples=200_000, seed=s), "wait")["interval"] for s in range(40)]
    assert sum(low < 10.1111 < high for low, high in ends) >= 32


@pytest.mark.parametrize(
    ("load", "method"), [(1.0, "ipa"), (1.2, "auto"), (1.0, "score"), (1.2, "score")]
)
def test_an_unstable_queue_is_reported(load, method):
    options = ("--set", f"theta={load}", "--method", method, "--max-steps", 20_000)
    result = run("estimate", model_path("steady_queue"), *options)
    assert result.exit_code == 3
    assert "unstable" in result.stderr and "20,000" in result.stderr


def test_a_process_that_never_stops_hits_the_limit():
    model = sg.Model({"theta": 1.0}, process={**RENEWAL, "until": "T < 0"}, outputs={"y": "step"})
    with pytest.raises(sg.NotApplicableError, match="limit of 500 steps"):
        model.estimate(samples=1000, max_steps=500)


def test_a_false_regeneration_is_refused():
    model = sg.Model(
        {"theta": 0.5}, process={**QUEUE, "regenerates": "W < 1"}, outputs={"y": "average(W)"}
    )
    with pytest.raises(sg.NotApplicableError, match="more than one state"):
        model.estimate(samples=10_000, method="score")


def test_consistency_is_established_only_under_convexity():
    def consistency(process, output="average(W)"):
        model = sg.Model({"theta": 0.5}, process=process, outputs={"y": output})
        result = model.estimate(samples=10_000, method="ipa")
        return slope_of(result)["consistency"], any("assumed" in w for w in result.warnings)

    assert consistency(QUEUE) == ("established", False)
    assert consistency({**QUEUE, "next": {"W": "root(s + sqrt(s) - W - S, s, 0, W + S)"}}) == (
        "established",
        False,
    )
    assert consistency({**QUEUE, "next": {"W": "min(3, max(0, W + S - A))"}}) == ("assumed", True)
    assert consistency({**QUEUE, "next": {"W": "max(0, S - W/2)"}}) == ("assumed", True)


def test_the_control_chart_is_precise():
    model = sg.load(model_path("control_chart"))
    entry = slope_of(
        model.estimate(samples=100_000, method="glr", output="run_length"), "run_length"
    )
    assert_unbiased(entry, 8.76342)
    assert entry["stderr"] / math.sqrt(10) <= 0.02
