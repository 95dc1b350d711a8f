"""Pathwise derivatives interpolated in the parameters, against differences of SciPy's quantiles."""

import numpy as np
import pytest
from scipy import stats

import symgrad as sg
from symgrad.runtime.tables.patches import Patches
from tests.support import slope_of

LEVELS = np.concatenate([[1e-12, 1e-6], np.linspace(0.001, 0.999, 300), [1 - 1e-6]])


@pytest.mark.parametrize(
    ("name", "law", "points"),
    [
        (
            "gamma",
            lambda a, b: stats.gamma(a, scale=1 / b),
            [(0.3, 1.0), (2.5, 1.0), (2.0, 1.0), (400.0, 1.0)],
        ),
        ("beta", stats.beta, [(2.1, 3.0), (2.4, 2.6)]),
    ],
)
def test_a_patch_is_accurate_and_spares_the_quadrature(name, law, points):
    module, sizes = sg.load(name).lambdify(), []
    first, second = sg.load(name).parameters

    def exact(x, a, b):
        sizes.append(np.size(x))
        return getattr(module, f"pathwise_{first}")(x, **{first: a, second: b})

    support = law(1, 1).support
    patches = Patches(
        exact,
        lambda u, a, b: law(a, b).ppf(u),
        lambda a, b: support(),
        [0] if name == "gamma" else [0, 1],
    )
    for a, b in points:
        x, step = law(a, b).ppf(LEVELS), 1e-4 * a
        moved = [law(a + k * step, b).ppf(LEVELS) for k in (-2, -1, 1, 2)]
        truth = (moved[0] - 8 * moved[1] + 8 * moved[2] - moved[3]) / (12 * step)
        with np.errstate(all="ignore"):
            assert patches(x, a, b) == pytest.approx(truth, rel=2e-7)
        assert sizes[-1] < 10


def test_a_small_run_does_not_depend_on_earlier_ones():
    def estimator():
        return sg.Model({"theta": 2.0}, {"X": "gamma(theta, rate=1)"}, {"y": "X"}).estimator("ipa")

    used = estimator()
    slopes = [
        slope_of(used.run({"theta": 2 + k / 100}, samples=1000, seed=k))["value"]
        for k in range(100)
    ]
    assert np.mean(slopes) == pytest.approx(1, abs=4.5 * np.std(slopes) / 10)
    assert used.run({"theta": 2.3}, samples=1000) == estimator().run({"theta": 2.3}, samples=1000)
