"""The moments of a chunk, against NumPy's."""

import numpy as np
import pytest

from symgrad.runtime.simulation.moments import moments_of


@pytest.mark.parametrize("size", [100, 5000, 1 << 15])
@pytest.mark.parametrize("shift", [0, 50, 1e9])
def test_the_moments_keep_their_digits_beside_a_large_mean(size, shift):
    terms = np.random.default_rng(0).exponential(size=size) + shift
    found = moments_of(terms, size)
    assert found.mean == pytest.approx(terms.mean(), rel=1e-14)
    assert found.variance == pytest.approx(terms.var(ddof=1), rel=1e-10)
    assert found.fourths == pytest.approx(((terms - terms.mean()) ** 4).sum(), rel=0.5)
    assert not found.doubts()


def test_a_few_outliers_are_seen_to_carry_the_variance():
    terms = np.random.default_rng(0).normal(3, 1, 1 << 15)
    terms[[5, 9000, 20_000]] = 1e4
    assert "about 3 of" in moments_of(terms, terms.size).doubts()[0].text
