"""Used objects pickle and copy, and give the same digits in another process."""

import copy
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor

import joblib
import numpy as np
import pytest
import sympy as sp
from sympy import stats

import symgrad as sg
from symgrad.run import runner
from tests.support import EXAMPLES, model_path

K = sp.Symbol("k", positive=True)
POINTS = np.array([0.2, 0.7])


def numerical_family():
    return sg.Distribution("bump", {K: "positive"}, (0, 1), pdf="exp(-k*x^3)", normalize=True)


FAMILIES = {
    "built in": lambda: sg.load("rayleigh"),
    "numerical": numerical_family,
    "law": lambda: sg.Distribution(
        "cut", {"k": "positive"}, law="truncated(bump(k), low=0.1)", using=[numerical_family()]
    ),
    "from sympy": lambda: sg.Distribution.from_sympy(stats.Exponential("X", K) / 2),
    "part of a split": lambda: sg.load("exponential").hahn_jordan("rate").plus,
}


def copies(value):
    return pickle.loads(pickle.dumps(value)), copy.deepcopy(value)


@pytest.mark.parametrize("kind", FAMILIES)
def test_a_used_family_is_copied_whole(kind):
    family = FAMILIES[kind]()
    values = dict.fromkeys(family.parameters, 2.0)
    cdf = family.lambdify().cdf(POINTS, **values)
    for other in copies(family):
        assert (type(other), other.name) == (type(family), family.name)
        assert other.parameters == family.parameters and str(other.pdf) == str(family.pdf)
        np.testing.assert_array_equal(other.lambdify().cdf(POINTS, **values), cdf)


def square(X):
    return X**2


MODELS = {
    "process": lambda: sg.load(model_path("selling")),
    "own family": lambda: sg.Model({"k": 2.0}, {"X": numerical_family()}, {"y": "X > 0.5"}),
    "function": lambda: sg.Model({"k": 2.0}, {"X": "normal(k, 1)"}, {"y": square}),
    "data file": lambda: sg.load(EXAMPLES / "jobs" / "logistic_regression.toml"),
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_used_model_and_its_estimator_are_copied_whole(kind):
    model = MODELS[kind]()
    estimator = model.estimator()
    found = estimator.run(samples=2000)
    assert pickle.loads(pickle.dumps(found)) == found
    for other in copies(model):
        assert other.estimate(samples=2000) == found
    for other in copies(estimator):
        assert other.run(samples=2000) == found


def test_a_worker_derives_an_estimator_once_for_all_its_tasks(monkeypatch):
    sent = pickle.dumps(MODELS["process"]().estimator("ipa", wrt=[]))
    plans, plan = [], runner.plan
    monkeypatch.setattr(runner, "plan", lambda *given: plans.append(given) or plan(*given))
    for seed in range(3):
        pickle.loads(sent).run(samples=100, seed=seed)
    assert len(plans) == 1


@pytest.mark.slow
def test_under_spawn_and_in_joblib():
    model = MODELS["own family"]()
    model.quantile("X", 0.5, samples=2000)
    estimator = model.estimator("score", reference={"k": 1.5})
    objective = model.objective(samples=2000)
    tasks = [
        (operator.methodcaller("estimate", samples=2000), model),
        (operator.methodcaller("run", {"k": 1.8}, samples=2000), estimator),
        (operator.attrgetter("routes"), numerical_family()),
        (objective, [2.5]),
    ]
    here = [call(argument) for call, argument in tasks]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert [pool.submit(*task).result() for task in tasks] == here
    # joblib sends a lambda too.
    local = sg.Model({"k": 2.0}, {"X": "normal(k, 1)"}, {"y": lambda X: X**3})
    tasks = [(objective, [2.5]), (local.objective(samples=2000), [1.0])]
    found = joblib.Parallel(n_jobs=2)(joblib.delayed(call)(x) for call, x in tasks)
    assert found == [call(x) for call, x in tasks]
