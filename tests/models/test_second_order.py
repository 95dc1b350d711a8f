"""Second derivatives of models, against closed forms."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

import symgrad as sg
from symgrad.run import hessians
from tests.jobs import job_path
from tests.random_models.models import random_case
from tests.random_models.verdicts import Trial
from tests.support import EXAMPLES, Z_LIMIT, assert_unbiased, import_file, model_path, run, run_json

pytestmark = pytest.mark.filterwarnings("ignore::symgrad.EstimateWarning")
HESSIANS = json.loads((EXAMPLES / "models" / "hessians.json").read_text())
NORMAL = {"Z": "normal(0, 1)"}


def second_of(result, p="theta", q="theta"):
    return result["outputs"]["y"]["hessian"][p][q]


def model_of(y, inputs=None, theta=1.3, **tables):
    return sg.Model({"theta": theta}, inputs, {"y": y}, **tables)


def curvature(mean, theta=1.3, step=1e-3):
    return (mean(theta + step) - 2 * mean(theta) + mean(theta - step)) / step**2


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.slow) if n != "digital_option" else n for n in HESSIANS],
)
def test_the_examples_agree(name):
    result = sg.load(model_path(name)).estimate(order=2, samples=10**6)
    for output, rows in HESSIANS[name].items():
        for p, q in product(rows, repeat=2):
            entry, true = result["outputs"][output]["hessian"][p][q], rows[p][q]
            assert abs(entry["value"] - true) <= Z_LIMIT * entry["stderr"] + 1e-4 * abs(true)
            assert p != q or entry["stderr"] <= abs(true) / 4


STATIC = {
    "a moving end": (
        "X^2 + (X > 1)",
        {"X": "uniform(0, theta)"},
        "score",
        lambda t: t**2 / 3 + 1 - 1 / t,
    ),
    "a numerical speed": ("X^2", {"X": "gamma(theta, rate=1)"}, "ipa", lambda t: t * (t + 1)),
    "a count": ("N^2", {"N": "poisson(theta)"}, "mvd", lambda t: t + t**2),
    "a threshold": ("Z < theta", NORMAL, "glr", stats.norm.cdf),
    "two roots": ("Z^2 < theta", NORMAL, "spa", stats.chi2(1).cdf),
    "thresholds that coincide": (
        "(Z < theta) + (2*Z <= 2*theta)",
        NORMAL,
        "spa",
        lambda t: 2 * stats.norm.cdf(t),
    ),
    "a maximum": (
        "max(X, Y) < theta",
        {"X": "normal(0, 1)", "Y": "normal(0, 1)"},
        "spa",
        lambda t: stats.norm.cdf(t) ** 2,
    ),
    "a law that jumps": (
        "N",
        {**NORMAL, "N": "poisson(1 + 2*(Z < theta))"},
        "spa",
        lambda t: 1 + 2 * stats.norm.cdf(t),
    ),
    "a variance": (
        "expect(X^2) - expect(X)^2",
        {"X": "exponential(scale=theta^2)"},
        "ipa",
        lambda t: t**4,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", STATIC)
def test_a_named_method_is_applied_twice(case):
    y, inputs, method, mean = STATIC[case]
    entry = second_of(model_of(y, inputs).estimate(order=2, method=method, samples=2 * 10**6))
    assert entry["method"] == method
    assert_unbiased(entry, curvature(mean))


PROCESSES = {
    "tested a step later": (
        "count",
        {
            "start": {"X": "5", "count": "0"},
            "draw": NORMAL,
            "next": {"X": "Z", "count": "count + (X < theta)"},
            "steps": 3,
        },
        lambda t: 2 * stats.norm.cdf(t),
    ),
    "tested at the end": (
        "X < theta",
        {"start": {"X": "0"}, "draw": NORMAL, "next": {"X": "X + Z"}, "steps": 3},
        stats.norm(0, 3**0.5).cdf,
    ),
    "a stop": (
        "step",
        {"start": {"X": "0"}, "draw": NORMAL, "next": {"X": "Z"}, "until": "X < theta - 1.5"},
        lambda t: 1 / stats.norm.cdf(t - 1.5),
    ),
}


@pytest.mark.parametrize("case", PROCESSES)
def test_the_branches_of_a_process_become_states(case):
    y, process, mean = PROCESSES[case]
    result = model_of(y, process=process).estimate(order=2, method="spa", samples=400_000)
    assert_unbiased(second_of(result), curvature(mean))


def test_differences_are_taken_twice_in_a_process():
    process = {"start": {"X": "1"}, "draw": NORMAL, "next": {"X": "theta*X + Z/9"}, "steps": 2}
    result = model_of("X", process=process).estimate(order=2, method="fd", samples=1000)
    assert second_of(result)["value"] == pytest.approx(2, rel=1e-3)
    assert any("biased" in warning for warning in result.warnings)


def test_a_speed_of_zero_has_a_slope():
    process = {
        "start": {"X": "1"},
        "draw": {"U": "uniform(0, 1)"},
        "next": {"X": "sqrt(X + theta^2*U)"},
        "steps": 2,
    }
    assert_unbiased(second_of(model_of("X", theta=0.0, process=process).estimate(order=2)), 0.75)


@pytest.mark.parametrize("method", ["auto", "glr", "spa"])
@pytest.mark.parametrize(
    ("y", "true"),
    [
        ("max(theta^2*Z, 0)", 2 * stats.norm.pdf(0)),
        ("E < theta^2", 2),
        ("abs(Z) < theta^2", 4 * stats.norm.pdf(0)),
        ("max(U + theta - 1, 0) + max(-U - theta, 0)", 1),
        ("max(E - theta, 0)", np.nan),
        ("U + theta > V", np.nan),
        ("max(Z - theta, 0)*(Z > 0)", np.nan),
    ],
)
def test_at_a_tie_it_is_right_or_refused(y, true, method):
    """NaN stands for a second derivative that does not exist."""
    inputs = {**NORMAL, "E": "exponential(rate=1)", "U": "uniform(0, 1)", "V": "uniform(0, 1)"}
    model = model_of(f"({y}) + (Z + theta)^2", inputs, 0.0)
    try:
        result = model.estimate(order=2, samples=50_000, method=method)
    except sg.NotApplicableError as refusal:
        assert "theta" in str(refusal) and "failed" not in str(refusal)
    else:
        assert_unbiased(second_of(result), true + 2, tight=False)


@pytest.mark.parametrize(("y", "order"), [("exp(-X)", 2), ("(X > theta)/(theta + 2 - X)", 1)])
def test_glr_refuses_a_pole_where_the_density_falls_to_a_moving_end(y, order):
    model = model_of(y, {"X": "triangular(0, theta, theta + 2)"})
    with pytest.raises(sg.NotApplicableError, match="a pole at the upper end of X"):
        model.estimator(method="glr", order=order)


def test_a_second_pathwise_derivative_of_a_call_is_refused():
    with pytest.raises(
        sg.NotApplicableError, match="in its own derivative in theta, the model jumps"
    ):
        model_of("max(Z - theta, 0)", NORMAL).estimate(order=2, method="ipa")


def test_what_cannot_be_derived_says_why():
    with pytest.raises(sg.NotApplicableError, match="need a horizon"):
        sg.load(model_path("steady_queue")).estimator(order=2)
    result = run("estimate", job_path("basket"), "--order", 2)
    assert result.exit_code == 3 and "--wrt spot_1" in result.output
    with pytest.raises(sg.InputError, match="cannot be reweighted"):
        model_of("X", {"X": "normal(theta, 1)"}).estimator(order=2, reference={"theta": 1})
    with pytest.raises(sg.InputError, match="unknown argument 'order'"):
        model_of("X", {"X": "normal(theta, 1)"}).sweep("theta", [1, 2], order=2)


def test_components_of_an_array():
    mu = np.linspace(-1, 1, 40)
    model = sg.Model(
        {"mu": mu}, {"Z": "normal(0, 1, size=40)"}, {"y": "max(sum(mu + Z) + mu[2], 0)"}
    )
    estimator = model.estimator(order=2, wrt=["mu_2", "mu_7"])
    for shift in (0, 3):
        result = estimator.run({"mu_1": shift - 1}, samples=100_000)
        density = stats.norm(mu[1] + shift, 40**0.5).pdf(0)
        assert list(result["outputs"]["y"]["gradient"]) == ["mu_2", "mu_7"]
        assert_unbiased(second_of(result, "mu_2", "mu_2"), 4 * density)
        assert_unbiased(second_of(result, "mu_7", "mu_2"), 2 * density)


@pytest.mark.slow
def test_the_commands_and_the_module(tmp_path):
    path = model_path("linear")
    document = run_json("estimate", path, "--order", 2, "-n", 1000, "--csv", tmp_path / "all.csv")
    assert "cdf,theta z," in (tmp_path / "all.csv").read_text()
    assert "d2 cdf/d theta d z" in run("estimate", path, "--order", 2, "-n", 1000).output
    assert run("generate", path, "--order", 2, "-o", tmp_path).exit_code == 0
    alone = import_file(tmp_path / "linear.py").estimate(samples=1000, seed=0)
    assert alone["outputs"] == document["outputs"]
    derived = run_json("derive", path, "--order", 2)["models"]["linear"]["outputs"]["cdf"]
    assert "as_model" in derived["hessian"]["theta"]["z"]


def test_verify_passes_a_right_hessian_and_sees_a_wrong_one(monkeypatch):
    def verdicts():
        checks = (
            model_of("max(Z - theta, 0)", NORMAL)
            .verify(order=2, samples=100_000)
            .to_dict()["checks"]
        )
        return [check["verdict"] for check in checks if check["parameter"] == "theta, theta"]

    assert verdicts() == ["ok", "ok"]
    right = hessians._resting_on

    def doubled(*arguments):
        entry = right(*arguments)
        estimators = tuple(replace(e, term=2 * e.term) for e in entry.estimators)
        return replace(entry, estimators=estimators)

    monkeypatch.setattr(hessians, "_resting_on", doubled)
    assert verdicts() == ["WRONG", "WRONG"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 206))
def test_a_random_model_is_right_or_refused(seed):
    trial = Trial(random_case(seed), seed, order=2)
    verdict = trial.verdict("auto")
    assert verdict.name in ("answered", "refused"), f"{verdict.detail}\n{trial.case.spec()}"
