"""Mistakes with arrays, their limits, and what the first release did with lists."""

import numpy as np
import pytest

import symgrad as sg
from tests.support import assert_unbiased

CONSTANTS = {"A": np.ones((40, 3)), "v": np.ones(40)}


@pytest.mark.parametrize(
    ("law", "output", "complaint"),
    [
        ("normal(t, 1, size=3)", "sum(X*v)", r"shapes \(3\) and \(40\)"),
        ("normal(t, 1)", "sum(A*v)*X", r"shapes \(40, 3\) and \(40\)"),
        ("normal(t, 1)", "sum(A @ v)*X", r"shapes \(40, 3\) and \(40\)"),
        ("normal(v, 1, size=3)", "sum(X)", r"shapes \(3\) and \(40\)"),
        ("multivariate_normal(v, eye(3))", "sum(X)", r"shape \(40\), and cov \(3, 3\)"),
        ("multivariate_normal(v, eye(40) - t)", "sum(X)", "not positive definite"),
        ("multivariate_normal(v, 2*t - eye(40))", "sum(X)", "not positive definite"),
        ("multivariate_normal(v, diag(v) - t)", "sum(X)", "not positive definite"),
        ("multivariate_normal(v, eye(40) + cumsum(v)/1000)", "sum(X)", "not a symmetric"),
        ("normal(v*t, 1)", "X[0]", "from 1 to 40, not 0"),
        ("poisson(t)", "v[X]", "index X is not a whole number from 1 to 40"),
        ("normal(t, 1)", "sum(A, axis=2)[1]*X", "has no axis 2"),
        ("normal(t, 1)", "sum(cumsum(A))*X", "needs an axis"),
        ("normal(t, 1)", "sum(cholesky(A))*X", "square"),
        ("normal(t, 1, size=2000000)", "sum(X)", "limit is 1,000,000"),
        ("normal(t, 1)", "sum(eye(100000))*X", "limit of 10,000,000"),
        ("multivariate_normal(zeros(3000), eye(3000))", "sum(X)", "limit is 2,000"),
        ("normal(t, 1, size=5000)", "X", "taken apart"),
    ],
)
def test_the_message_names_the_cause(law, output, complaint):
    with pytest.raises(sg.InputError, match=complaint):
        sg.Model({"t": 1.0}, {"X": law}, {"y": output}, constants=CONSTANTS).estimate(samples=500)


def test_an_index_that_a_condition_guards_may_be_out_of_range():
    outputs = {"y": "v[N] if N > 0 else 0"}
    model = sg.Model({"t": 1.0}, {"N": "poisson(t)"}, outputs, constants=CONSTANTS)
    assert_unbiased(model.estimate(samples=100_000)["outputs"]["y"]["gradient"]["t"], np.exp(-1))


def test_a_state_keeps_its_shape():
    process = {"start": {"S": "0"}, "draw": {"X": "normal(t, 1, size=50)"}, "steps": 3}
    with pytest.raises(sg.InputError, match=r"next.S: its shape is \(50\), and that of its start"):
        sg.Model({"t": 1.0}, {}, {"y": "S"}, process=process | {"next": {"S": "S + X"}})


def test_a_model_of_the_first_release_still_pairs_a_vector_with_rows():
    def value(output):
        constants = {"A": [[1, 2], [3, 4]], "v": [10, 1000]}
        model = sg.Model({"t": 1.0}, {"X": "dirac(t)", "Z": "normal(0, 1)"}, {"y": output},
                         constants=constants, define={"B": "A*v*X"})  # fmt: skip
        result = model.estimate(samples=100)
        return result["outputs"]["y"]["value"], any("rows" in w for w in result.warnings)

    assert value("sum(B[1])") == (30, True)
    assert value("sum(B, axis=1)[1]") == (2010, False)


def test_a_method_that_arrays_lack_is_found_with_them_written_out():
    cov = (0.5 + 0.5 * np.eye(3)).tolist()
    inputs = {"Z": f"multivariate_normal([t, 0, 0], {cov})"}
    model = sg.Model({"t": 0.0}, inputs, {"y": "sum(Z) > 0"})
    found = model.estimate(samples=200_000, method="score")["outputs"]["y"]["gradient"]["t"]
    assert_unbiased(found, (2 * np.pi * 6) ** -0.5)


def test_the_inputs_in_all_and_a_whole_path_have_limits():
    inputs = dict.fromkeys("XY", "normal(t, 1, size=900000)")
    with pytest.raises(sg.InputError, match="in all 1,800,000 components"):
        sg.Model({"t": 1.0}, inputs, {"y": "sum(X*Y)"})
    process = {"start": {"S": "zeros(1000)"}, "draw": {"X": "normal(t, 1)"}, "steps": 10**6}
    with pytest.raises(sg.InputError, match=r"process.steps: .* limit is 50,000,000"):
        sg.Model({"t": 1.0}, {}, {"y": "sum(S)"}, process=process | {"next": {"S": "S + X"}})
