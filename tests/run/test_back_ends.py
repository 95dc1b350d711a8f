"""Numba and Sobol's points."""

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import symgrad as sg
from symgrad.runtime.compiled import samplers
from symgrad.runtime.compiled.draws import CompiledGenerator
from symgrad.runtime.compiled.functions import fill_exp, fill_log
from symgrad.runtime.compiled.jit import jitted
from symgrad.runtime.simulation.sobol import scrambled_blocks, sobol_directions
from tests.run.same_draws import columns_apart
from tests.support import (
    EXAMPLES,
    Z_LIMIT,
    assert_follows,
    assert_unbiased,
    expected,
    import_file,
    model_path,
    slope_of,
)

SLOWER_JOBS = ("term_structure", "knock_out", "tranche", "epidemic")


@pytest.mark.parametrize(
    ("name", "output", "method", "samples"),
    [
        ("reliability", "survives", "mvd", 10**6),
        ("linear", "cdf", "glr", 200_000),
        ("queue", "sojourn", "ipa", 100_000),
        ("arrivals", "count", "score", 100_000),
        ("steady_queue", "wait", "ipa", 4 * 10**6),
    ],
)
def test_numba_agrees_with_the_exact_answer(name, output, method, samples):
    result = sg.load(model_path(name)).estimate(
        samples=samples, method=method, output=output, backend="numba"
    )
    assert not result.warnings
    assert_unbiased(slope_of(result, output), expected("models")[name][output]["gradient"]["theta"])


@pytest.mark.parametrize(
    ("spec", "method"),
    [
        ("benchmarks/w4_beta", "ipa"),
        ("models/digital_option", "spa"),
        ("models/selling", "spa"),
        ("jobs/basket", "auto"),
        *(pytest.param(f"jobs/{job}", "auto", marks=pytest.mark.slow) for job in SLOWER_JOBS),
    ],
)
def test_compiled_arithmetic_and_tables_give_numpys_numbers(spec, method):
    assert columns_apart(sg.load(EXAMPLES / f"{spec}.toml"), method) < 1e-9


def test_compiled_draws_and_tables_give_the_exact_gradient():
    inputs = {"X": "gamma(shape=a, rate=2)", "Y": "beta(a, 3)", "Z": "normal(a, 1, size=40)"}
    model = sg.Model({"a": 2.5}, inputs, {"y": "X^2 + 20*Y + mean(Z^2)"})
    result = model.estimate(samples=200_000, method="ipa", backend="numba")
    assert not result.warnings
    assert_unbiased(slope_of(result, "y", "a"), 6 / 4 + 20 * 3 / 5.5**2 + 5)


def test_a_module_for_numba_stands_alone(tmp_path):
    model = sg.load(EXAMPLES / "benchmarks" / "w4_beta.toml")
    module = import_file(model.generate(tmp_path, "ipa", backend="numba"))
    own = model.estimate(samples=20_000, seed=1, method="ipa", backend="numba")
    assert module.estimate(samples=20_000, seed=1)["outputs"] == own["outputs"]


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_counts_keep_their_law_at_huge_rates(backend):
    """A branching process survives with the chance s = 1 - exp(-3 s), and grows to 3^45."""
    draws = {"N": "poisson(3*Y)", "K": "poisson(4e16)", "M": "negative_binomial(3, 0.4)"}
    following = {"Y": "N", "V": "(K - 4e16)^2/4e16", "W": "M"}
    process = {"start": {"Y": 1, "V": 0, "W": 0}, "draw": draws, "next": following}
    outputs = {"alive": "Y > 0", "variance": "V", "failures": "W"}
    model = sg.Model({}, {}, outputs, process=process | {"until": "Y <= 0 or step >= 45"})
    found = model.estimate(samples=40_000, backend=backend)["outputs"]
    for name, exact in {"alive": 0.940480, "variance": 1, "failures": 4.5}.items():
        assert_unbiased(found[name], exact)


HUGE_COUNTS = {  # With the mean and the variance.
    "binomial(1e18, 1e-16)": (100, 100),
    "binomial(1e21, 0.75)": (7.5e20, 1.875e20),
    "binomial(1e12, 0.25)": (2.5e11, 1.875e11),
    "negative_binomial(1e17, 0.5)": (1e17, 2e17),
    "negative_binomial(1e21, 0.5)": (1e21, 2e21),
}


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_counts_keep_their_law_over_huge_numbers_of_trials(backend):
    laws = {f"N{k}": law for k, law in enumerate(HUGE_COUNTS)}
    scaled = {
        f"Z{k}": f"(N{k} - {mean})/sqrt({variance})"
        for k, (mean, variance) in enumerate(HUGE_COUNTS.values())
    }
    process = {"start": dict.fromkeys(scaled, 0), "draw": laws, "next": scaled, "steps": 1}
    outputs = {f"{z}_{power}": f"{z}^{power}" for z in scaled for power in (1, 2)}
    found = sg.Model({}, {}, outputs, process=process).estimate(samples=100_000, backend=backend)
    for name, entry in found["outputs"].items():
        assert abs(entry["value"] - name.endswith("_2")) < Z_LIMIT * entry["stderr"], name


