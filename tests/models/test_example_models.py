"""Every method on every example: it agrees with the exact answer, or refuses."""

from functools import cache

import pytest

import symgrad as sg
from tests.support import Z_LIMIT, expected, model_path, slope_of

EXPECTED = expected("models")
STEADY = ("steady_queue", "tandem", "reservoir")
# The methods that must answer, then those that must refuse.
REQUIRED = {
    ("mining", "cost"): ("ipa score mvd", ""),
    ("reliability", "life"): ("ipa score mvd", ""),
    ("reliability", "survives"): ("score mvd glr spa", "ipa"),
    ("availability", "works"): ("score mvd", "ipa"),
    ("linear", "cdf"): ("glr spa", "ipa score mvd"),
    ("activity_network", "on_time"): ("glr spa", "ipa score mvd"),
    ("digital_option", "call"): ("ipa", ""),
    ("digital_option", "digital"): ("glr spa", "ipa score mvd"),
    ("credit_clayton", "tranche"): ("glr spa", "ipa score mvd"),
    ("credit_clayton", "fifth"): ("glr", "ipa score mvd"),
    ("credit_ali_mikhail_haq", "tranche"): ("glr spa", "ipa score mvd"),
    ("credit_ali_mikhail_haq", "fifth"): ("glr", "ipa score mvd"),
    ("queue", "sojourn"): ("ipa score mvd", ""),
    ("queue", "last_is_quick"): ("score mvd spa glr", "ipa"),
    ("arrivals", "count"): ("score mvd glr spa", "ipa"),
    ("weather", "wet_share"): ("score mvd", "ipa"),
    ("selling", "cost"): ("glr spa", "ipa score mvd"),
    ("control_chart", "run_length"): ("glr spa", "ipa score mvd"),
    ("control_chart", "delay"): ("glr spa", "ipa score mvd"),
    ("steady_queue", "wait"): ("ipa score mvd", ""),
    ("tandem", "second"): ("ipa mvd", "score"),
    ("reservoir", "outflow"): ("ipa", "score"),
}
# Enough that a bias of 5% would show.
MORE = {
    ("reliability", "life", "ipa"): 6e5,
    ("reliability", "life", "score"): 4e6,
    ("reliability", "life", "mvd"): 4e5,
    ("reliability", "survives", "score"): 5e6,
    ("reliability", "survives", "glr"): 5e6,
    ("reliability", "survives", "mvd"): 6e5,
    ("availability", "works", "score"): 3e5,
    ("mining", "cost", "score"): 3e5,
    ("digital_option", "digital", "glr"): 3e6,
    ("steady_queue", "wait", "ipa"): 2e6,
    ("steady_queue", "wait", "score"): 8e6,
    ("tandem", "second", "ipa"): 1e6,
    **{(f"credit_{c}", "tranche", "glr"): 7e5 for c in ("clayton", "ali_mikhail_haq")},
    **{(f"credit_{c}", "fifth", "glr"): 1e7 for c in ("clayton", "ali_mikhail_haq")},
}


@cache
def model(name):
    return sg.load(model_path(name))


def pairs(side):
    found = [(*key, method) for key, lists in REQUIRED.items() for method in lists[side].split()]
    slow = [case for case in found if case[1] == "fifth" and case in MORE]
    return [pytest.param(*case, marks=[pytest.mark.slow] if case in slow else []) for case in found]


def assert_agrees(result, name, output, share):
    truth, found = EXPECTED[name][output], result["outputs"][output]
    assert abs(found["value"] - truth["value"]) < Z_LIMIT * found["stderr"]
    for parameter, slope in truth["gradient"].items():
        entry = slope_of(result, output, parameter)
        assert abs(entry["value"] - slope) < Z_LIMIT * entry["stderr"] + 1e-5 * abs(slope)
        assert entry["stderr"] < share * abs(slope)


def test_every_example_is_listed():
    assert set(REQUIRED) == {(name, key) for name, outputs in EXPECTED.items() for key in outputs}


@pytest.mark.parametrize(("name", "output", "method"), pairs(0))
def test_the_method_answers(name, output, method):
    samples = MORE.get((name, output, method), 400_000 if name in STEADY else 100_000)
    result = model(name).estimate(samples=samples, seed=1, method=method, output=output)
    assert_agrees(result, name, output, 0.05 / Z_LIMIT)


@pytest.mark.parametrize(("name", "output", "method"), pairs(1))
@pytest.mark.slow
def test_the_method_refuses_and_names_one_that_works(name, output, method):
    with pytest.raises(sg.NotApplicableError, match=r"Use (ipa|score|glr|spa), or auto"):
        model(name).estimate(samples=1000, method=method, output=output)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "credit_ali_mikhail_haq"])
@pytest.mark.slow
def test_auto_answers_within_a_tenth(name):
    result = model(name).estimate(samples=4_000_000 if name in STEADY else 400_000, seed=2)
    for output in EXPECTED[name]:
        assert_agrees(result, name, output, 0.1)
    assert not [warning for warning in result.warnings if "assumed" not in warning]


def test_finite_differences_are_labelled_as_biased():
    result = model("linear").estimate(samples=400_000, method="fd")
    assert_agrees(result, "linear", "cdf", 0.05)
    assert all("biased" in warning for warning in result.warnings) and result.warnings


@pytest.mark.parametrize(
    ("name", "output"), [("reliability", "life"), ("queue", "sojourn"), ("arrivals", "count")]
)
def test_random_branches_are_unbiased(name, output):
    samples = 600_000 if name == "reliability" else 100_000
    result = model(name).estimate(samples=samples, method="mvd", output=output, branches=1)
    assert_agrees(result, name, output, 0.05 / Z_LIMIT)
