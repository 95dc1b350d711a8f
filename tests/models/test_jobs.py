"""Models of full size."""

import numpy as np
import pytest

import symgrad as sg
from tests.jobs import by_parameter, job_path, scaled_job
from tests.support import Z_LIMIT, expected

JOBS = expected("jobs")
SAMPLES = 25_000


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.slow
def test_every_component_agrees_and_the_errors_are_small(name):
    result = sg.load(job_path(name)).estimate(samples=SAMPLES, seed=11)
    for output, truth in JOBS[name].items():
        found = result["outputs"][output]
        assert abs(found["value"] - truth["value"]) < Z_LIMIT * found["stderr"]
        for parameter, (z, share) in by_parameter(found, truth).items():
            # Elsewhere Heston's tangents have heavy tails, of which it warns.
            if name != "heston" or parameter in ("spot", "rho"):
                assert np.abs(z).max() < Z_LIMIT, (output, parameter)
                assert share < 0.1 * (100_000 / SAMPLES) ** 0.5, (output, parameter)
    assert name == "heston" or not result.warnings


def test_a_barrier_is_conditioned_on():
    result = sg.load(job_path("knock_out")).estimate(samples=20_000, wrt="spot")
    slope = result["outputs"]["price"]["gradient"]["spot"]
    assert slope["conditioning"] == "one-step survival"
    assert slope["stderr"] <= 0.012


@pytest.mark.parametrize("name", ["basket", "tranche", "term_structure", "logistic_regression"])
def test_the_program_does_not_grow_with_the_arrays(name, tmp_path):
    def kernel_length(factor):
        text = scaled_job(name, factor).generate(tmp_path / str(factor), "spa").read_text()
        return text[text.index("def _kernel1") : text.index("# Numerical routines")].count("=")

    assert kernel_length(2) == kernel_length(1)


def test_a_clamped_variance_needs_no_replay_of_paths(tmp_path):
    module = sg.load(job_path("heston")).generate(tmp_path, "spa", output="digital", wrt="v0")
    assert "Replays" not in module.read_text()
