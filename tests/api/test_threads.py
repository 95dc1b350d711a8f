"""Threads do not disturb each other, and the process's settings are left as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest

import symgrad as sg
from tests.support import assert_unbiased, run_python, slope_of

_VERIFY_ON_TWO_THREADS = """
import random, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import mpmath, numpy as np, scipy.special, sympy
import symgrad as sg

def state():
    return (
        mpmath.mp.prec, np.geterr(), scipy.special.geterr(), sys.getrecursionlimit(),
        random.getstate(), np.random.get_state()[1].tolist(),
        [rule for rule in warnings.filters if rule[1] is None and rule[2] is Warning],
    )

before = state()
with ThreadPoolExecutor(2) as pool:
    names = ["exponential", "uniform", "bernoulli", "pareto"]
    for found in pool.map(lambda name: sg.load(name).verify(), names):
        assert found.passed, found
assert state() == before
with warnings.catch_warnings(record=True) as caught:
    warnings.warn("the user's own")
assert caught
"""


@pytest.mark.slow
def test_verify_on_two_threads_passes_and_changes_no_setting():
    run_python(_VERIFY_ON_TWO_THREADS)


def test_the_users_precision_changes_nothing_and_is_kept():
    def declared(name):
        family = sg.Distribution(name, {"a": "positive"}, (0, 1), pdf="a*(a + 1)*x^(a - 1)*(1 - x)")
        return family.routes, family.hahn_jordan("a").c.subs(family.parameters["a"], 2).evalf(12)

    with mpmath.workdps(3):
        coarse = declared("coarse")
        assert mpmath.mp.dps == 3
    assert coarse == declared("plain")


def test_a_run_leaves_other_threads_their_warnings():
    filters = []

    def output(X):
        filters.append(list(warnings.filters))
        return X

    model = sg.Model({"t": 2.0}, {"X": "gamma(t, rate=1)"}, {"y": output})
    model.estimate(samples=100)  # The libraries add filters as they are imported.
    filters.clear()
    sg.Model({"t": 3.0}, {"X": "gamma(t, rate=1)"}, {"y": output}).estimate(samples=100)
    assert filters and all(found == warnings.filters for found in filters)


def test_runs_proceed_together_and_beside_a_derivation():
    """Each of the three waits inside symgrad until the other two are there as well."""
    meeting, armed = threading.Barrier(3, timeout=120), threading.local()

    def output(X):
        if getattr(armed, "now", False):
            armed.now = False
            meeting.wait()
        return X**2

    def meet(work):
        armed.now = True
        return work()

    def model():
        return sg.Model({"theta": 1.0}, {"X": "normal(theta, 1)"}, {"y": output})

    estimator = model().estimator("score")
    with ThreadPoolExecutor(3) as pool:
        derivation = pool.submit(meet, model().estimator)
        while not meeting.n_waiting and not derivation.done():
            threading.Event().wait(0.01)
        runs = [pool.submit(meet, lambda: estimator.run({"theta": 1})) for _ in range(2)]
        derivation.result()
        for found in runs:
            assert_unbiased(slope_of(found.result()), 2)


def test_one_model_shared_among_threads_gives_each_the_lone_result():
    def model():
        return sg.Model(
            {"theta": 1.5},
            {"X": "weibull(2, theta)", "Z": "normal(0, 1)"},
            {"y": "(X + Z > 1)*X", "z": "max(X - theta/2, 0)"},
        )

    calls = [
        lambda m: m.estimate(samples=20_000)["outputs"],
        lambda m: m.estimate({"theta": 2}, samples=20_000, method="score")["outputs"],
        lambda m: m.quantile("X + Z", 0.9, samples=20_000)["outputs"],
        lambda m: m.sweep("theta", [1.0, 2.0], samples=20_000).to_dict(),
        lambda m: m.derive(),
        lambda m: m.objective("z", samples=20_000)([1.2])[1].tolist(),
    ]
    shared = model()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda call: call(shared), calls))
    assert together == [call(model()) for call in calls]


def test_tables_that_change_after_the_call_change_no_model():
    parameters, weights = {"theta": 1.0, "scale": 2.0}, np.array([1.0, 2.0])
    model = sg.Model(
        parameters, {"X": "normal(theta, 1)"}, {"y": "scale*X*sum(w)"}, constants={"w": weights}
    )
    parameters["scale"], weights[0] = 5.0, 10.0
    assert slope_of(model.estimate({"theta": 2}, samples=100))["value"] == pytest.approx(6)
