"""Faults planted in what every estimator shares. Each model must pass without its fault."""

from dataclasses import replace

import pytest
import sympy as sp

import symgrad as sg
from symgrad.families.combine import combinators, laws
from symgrad.formula.syntax import vocabulary
from symgrad.models.reading.inputs import Inputs
from symgrad.program import printer
from tests.support import run_json, write

NORMAL_PAIR = """
parameters = { rho = 0.5 }
inputs = { X = "multivariate_normal([0, 0], [[1, rho], [rho, 1]])" }
outputs = { y = "X[1]*X[2]" }
"""
TANH = """
parameters = { m = 1.0 }
inputs = { X = "normal(m, 1)" }
outputs = { y = "tanh(X)" }
"""
MIXED_INPUT = """
parameters = { m = 2.0 }
inputs = { X = "mixture([0.3, 0.7], [normal(m, 1), normal(0, 1)])" }
outputs = { y = "X" }
"""
MIXED_FAMILY = """
[distributions.blend]
parameters = { w = "unit" }
law = "mixture([w, 1 - w], [uniform(0, 1), uniform(0, 2)])"
"""
TANH_FAMILY = """
[distributions.soft]
parameters = { s = "positive" }
support = [0, "oo"]
cdf = "tanh(x/s)"
"""


def flip_the_normal_reduction(monkeypatch):
    right = Inputs.normal_vector

    def flipped(self, name, law):
        (a, b), (_, c) = law.cov
        return right(self, name, replace(law, cov=((a, -b), (-b, c))))

    monkeypatch.setattr(Inputs, "normal_vector", flipped)


def print_tanh_as_sin(monkeypatch):
    monkeypatch.setitem(printer._CALLS, sp.tanh, "np.sin")


def read_tanh_as_erf(monkeypatch):
    monkeypatch.setitem(vocabulary.FUNCTIONS, "tanh", vocabulary.FUNCTIONS["erf"])


def reversed_weights(law):
    return replace(law, weights=law.weights[::-1])


def reverse_weights_on_reading(monkeypatch):
    right = laws.LawBuilder.mixture
    monkeypatch.setattr(laws.LawBuilder, "mixture", lambda *a: reversed_weights(right(*a)))


def reverse_weights_on_reducing(monkeypatch):
    right = Inputs.mixture
    monkeypatch.setattr(Inputs, "mixture", lambda *a: right(*a[:2], reversed_weights(a[2])))


def reverse_weights_on_combining(monkeypatch):
    right = combinators.mixed_pieces
    monkeypatch.setattr(combinators, "mixed_pieces", lambda w, *a: right(w[::-1], *a))
    monkeypatch.setattr(
        combinators, "declare", combinators.declare.__wrapped__
    )  # Not from a cache.


def wrong_checks(folder, spec, status):
    settings = ["--set", "w=0.3"] if "blend" in spec else []
    found = run_json("verify", write(folder, spec), "-n", 20_000, *settings, status=status)
    results = [*found["distributions"].values(), *found.get("models", {}).values()]
    return {c["check"] for result in results for c in result["checks"] if c["verdict"] == "WRONG"}


@pytest.mark.parametrize(
    "spec", [NORMAL_PAIR, TANH, MIXED_INPUT, MIXED_FAMILY, TANH_FAMILY], ids=range(5)
)
def test_nothing_planted(tmp_path, spec):
    assert wrong_checks(tmp_path, spec, status=0) == set()


@pytest.mark.parametrize(
    ("plant", "spec", "caught_by"),
    [
        (flip_the_normal_reduction, NORMAL_PAIR, "y: ipa against differences"),
        (print_tanh_as_sin, TANH, "y: mean"),
        (read_tanh_as_erf, TANH, "y: mean"),
        (read_tanh_as_erf, TANH_FAMILY, "cdf as written"),
        (reverse_weights_on_reading, MIXED_INPUT, "y: ipa against differences"),
        (reverse_weights_on_reducing, MIXED_INPUT, "y: ipa against differences"),
        (reverse_weights_on_reading, MIXED_FAMILY, "cdf against the law as written"),
        (reverse_weights_on_combining, MIXED_FAMILY, "sampler against the law as written"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_planted_fault_is_caught(tmp_path, monkeypatch, plant, spec, caught_by):
    plant(monkeypatch)
    assert caught_by in wrong_checks(tmp_path, spec, status=1)


def test_a_fault_in_a_declared_law_shows_in_a_model_that_uses_it(monkeypatch):
    reverse_weights_on_combining(monkeypatch)
    law = "mixture([w, 1 - w], [uniform(0, 1), uniform(0, 2)])"
    blend = sg.Distribution("blend", {"w": "unit"}, law=law)
    assert not sg.Model({"w": 0.3}, {"X": blend}, {"y": "X"}).verify(samples=20_000).passed


def test_a_fault_shows_at_a_tiny_scale(monkeypatch):
    print_tanh_as_sin(monkeypatch)
    model = sg.Model({"m": 1.0}, {"X": "normal(m, 1)"}, {"y": "1e-15*tanh(X)"})
    assert "y: mean" in {check.name for check in model.verify(samples=20_000).checks if check.wrong}


def test_a_condition_that_never_holds_excuses_nothing(monkeypatch):
    print_tanh_as_sin(monkeypatch)
    model = sg.Model({"m": 1.0}, {"X": "normal(m, 1)"}, {"y": "tanh(X)*(X^2 > -1)"})
    checks = model.verify(samples=50_000).checks
    assert any(check.wrong and check.parameter == "m" for check in checks)
