"""A part of the gradient that a run may never see, beside one that gives a small error bar."""

import pytest
from scipy import stats

import symgrad as sg
from tests.support import Z_LIMIT

pytestmark = pytest.mark.filterwarnings("ignore::symgrad.EstimateWarning")
INPUTS = {"X": "normal(theta, 1)", "Y": "normal(1, 0.1)", "R": "normal(0, 1)"}
RARE = stats.norm.sf(3.09)
SWAP = "1000*(X > -2) if R > 3.09 else theta*Y"
RAMP = "1000*min(max(X, 0), 0.1) if R > 3.09 else theta*Y"
SLOPES = {SWAP: stats.norm.pdf(2.5), RAMP: stats.norm.cdf(-0.4) - stats.norm.cdf(-0.5)}


def model_of(formula, steps):
    if not steps:
        return sg.Model({"theta": 0.5}, INPUTS, {"y": formula})
    process = {"start": {"S": 0}, "draw": INPUTS, "next": {"S": f"S + ({formula})"}, "steps": steps}
    return sg.Model({"theta": 0.5}, {}, {"y": f"S/{steps}"}, process=process)


@pytest.mark.parametrize("steps", [0, 2])
@pytest.mark.parametrize(
    ("formula", "method"), [(SWAP, "mvd"), (SWAP, "auto"), (RAMP, "ipa"), (RAMP, "auto")]
)
def test_a_run_that_misses_the_part_says_so(formula, method, steps):
    estimator = model_of(formula, steps).estimator(method)
    exact = 1 - RARE + 1000 * RARE * SLOPES[formula]
    for seed in range(20):
        result = estimator.run(samples=20_000, seed=seed)
        found = result["outputs"]["y"]["gradient"]["theta"]
        warned = any("gradient in theta" in text for text in result.warnings)
        assert warned or abs(found["value"] - exact) < Z_LIMIT * found["stderr"]


@pytest.mark.parametrize(("formula", "method"), [(SWAP, "mvd"), (RAMP, "ipa")])
def test_a_run_that_sees_the_part_often_is_right_and_quiet(formula, method):
    result = model_of(formula, 0).estimate(method=method, samples=4_000_000, seed=1)
    found = result["outputs"]["y"]["gradient"]["theta"]
    exact = 1 - RARE + 1000 * RARE * SLOPES[formula]
    assert abs(found["value"] - exact) < Z_LIMIT * found["stderr"] < 0.05 * exact
    assert not result.warnings


def test_the_warning_is_for_the_output_concerned():
    outputs = {"common": "(X > 0) + theta*Y", "rare": "(X > 9) + theta*Y"}
    result = sg.Model({"theta": 0.5}, INPUTS, outputs).estimate(method="mvd", samples=5000)
    assert [text.partition(":")[0] for text in result.warnings] == ["rare, gradient in theta"]


def test_the_warning_is_for_the_gradient_concerned_after_an_array_of_them():
    parameters = {"c": [0.5] * 14, "theta": 0.5}
    inputs = INPUTS | {"V": "normal(c, 1)"}
    model = sg.Model(parameters, inputs, {"y": "(X > 9) + theta*Y + sum(V)"})
    (warning,) = model.estimate(method="mvd", samples=5000).warnings
    assert warning.startswith("y, gradient in theta: swapping")


@pytest.mark.parametrize("steps", [0, 2])
@pytest.mark.parametrize("law", ["normal(0, 1)", "uniform(-1, 1)", "cauchy(0, 1)"])
def test_a_jump_beyond_the_reach_of_the_input_that_spa_chose_is_doubted(law, steps):
    """X moves the threshold most at the declared values, and hardly at all at the run's."""
    parameters, draws = {"s": 5.0, "theta": 0.3}, {"X": law, "R": "normal(0, 1)"}
    formula = "(s*X + R > theta) + theta"
    process = {"start": {"S": 0}, "draw": draws, "next": {"S": f"S + {formula}"}, "steps": steps}
    tables = ({}, {"y": "S"}, process) if steps else (draws, {"y": formula}, None)
    model = sg.Model(parameters, *tables[:2], process=tables[2])
    estimator = model.estimator("spa", wrt="theta")
    assert not estimator.run(samples=10_000).warnings
    assert "out of reach" in " ".join(estimator.run({"s": 1e-9}, samples=10_000).warnings)
    never_crossed = estimator.run({"theta": 100}, samples=10_000)
    assert "out of reach" not in " ".join(never_crossed.warnings)


def test_a_threshold_in_a_gap_between_two_regimes_is_not_doubted():
    inputs = {"B": "bernoulli(0.1)", "L": "normal(100, 5)", "U": "normal(0, 0.2)"}
    model = sg.Model({"k": 5.0}, inputs, {"y": "(B*L + U > k) + k*(1 + U)"})
    assert not model.estimate(method="spa", samples=20_000).warnings


RARE_COUNTS = [
    (1e-7, "bernoulli(p)", "X + Y", "p"),
    (1e-7, "poisson(p)", "X + Y", "p"),
    ([1e-7] + [0.3] * 13, "bernoulli(p)", "sum(X) + Y", "p_1"),
]


@pytest.mark.parametrize(("p", "law", "output", "name"), RARE_COUNTS)
def test_a_score_whose_rare_outcome_never_occurs_is_doubted(p, law, output, name):
    model = sg.Model({"p": p}, {"X": law, "Y": "normal(5, 1)"}, {"y": output})
    (warning,) = model.estimate(samples=20_000, method="score").warnings
    assert f"gradient in {name}: a weight of mean 0" in warning


def test_a_score_is_not_doubted_if_only_its_pilot_lacks_the_outcome():
    model = sg.Model({"p": 2e-5}, {"X": "bernoulli(p)", "Y": "normal(5, 1)"}, {"y": "X + Y"})
    for seed in range(3):
        result = model.estimate(samples=5_000_000, method="score", seed=seed)
        found = result["outputs"]["y"]["gradient"]["p"]
        assert not result.warnings and abs(found["value"] - 1) < Z_LIMIT * found["stderr"]


@pytest.mark.parametrize(
    "output", ["sum(sigmoid((X + t)/s))", "sum(s*softmax(1e7*(X + t*s))) + t*sum(X)"]
)
def test_one_step_like_component_among_many_is_warned_of(output):
    constants = {"s": [1e-7, *range(1, 14)]}
    model = sg.Model({"t": 0.1}, {"X": "normal(0, 1, size=14)"}, {"y": output}, constants=constants)
    assert any("nearly a step" in text for text in model.estimate(method="ipa").warnings)
