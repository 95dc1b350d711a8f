"""The moments of a chunk, against NumPy's."""

import numpy as np
import pytest

from symgrad.runtime.simulation.moments import moments_of, row_moments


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


@pytest.mark.parametrize("size", [37, 64, 192, 320, 576, 4096])
def test_each_row_has_its_own_moments(size):
    table = np.random.default_rng(0).exponential(size=(5, size))
    table[1] += 1e9
    table[2] = 0
    table[3, :-3] = 0
    table[4, 5] = np.nan
    mean, squares, _, nonzero, nonfinite = row_moments(table)
    assert mean[:4] == pytest.approx(table[:4].mean(axis=1), rel=1e-13)
    assert squares[:4] == pytest.approx(size * table[:4].var(axis=1), rel=1e-10)
    assert nonzero.tolist() == [size, size, 0, 3, size]
    assert nonfinite.tolist() == [0, 0, 0, 0, 1]
