"""Small models on which a probe misses a term, against their exact answers."""

import json
import re
import tomllib
from functools import cache

import pytest

import symgrad as sg
from symgrad.models.analysis import findings, refutation, thresholds
from symgrad.models.methods import stages
from tests.support import SPECS

TRAPS = json.loads((SPECS / "traps" / "expected.json").read_text())
# The tables of this one take half a minute to build.
NAMES = [pytest.param(n, marks=pytest.mark.slow) if n == "bessel_density" else n for n in TRAPS]
METHODS = ("ipa", "score", "mvd", "glr", "spa", "ipa+score", "ipa+mvd")
LIMIT = 5
# The references have eight digits, and stepping across a threshold costs about one part in 1e6.
PRECISION = 1e-6


def text_of(name):
    return (SPECS / "traps" / f"{name}.toml").read_text()


def fresh(name):
    return sg.load(SPECS / "traps" / f"{name}.toml")


model = cache(fresh)


def run(model, name, method, samples):
    spec = tomllib.loads(text_of(name))
    steady = spec.get("process", {}).get("steps") == "steady"
    estimator = model.estimator(method)
    return estimator.run(
        TRAPS[name]["y"].get("at"), samples=samples * (5 if steady else 1), seed=11
    )


def pairs(result, name):
    found, truth = result["outputs"]["y"], TRAPS[name]["y"]
    return [(found["gradient"][key], slope) for key, slope in truth["gradient"].items()]


def agrees(entry, truth):
    return abs(entry["value"] - truth) <= LIMIT * entry["stderr"] + PRECISION * abs(truth)


@pytest.mark.parametrize("name", NAMES)
def test_auto_answers(name):
    result = run(model(name), name, "auto", 400_000)
    assert agrees(result["outputs"]["y"], TRAPS[name]["y"]["value"])
    for entry, truth in pairs(result, name):
        assert agrees(entry, truth)
        assert entry["stderr"] < (0.02 if name == "steep_sigmoid" else 0.01) * abs(truth)
        assert entry["validity"] in ("proved", "checked")
    assert not [warning for warning in result.warnings if "audit" in warning]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_each_method_is_right_or_refuses(name):
    answers = 0
    for method in METHODS:
        try:
            result = run(model(name), name, method, 40_000)
        except sg.NotApplicableError as error:
            assert "failed" not in str(error) and "unstable" not in str(error)
            continue
        answers += 1
        assert all(agrees(*pair) for pair in pairs(result, name)), method
    assert answers


# Those whose gradient has a term for a jump.
JUMPING = [name for name in TRAPS if re.search(" [<>] ", text_of(name))]


def assert_caught(name):
    """Whatever is more than a tenth off is refused, or comes with a word of the audit."""
    try:
        result = run(fresh(name), name, "auto", 100_000)
    except sg.NotApplicableError:
        return
    for entry, truth in pairs(result, name):
        if not agrees(entry, truth) and abs(entry["value"] - truth) > abs(truth) / 10:
            assert entry["validity"] == "undecided"
            assert any("audit" in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", JUMPING)
def test_a_trap_is_caught_when_every_jump_looks_harmless(name, monkeypatch):
    for module in (findings, refutation):
        monkeypatch.setattr(module, "negligible", lambda *_: True)
    # A jump that cannot be looked at, for want of a formula for its place, gets no guard at all.
    looking = thresholds.jump_across
    monkeypatch.setattr(thresholds, "jump_across", lambda *args: looking(*args) or 0)
    assert_caught(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in JUMPING if "at" not in TRAPS[name]["y"]])
def test_the_audit_alone_catches_a_trap_when_no_threshold_is_found(name, monkeypatch):
    """It looks where the estimator is derived, so a run at other values needs the guards."""
    monkeypatch.setattr(stages, "find_thresholds", lambda *_: ())
    assert_caught(name)


def test_the_sabotage_does_bias_a_method_that_is_not_audited(monkeypatch):
    monkeypatch.setattr(stages, "find_thresholds", lambda *_: ())
    result = run(fresh("cube_threshold"), "cube_threshold", "ipa", 1000)
    assert not agrees(*pairs(result, "cube_threshold")[0])
