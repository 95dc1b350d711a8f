"""Estimators that are exact and yet useless must warn, and the others must not."""

import warnings

import numpy as np
import pytest

import symgrad as sg
from tests.catalog_table import module_of
from tests.support import assert_unbiased

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def humps():
    law = "mixture([w, 1 - w], [normal(-m, 1), normal(m, 1)])"
    return sg.Distribution("humps", {"w": "unit", "m": "positive"}, law=law).lambdify()


def mean_gradient(module, point, method, wrt, samples=10**5):
    options = {"method": method, "samples": samples, "seed": 0, "wrt": wrt}
    return module.gradient(lambda x: x, point, dh=np.ones_like, **options)[wrt]


@pytest.mark.parametrize(("w", "m"), [(0.3, 5), (0.3, 50), (1e-8, 10)])
def test_ipa_in_the_weight_of_far_apart_components(humps, w, m):
    with pytest.warns(UserWarning, match="too rare to occur.*Use score or mvd"):
        mean_gradient(humps, {"w": w, "m": m}, "ipa", "w")
    assert_unbiased(mean_gradient(humps, {"w": w, "m": m}, "mvd", "w"), -2 * m)


def test_sound_estimators_of_a_mixture_stay_quiet(humps):
    assert_unbiased(mean_gradient(humps, {"w": 0.3, "m": 5}, "score", "w"), -10)
    assert_unbiased(mean_gradient(humps, {"w": 0.3, "m": 5}, "ipa", "m"), 0.4)
    assert_unbiased(mean_gradient(humps, {"w": 0.3, "m": 1}, "ipa", "w"), -2)


def test_gamma_draws_that_underflow():
    with warnings.catch_warnings(record=True, action="always") as caught:
        mean_gradient(module_of("gamma"), {"shape": 1e-3, "rate": 1}, "ipa", "shape")
    assert any("of the draws underflow to 0" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("family", "name", "value"),
    [("poisson", "rate", 0), ("poisson", "rate", 1e-8), ("bernoulli", "p", 1)],
)
def test_the_score_at_a_boundary_warns_and_mvd_is_right(family, name, value):
    module = module_of(family)
    with pytest.warns(UserWarning, match="too rare to occur.*Use mvd"):
        mean_gradient(module, {name: value}, "score", name)
    assert mean_gradient(module, {name: value}, "mvd", name)["value"] == pytest.approx(1)


@pytest.mark.parametrize(("family", "point"), [("geometric", {"p": 0}), ("poisson", {"rate": -1})])
def test_a_boundary_with_no_law_is_refused(family, point):
    with pytest.raises(ValueError, match="outside its domain"):
        mean_gradient(module_of(family), point, "mvd", *point)


@pytest.mark.parametrize("samples", [200, 10**5])
@pytest.mark.parametrize("method", ["ipa", "score"])
def test_a_narrow_law_far_from_zero_stays_quiet(method, samples):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mean_gradient(module_of("normal"), {"mu": 1e6, "sigma": 0.01}, method, "mu", samples)
    assert not caught