def test_numba_keeps_the_checks_of_a_run():
    tied = sg.Model({"theta": 3.0}, {"N": "poisson(3)"}, {"y": "N <= theta"})
    with pytest.raises(sg.NotApplicableError, match="met exactly"):
        tied.estimate(samples=1000, method="ipa", backend="numba")
    with pytest.raises(sg.NotApplicableError, match="limit of 5 steps"):
        sg.load(model_path("arrivals")).estimate(method="score", backend="numba", max_steps=5)


@pytest.mark.parametrize(
    ("method", "arguments", "law"),
    [
        ("standard_normal", (), stats.norm),
        ("standard_exponential", (), stats.expon),
        ("random", (), stats.uniform),
        ("standard_gamma", (1.05,), stats.gamma(1.05)),
        ("standard_gamma", (40.0,), stats.gamma(40)),
    ],
)
def test_the_compiled_samplers_follow_their_laws(method, arguments, law):
    draws = getattr(CompiledGenerator(np.random.SFC64(0)), method)(*arguments, 1 << 22)
    levels = [2e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 0.5]
    assert_follows(draws, law.cdf, law.ppf(levels + [1 - level for level in levels]))


def test_compiled_gamma_draws_past_the_last_whole_word_follow_the_law():
    rng, law = CompiledGenerator(np.random.SFC64(0)), stats.gamma(1.05)
    last = np.ravel([rng.standard_gamma(1.05, 1031)[-7:] for _ in range(20_000)])
    assert_follows(last, law.cdf, law.ppf([1e-3, 0.01, 0.1, 0.5, 0.9, 0.999]))


@pytest.mark.parametrize(("fill", "exact"), [(fill_exp, mpmath.exp), (fill_log, mpmath.log)])
def test_compiled_exp_and_log_are_good_to_the_last_place(fill, exact):
    rng = np.random.default_rng(0)
    wide = rng.uniform(-744, 709, 2000)
    near_one = 1 + rng.normal(size=500) * np.logspace(-15, -1, 500)
    x = np.concatenate([wide if fill is fill_exp else np.exp(wide), near_one, 2 * rng.random(1500)])
    found = np.empty_like(x)
    jitted(fill)(found, x)
    with mpmath.workdps(30):
        errors = [
            float(abs(exact(a) - b) / np.spacing(abs(b))) for a, b in zip(x, found, strict=True)
        ]
    assert max(errors) < 1.5


@pytest.mark.parametrize(("fill", "ufunc"), [(fill_exp, np.exp), (fill_log, np.log)])
def test_compiled_exp_and_log_leave_the_range_as_numpys_do(fill, ufunc):
    x = np.array([0, -0.0, 5e-324, -746, -1e300, 710, 1e308, np.inf, -np.inf, np.nan] * 8)
    found = np.empty_like(x)
    jitted(fill)(found, x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, ufunc(x), rtol=1e-15)


def test_the_compiled_bits_are_those_of_numpy():
    def fill(draws, state):
        for index in range(draws.size):
            draws[index], state = next_bits(state)

    next_bits, source, draws = samplers.next_bits, np.random.SFC64(1), np.empty(9, np.int64)
    jitted(fill)(draws, tuple(source.state["state"]["state"]))
    assert np.array_equal(draws, source.random_raw(9).view(np.int64))


def test_scrambled_points_are_as_even_as_those_of_scipy():
    blocks = scrambled_blocks(sobol_directions(3, 10), 1, 256, np.random.default_rng(0))
    points = np.concatenate(list(blocks), axis=1)
    for row in points:
        assert np.array_equal(np.sort(np.floor(row * 1024)), np.arange(1024))
    assert len(set(zip(*np.floor(points[:2] * 32), strict=True))) == 1024
    assert qmc.discrepancy(points.T) < 1.5 * qmc.discrepancy(qmc.Sobol(3, rng=0).random(1024))


@pytest.mark.parametrize(
    ("law", "output", "slope"),
    [
        ("normal(theta, 2)", "X^2", 4.0),
        ("gamma(theta, rate=1)", "X^2", 5.0),
        ("beta(theta, 3)", "X", 0.12),
        ("poisson(theta)", "X^2", 5.0),
    ],
)
def test_sobol_is_unbiased_and_its_intervals_cover(law, output, slope):
    model = sg.Model({"theta": 2.0}, {"X": law}, {"y": output})
    method = "score" if "poisson" in law else "ipa"
    estimator = model.estimator(method, sampler="sobol")
    found = [slope_of(estimator.run(samples=8192, seed=seed)) for seed in range(200)]
    values = np.array([entry["value"] for entry in found])
    assert abs(values.mean() - slope) < Z_LIMIT * values.std() / np.sqrt(200)
    assert sum(entry["interval"][0] < slope < entry["interval"][1] for entry in found) >= 172
    assert values.std() < slope_of(model.estimate(samples=8192, method=method))["stderr"] / 2


def test_sobol_serves_a_fixed_horizon_and_refuses_a_random_one():
    result = sg.load(model_path("queue")).estimate(
        method="ipa", output="sojourn", sampler="sobol", samples=1 << 20
    )
    assert_unbiased(slope_of(result, "sojourn"), 4.65375)
    with pytest.raises(sg.NotApplicableError, match="fixed horizon"):
        sg.load(model_path("arrivals")).estimate(sampler="sobol")
