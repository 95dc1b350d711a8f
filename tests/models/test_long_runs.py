"""Periodic, seasonal and absorbing chains, against their long-run averages in closed form."""

import math
import time

import pytest
from scipy import special

import symgrad as sg
from tests.support import Z_LIMIT, slope_of

THETA, STEPS = 0.3, 2_000_000
NORMAL, COIN = {"Z": "normal(theta, 1)"}, {"B": "bernoulli(theta)"}


def steady(draw, output="average(V)", regenerates=None, **updates):
    process = {"start": dict.fromkeys(updates, 0), "draw": draw, "next": updates, "steps": "steady"}
    process |= {"regenerates": regenerates} if regenerates else {}
    return sg.Model({"theta": THETA}, process=process, outputs={"y": output})


def counter(period):
    return steady(NORMAL, K=f"K + 1 - {period}*(K == {period - 1})", V=f"{period}*Z*(K == 0)")


def season(term):
    return steady(NORMAL, V=f"Z*(1 + {term})")


def absorbing(rate):
    return steady(COIN | {"E": f"bernoulli({rate})"}, V="E*(1 + B) if V == 0 else V")


# The model, its long-run average, the gradient, and the methods that must answer.
CASES = {
    "period two": (steady(COIN, V="(1 + B) if V == 0 else 0"), 0.65, 0.5, "mvd score auto"),
    "weekly": (counter(7), THETA, 1, "ipa mvd score auto"),
    **{f"period {p}": (counter(p), THETA, 1, "ipa") for p in (3, 12, 24)},
    "period 365": (counter(365), THETA, 1, "ipa score"),
    "52 weeks": (season("sin(2*pi*step/52)"), THETA, 1, "ipa"),
    "irrational period": (season("3*sin(step)"), THETA, 1, "ipa"),
    "leap years": (season("cos(2*pi*step/365.25)"), THETA, 1, "ipa"),
    "two seasons": (season("sin(2*pi*step/7) + sin(2*pi*step/365)"), THETA, 1, "ipa"),
    "two irrational periods": (season("sin(step) + sin(sqrt(2)*step)"), THETA, 1, "ipa"),
    "irrational switch": (season("(sin(step) > 0.5)"), THETA * 4 / 3, 4 / 3, "ipa"),
    "rare pulse": (season("1500*(step == 1500*floor(step/1500))"), 2 * THETA, 2, "ipa"),
    "late change": (season("(step > 3000)"), 2 * THETA, 2, "ipa"),
    "faint season": (steady(NORMAL, V="Z + 0.1*sin(2*pi*step/1000)"), THETA, 1, "ipa"),
    "season with memory": (
        steady(NORMAL, V="0.9*V + Z + theta*cos(2*pi*step/24)"),
        10 * THETA,
        10,
        "ipa",
    ),
    "seasonal law": (
        steady({"B": "bernoulli(theta*exp(sin(step/3)))"}, V="B"),
        THETA * special.i0(1),
        special.i0(1),
        "mvd",
    ),
    "rotating state": (
        steady(NORMAL, A="A + sqrt(2) - floor(A + sqrt(2))", V="Z*(1 + sin(2*pi*A))"),
        THETA,
        1,
        "ipa",
    ),
    # It goes round five stages, and at each is in one of two states.
    "random, of period five": (
        steady(COIN, "average(V == 2)", V="0 if V > 7 else 2*floor(V/2) + 2 + B"),
        (1 - THETA) / 5,
        -1 / 5,
        "mvd score",
    ),
    "absorbed at once": (absorbing(1), 1 + THETA, 1, "mvd"),
    "absorbed slowly": (absorbing(0.05), 1 + THETA, 1, "mvd"),
    "absorbed into a cycle": (
        steady(COIN, V="(1 + 2*B) if V == 0 else (V if V == 1 else 7 - V)"),
        1 + 2.5 * THETA,
        2.5,
        "mvd",
    ),
}


@pytest.mark.parametrize(
    ("name", "method"), [(name, m) for name, case in CASES.items() for m in case[3].split()]
)
def test_the_long_run_average_and_its_gradient(name, method):
    model, value, slope, _ = CASES[name]
    result = model.estimate(samples=STEPS, seed=1, method=method)
    for entry, truth in ((result["outputs"]["y"], value), (slope_of(result), slope)):
        assert abs(entry["value"] - truth) <= Z_LIMIT * entry["stderr"] + 1e-9
        assert entry["stderr"] < 0.1 * abs(truth)
    assert not [note for note in result.warnings if "long run" in note]


@pytest.mark.parametrize(
    "model",
    [
        absorbing(1),
        CASES["absorbed into a cycle"][0],
        steady(NORMAL, regenerates="V == 0", V="V/2 + Z"),
    ],
)
def test_a_chain_that_never_returns_is_told_so_quickly(model):
    estimator, began = model.estimator("score"), time.process_time()
    with pytest.raises(sg.NotApplicableError, match="does not return to its start") as caught:
        estimator.run(samples=STEPS)
    assert "unstable" not in str(caught.value)
    assert time.process_time() - began < 1


def test_long_cycles_that_do_return_are_not_refused():
    model = steady({"B": "bernoulli(theta/200)"}, V="1 if V == 0 else 1 - B")
    entry = slope_of(model.estimate(samples=STEPS, method="score"))
    assert abs(entry["value"] + 200 / (200 + THETA) ** 2) <= Z_LIMIT * entry["stderr"]


@pytest.mark.parametrize(
    ("updates", "backend"),
    [({"K": "max(K, U < 0.00002)", "V": "Z + K"}, "numpy"), ({"V": "Z + step/1e5"}, "numba")],
)
def test_a_drift_too_slow_for_the_pilot_is_caught_in_the_run(updates, backend):
    if backend == "numba":
        pytest.importorskip("numba")
    model = steady(NORMAL | {"U": "uniform(0, 1)"}, **updates)
    result = model.estimate(samples=20 * STEPS, method="ipa", backend=backend)
    assert any("two halves" in note for note in result.warnings)


@pytest.mark.parametrize("term", ["(step > 1e6)", "0.001*sin(step/1e5)"])
def test_a_term_that_changes_beyond_the_limit_is_reported(term):
    result = steady(NORMAL, V=f"Z + {term}").estimate(samples=10_000, method="ipa")
    assert any("neither repeats nor dies out" in note for note in result.warnings)


def test_an_unstable_queue_with_a_season_is_reported():
    model = steady(NORMAL, V=f"max(0, V + Z + sin({2 * math.pi / 12}*step))")
    with pytest.raises(sg.NotApplicableError, match="unstable"):
        model.estimate(method="ipa", max_steps=10_000)
