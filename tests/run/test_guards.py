"""What a run watches for, what `auto` does about it, and what each gradient says it rests on."""

from dataclasses import replace

import pytest
from scipy import stats

import symgrad as sg
from symgrad.models.methods import assembly
from tests.jobs import job_path
from tests.support import (
    assert_unbiased,
    import_file,
    run,
    slope_of,
    write,
)

pdf = stats.norm.pdf
NORMAL = {"X": "normal(0, 1)"}


def dormant():
    """Its jump underflows to 0 where it is derived, so that no probe can see it."""
    outputs = {"y": "theta*X^2 + exp(m)*(X > theta)"}
    return sg.Model({"theta": 0.5, "m": -2000}, NORMAL, outputs)


def test_a_jump_that_was_not_seen_stops_the_run_in_which_it_appears():
    estimator = dormant().estimator("ipa", wrt="theta")
    entry = slope_of(estimator.run(samples=100_000))
    assert_unbiased(entry, 1)
    assert entry["validity"] == "checked"
    with pytest.raises(sg.NotApplicableError, match="jumps at theta < X"):
        estimator.run({"m": 0}, samples=100)


def test_a_generated_module_carries_the_guard(tmp_path):
    module = import_file(dormant().generate(tmp_path, "ipa", wrt="theta"))
    assert slope_of(module.estimate(samples=100, seed=0))["validity"] == "checked"
    with pytest.raises(ValueError, match="jumps at theta < X"):
        module.estimate({"m": 0}, samples=100, seed=0)


def test_auto_falls_back_where_its_choice_is_refused_and_only_there():
    estimator = dormant().estimator(wrt="theta")
    before = estimator.run(samples=1000).to_dict()
    far = slope_of(estimator.run({"m": 0}, samples=200_000))
    assert_unbiased(far, 1 - pdf(0.5))
    assert (slope_of(before)["method"], far["method"]) == ("ipa", "spa")
    assert estimator.run(samples=1000).to_dict() == before


def test_a_sweep_falls_back_point_by_point():
    points = dormant().sweep("m", [-3000, -2000, 0], wrt="theta", samples=200_000)["points"]
    for point, truth in zip(points, (1, 1, 1 - pdf(0.5)), strict=True):
        assert_unbiased(slope_of(point), truth)


def test_the_audit_drops_a_method_that_is_wrong_and_takes_the_next(monkeypatch):
    def overstated(stage, facts, options):
        (change,) = right(stage, facts, options)
        branches = [replace(branch, weight=branch.weight * 5 / 4) for branch in change.branches]
        return [replace(change, branches=tuple(branches))]

    right = assembly.METHODS["spa"]
    monkeypatch.setitem(assembly.METHODS, "spa", overstated)
    result = sg.Model({"theta": 1.0}, NORMAL, {"y": "X > theta"}).estimate(samples=200_000)
    assert_unbiased(slope_of(result), -pdf(1))
    assert "the audit dropped spa" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("theta", "inputs", "output"),
    [
        (0.5, NORMAL, "theta*X^2 + 1e6*(X > theta + 4.5)"),
        (0.5, {"B": "bernoulli(0.001)", **NORMAL}, "theta*X^2 + 1000*B*(X > theta)"),
        (2.995, {"N": "poisson(3)"}, "(N < theta) + theta/100"),
        (1e6, {"X": "normal(1e6, 1)"}, "X > theta"),
        (1.0, NORMAL, "sin(300*theta)*X^2"),
        (0.99, {"B": "bernoulli(theta)"}, "B"),
        (1e-3, NORMAL, "1e13 + theta*X^2"),
    ],
    ids=["rare jump", "rare branch", "atom", "narrow", "wave", "domain", "rounding"],
)
def test_the_audit_allows_for_what_a_difference_gets_wrong(theta, inputs, output):
    result = sg.Model({"theta": theta}, inputs, {"y": output}).estimate(samples=1000)
    assert "audit" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("inputs", "output", "method", "validity"),
    [
        (NORMAL, "(exp(X) - theta)*(exp(X) > theta)", "ipa", "proved"),
        ({"X": "normal(theta, 1)"}, "X > 0", "score", "proved"),
        (NORMAL, "sin(X) + X/2 > theta", "spa", "checked"),
        ({"X": "pareto(3, theta)"}, "X", "ipa", "checked"),
        (NORMAL, "sin(X - theta)/(X - theta)", "ipa", "undecided"),
        (NORMAL, "X > theta", "fd", "undecided"),
    ],
)
def test_a_gradient_says_what_it_rests_on(inputs, output, method, validity):
    result = sg.Model({"theta": 0.5}, inputs, {"y": output}).estimate(samples=10_000, method=method)
    assert slope_of(result)["validity"] == validity
    assert result.warnings or validity != "undecided"


@pytest.mark.parametrize(
    "tables",
    [
        '[inputs]\nX = "normal(theta, 1)"\n[outputs]\ny = "sqrt(X) > 1"',
        '[inputs]\nX = "normal(theta, 1)"\n[outputs]\ny = "2 if log(X) > 0 or X > 5 else 1"',
        '[inputs]\nX = "normal(theta, 1)"\nY = "normal(asin(X) < 0, 1)"\n[outputs]\ny = "Y"',
        (
            '[process]\nstart = { A = "1" }\ndraw = { Z = "normal(theta, 1)" }\n'
            'next = { A = "sqrt(A) + Z" }\nsteps = 3\n[outputs]\ny = "A > 1"'
        ),
    ],
    ids=["output", "condition", "law", "state"],
)
def test_a_nan_is_never_a_false_comparison(tables, tmp_path):
    result = run("estimate", write(tmp_path, f"[parameters]\ntheta = 0.5\n{tables}"), "-n", 1000)
    assert result.exit_code == 2
    assert "is not a number" in result.stderr and "spec.toml" in result.stderr


def test_a_state_that_fills_an_interval_by_counts_alone_is_warned_of():
    process = {"start": {"A": 0}, "draw": {"B": "bernoulli(0.5)"}, "next": {"A": "A/2 + B"}}
    outputs = {"y": "average(A > theta)"}
    model = sg.Model({"theta": 0.7}, process=process | {"steps": "steady"}, outputs=outputs)
    assert "crowd" in " ".join(model.estimate(samples=50_000, method="ipa").warnings)


def test_exploding_tangents_are_named_with_a_way_out():
    model = sg.load(job_path("heston"))
    result = model.estimate({"xi": 1, "kappa": 0.5}, samples=20_000, output="call", wrt="xi")
    (warning,) = result.warnings
    assert "sqrt(max(v, 0))" in warning and "floor" in warning
