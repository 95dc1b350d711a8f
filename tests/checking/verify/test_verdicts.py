"""Internal errors fail, bad input is refused, and right estimators are never called wrong."""

import numpy as np
import pytest

import symgrad as sg
from symgrad.emit import family_module
from symgrad.formula.syntax.build import Builder
from symgrad.models.methods.assembly import Quantity
from symgrad.program import printer
from tests.support import run, run_json, write

MODEL = """
parameters = { s = 1.0 }
inputs = { X = "normal(0, s)" }
outputs = { y = "cos(X)" }
"""


def raising(kind):
    def broken(*_, **__):
        raise kind("planted")

    return broken


def assert_internal_error(*arguments):
    result = run("verify", *arguments, "-n", 2000)
    assert result.exit_code == 1, result.output
    assert "internal error" in result.stdout


@pytest.mark.parametrize("kind", [RecursionError, KeyError, ValueError])
def test_every_derivation_of_a_model_raises(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(Quantity, "estimator", raising(kind))
    path = write(tmp_path, MODEL)
    assert_internal_error(path, "--report", tmp_path / "page.html")
    checks = sg.load(path).verify(samples=2000).checks
    assert {check.verdict for check in checks if check.parameter} == {"WRONG"}


@pytest.mark.parametrize("kind", [RecursionError, KeyError])
def test_every_derivation_of_a_family_raises(tmp_path, monkeypatch, kind):
    spec = '[distributions.unwritable]\nparameters = { a = "positive" }\nquantile = "a*u"'
    monkeypatch.setattr(family_module, "_private", raising(kind))
    assert_internal_error(write(tmp_path, spec), "--report", tmp_path / "page.html")
    assert not sg.Distribution("unwritable", {"a": "positive"}, quantile="a*u").verify().passed


def test_recursion_while_reading_is_no_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(Builder, "build", raising(RecursionError))
    assert_internal_error(write(tmp_path, MODEL))
    assert_internal_error(write(tmp_path, '[distributions.d]\nquantile = "u"'))


def test_generated_code_that_raises_is_no_bad_input(tmp_path, monkeypatch):
    cosine = next(kind for kind, name in printer._CALLS.items() if name == "np.cos")
    monkeypatch.setitem(printer._CALLS, cosine, "np.vsplit(np.zeros(1), 2) or np.cos")
    assert_internal_error(write(tmp_path, MODEL))


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (MODEL, ["--set", "s=-1"]),
        (MODEL.replace("cos(X)", "cos(Y)"), []),
        (MODEL.replace("cos(X)", "root(r^2 + X^2 + 1, r, 0, 1)"), []),
        (MODEL.replace('X = "normal(0, s)"', 'Z = "normal(3.5, 1)", X = "normal(0, s*Z)"'), []),
        ('[distributions.d]\nparameters = { s = "real" }\nlaw = "normal(0, s)"', ["--set", "s=-1"]),
    ],
    ids=range(5),
)
def test_bad_input_stays_bad_input(tmp_path, spec, options):
    assert run("verify", write(tmp_path, spec), *options).exit_code == 2


def test_what_the_reference_cannot_do_is_said_and_does_not_pass(tmp_path):
    spec = MODEL.replace("normal(0, s)", "truncated(weibull(2, s), low=40)")
    found = run_json("verify", write(tmp_path, spec), "-n", 2000, status=3)
    failed = [check for check in found["models"]["spec"]["checks"] if not check["passed"]]
    assert not found["passed"] and [check["verdict"] for check in failed] == ["undecided"]
    assert "too little probability" in failed[0]["note"]


@pytest.mark.parametrize(
    ("theta", "law", "output"),
    [
        (1e-9, "normal(0, 1)", "X > theta"),  # A step in proportion to theta meets no jump.
        (0.0, "normal(1e-12, 1e-12)", "X > theta"),  # A step of a few hundredths leaps it all.
        (1e6, "normal(1000000.5, 1)", "abs(X - theta) < 1"),
        (1e12, "exponential(scale=theta)", "X^2"),
        (0.999, "uniform(1, 2)", "X < theta"),  # The mean has a kink just beside theta.
        (0.999, "bernoulli(theta)", "X"),  # There is room on one side only.
        (1e-7, "bernoulli(theta)", "X"),
        (5.0, "normal(0, 1)", "1e6*(X > theta)"),  # No sample meets the event.
    ],
)
def test_right_estimators_are_not_called_wrong(theta, law, output):
    checks = sg.Model({"theta": theta}, {"X": law}, {"y": output}).verify(samples=20_000).checks
    assert [check for check in checks if check.wrong] == []
    assert any(check.name.endswith("against differences") for check in checks)


def test_rounding_in_a_gradient_of_zero_is_no_disagreement():
    model = sg.Model({"t": 0.9819}, {"X": "t - exponential(scale=0.7)"}, {"y": "X - t < t^2/2"})
    assert model.verify(samples=5000).passed


def test_python_functions_and_functions_of_means():
    outputs = {
        "f": lambda X, lambda_: np.sin(X).sum(axis=1) * lambda_,
        "ratio": "[expect(X[1]^2)/expect(f), X[2]]",
    }
    model = sg.Model({"lambda": 0.7}, {"X": "normal(lambda, 1, size=2)"}, outputs)
    result = model.verify(samples=20_000)
    assert result.passed
    assert {"f: mean", "ratio[1]: mean", "ratio[2]: mean"} <= {c.name for c in result.checks}
