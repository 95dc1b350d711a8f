"""Thresholds, or pieces of one, whose roots coincide or all but coincide."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symgrad as sg
from symgrad.models.methods.spa.coincidences import Coincidences
from tests.support import assert_unbiased, slope_of

pdf, cdf = stats.norm.pdf, stats.norm.cdf
HALVES = np.arange(-8, 8) + 0.5


def estimate(output, theta=1.0, method="spa", **options):
    model = sg.Model({"theta": theta}, {"X": "normal(0, 1)"}, {"y": output})
    return model.estimate(samples=4000, method=method, **options)


@pytest.mark.parametrize(
    "tariff",
    [
        "theta*X if X < 2 else 2*theta + X - 2",
        "theta*X*(X < 2) + (X >= 2)*(2*theta + X - 2)",
        "theta*min(X, 2) + max(X - 2, 0)",
        "theta*(X + 2 - abs(X - 2))/2 + (X - 2 + abs(X - 2))/2",
    ],
)
def test_a_piece_takes_no_share_where_it_is_not_in_use(tariff):
    assert_unbiased(slope_of(estimate(f"({tariff}) > 1.5")), 1.5 * pdf(1.5))


def test_a_ramp_narrower_than_the_step_keeps_its_term():
    found = estimate("(X + 1e9*min(max(X, 0), 1e-9) > theta)*(X^2 > 0)", 0.5)
    assert slope_of(found)["value"] == pytest.approx(-pdf(0) / (1e9 + 1), rel=1e-5)


@pytest.mark.parametrize("bend", [1e-5, 7e-6, 5.6e-6, 4.5e-6, 1e-7, 1e-9, 1e-11])
@pytest.mark.slow
def test_pieces_whose_roots_all_but_coincide_share_one_jump(bend):
    process = {"start": {"X": 0.5}, "draw": {"B": "logistic(1, 0.5)"}, "steps": 1}
    process["next"] = {"X": f"0.7 + 0.3*B + {bend}*step*1.38^min(max(B, 0.37), 1.93)"}
    model = sg.Model({"theta": 1.0}, {}, {"y": "total(X > theta)"}, process=process)
    found = slope_of(model.estimate(samples=4000, method="spa"))
    assert found["value"] == pytest.approx(-0.5 / 0.3, rel=1e-4)


@pytest.mark.parametrize(
    ("output", "theta"),
    [
        ("max(X, 2*X - 1) > theta", 1),
        ("max(X + theta, 0) + X > 0", 0),
        ("(X + 1.1*sin(X) > theta)*(X > 0)", 0),
        ("(X > theta) + 5*(X^2 > 1.0000001)", 1),
        ("(X > theta) + 5*(X > 1.0000000000005)", 1),
    ],
)
def test_surfaces_that_part_within_the_step_are_refused(output, theta):
    with pytest.raises(sg.NotApplicableError, match="coincides"):
        estimate(output, theta)


def test_the_compiled_loop_counts_the_failures_too():
    with pytest.raises(sg.NotApplicableError, match="coincides"):
        estimate("(X > theta) + 5*(X^2 > 1.0000001)", backend="numba")


@pytest.mark.parametrize(
    "output",
    [
        "(X - theta + 1.1*sin(X - theta) > 0) + 5*(X > theta + 1e-7)",
        "(X > theta) + 5*(X > theta + 4e-7) + 2*(X > theta + 8e-7) + (X^2 > 9)",
    ],
)
def test_jumps_that_cannot_be_told_apart_are_refused(output):
    with pytest.raises(sg.NotApplicableError, match="so close together"):
        estimate(output)


def test_a_coincidence_by_chance_is_not_refused():
    inputs = {"X": "normal(0, 1)", "B": "bernoulli(0.5)", "U": "uniform(0, 0.1)"}
    model = sg.Model({"theta": 1.0}, inputs, {"y": "(X > theta) + (X^2 > 1.00001 - B*U + 9*(1-B))"})
    assert_unbiased(slope_of(model.estimate(samples=2_000_000, method="spa")), -pdf(1))


@pytest.mark.parametrize("output", ["max(theta*X, X)", "max(exp(theta*X), exp(X)) + theta*X"])
def test_like_terms_that_cancel_at_this_value_are_ties(output):
    assert "ties" in str(estimate(output, method="auto").warnings)
    assert "ties" not in str(estimate(output, 1.2, method="auto").warnings)


# At these values of theta the pieces of each threshold lie on one surface, and differ in speed.
BASELINES = {
    "theta*min(X, 1) + max(X - 1, 0) > 1": (1, pdf(1)),
    "max(X, 0) + min(X, 0) > theta": (0, -pdf(0)),
    "X + theta*sign(X) > 1": (0, pdf(1)),
    "floor(X + theta*sign(X) + 0.5)^2": (0, 2 * np.abs(HALVES) @ pdf(HALVES)),
    "floor(X) + X + theta*abs(X - floor(X) - 0.5) > 2.2": (0, 0.3 * pdf(1.2)),
    "max(X, Y) + theta*(Y > X) > 1": (0, pdf(1) * cdf(1)),
    "max(X, Y) + theta*min(X, Y) > 1": (0, -2 * pdf(1) ** 2),
    "sum(theta*min(A, 2) + max(A - 2, 0) > 1.5)": (1, 20 * 1.5 * pdf(1.5)),
    "sum(floor(A + theta*abs(A) + 0.5))": (0, 20 * np.abs(HALVES) @ pdf(HALVES)),
    "sum(cumsum(A + theta*min(A, 0) > -1))": (0, -210 * pdf(1)),
}


@pytest.mark.parametrize("output", BASELINES)
def test_a_baseline_at_which_pieces_coincide(output):
    theta, truth = BASELINES[output]
    inputs = {"X": "normal(0, 1)", "Y": "normal(0, 1)", "A": "normal(0, 1, size=20)"}
    used = {name: law for name, law in inputs.items() if name in output}
    found = sg.Model({"theta": theta}, used, {"y": output}).estimate(samples=100_000, method="spa")
    assert_unbiased(slope_of(found), truth)


def test_the_audit_sees_a_fault_at_one_value_alone(monkeypatch):
    monkeypatch.setattr("symgrad.models.methods.spa.pieces._selected", lambda *_: sp.S.One)
    monkeypatch.setattr(Coincidences, "refuse", lambda *_: None)
    found = estimate("(theta*X if X < 2 else 4*theta + X - 4) > 1.5", method="auto")
    assert "just beside this one" in str(found.warnings)


def process_model(theta, start, update, output):
    draws = {"B": "bernoulli(0.3)", "E": "exponential(rate=1)"} if "B" in update else {}
    process = {"start": {"S": start}, "draw": draws, "next": {"S": update}, "steps": 4}
    return sg.Model({"theta": theta}, {"X": "normal(0, 1)"}, {"y": output}, process=process)


@pytest.mark.parametrize(
    "parts",
    [
        ("0", "S", "total(X + theta*step > 1)"),
        ("X", "S + theta", "(S > 1) + (X > 1)"),
        ("0", "S*(1 + theta) + B*E", "total(S > 1)"),
        ("0", "S", "total(X + theta > 1) + (X > 1)"),
    ],
)
def test_thresholds_of_different_steps_that_part_are_refused(parts):
    with pytest.raises(sg.NotApplicableError, match="coincide"):
        process_model(0.0, *parts).estimate(samples=4000, method="spa")


def test_beside_that_value_they_are_followed():
    steps, model = np.arange(1, 5), process_model(0.01, "0", "S", "total(X + theta*step > 1)")
    found = model.estimate(samples=100_000, method="spa")
    assert_unbiased(slope_of(found), steps @ pdf(1 - 0.01 * steps))


def test_a_threshold_that_reads_a_parameter_by_step():
    process = {"start": {"S": 0}, "next": {"S": "S + (X + b[step] > 1)"}, "steps": 3}
    model = sg.Model({"b": [0.1, 0.4, 0.8]}, {"X": "normal(0, 1)"}, {"y": "S"}, process=process)
    assert_unbiased(slope_of(model.estimate(samples=100_000), "y", "b_3"), pdf(0.2))


def test_a_path_that_stops_on_one_side_is_no_coincidence():
    process = {"start": {"X": 0.5}, "draw": {"A": "weibull(theta/(1 + X^2) + 1.5, 1.5)"}}
    process |= {"next": {"X": "asinh(theta*X*A)"}, "until": "X < 0.7 or step >= 3"}
    model = sg.Model({"theta": 0.8}, {}, {"y": "step"}, process=process)
    assert slope_of(model.estimate(samples=4000, method="spa"))["value"] > 0


def test_a_search_steps_past_the_slack_at_a_triple_root():
    output = "(tan(X if Y > X else theta) > X)*(-1 < X < 1.5)*(Y > X)"
    model = sg.Model({"theta": 0.3}, {"X": "normal(theta, 1)", "Y": "uniform(2, 3)"}, {"y": output})
    found = model.estimate(samples=100_000, method="spa")
    assert_unbiased(slope_of(found), pdf(0.3) - pdf(1.2))


def test_mvd_is_doubted_where_the_output_is_hardly_ever_non_zero():
    inputs = {"N": "poisson(theta/2)", "R": "bernoulli(0.001*theta)"}
    process = {"start": {"A": 0, "B": 0}, "draw": inputs, "next": {"A": "N", "B": "R"}, "steps": 1}
    model = sg.Model({"theta": 0.67}, {}, {"y": "1000*B*(A > 1)"}, process=process)
    assert "may not have shown" in str(model.estimate(samples=20_000, method="mvd").warnings)


def test_a_step_reaches_beyond_the_slack_of_terms_that_cancel():
    process = {"start": {"X": 0}, "draw": {"A": "normal(0, 1)"}, "steps": 1}
    process["next"] = {"X": "A + max(100.1*step - 100, 0)*(A > -9)"}
    model = sg.Model({"theta": 1.0}, {}, {"y": "total(X > theta)"}, process=process)
    assert_unbiased(slope_of(model.estimate(samples=4000, method="spa")), -pdf(0.9))


def test_a_floor_of_a_product_steps_where_any_factor_is_zero():
    inputs = {"X": "normal(theta, 1)", "Y": "normal(2*theta, 1)"}
    model = sg.Model({"theta": 0.4}, inputs, {"y": "floor(tanh(X)*tanh(Y))"})
    truth = pdf(0.4) * (2 * cdf(0.8) - 1) + 2 * pdf(0.8) * (2 * cdf(0.4) - 1)
    assert_unbiased(slope_of(model.estimate(samples=100_000, method="spa")), truth)
