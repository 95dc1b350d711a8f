"""The array samplers follow their laws, far into the tails."""

import numpy as np
import pytest
from scipy import stats

from symgrad.runtime.random import layers
from symgrad.runtime.random.bulk import BulkGenerator
from tests.support import assert_follows


@pytest.mark.parametrize(
    ("method", "arguments", "law"),
    [
        ("standard_normal", (), stats.norm),
        *(("standard_gamma", (shape,), stats.gamma(shape)) for shape in (1.001, 2.5, 300.0)),
        ("beta", (2.0, 3.0), stats.beta(2, 3)),
    ],
)
def test_the_draws_follow_the_law(method, arguments, law):
    draws = getattr(BulkGenerator(np.random.SFC64(0)), method)(*arguments, 1 << 23)
    levels = [1e-5, 1e-4, 1e-3, 0.01, *np.linspace(0.05, 0.5, 10)]
    assert_follows(draws, law.cdf, law.ppf(levels + [1 - level for level in levels]))
    assert stats.kstest(draws[: 1 << 21], law.cdf).pvalue > 1e-5


def test_short_calls_of_shrinking_size_never_share_a_draw():
    rng = BulkGenerator(np.random.SFC64(0))
    draws = np.concatenate([rng.standard_normal(size) for size in range(3000, 0, -7)])
    assert np.unique(draws).size == draws.size == sum(range(3000, 0, -7))
    assert stats.kstest(draws, stats.norm.cdf).pvalue > 1e-5


@pytest.mark.parametrize("name", ["NORMAL_LAYERS", "EXPONENTIAL_LAYERS"])
def test_the_top_layer_has_the_area_of_the_others(name):
    edges, heights = getattr(layers, name)
    areas = edges[1:-1] * np.diff(heights[1:])
    assert areas[-1] == pytest.approx(areas[0], rel=1e-8)
