"""Every method on arrays, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import symgrad as sg
from symgrad.models.entries import Analysis
from tests.support import Z_LIMIT, assert_unbiased, import_file

MU = np.linspace(0.2, 1.4, 40)
SHORT = MU[::5]
phi, Phi = stats.norm.pdf, stats.norm.cdf


def gradient_of(result, name="mu", output="y"):
    entries = result["outputs"][output]["gradient"]
    rows = [(e["value"], e["stderr"]) for key, e in entries.items() if key.startswith(f"{name}_")]
    return np.transpose(rows)


def assert_agrees(result, truth, name="mu"):
    """Each component, and their common scale, in which a 5% bias would show."""
    values, errors = gradient_of(result, name)
    truth = np.broadcast_to(truth, values.shape)
    assert np.all(np.abs(values - truth) <= Z_LIMIT * errors + 1e-6 * np.abs(truth) + 1e-12)
    assert abs(values @ truth / (truth @ truth) - 1) < 0.025
    assert not result.warnings


def test_a_gradient_too_wide_to_copy_has_the_right_standard_errors():
    """The terms of IPA are 2*X, for X normal with variance 1."""
    mu, samples = np.linspace(1, 2, 200), 20_000
    process = {"start": {"S": 0}, "draw": {"X": "normal(mu[step], 1)"}, "steps": mu.size}
    process["next"] = {"S": "S + X^2"}
    model = sg.Model({"mu": mu}, {}, {"y": "S"}, process=process)
    result = model.estimate(samples=samples, method="ipa")
    assert_agrees(result, 2 * mu)
    assert gradient_of(result)[1] == pytest.approx(2 / np.sqrt(samples), rel=0.03)


STATIC = {
    "all crossed at once": (
        "normal(mu, 1)",
        "sum(X > 1)^2",
        lambda mu: phi(1 - mu) * (1 + 2 * (Phi(mu - 1).sum() - Phi(mu - 1))),
        ("score", "mvd", "glr", "spa"),
    ),
    "a product": (
        "normal(mu, 1)",
        "prod(X < 2.5)",
        lambda mu: -phi(2.5 - mu) * Phi(2.5 - mu).prod() / Phi(2.5 - mu),
        ("mvd", "spa"),
    ),
    "an extreme of conditions": (
        "exponential(rate=mu)",
        "max(X > 5)",
        lambda mu: -5 * (1 - np.exp(-5 * mu)).prod() / np.expm1(5 * mu),
        ("mvd", "glr", "spa"),
    ),
    "a threshold on a sum": (
        "normal(mu, 1)",
        "mean(X) > 0.8",
        lambda mu: phi((mu.mean() - 0.8) * len(mu) ** 0.5) / len(mu) ** 0.5,
        ("score", "mvd", "glr", "spa"),
    ),
    "a threshold on an extreme": (
        "normal(mu, 1)",
        "max(X) < 2.5",
        lambda mu: -phi(2.5 - mu) * Phi(2.5 - mu).prod() / Phi(2.5 - mu),
        ("mvd", "spa"),
    ),
    "moving supports": ("uniform(0, mu)", "sum(X^2)", lambda mu: 2 * mu / 3, ("ipa", "score")),
    "counts": ("poisson(mu)", "sum(X)^2", lambda mu: 1 + 2 * mu.sum(), ("mvd", "spa")),
    "floors": (
        "exponential(scale=mu)",
        "sum(floor(X))",
        lambda mu: np.exp(1 / mu) / (mu * np.expm1(1 / mu)) ** 2,
        ("mvd", "spa"),
    ),
    "tables": ("gamma(mu + 1, rate=2)", "sum(X^2)", lambda mu: (2 * mu + 3) / 4, ("ipa",)),
    "truncated far out": (
        "truncated(normal(-7*mu, 1), low=0)",
        "sum(X)",
        lambda mu: -7 * stats.truncnorm(7 * mu, np.inf).var(),
        ("ipa",),
    ),
    "mixed": (
        "mixture([0.25, 0.75], [normal(mu, 1), exponential(scale=mu)])",
        "sum(X^2)",
        lambda mu: 0.5 * mu + 3 * mu,
        ("ipa",),
    ),
    "Dirichlet": (
        "dirichlet(mu)",
        "sum(X^2)",
        lambda mu: (
            (2 * mu + 1) / (mu.sum() * (mu.sum() + 1))
            - (mu * (mu + 1)).sum() * (2 * mu.sum() + 1) / (mu.sum() * (mu.sum() + 1)) ** 2
        ),
        ("ipa",),
    ),
}


@pytest.mark.parametrize(
    ("case", "method"), [(case, method) for case, (*_, ways) in STATIC.items() for method in ways]
)
def test_static_models(case, method):
    law, output, truth, _ = STATIC[case]
    mu = MU if method == "spa" and "threshold" not in case else SHORT
    model = sg.Model({"mu": mu}, {"X": law}, {"y": output})
    estimator = model.estimator(method)
    assert estimator._estimation.study.model.has_arrays
    assert_agrees(estimator.run(samples=200_000, seed=2), truth(mu))


@pytest.mark.parametrize("method", ["ipa", "score", "mvd"])
def test_a_moving_jump_in_an_array_is_refused(method):
    model = sg.Model({"c": MU}, {"X": "normal(0, 1, size=40)"}, {"y": "sum(X > c)"})
    with pytest.raises(sg.NotApplicableError, match="jumps at c < X"):
        model.estimator(method)


def test_jumps_that_cancel_only_all_together_are_still_seen():
    define = {"above": "X > c"}
    outputs = {"y": "sum((above - mean(above))^2)"}
    model = sg.Model({"c": MU}, {"X": "normal(0, 1, size=40)"}, outputs, define=define)
    with pytest.raises(sg.NotApplicableError, match="jumps at"):
        model.estimator("ipa")


def test_a_jump_of_no_size_in_an_array_leaves_ipa_valid():
    model = sg.Model({"c": MU}, {"X": "normal(0, 1, size=40)"}, {"y": "sum((X - c)*(X > c))"})
    assert_agrees(model.estimate(samples=200_000, method="ipa"), -Phi(-MU), "c")


# Given as numbers, the identity hides the structure of a covariance.
UNITS = pytest.mark.parametrize("unit", ["eye(8)", np.eye(8).tolist()], ids=["eye", "dense"])


@UNITS
def test_the_margins_of_a_normal_vector_are_crossed_by_its_level(unit):
    law = f"multivariate_normal(mu, 0.4 + 0.6*{unit})"
    model = sg.Model({"mu": SHORT}, {"Z": law}, {"y": "sum(Z > 1)"})
    assert_agrees(model.estimate(samples=200_000, method="spa"), phi(1 - SHORT))


@UNITS
@pytest.mark.parametrize("method", ["spa", "glr"])
def test_a_spread_that_the_level_does_not_move(method, unit):
    law, weights = f"multivariate_normal(mu, 0.4 + 0.6*{unit})", np.arange(8) - 3.5
    model = sg.Model({"mu": SHORT}, {"Z": law}, {"y": "w @ Z > 5"}, constants={"w": weights})
    spread = (0.6 * weights @ weights) ** 0.5
    result = model.estimate(samples=300_000, method=method)
    assert_agrees(result, weights * phi((weights @ SHORT - 5) / spread) / spread)


@pytest.mark.parametrize("pair", [(1, -1), (1, 0), (0.3, -2)])
def test_spa_steps_past_the_slack_of_a_long_sum_with_weights_of_any_sign(pair):
    weights = np.tile(pair, 50)
    model = sg.Model(
        {"k": 0.3}, {"X": "normal(0, 1, size=100)"}, {"y": "w @ X > k"}, constants={"w": weights}
    )
    found = model.estimate(samples=400_000, method="spa")["outputs"]["y"]["gradient"]["k"]
    assert_unbiased(found, -phi(0.3, scale=np.linalg.norm(weights)))


def test_glr_pushes_a_spread_of_bounded_inputs_along_its_gradient():
    """The difference of two sums of 20 exponentials."""
    inputs, weights = {"X": "exponential(rate=1, size=40)"}, np.repeat([1, -1], 20)
    model = sg.Model({"t": 2.0, "s": 1.5}, inputs, {"y": "s*(w @ X) > t"}, constants={"w": weights})
    density = integrate.quad(lambda x: np.prod(stats.gamma.pdf([x, x + 2 / 1.5], 20)), 0, 100)[0]
    found = model.estimate(samples=10**6, method="glr", wrt="t")["outputs"]["y"]
    assert_unbiased(found["gradient"]["t"], -density / 1.5)


def test_a_level_with_all_but_no_variance_does_not_cross_alone():
    rho, weights = -0.0526315789, np.arange(1, 21)
    inputs = {"Z": "multivariate_normal(m*ones(20), rho + (1 - rho)*eye(20))"}
    outputs = {"y": "(w @ Z > 26) + sum(Z)/10"}
    model = sg.Model({"m": 0.0}, inputs, outputs, constants={"w": weights, "rho": rho})
    spread = (rho * weights.sum() ** 2 + (1 - rho) * weights @ weights) ** 0.5
    result = model.estimate(samples=200_000, method="spa")
    assert_unbiased(result["outputs"]["y"]["gradient"]["m"], 2 + 210 * phi(26 / spread) / spread)
    assert not result.warnings


def test_a_module_takes_any_correlation_that_is_positive_definite(tmp_path):
    inputs = {"Z": "multivariate_normal(zeros(14), rho + (1 - rho)*eye(14))"}
    module = import_file(sg.Model({"rho": 0.3}, inputs, {"y": "sum(Z) > 2"}).generate(tmp_path))
    found = module.estimate({"rho": -0.05}, samples=100_000, seed=0)["outputs"]["y"]
    variance = 14 - 0.05 * 182
    gap = 2 / variance**0.5
    assert_unbiased(found["gradient"]["rho"], phi(gap) * gap * 91 / variance)


@pytest.mark.parametrize("rho", [0.4, -0.1])
@pytest.mark.parametrize("method", ["spa", "glr"])
def test_the_slope_of_a_digital_in_one_correlation_for_all_pairs(method, rho):
    inputs = {"Z": "multivariate_normal(mu, 2*(rho + (1 - rho)*eye(8)))"}
    weights = np.linspace(0.5, 1.5, 8)
    model = sg.Model(
        {"mu": SHORT, "rho": rho}, inputs, {"y": "w @ Z > 9"}, constants={"w": weights}
    )
    cross = weights.sum() ** 2 - weights @ weights
    variance = 2 * (weights @ weights + rho * cross)
    gap = (9 - weights @ SHORT) / variance**0.5
    found = model.estimate(samples=10**6, method=method)["outputs"]["y"]
    assert_unbiased(found, Phi(-gap))
    assert_unbiased(found["gradient"]["rho"], phi(gap) * gap * cross / variance)


def test_auto_derives_no_glr_once_spa_is_precise(monkeypatch):
    asked, derive = set(), Analysis.entry

    def recorded(analysis, output, wrt, method, options):
        asked.add(method)
        return derive(analysis, output, wrt, method, options)

    monkeypatch.setattr(Analysis, "entry", recorded)
    result = sg.Model({"mu": MU}, {"X": "normal(mu, 1)"}, {"y": "sum(X > 1)"}).estimate()
    assert_agrees(result, phi(1 - MU))
    assert "spa" in asked
    assert "glr" not in asked


def test_a_covariance_matrix_of_parameters():
    cov = 0.3 + np.eye(3)
    model = sg.Model({"S": cov}, {"Z": "multivariate_normal(zeros(3), S)"}, {"y": "sum(Z)^2"})
    assert_agrees(model.estimate(samples=200_000), 1.0, "S")


def test_equal_thresholds_that_part_are_refused():
    model = sg.Model({"c": np.ones(40)}, {"X": "normal(0, 1)"}, {"y": "max(X > c)"})
    with pytest.raises(sg.NotApplicableError, match="coincides"):
        model.estimate(samples=5000, method="spa")


def test_equal_thresholds_that_move_together_share_their_jump():
    constants = {"c": np.repeat([0.0, 1.0], 20)}
    model = sg.Model({"t": 0.2}, {"X": "normal(t, 1)"}, {"y": "sum(X > c)"}, constants=constants)
    found = model.estimate(samples=50_000, method="spa")["outputs"]["y"]["gradient"]["t"]
    assert_unbiased(found, 20 * (phi(0.2) + phi(0.8)))


def test_a_function_of_expectations():
    outputs = {"y": "expect(sum(X^2))/expect(sum(X)) + sum(mu^3)"}
    result = sg.Model({"mu": MU}, {"X": "normal(mu, 0.1)"}, outputs).estimate(samples=20_000)
    assert_agrees(result, 2 * MU / MU.sum() - (MU @ MU + 0.4) / MU.sum() ** 2 + 3 * MU**2)


def walk(output, horizon=None, law="normal(mu[step], 1)"):
    process = {"start": {"S": "0"}, "draw": {"X": law}, "next": {"S": "S + X"}}
    return sg.Model({"mu": SHORT}, {}, {"y": output}, process=process | (horizon or {"steps": 8}))


@pytest.mark.parametrize("method", ["score", "mvd", "glr", "spa"])
def test_a_sweep_through_weights_and_branches(method):
    result = walk("S > 6").estimate(samples=200_000, method=method)
    assert_agrees(result, phi((SHORT.sum() - 6) / 8**0.5) / 8**0.5)


@pytest.mark.parametrize("method", ["score", "mvd"])
def test_a_sweep_over_paths_that_stop(method):
    model = walk("step", {"until": "S > 0 or step >= 8"}, "bernoulli(mu[step]/4)")
    reached = np.cumprod(1 - SHORT / 4)[:7]
    truth = [-reached[k:].sum() / (4 - SHORT[k]) for k in range(8)]
    result = model.estimate(samples=300_000, method=method, wrt=[f"mu_{k}" for k in range(1, 8)])
    assert_agrees(result, truth[:7])


def test_a_vector_state_with_a_matrix_of_parameters():
    matrix = np.array([[0.5, 0.2, -0.1], [0.0, 0.7, 0.3], [0.4, -0.2, 0.6]])
    process = {"start": {"S": "ones(3)"}, "draw": {"X": "normal(0, 0.1, size=3)"}, "steps": 4}
    process["next"] = {"S": "A @ S + X"}
    model = sg.Model({"A": matrix}, {}, {"y": "sum(S)"}, process=process)
    powers = [np.linalg.matrix_power(matrix, k) for k in range(4)]
    truth = sum(np.outer(powers[3 - k].sum(axis=0), powers[k].sum(axis=1)) for k in range(4))
    assert_agrees(model.estimate(samples=20_000), truth.ravel(), "A")


def test_an_index_by_a_discrete_input():
    inputs = {"K": "1 + binomial(7, 0.5)", "X": "normal(mu[K], 1)"}
    result = sg.Model({"mu": SHORT}, inputs, {"y": "X^2"}).estimate(samples=400_000)
    assert_agrees(result, 2 * SHORT * stats.binom.pmf(np.arange(8), 7, 0.5))


BARRIERS = {
    "flag": ({"F": "1"}, {"F": "F*(S + Z > b)"}, "F", {"steps": 2}),
    "hit": ({"F": "0"}, {"F": "F or S + Z <= b"}, "(1 - F)", {"steps": 2}),
    "minimum": ({"F": "0"}, {"F": "min(F, S + Z)"}, "(F > b)", {"steps": 2}),
    "stop": ({}, {}, "(S > b)", {"until": "S <= b or step >= 2"}),
}


@pytest.mark.parametrize("dead", ["0", "S^2"])
@pytest.mark.parametrize("way", BARRIERS)
def test_one_step_survival(way, dead):
    start, update, alive, horizon = BARRIERS[way]
    process = {"start": {"S": "0", **start}, "next": {"S": "S + Z", **update}, **horizon}
    process["draw"] = {"Z": "normal(0, 1)"}
    output = f"{alive}*exp(S/2) + (1 - {alive})*{dead}"
    model = sg.Model({"b": -0.5}, {}, {"y": output}, process=process)
    found = model.estimate(samples=200_000, method="spa")["outputs"]["y"]["gradient"]["b"]

    def mean_of(function, low, high):
        return integrate.quad(lambda z: function(z) * phi(z), low, high)[0]

    def lost(s):
        return s**2 * (dead != "0")

    b = -0.5
    # What crossing the barrier changes, at the first step and at the second.
    later = mean_of(lambda z: np.exp((b + z) / 2), 0, 9) + mean_of(lambda z: lost(b + z), -9, 0)
    first = (lost(b) + (dead != "0") * (way != "stop")) - later
    second = (lost(b) - np.exp(b / 2)) * mean_of(lambda z: phi(b - z), b, 9)
    assert found["conditioning"] == "one-step survival"
    assert_unbiased(found, phi(b) * first + second, tight=False)
    assert found["stderr"] < 0.004


@pytest.mark.parametrize("method", ["glr", "spa"])
def test_ranks_of_a_whole_array(method):
    """Each of six exponential clocks rings first with a chance in proportion to its rate."""
    rates = np.linspace(0.5, 2, 6)
    define, outputs = {"T": "E/r"}, {"y": "sum(r0*(rank(T) == 1))"}
    inputs = {"E": "exponential(rate=1, size=6)"}
    model = sg.Model({"r": rates}, inputs, outputs, constants={"r0": rates}, define=define)
    truth = (rates - rates @ rates / rates.sum()) / rates.sum()
    assert_agrees(model.estimate(samples=400_000, method=method), truth, "r")


def test_long_stopped_paths_in_reverse_mode():
    process = {"start": {"S": "0", "K": "1"}, "draw": {"U": "uniform(0, 1)"}, "until": "K < 0.0005"}
    process["next"] = {"S": "S + sum(mu^2)*U", "K": "U"}
    estimator = sg.Model({"mu": SHORT}, {}, {"y": "S"}, process=process).estimator(method="ipa")
    result = estimator.run(samples=4000)
    values, errors = gradient_of(result)
    assert np.all(np.abs(values - 2000 * SHORT) < Z_LIMIT * errors)


@pytest.mark.parametrize(
    ("alive", "start", "following"),
    [("L > b", "min(x)", "min(L, min(N))"), ("min(L) > b", "x", "min(L, N)")],
    ids=["of the worst", "of each"],
)
def test_a_barrier_on_a_running_minimum_of_many_assets(alive, start, following):
    """The assets are independent, so the chance to survive is a product."""
    spots, cells = np.linspace(2.5, 3.5, 36), np.arange(0.005, 12, 0.01)

    def survival(heights):
        moves = stats.norm.pdf(cells[:, None] - cells) * 0.01
        return np.prod(
            stats.norm.pdf(heights[:, None] - cells) * 0.01 @ moves @ stats.norm.cdf(cells)
        )

    process = {"start": {"S": "x", "L": start}, "draw": {"Z": "normal(0, 1, size=36)"}, "steps": 3}
    process["next"] = {"S": "N", "L": following}
    parameters = {"x": spots, "b": -1.0}
    model = sg.Model(parameters, {}, {"y": alive}, define={"N": "S + Z"}, process=process)
    found = model.estimate(samples=150_000)["outputs"]["y"]
    slope = (survival(spots + 1 - 1e-5) - survival(spots + 1 + 1e-5)) / 2e-5
    assert_unbiased(found, survival(spots + 1))
    assert_unbiased(found["gradient"]["b"], slope)
    lowest = spots + 1 + 1e-5 * np.eye(36)[0]
    assert_unbiased(
        found["gradient"]["x_1"], (survival(lowest) - survival(spots + 1)) / 1e-5, tight=False
    )


@pytest.mark.parametrize("method", ["ipa", "fd"])
def test_a_correlation_among_the_draws_of_a_process(method):
    process = {"start": {"S": "mu"}, "next": {"S": "S + Z"}, "steps": 3}
    process["draw"] = {"Z": "multivariate_normal(zeros(14), rho + (1 - rho)*eye(14))"}
    model = sg.Model({"mu": np.full(14, 0.5), "rho": 0.4}, {}, {"y": "mean(S)^2"}, process=process)
    found = model.estimate(samples=40_000, method=method, wrt=["rho"] if method == "fd" else None)
    assert_unbiased(found["outputs"]["y"]["gradient"]["rho"], 3 * 13 / 14)
