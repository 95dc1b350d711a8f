"""Comparisons whose sides are equal with positive probability: on plateaus, and among counts."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import symgrad as sg
from tests.support import Z_LIMIT, assert_unbiased, slope_of

phi, Phi = stats.norm.pdf, stats.norm.cdf
MU, V, K = np.linspace(-0.5, 0.5, 8), np.linspace(1, 3, 8), np.linspace(1.2, 2.2, 8)
GRID = np.linspace(-9, 9, 2001)


def chances_to_be_greatest(mu):
    below = Phi(GRID[:, None] - mu)
    return np.trapezoid(phi(GRID[:, None] - mu) / below * below.prod(axis=1)[:, None], GRID, axis=0)


def any_exceeds(mu):
    return 1 - Phi(K - mu).prod()


PLATEAUS = {
    "sum(v*(X >= max(X)))": lambda mu: V @ chances_to_be_greatest(mu),
    "sum(v*(X == max(X)))": lambda mu: V @ chances_to_be_greatest(mu),
    "X[8] - max(X) >= 0": lambda mu: chances_to_be_greatest(mu)[7],
    "sum(max(X - k, 0)) > 0": any_exceeds,
    "sign(sum(max(X - k, 0)^2))": any_exceeds,
    "sum((X > k)*(X - k)) > 0": any_exceeds,
    "sum((-X < -k)*(k - X)) < 0": any_exceeds,
    "sum(min(X, k)) < sum(X)": any_exceeds,
    "sum(max(X, k)) <= sum(k)": lambda mu: 1 - any_exceeds(mu),
    "min(sum(X), 2) >= 2": lambda mu: Phi((mu.sum() - 2) / np.sqrt(8)),
}


@pytest.mark.parametrize("output", PLATEAUS)
def test_a_jump_at_the_edge_of_a_plateau(output):
    inputs, define = {"Z": "normal(0, 1, size=8)"}, {"X": "mu + Z"}
    model = sg.Model({"mu": MU}, inputs, {"y": output}, constants={"v": V, "k": K}, define=define)
    result, mean = model.estimate(samples=150_000, method="spa"), PLATEAUS[output]
    found = result["outputs"]["y"]
    truth = np.array([(mean(MU + step) - mean(MU - step)) / 2e-5 for step in 1e-5 * np.eye(8)])
    values, errors = np.transpose([(e["value"], e["stderr"]) for e in found["gradient"].values()])
    assert_unbiased(found, mean(MU))
    assert np.all(np.abs(values - truth) <= Z_LIMIT * errors + 1e-6)
    assert abs(values @ truth / (truth @ truth) - 1) < 0.035
    assert not result.warnings


def test_a_floor_of_a_plateau_is_followed_unless_that_lies_at_a_whole_number():
    def model(output):
        inputs = {"Z": "normal(0, 1, size=40)"}
        return sg.Model({"theta": 0.3}, inputs, {"y": output}, define={"M": "max(Z) + theta"})

    # The mean of floor(max(M - 2, 0) + 0.5) sums P(M > 2.5), P(M > 3.5) and so on.
    steps = np.arange(2.5, 10) - 0.3
    found = model("floor(max(M - 2, 0) + 0.5)").estimate(samples=60_000, method="spa")
    assert_unbiased(slope_of(found), np.sum(40 * Phi(steps) ** 39 * phi(steps)))
    with pytest.raises(sg.NotApplicableError, match="stays at a whole number"):
        model("ceil(sum(max(Z + theta - 2, 0)))").estimate(samples=1000, method="spa")


def test_a_plateau_that_a_parameter_moves_off_has_no_derivative():
    inputs, outputs = {"Z": "normal(0, 1, size=16)"}, {"y": "min(sum(Z), cap) >= level"}
    model = sg.Model({"cap": 2.0, "level": 2.0}, inputs, outputs)
    with pytest.raises(sg.NotApplicableError, match="no derivative"):
        model.estimate(samples=5000, method="spa", wrt="level")


def test_a_component_of_a_product_equals_its_maximum():
    weights = np.round(np.random.default_rng(0).normal(size=(5, 40)), 2)
    outputs = {"y": "s*(" + " + ".join(f"(L[{k}] == max(L))" for k in range(1, 6)) + ")"}
    inputs = {"Z": "normal(0, 1, size=40)"}
    model = sg.Model({"s": 1}, inputs, outputs, constants={"W": weights}, define={"L": "W @ Z"})
    assert model.estimate(samples=20_000)["outputs"]["y"]["value"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "output", ["mean(B) >= 0.2", "sum(0.1*B) > 0.5", "mean(B) - level >= 0", "floor(5*mean(B)) > 0"]
)
def test_a_share_of_counts_meets_its_threshold(output):
    model = sg.Model({"p": [0.2] * 30, "level": 0.2}, {"B": "bernoulli(p)"}, {"y": output})
    found = model.estimate(samples=100_000, method="mvd", wrt="p")["outputs"]["y"]
    assert_unbiased(found, stats.binom.sf(5, 30, 0.2))
    assert_unbiased(found["gradient"]["p_1"], stats.binom.pmf(5, 29, 0.2))


@pytest.mark.parametrize("copies", [1, 4], ids=["written out", "whole"])
def test_decimal_weights_are_exact(copies):
    tenths = np.tile([1, 2, 3, 7], copies)
    inputs = {"B": f"bernoulli(p, size={tenths.size})"}
    outputs = {"y": "sum(w*B) == 0.3"}
    model = sg.Model({"p": 0.2}, inputs, outputs, constants={"w": (tenths / 10).tolist()})
    draws = np.array(list(product((0, 1), repeat=tenths.size)))
    counts = draws[draws @ tenths == 3].sum(axis=1)
    chances = 0.2**counts * 0.8 ** (tenths.size - counts)
    found = model.estimate(samples=400_000, method="mvd")["outputs"]["y"]
    assert_unbiased(found, chances.sum())
    assert_unbiased(found["gradient"]["p"], chances @ (counts / 0.2 - (tenths.size - counts) / 0.8))


def test_a_state_that_moves_in_tenths():
    process = {"start": {"S": 0}, "draw": {"B": "bernoulli(p)"}, "next": {"S": "S + 0.1*B"}}
    model = sg.Model({"p": 0.5}, {}, {"y": "S <= 0.3"}, process=process | {"steps": 6})
    found = model.estimate(samples=200_000)["outputs"]["y"]
    assert_unbiased(found, stats.binom.cdf(3, 6, 0.5))
    assert_unbiased(found["gradient"]["p"], -6 * stats.binom.pmf(3, 5, 0.5))


def test_a_swapped_term_that_dwarfs_the_rest():
    model = sg.Model({"p": 0.02}, {"B": "bernoulli(p, size=20)"}, {"y": "log(sum(exp(50*B)))"})
    counts = np.arange(21)
    heights = np.log(counts * np.exp(50.0) + 20 - counts)
    truth = 20 * stats.binom.pmf(counts[:-1], 19, 0.02) @ np.diff(heights)
    found = model.estimate(samples=50_000, method="mvd")["outputs"]["y"]["gradient"]["p"]
    assert_unbiased(found, truth)


def test_a_running_minimum_on_both_sides_is_no_barrier():
    process = {"start": {"S": "0", "L": "0"}, "draw": {"Z": "normal(0, 1)"}, "steps": 1}
    process["next"] = {"S": "S + Z", "L": "min(L, S + Z)"}
    model = sg.Model({"b": -0.5}, {}, {"y": "L > 2*L - b"}, process=process)
    found = model.estimate(samples=20_000, method="spa")["outputs"]["y"]["gradient"]["b"]
    assert found["value"] == pytest.approx(phi(0.5), abs=Z_LIMIT * found["stderr"] + 1e-6)


def test_a_weight_of_zero_in_a_threshold():
    weights = np.array([0.0, *[0.5] * 15])
    model = sg.Model({"w": weights}, {"Z": "normal(0, 1, size=16)"}, {"y": "sum(w*Z) > 1"})
    found = model.estimate(samples=200_000, method="spa")["outputs"]["y"]["gradient"]
    spread = np.linalg.norm(weights)
    assert abs(found["w_1"]["value"]) < Z_LIMIT * found["w_1"]["stderr"]
    assert_unbiased(found["w_2"], phi(1 / spread) * 0.5 / spread**3, tight=False)


UNIT, SCALED = "exponential(rate=1)", "exponential(scale=theta)"
COINS, COUNTS = "bernoulli(theta, size=24)", np.arange(25)


def of_counts(chances):
    return lambda p: stats.binom.pmf(COUNTS, 24, p) @ chances


def beyond_tenths(p):
    tenths = np.arange(11)[:, None] + [0, 2]
    return stats.binom.pmf(np.arange(11), 10, p) @ past_three_tenths(tenths).mean(axis=1)


def past_three_tenths(tenths):
    return np.where(tenths > 3, 1, Phi((tenths - 3) / 10))


# The output, with its inputs, theta and its mean as a function of theta.
EXACT_TIES = {
    "max(A + X, D) - (A + X) > 0": (
        {"A": UNIT, "X": UNIT, "D": SCALED},
        1,
        lambda m: (m / (1 + m)) ** 2,
    ),
    "min(D, theta)/D >= 1": ({"D": UNIT}, 1.3, lambda q: 1 - np.exp(-q)),
    "log(min(D, theta)/D) < 0": ({"D": UNIT}, 1.3, lambda q: np.exp(-q)),
    "max(1 - min(D, theta)/D, 0) > 0": ({"D": UNIT}, 1.3, lambda q: np.exp(-q)),
    "(1 - min(D, theta)/D)^2 > 0": ({"D": UNIT}, 1.3, lambda q: np.exp(-q)),
    "ceil(max(1 - min(D, theta)/D, 0))": ({"D": UNIT}, 1.3, lambda q: np.exp(-q)),
    "max(1 - min(D, 6)/D) > 0": (
        {"D": "exponential(scale=theta, size=40)"},
        1,
        lambda m: 1 - (1 - np.exp(-6 / m)) ** 40,
    ),
    "sum(log(1.1 if B else 1/1.1)) > 0": ({"B": COINS}, 0.4, of_counts(COUNTS > 12)),
    "sum(w if U < theta else -w) > 0": (
        {"U": "uniform(0, 1, size=24)"},
        0.4,
        of_counts(COUNTS > 12),
    ),
    "mean(max(L - 0.03, 0) - max(L - 0.07, 0)) >= 0.04": (
        {"L": "lognormal(theta, 3, size=40)"},
        3,
        lambda m: Phi((m - np.log(0.07)) / 3) ** 40,
    ),
    **{
        f"B*D + (1 - B)*{never} < 1": (
            {"B": "bernoulli(0.6)", "D": SCALED},
            0.5,
            lambda m: 0.6 * (1 - np.exp(-1 / m)),
        )
        for never in ("1e12", "1e20", "exp(50 + D)")
    },
    "min((U < 0.6)*D + 1e20*(1 - (U < 0.6)), 1)": (
        {"U": "uniform(0, 1)", "D": SCALED},
        0.5,
        lambda m: 0.4 + 0.6 * m * (1 - np.exp(-1 / m)),
    ),
    "floor(min(D, theta)/D)": ({"D": UNIT}, 1.3, lambda q: 1 - np.exp(-q)),
    "sign(min(D, theta)/D - 1)": ({"D": UNIT}, 1.3, lambda q: -np.exp(-q)),
    "theta*sum(X/max(X) >= 1)": ({"X": "lognormal(0, 1, size=24)"}, 1, lambda s: s),
    "D + max(1.3 - D, 0) > 1.3": ({"D": "normal(theta, 1)"}, 0.1, lambda m: Phi(m - 1.3)),
    "max(L - 0.03, 0) - max(L - 0.07, 0) >= 0.04": (
        {"L": SCALED},
        0.1,
        lambda m: np.exp(-0.07 / m),
    ),
    "sum((1 - B)*X) >= sum(X)": (
        {"B": COINS, "X": "exponential(rate=1, size=24)"},
        0.05,
        of_counts(COUNTS == 0),
    ),
    "prod(1 - 0.1*B) < 0.81": ({"B": COINS}, 0.1, of_counts(COUNTS > 2)),
    "sum(B/24) >= 0.25": ({"B": COINS}, 0.15, of_counts(COUNTS >= 6)),
    "sum(B*w) >= 0.25": ({"B": COINS}, 0.15, of_counts(COUNTS >= 6)),
    "sum(0.1*B) + max(Z, 0) > 0.3": (
        {"B": COINS, "Z": "normal(0, 1)"},
        0.1,
        of_counts(past_three_tenths(COUNTS)),
    ),
    "0.1*K + 0.2*J + max(Z, 0) > 0.3": (
        {"K": "binomial(10, theta)", "J": "bernoulli(0.5)", "Z": "normal(0, 1)"},
        0.3,
        beyond_tenths,
    ),
}


@pytest.mark.parametrize("output", EXACT_TIES)
def test_rounding_decides_no_tie(output):
    inputs, theta, mean = EXACT_TIES[output]
    model = sg.Model({"theta": theta}, inputs, {"y": output}, constants={"w": np.full(24, 1 / 24)})
    slope = (mean(theta + 1e-6) - mean(theta - 1e-6)) / 2e-6
    for method in ("auto", "ipa", "score", "mvd", "glr", "spa"):
        try:
            found = model.estimate(samples=200_000, method=method)
        except sg.NotApplicableError:
            assert method != "auto"
            continue
        assert_unbiased(found["outputs"]["y"], mean(theta))
        # On a plateau, rounding can show SPA's search a change of sign that has no slope.
        if not (method == "spa" and any("not finite" in text for text in found.warnings)):
            assert_unbiased(slope_of(found), slope, tight=method == "auto")


def test_a_wait_of_zero_in_a_queue_written_by_its_clock():
    def model(following):
        process = {"start": dict.fromkeys(following, 0), "next": following, "steps": 6}
        process["draw"] = {"X": UNIT, "S": SCALED}
        return sg.Model({"theta": 0.8}, {}, {"y": "total(W > 0)"}, process=process)

    def waits(theta, gaps, services):
        work, count = 0, 0
        for gap, service in zip(gaps, services, strict=True):
            count += work > gap
            work = np.maximum(work - gap, 0) + theta * service
        return count.mean()

    noise = np.random.default_rng(0).exponential(size=(2, 6, 1_000_000))
    clock = {"A": "A + X", "D": "max(A + X, D) + S", "W": "max(A + X, D) - (A + X)"}
    found = model(clock).estimate(samples=200_000)
    assert found["outputs"]["y"]["value"] == pytest.approx(waits(0.8, *noise), rel=0.01)
    truth = (waits(0.82, *noise) - waits(0.78, *noise)) / 0.04
    assert slope_of(found)["value"] == pytest.approx(truth, rel=0.03) and not found.warnings


def test_capped_steps_that_add_up_to_the_threshold():
    process = {"start": {"C": 0}, "draw": {"Z": "normal(theta, 0.2)"}, "steps": 3}
    process["next"] = {"C": "C + min(max(Z, 0), 0.1)"}
    outputs = {"y": "C >= 0.3", "never": "C > 0.3"}
    model = sg.Model({"theta": 0.05}, {}, outputs, process=process)
    found = model.estimate(samples=400_000)
    assert found["outputs"]["never"]["value"] == slope_of(found, "never")["value"] == 0
    assert_unbiased(slope_of(found), 3 * Phi(-0.25) ** 2 * phi(0.25) / 0.2)
    assert model.verify().passed


def test_a_parameter_on_a_tie_that_rounding_hides_has_no_derivative():
    inputs, outputs = {"B": "bernoulli(0.5, size=3)"}, {"y": "sum(share*B) > level"}
    model = sg.Model({"share": 0.1, "level": 0.3}, inputs, outputs)
    with pytest.raises(sg.NotApplicableError, match="no derivative"):
        model.estimate(samples=1000, wrt="level")


def test_a_fine_staircase_is_warned_of_and_a_coarse_one_is_not():
    def warnings_of(output):
        inputs, weights = {"N": "poisson(theta, size=16)"}, np.sqrt(np.arange(2, 18))
        model = sg.Model({"theta": 1.03}, inputs, {"y": output}, constants={"w": weights})
        return model.estimate(samples=20_000, method="score").warnings

    assert "crowd around" in warnings_of("sum(w*N) > 48*theta")[0]
    assert not warnings_of("sum(N) > 16*theta")


def test_a_continuous_input_of_a_process_lies_on_no_lattice():
    process = {"start": {"X": 0.5}, "draw": {"K": "bernoulli(0.5)"}, "next": {"X": "X + K"}}
    inputs, output = {"V": "1.3 - exponential(rate=1)"}, {"y": "X <= theta*V"}
    model = sg.Model({"theta": 1.0}, inputs, output, process=process | {"steps": 1})
    found = model.estimate(samples=100_000)
    assert_unbiased(found["outputs"]["y"], (1 - np.exp(-0.8)) / 2)
    assert_unbiased(slope_of(found), np.exp(-0.8) / 4)


WIDE = dict.fromkeys("XY", "exponential(rate=1, size=14)")
NET_FLOW = "sum(A, axis=1) - sum(A, axis=0)"


@pytest.mark.filterwarnings("ignore::symgrad.EstimateWarning")
@pytest.mark.parametrize(
    ("parameters", "inputs", "output", "words"),
    [
        ({"t": 0.0}, {"X": "exponential(rate=1)"}, "(X*exp(t) > X) + t + X", "or a jump"),
        ({"t": 2.0}, {"X": "exponential(rate=1)"}, "max(log(1 + t*X), log(1 + 2*X))", "a kink"),
        ({"t": 1.0}, WIDE, "sum(max(w*X, t*X))", "a kink"),
        ({"A": np.ones((4, 4))}, WIDE, f"sum(X)*(sum(A) + sum(max({NET_FLOW}, 0)))", "a kink"),
    ],
)
def test_a_tie_that_holds_at_one_value_is_warned_of(parameters, inputs, output, words):
    model = sg.Model(parameters, inputs, {"y": output}, constants={"w": np.arange(1, 15) / 4})
    assert any(words in text for text in model.estimate(samples=2000, method="ipa").warnings)


def test_data_that_cancel_an_input_leave_a_tie_that_rounding_does_not_decide():
    constants = {"w": np.repeat([1, 0.5], 7)}
    model = sg.Model({"t": 1.0}, WIDE, {"y": "t*sum(w*X + Y - X >= Y)"}, constants=constants)
    with pytest.warns(sg.EstimateWarning, match="samples are equal"):
        assert slope_of(model.estimate(samples=2000), parameter="t")["value"] == 7


def test_a_classifier_with_no_weights_is_refused_without_writing_it_out():
    model = sg.Model({"a": np.zeros(14)}, {"X": "normal(0, 1, size=14)"}, {"y": "a @ X > 0"})
    with pytest.raises(sg.NotApplicableError, match=r"sum\(X\*a\) is met exactly"):
        model.estimate(samples=2000)
