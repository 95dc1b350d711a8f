"""Quantiles, sweeps, reweighting and optimisation, against closed forms."""

import csv
import math
import re

import numpy as np
import pytest
from scipy import optimize, stats

import symgrad as sg
from symgrad.applications.order_statistics import Neighbourhood
from tests.support import Z_LIMIT, assert_unbiased, model_path, run, run_json, slope_of

LINEAR = sg.load(model_path("linear"))
SHIFTED = sg.Model({"theta": 0.0}, {"X": "normal(theta, 1)"}, {"y": "X > 6"})


@pytest.mark.parametrize("level", [0.25, 0.9, 0.99])
def test_quantiles_and_tail_means_are_the_exact_ones(level):
    found = LINEAR.quantile("Z", level, cvar=True, samples=400_000, seed=1)["outputs"]
    place = stats.gamma.ppf(level, 2)
    beyond = 2 * stats.gamma.sf(place, 3) / (1 - level)
    for name, truth in (("Z", place), ("Z_cvar", beyond)):
        assert_unbiased(found[name], truth)
        assert_unbiased(found[name]["gradient"]["theta"], truth / 2)
    assert_unbiased(found["Z"]["density"], stats.gamma.pdf(place, 2), tight=False)


def test_quantile_intervals_cover():
    runs, place = 600, stats.gamma.ppf(0.9, 2)
    beyond = 20 * stats.gamma.sf(place, 3)
    options = {"cvar": True, "samples": 10_000, "confidence": 0.9}
    found = [LINEAR.quantile("Z", 0.9, seed=seed, **options)["outputs"] for seed in range(runs)]
    for name, truth in (("Z", place), ("Z_cvar", beyond)):
        for entries, value in (
            ([f[name] for f in found], truth),
            ([f[name]["gradient"]["theta"] for f in found], truth / 2),
        ):
            share = np.mean([e["interval"][0] < value < e["interval"][1] for e in entries])
            assert abs(share - 0.9) < Z_LIMIT * math.sqrt(0.09 / runs)


def test_an_atom_at_the_quantile_is_refused_and_one_elsewhere_is_not():
    model = sg.Model({"theta": 1.0}, {"X": "normal(theta, 1)"}, {"y": "max(X, 0)"})
    with pytest.raises(sg.NotApplicableError, match="atom at 0"):
        model.quantile("y", 0.1, samples=10_000)
    assert_unbiased(slope_of(model.quantile("y", 0.7, samples=10_000)), 1.0)


def test_the_quantile_of_a_final_state():
    process = {
        "start": {"X": 0},
        "draw": {"Z": "normal(0, theta)"},
        "next": {"X": "X + Z"},
        "steps": 4,
    }
    result = sg.Model({"theta": 1.5}, process=process, outputs={"y": "X"}).quantile(
        "X", 0.9, samples=100_000
    )
    assert_unbiased(slope_of(result, "X"), 2 * stats.norm.ppf(0.9))


def test_a_long_stream_gives_the_exact_order_statistic():
    values = np.random.default_rng(0).normal(size=2_000_000)
    near = Neighbourhood(np.split(values, 100), 0.3)
    assert near.at() == np.sort(values)[599_999]
    assert near.kept.size < 50_000


def test_a_swept_threshold_gives_the_density(tmp_path):
    files = ("--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png")
    found = run_json("sweep", model_path("linear"), "--over", "z=0.2:6:50", "-n", 100_000, *files)
    rows = list(csv.DictReader((tmp_path / "a.csv").open()))
    for z, point, row in zip(found["grid"], found["points"], rows, strict=True):
        assert_unbiased(point["outputs"]["cdf"], stats.gamma.cdf(z, 2), tight=False)
        assert_unbiased(slope_of(point, "cdf", "z"), z * math.exp(-z), tight=z < 5)
        assert float(row["d_cdf_d_z"]) == slope_of(point, "cdf", "z")["value"]
    values = [point["outputs"]["cdf"]["value"] for point in found["points"]]
    assert values == sorted(values)  # As only shared samples ensure.
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("law", "output", "method", "slope"),
    [
        ("gamma(theta, rate=1)", "X^2", "auto", lambda t: 2 * t + 1),
        ("normal(theta, 1)", "expect(X^2)/expect(X + 1)", "score", lambda t: 1 - 2 / (t + 1) ** 2),
        ("exponential(scale=theta)", "X < 1", "glr", lambda t: -math.exp(-1 / t) / t**2),
    ],
)
def test_a_sweep_of_a_parameter_in_a_law(law, output, method, slope):
    result = sg.Model({"theta": 1.0}, {"X": law}, {"y": output}).sweep(
        "theta", "1:3:20", method=method
    )
    for theta, point in zip(result["grid"], result["points"], strict=True):
        assert_unbiased(slope_of(point), slope(theta), tight=False)
        assert slope_of(point)["stderr"] < 0.03 * abs(slope(theta))


def test_reweighting_evaluates_the_payoff_once_for_the_whole_grid():
    sizes = []

    def payoff(X):
        sizes.append(X.size)
        return X * X

    model = sg.Model({"theta": 1.0}, {"X": "exponential(scale=theta)"}, {"y": payoff})
    result = model.sweep("theta", "0.6:1.2:30", samples=200_000, reference={"theta": 1.5})
    for theta, point in zip(result["grid"], result["points"], strict=True):
        assert_unbiased(point["outputs"]["y"], 2 * theta**2)
        assert_unbiased(slope_of(point), 4 * theta)
        share = theta * (3 - theta) / 1.5**2
        assert point["effective_sample_size"] == pytest.approx(share * 200_000, rel=0.02)
    assert sum(sizes) < 2 * 200_000


