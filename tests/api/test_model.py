"""Models from Python."""

import math

import numpy as np
import pytest
import sympy as sp

import symgrad as sg
from tests.support import Z_LIMIT, assert_unbiased, at, model_path, run, run_json, slope_of

INPUTS = {"X": "exponential(scale=theta)", "V": "normal(theta, 1, size=3)"}


def model(output):
    return sg.Model({"theta": 2.0}, INPUTS, {"y": output})


@pytest.mark.parametrize("method", ["score", "mvd", "auto"])
def test_a_python_function_needs_nothing_more_for_score_and_mvd(method):
    result = model(lambda X, V: (X > 2) + V.sum(axis=1)).estimate(samples=100_000, method=method)
    assert_unbiased(slope_of(result), 3 + math.exp(-1) / 2)
    assert not result.warnings


def test_ipa_needs_its_derivative_and_cannot_vouch_for_it():
    with pytest.raises(sg.NotApplicableError, match="derivative of the Python function in X"):
        model(lambda X: X**2).estimate(method="ipa")
    slopes = {"X": lambda X, V: 2 * X, "V": lambda X, V: np.ones_like(V)}
    with pytest.warns(sg.EstimateWarning, match="validity is undecided"):
        result = model((lambda X, V: X**2 + V.sum(axis=1), slopes)).estimate(
            samples=100_000, method="ipa"
        )
    assert_unbiased(slope_of(result), 11)


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ((lambda X: X + (X > 2), lambda X: 1 + 0 * X), "jumps"),
        ((lambda X: X**2, lambda X: X), "not that of"),
    ],
)
def test_a_jump_or_a_wrong_derivative_is_found(output, words):
    with pytest.raises(sg.NotApplicableError, match=words):
        model(output).estimate(method="ipa")


def test_a_function_of_the_parameter_itself_is_refused_without_its_derivative():
    with pytest.raises(sg.NotApplicableError, match="no unbiased method"):
        model(lambda X, theta: theta < X).estimate()


def test_a_function_of_a_matrix_is_refused():
    inputs, outputs = {"X": "normal(m, 1, size=[2, 3])"}, {"y": lambda X: X.sum(axis=1)}
    with pytest.raises(sg.InputError, match="X is a matrix"):
        sg.Model({"m": 1.0}, inputs, outputs).estimate()


def test_a_function_must_be_vectorized_and_name_known_inputs():
    for function in (lambda V: V, lambda V: V.sum()):
        with pytest.raises(sg.InputError, match="vectorized"):
            model(function).estimate(method="score")
    with pytest.raises(sg.InputError, match="unknown argument 'Y'"):
        model(lambda Y: Y)


def test_sympy_expressions_and_own_distributions():
    theta, x = sp.Symbol("theta", positive=True), sp.Symbol("X")
    law = sg.Distribution("power", {"a": "positive"}, (0, 1), cdf="x^a")
    found = sg.Model({theta: 2}, {x: "power(theta)"}, {"y": theta * x}, distributions=[law])
    assert_unbiased(slope_of(found.estimate(samples=50_000)), 8 / 9)


def test_vectors_of_parameters_and_outputs():
    found = sg.Model({"mu": [1, 2]}, {"X": "normal(mu, 1)"}, {"y": "X^2"}).estimate(
        {"mu_2": 3}, samples=50_000
    )
    assert_unbiased(slope_of(found, "y[2]", "mu_2"), 6)
    assert slope_of(found, "y[2]", "mu_1")["value"] == 0


def test_a_result_is_the_json_of_the_command():
    result = sg.load(model_path("mining")).estimate({"theta": 3}, samples=5000, seed=1)
    assert result.to_dict() == run_json(
        "estimate", model_path("mining"), "--set", "θ=3", "-n", 5000, "--seed", 1
    )
    assert "d cost/d theta" in repr(result)
    assert r"\frac{\partial}{\partial \theta}" in result._repr_latex_()


@pytest.mark.parametrize(
    ("name", "output", "slope"), [("reliability", "life", 0.0126497), ("linear", "cdf", -0.270671)]
)
def test_intervals_cover(name, output, slope):
    estimator, runs = sg.load(model_path(name)).estimator(output=output), 1000
    ends = [
        slope_of(estimator.run(samples=10_000, seed=seed), output)["interval"]
        for seed in range(runs)
    ]
    assert abs(np.mean([low < slope < high for low, high in ends]) - 0.95) < Z_LIMIT * math.sqrt(
        0.0475 / runs
    )


def formula(entry, **values):
    return at(sp.sympify(entry["formula"].replace("^", "**")), **values)


