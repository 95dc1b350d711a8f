"""Each function of arrays, and its derivatives in both modes, against NumPy and differences."""

import numpy as np
import pytest
from scipy import special

import symgrad as sg

RNG = np.random.default_rng(3)
V, A, C = RNG.uniform(0.5, 1.5, 7), RNG.uniform(-1, 1, (5, 7)), RNG.uniform(0.5, 1.5, 7)
V[2] = 0.0  # A product's slope must not divide by it.
GROUPS = np.array([3, 1, 3, 7, 2])


def covariance(v, a):
    return a.T @ a + np.diag(1 + v)


FORMULAS = {
    "sum(a*v)": lambda v, a: (a * v).sum(),
    "sum(sin(sum(a*v, axis=0))*c)": lambda v, a: np.sin((a * v).sum(0)) @ C,
    "sum(sin(mean(a + v, axis=-1)))": lambda v, a: np.sin((a + v).mean(-1)).sum(),
    "prod(v)": lambda v, a: v.prod(),
    "sum(prod(a + v, axis=1))": lambda v, a: (a + v).prod(1).sum(),
    "max(a*c + v) + min(v*c)": lambda v, a: (a * C + v).max() + (v * C).min(),
    "c @ max(a + v, axis=0)": lambda v, a: C @ (a + v).max(0),
    "sum(min(a + v, axis=1)^2)": lambda v, a: ((a + v).min(1) ** 2).sum(),
    "c @ cumsum(v)^2": lambda v, a: C @ v.cumsum() ** 2,
    "sum(c*cumsum(a*v, axis=1)^2)": lambda v, a: (C * (a * v).cumsum(1) ** 2).sum(),
    "c @ cumprod(v)": lambda v, a: C @ v.cumprod(),
    "sum(c*cumprod(a + v, axis=0))": lambda v, a: (C * (a + v).cumprod(0)).sum(),
    "c @ sort(v)": lambda v, a: C @ np.sort(v),
    "sum(c*sort(a + v))": lambda v, a: (C * np.sort(a + v)).sum(),
    "sum(a*sort(a, axis=0))*v[1]": lambda v, a: (a * np.sort(a, axis=0)).sum() * v[0],
    "logsumexp(900*v)": lambda v, a: special.logsumexp(900 * v),
    "sum(logsumexp(a*v, axis=1)^2)": lambda v, a: (special.logsumexp(a * v, axis=1) ** 2).sum(),
    "c @ softmax(v)": lambda v, a: C @ special.softmax(v),
    "sum(c*softmax(a*v, axis=1))": lambda v, a: (C * special.softmax(a * v, axis=1)).sum(),
    "sum(sin(a @ v))": lambda v, a: np.sin(a @ v).sum(),
    "sum(sin((a @ c) @ a)*v)": lambda v, a: np.sin((a @ C) @ a) @ v,
    "sum(sin(a @ transpose(a*v)))": lambda v, a: np.sin(a @ (a * v).T).sum(),
    "c @ diag(transpose(a) @ a + diag(v))": lambda v, a: C @ np.diag(a.T @ a + np.diag(v)),
    "c @ cholesky(transpose(a) @ a + diag(1 + v)) @ v": lambda v, a: (
        C @ np.linalg.cholesky(covariance(v, a)) @ v
    ),
    "sum((eye(7) + ones(7)*v + zeros(7, 7))^2)": lambda v, a: ((np.eye(7) + v) ** 2).sum(),
    "sum(v[groups]*a[2][4]) + a[5, 1]": lambda v, a: v[GROUPS - 1].sum() * a[1, 3] + a[4, 0],
    "sum(sin(transpose(a)[groups]))*v[2]": lambda v, a: np.sin(a.T[GROUPS - 1]).sum() * v[1],
    "sum(sin([v, a[1], c]))": lambda v, a: np.sin([v, a[0], C]).sum(),
    "sum(softplus(a*v) + sigmoid(800*a))": lambda v, a: (
        np.logaddexp(0, a * v) + special.expit(800 * a)
    ).sum(),
    "sum(sqrt(max(a, 0))*v)": lambda v, a: (np.sqrt(np.maximum(a, 0)) * v).sum(),
    "sum(a^1.5*v if a > 0 else 0)": lambda v, a: (np.maximum(a, 0) ** 1.5 * v).sum(),
    "sum(c*v*rank(c))": lambda v, a: (C * v * (1 + np.argsort(np.argsort(C)))).sum(),
}


def slope(function, v, a):
    return (function(V + 1e-6 * v, A + 1e-6 * a) - function(V - 1e-6 * v, A - 1e-6 * a)) / 2e-6


@pytest.mark.parametrize("random", [False, True], ids=["fixed", "by sample"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_value_and_gradient(formula, random):
    """Noise too small to show makes the arrays vary by sample. The scalar t is taken forward."""
    noise = " + 1e-13*X" * random
    model = sg.Model(
        {"V": V, "A": A, "t": 0.0},
        {"X": "uniform(0, 1)"},
        {"y": formula},
        constants={"c": C, "groups": GROUPS},
        define={"v": f"V + t*c{noise}", "a": f"A + t*c^2{noise}"},
    )
    found = model.estimate(samples=40, method="ipa")["outputs"]["y"]
    function = FORMULAS[formula]
    truth = [slope(function, unit, 0) for unit in np.eye(V.size)]
    truth += [slope(function, 0, unit.reshape(A.shape)) for unit in np.eye(A.size)]
    truth.append(slope(function, C, C**2))
    assert found["value"] == pytest.approx(function(V, A), rel=1e-9, abs=1e-10)
    assert list(found["gradient"])[6:9] == ["V_7", "A_1_1", "A_1_2"]
    gradient = [entry["value"] for entry in found["gradient"].values()]
    assert gradient == pytest.approx(truth, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_sum_of_softplus_keeps_its_digits_at_any_level(backend):
    """It is taken as the logarithms of products, which may overflow, or round to 1."""
    offsets = np.linspace(-3, 3, 500)
    inputs, outputs = {"X": "uniform(0, 1)"}, {"y": "sum(softplus(c + t + 1e-14*X))"}
    model = sg.Model({"t": 0.0}, inputs, outputs, constants={"c": offsets})
    estimator = model.estimator("ipa", backend=backend)
    for level in (-600, -40, -5, 0, 30, 170, 400, 5000):
        found = estimator.run(samples=40, params={"t": level})["outputs"]["y"]
        truth = np.logaddexp(0, offsets + level).sum(), special.expit(offsets + level).sum()
        estimates = found["value"], found["gradient"]["t"]["value"]
        assert estimates == pytest.approx(truth, rel=1e-12, abs=0)