@pytest.mark.parametrize(
    ("name", "output", "reference", "value", "slope"),
    [
        ("arrivals", "count", 0.75, lambda t: 5 / t, lambda t: -5 / t**2),
        (
            "steady_queue",
            "wait",
            0.8,
            lambda t: t * t / (1 - t),
            lambda t: t * (2 - t) / (1 - t) ** 2,
        ),
    ],
)
def test_reweighting_a_process(name, output, reference, value, slope):
    samples = 1_500_000 if name == "steady_queue" else 200_000
    result = sg.load(model_path(name)).sweep(
        "theta", [0.65, 0.7], samples=samples, reference={"theta": reference}
    )
    for theta, point in zip(result["grid"], result["points"], strict=True):
        assert_unbiased(point["outputs"][output], value(theta))
        assert_unbiased(slope_of(point, output), slope(theta), tight=name == "arrivals")


def test_reweighting_says_when_it_cannot_be_trusted():
    model = sg.Model({"theta": 0.0}, {"X": "normal(theta, 1)"}, {"y": "X"})
    assert "collapsed" in " ".join(model.estimate(samples=50_000, reference={"theta": 4}).warnings)
    model = sg.Model({"theta": 2.0}, {"X": "uniform(0, theta)"}, {"y": "X"})
    assert "supports differ" in " ".join(
        model.estimate(samples=5000, reference={"theta": 1}).warnings
    )
    narrower = model.estimate(samples=50_000, reference={"theta": 3})
    assert_unbiased(slope_of(narrower), 0.5)


@pytest.mark.parametrize(
    ("law", "output", "theta", "best"),
    [("exponential(rate=theta)", "X", 3.0, 1.5), ("normal(theta, 1.5)", "exp(X)", 1.0, 3.25)],
)
def test_the_best_reference_is_the_closed_form(law, output, theta, best):
    found = sg.Model({"theta": theta}, {"X": law}, {"y": output}).best_reference()
    assert found == {"reference": {"theta": pytest.approx(best, rel=0.01)}, "convex": True}


def test_a_family_that_is_not_exponential_is_told_apart():
    model = sg.Model({"theta": 1.0}, {"X": "lomax(5, theta)"}, {"y": "X"})
    assert not model.best_reference(samples=10_000)["convex"]


def test_importance_sampling_finds_a_rare_gradient():
    result = SHIFTED.estimate(samples=10**6, reference="auto")
    assert slope_of(result)["value"] == pytest.approx(stats.norm.pdf(6), rel=0.01)
    assert_unbiased(result["outputs"]["y"], stats.norm.sf(6))
    assert not result.warnings


@pytest.mark.parametrize(
    ("name", "bounds", "best"), [("mining", "1:30", 9.852), ("selling", "1:3", 1.925)]
)
def test_the_optimum_of_an_example(tmp_path, name, bounds, best):
    arguments = ("--output", "cost", "--bounds", f"theta={bounds}", "--plot", tmp_path / "path.svg")
    found = run_json("optimize", model_path(name), *arguments)
    assert found["parameters"]["theta"] == pytest.approx(best, rel=0.02)
    assert found["converged"] and "<svg" in (tmp_path / "path.svg").read_text()


def test_several_parameters_with_one_at_its_bound():
    output = "-1e6*((X - 2)^2 + (X - 10*b)^2 + (c - 5)^2)"
    model = sg.Model({"a": 0, "b": 0, "c": 0}, {"X": "normal(a, 1)"}, {"y": output})
    found = model.optimize(
        "y", {"a": (-5, 5), "b": (-1, 1), "c": (0, 1)}, maximize=True, samples=10**6
    )
    assert found["parameters"] == pytest.approx({"a": 2, "b": 0.2, "c": 1}, rel=0.02)
    assert found["converged"] and found["at_bound"] == ["c"]


def test_an_optimum_lost_in_noise_has_not_converged():
    model = sg.Model({"theta": 0.5}, {"X": "normal(0, 1)"}, {"y": "theta*X + 1e-4*theta^2"})
    assert not model.optimize(bounds={"theta": (-1, 1)}, samples=100_000)["converged"]


def test_the_objective_serves_scipy():
    objective = sg.load(model_path("mining")).objective(samples=200_000)
    found = optimize.minimize(objective, [5.0], jac=True, bounds=[(1, 30)])
    assert found.x[0] == pytest.approx(9.852, rel=0.02)


def test_compare_lists_each_method_or_its_reason():
    rows = slope_of(run_json("compare", model_path("reliability"), "-n", 50_000), "survives")
    assert "jumps at 1/2 < L" in rows["ipa"]["reason"]
    assert rows["fd"]["biased"] and rows["spa"]["variance"] < rows["score"]["variance"]
    assert "does not apply" in run("compare", model_path("linear"), "-n", 1000).stdout


def test_compare_prints_identical_methods_once_and_no_efficiency_of_rounding():
    printed = run("compare", model_path("digital_option"), "--wrt", "spot", "-n", 2000).stdout
    rows = [re.split(r"\s{2,}", line.strip()) for line in printed.splitlines()]
    assert "ipa, score, mvd, glr, spa" in [row[0] for row in rows]
    efficiency = {row[0]: row[-1] for row in rows}
    assert (efficiency["spa"], efficiency["glr"]) == ("no variance", "1")
    assert max(map(len, printed.splitlines())) <= 100


def test_no_baseline_is_fitted_to_the_wild_weights_beside_a_rare_event():
    estimator = SHIFTED.estimator(reference={"theta": 6.1})
    for seed in range(12):
        assert_unbiased(slope_of(estimator.run(samples=400_000, seed=seed)), stats.norm.pdf(6))