def test_derive_shows_the_weights_of_the_linear_model():
    found = run_json("derive", model_path("linear"))["models"]["linear"]["outputs"]["cdf"][
        "gradient"
    ]
    point = {"U1": 0.3, "U2": 0.6, "theta": 1.7}
    first, second = found["theta"]["glr"], found["theta"]["glr"]["choices"]["2"]
    assert formula(first["r"]["U1"], **point) == pytest.approx(0.3 * math.log(0.3) / 1.7)
    assert formula(first["d"], **point) == pytest.approx(-(math.log(0.3) + 1) / 1.7)
    assert formula(second["r"]["U2"], **point) == pytest.approx(0.6 * math.log(0.3))
    assert formula(found["z"]["glr"]["d"], **point) == pytest.approx(-1 / 1.7)
    assert not found["z"]["ipa"]["applies"]


def test_derive_shows_the_weight_and_the_jump_of_spa():
    outputs = run_json("derive", model_path("digital_option"))["models"]["digital_option"][
        "outputs"
    ]
    branch = outputs["digital"]["gradient"]["spot"]["spa"]["branches"]["1"]
    place = (math.log(105 / 100) - 0.05 + 0.2**2 / 2) / 0.2
    density = math.exp(-(place**2) / 2) / math.sqrt(2 * math.pi)
    assert formula(branch, spot=100, strike=105, sigma=0.2) == pytest.approx(density / (0.2 * 100))
    assert branch["note"].endswith("which is exp(-1/20)")


@pytest.mark.parametrize(
    ("output", "at", "weight"),
    [
        ("max(X + Y, 2*X) > 3", {"Y": 2}, -math.exp(-2)),  # Thresholds that may coincide.
        ("floor(2*X) + floor(X)", {"whole": 3}, -1.5 * math.exp(-3)),
    ],
)
def test_derive_shows_the_weight_of_spa_without_the_tests_of_a_run(output, at, weight):
    """P(X > x) = exp(-rate*x) has the slope -x*exp(-rate*x)."""
    inputs = {"X": "exponential(rate=rate)", "Y": "poisson(1)"}
    found = sg.Model({"rate": 2.0}, inputs, {"y": output}).derive()
    branches = found["outputs"]["y"]["gradient"]["rate"]["spa"]["branches"].values()
    assert pytest.approx(weight) in [formula(branch, rate=2, **at) for branch in branches]


def test_derive_shows_the_weights_of_the_activity_network():
    found = sg.load(model_path("activity_network")).derive()["outputs"]["on_time"]["gradient"]
    assert {k: v["formula"] for k, v in found["z"]["glr"]["r"].items()} == {
        "u_X1": "u_X1",
        "u_X2": "u_X2",
        "u_X3": "0",
    }
    assert found["z"]["glr"]["d"]["formula"] == "-2"
    assert found["theta"]["glr"]["d"]["formula"] == "-2*X6/theta"


def test_the_inputs_and_the_map_of_glr_can_be_chosen():
    inputs = {"U1": "uniform(0, 1)", "U2": "uniform(0, 1)", "W": "normal(0, 1)"}

    def chosen(**glr):
        return sg.Model({"theta": 2.0}, inputs, {"y": "-log(U1) - log(U2) <= theta"}, glr=glr)

    own = chosen(over=["U2"], g=["U1*U2*exp(theta)"])
    assert list(own.derive()["outputs"]["y"]["gradient"]["theta"]["glr"]["r"]) == ["U2"]
    assert_unbiased(slope_of(own.estimate(samples=100_000, method="glr")), 2 * math.exp(-2))
    with pytest.raises(sg.NotApplicableError, match="jumps at"):
        chosen(over=["U2"], g=["U2 - theta"]).estimate(method="glr")
    with pytest.raises(sg.NotApplicableError, match="singular"):
        chosen(over=["W"]).estimate(method="glr")


@pytest.mark.parametrize("name", ["linear", "selling", "tandem"])
def test_verify_passes_a_model(name):
    found = run_json("verify", model_path(name), "-n", 50_000)
    assert sum(check["applies"] for check in found["models"][name]["checks"]) >= 5


def test_verify_catches_an_estimator_that_is_off_by_a_twentieth(monkeypatch):
    from symgrad.models.analysis import input_formulas

    right = input_formulas.pathwise
    monkeypatch.setattr(input_formulas, "pathwise", lambda *a, **k: right(*a, **k) * 21 / 20)
    result = run("verify", model_path("mining"))
    assert result.exit_code == 1 and "WRONG: cost: ipa against differences" in result.stdout


def test_a_python_function_of_a_final_state():
    process = {
        "start": {"X": 0},
        "draw": {"Z": "normal(theta, 1)"},
        "next": {"X": "X + Z"},
        "steps": 3,
    }
    found = sg.Model({"theta": 1.0}, process=process, outputs={"y": lambda X: X**2})
    for method in ("score", "mvd"):
        assert_unbiased(slope_of(found.estimate(samples=100_000, method=method)), 18)
