"""Under Sobol's points, intervals cover, and rare events and heavy tails are reported."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import symgrad as sg
from tests.benchmarks.sobol_coverage import OUTPUTS, coverages
from tests.support import Z_LIMIT

SEEDS = 1000


def test_intervals_cover_skewed_outputs_jumps_and_their_gradients():
    least = 0.95 - Z_LIMIT * math.sqrt(0.95 * 0.05 / SEEDS)
    found = coverages(4096, range(SEEDS))
    assert found.keys() == OUTPUTS.keys()
    assert all(min(shares) > least for shares in found.values()), found


def result_of(output, samples, **choices):
    model = sg.Model({"theta": 0.0}, {"X": "normal(theta, 1)"}, {"y": output})
    return model.estimate(samples=samples, method="score", sampler="sobol", **choices)


@pytest.mark.parametrize("samples", [2048, 65_536])
def test_rare_events_and_heavy_tails_are_reported(samples):
    assert "terms are non-zero" in " ".join(result_of("X > 3.8", samples).warnings)
    assert "carry the variance" in " ".join(result_of("exp(3*X)", samples).warnings)
    assert not result_of("sin(X)", samples).warnings


def test_workers_change_neither_digits_nor_warnings():
    with ThreadPoolExecutor(2) as pool:
        shared = result_of("exp(3*X)", 1 << 17, executor=pool)
    assert shared.to_dict() == result_of("exp(3*X)", 1 << 17).to_dict()
