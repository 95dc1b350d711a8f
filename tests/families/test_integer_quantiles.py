"""The search in which a few samples bracket the rest, against SciPy's quantiles."""

import numpy as np
import pytest
from scipy import stats

from tests.catalog_table import module_of

RNG = np.random.default_rng(5)
LEVELS = RNG.uniform(size=3000)
CHANCES = {
    "one": 0.3,
    "a few": RNG.choice([0.001, 0.3, 0.9], LEVELS.size),
    "one for each sample": RNG.uniform(0.01, 0.99, LEVELS.size),
    "a column": np.array([[0.02], [0.6]]),
}


@pytest.mark.parametrize("case", CHANCES)
def test_quantiles_under_any_number_of_parameter_values(case):
    p = CHANCES[case]
    found = module_of("negative_binomial").quantile(LEVELS, r=2.5, p=p)
    assert np.array_equal(found, stats.nbinom.ppf(LEVELS, 2.5, p))
    found = module_of("binomial").quantile(LEVELS, n=1000, p=p)
    assert np.array_equal(found, stats.binom.ppf(LEVELS, 1000, p))


def test_ends_and_missing_levels_leave_their_neighbours_alone():
    levels = np.concatenate([LEVELS, np.repeat([0, 1, np.nan], 100)])
    found = module_of("poisson").quantile(levels, rate=40)
    truth = np.maximum(stats.poisson.ppf(levels, 40), 0)
    assert np.array_equal(found, truth, equal_nan=True)
