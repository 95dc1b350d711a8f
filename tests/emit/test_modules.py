import ast
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

import symgrad as sg
from symgrad.program import inline
from tests.support import EXAMPLES, ROOT, SPECS, assert_unbiased, import_file, run, write


def ruff(folder, *options):
    command = [sys.executable, "-m", "ruff", "check", "--no-cache", *options, str(folder)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout[-3000:]


@pytest.mark.slow
def test_modules_of_unusual_families_pass_ruff_and_import_only_numpy_and_scipy(tmp_path):
    assert run("generate", SPECS / "unusual.toml", "-o", tmp_path).exit_code == 0
    ruff(tmp_path, "--isolated")
    ruff(tmp_path, "--config", str(ROOT / "pyproject.toml"))
    for path in tmp_path.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                package = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
                assert package in {*sys.stdlib_module_names, "numpy", "scipy"}


@pytest.mark.slow
def test_modules_are_the_same_under_any_hash_seed(tmp_path):
    specs = [str(EXAMPLES / "families" / name) for name in ("kumaraswamy.toml", "lomax.toml")]
    for seed in "12":
        command = [sys.executable, "-m", "symgrad", "generate", *specs, "-o", str(tmp_path / seed)]
        subprocess.run(command, env={**os.environ, "PYTHONHASHSEED": seed}, check=True)
    for name in ("kumaraswamy.py", "pareto2.py"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


def test_inlined_names_are_unique_and_all_indexed():
    modules = list(map(inline._contents, inline.runtime_modules()))
    names = [name for module in modules for piece in module.pieces for name in piece.names]
    names += {name for module in modules for name in module.imports}
    assert sorted(names) == sorted(inline.runtime_names())


def test_a_module_carries_only_the_routines_that_it_uses():
    assert not hasattr(sg.load("normal").lambdify(), "Density")
    assert hasattr(sg.load("gamma").lambdify(), "Density")


def test_a_hostile_file_name_stays_text(tmp_path):
    text = (EXAMPLES / "families" / "lomax.toml").read_text()
    name = "a'''\nraise SystemExit #.toml" if os.name == "posix" else "a'''.toml"
    assert run("generate", write(tmp_path, text, name), "-o", tmp_path).exit_code == 0
    assert import_file(tmp_path / "pareto2.py").cdf(1, alpha=1, lambda_=1) == pytest.approx(0.5)


def test_parameters_broadcast_and_points_outside_the_support_are_defined():
    gamma = sg.load("gamma").lambdify()
    x, shape = np.array([[-1], [0], [2]]), np.array([1, 2, 3])
    assert gamma.pdf(x, shape=shape, rate=1) == pytest.approx(stats.gamma.pdf(x, shape))
    assert gamma.sf(x, shape=shape, rate=1) == pytest.approx(stats.gamma.sf(x, shape))
    assert sg.load("normal").lambdify().pathwise_mu(x, mu=0, sigma=shape).shape == (3, 3)
    one_by_one = [gamma.pathwise_shape(2, shape=k, rate=1) for k in shape]
    assert gamma.pathwise_shape(2, shape=shape, rate=1) == pytest.approx(one_by_one, rel=1e-11)
    assert sg.load("poisson").lambdify().pmf([-1, 0.5, 1], rate=1) == pytest.approx(
        [0, 0, 1 / np.e]
    )


def test_a_parameter_outside_its_domain_is_refused():
    with pytest.raises(ValueError, match="high = 1 is outside its domain: it must be above low"):
        sg.load("uniform").lambdify().pdf(0, low=2, high=1)


@pytest.mark.parametrize("method", ["ipa", "score", "mvd"])
def test_gradient_of_a_log_moment(method):
    gamma, point = sg.load("gamma").lambdify(), {"shape": 2.5, "rate": 1.5}
    found = gamma.gradient(np.log, point, method=method, samples=400_000, seed=0, dh=np.reciprocal)
    assert_unbiased(found["shape"], special.polygamma(1, 2.5))
    assert_unbiased(found["rate"], -1 / 1.5)


@pytest.mark.filterwarnings("ignore:beta. about .* of the draws round to 1")
def test_the_score_estimator_is_unbiased_when_draws_round_onto_an_end():
    beta, a, b = sg.load("beta").lambdify(), 2.0, 0.05
    found = beta.gradient(lambda x: x, {"a": a, "b": b}, method="score", samples=10**6, seed=0)
    assert_unbiased(found["b"], -a / (a + b) ** 2)


@pytest.mark.parametrize(
    ("family", "point", "options", "message"),
    [
        ("pareto", {"shape": 3, "scale": 1}, {"method": "score"}, "moves with it"),
        ("poisson", {"rate": 1}, {"method": "ipa", "dh": np.sign}, "discrete"),
        ("exponential", {"rate": 1}, {"method": "ipa"}, "needs dh"),
        ("exponential", {"rate": 1}, {"method": "ipa", "dh": np.zeros_like}, "jumps at x = 1.5"),
        ("exponential", {"rat": 1}, {"method": "mvd"}, "one number for each"),
    ],
)
def test_gradient_refuses_rather_than_be_biased(family, point, options, message):
    with pytest.raises(ValueError, match=message):
        sg.load(family).lambdify().gradient(
            lambda x: x > 1.5, point, samples=100, seed=0, **options
        )


def test_gradient_refuses_a_wrong_derivative_and_accepts_a_kink():
    normal, point = sg.load("normal").lambdify(), {"mu": 0, "sigma": 1}
    options = {"method": "ipa", "samples": 200_000, "seed": 0}
    with pytest.raises(ValueError, match="not the derivative"):
        normal.gradient(np.square, point, dh=lambda x: x, **options)
    found = normal.gradient(lambda x: np.maximum(x, 0), point, dh=lambda x: x > 0, **options)
    assert_unbiased(found["mu"], 0.5)


def test_gradient_streams():
    normal = sg.load("normal").lambdify()
    tracemalloc.start()
    normal.gradient(np.square, {"mu": 1, "sigma": 2}, method="score", samples=4 * 10**6, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 10**6  # One array of all the samples would take eight times as much.
