"""One contract for every built-in family, on its checked-in module."""

import numpy as np
import pytest

from symgrad.families import catalog
from tests.benchmarks import accuracy
from tests.catalog_table import DISCRETE, TABLE, module_of
from tests.support import Z_LIMIT, assert_follows, assert_unbiased

LEVELS = np.array([1e-4, 0.03, 0.25, 0.55, 0.8, 0.999])
EVERY_FAMILY = pytest.mark.parametrize("name", TABLE)


def scipy_at(name, **changes):
    return TABLE[name].scipy(*(TABLE[name].point | changes).values())


def flow(name, parameter, x):
    """dF/dtheta, by a difference of SciPy's distribution function."""
    value, step = TABLE[name].point[parameter], 1e-5
    up, down = (scipy_at(name, **{parameter: value + s}).cdf(x) for s in (step, -step))
    return (up - down) / (2 * step)


def differentiable(name):
    return [p.name for p in catalog.built_in(name).parameters if not p.count]


def test_the_table_covers_the_catalog():
    assert {*TABLE, "dirac"} == catalog.entries().keys()
    assert len({name.removesuffix("_scale") for name in catalog.entries()}) >= 50


@EVERY_FAMILY
def test_the_law_is_scipys(name):
    module, point, law = module_of(name), TABLE[name].point, scipy_at(name)
    x, density = law.ppf(LEVELS), "pmf" if name in DISCRETE else "pdf"
    for function in (density, "log" + density, "cdf", "sf"):
        expected = getattr(law, function)(x)
        assert getattr(module, function)(x, **point) == pytest.approx(expected, rel=1e-9, abs=1e-15)
    assert module.quantile(LEVELS, **point) == pytest.approx(x, rel=1e-8)
    assert module.quantile([0, 1], **point) == pytest.approx(law.support())
    assert_follows(module.sample(np.random.default_rng(0), 200_000, **point), law.cdf, x[1:-1])


@EVERY_FAMILY
def test_scores_and_pathwise_derivatives_are_mpmaths(name):
    """At typical parameters, and at the largest shapes of the accuracy grid but one."""
    module, grid = module_of(name), accuracy.settings(name)
    points = [TABLE[name].point, grid[-2]] if TABLE[name].shapes else grid
    for point in points:
        case = accuracy.case_at(name, module, point, np.array([1e-9, 0.05, 0.55, 1 - 1e-9]))
        assert len(case.exact) == len(differentiable(name)) * (1 if name in DISCRETE else 2)
        for kind, parameter, errors in accuracy.own_errors(
            module, case, tabulated=point is points[0]
        ):
            assert errors.max() < accuracy.TOLERANCE, (kind, parameter, point)


@EVERY_FAMILY
def test_each_weak_derivative_moves_scipys_cdf(name):
    module, point, x = module_of(name), TABLE[name].point, scipy_at(name).ppf(LEVELS[1:-1])
    for parameter in differentiable(name):
        c, plus, minus = getattr(module, f"weak_{parameter}")(
            np.random.default_rng(0), 10**5, **point
        )
        terms = c * ((plus[:, None] <= x) * 1.0 - (minus[:, None] <= x))
        exact, stderr = flow(name, parameter, x), terms.std(axis=0) / np.sqrt(len(terms))
        assert np.all(np.abs(terms.mean(axis=0) - exact) <= Z_LIMIT * stderr + 1e-8)
        largest = np.argmax(np.abs(exact))
        assert_unbiased(
            {"value": terms[:, largest].mean(), "stderr": stderr[largest]}, exact[largest]
        )
