"""A model's generated module."""

import json
import subprocess
import sys

import pytest

from tests.support import EXAMPLES, ROOT, import_file, model_path, run, run_json, write

ALONE = """
import json, runpy, sys
sys.modules.update(symgrad=None, sympy=None, mpmath=None)
print(json.dumps(runpy.run_path(sys.argv[1])["estimate"](samples=70_000, seed=7)))
"""


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("reliability", "auto"),
        ("linear", "glr"),
        ("queue", "mvd"),
        ("selling", "spa"),
        ("steady_queue", "score"),
        ("reservoir", "ipa"),
        ("weather", "fd"),
    ],
)
def test_it_gives_the_digits_of_estimate_without_symgrad(tmp_path, name, method):
    run("generate", model_path(name), "-o", tmp_path, "--method", method)
    command = [sys.executable, "-c", ALONE, tmp_path / f"{name}.py"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert found == run_json(
        "estimate", model_path(name), "--method", method, "-n", 70_000, "--seed", 7
    )


def test_an_estimate_does_not_depend_on_what_runs_beside_it():
    together = run_json("estimate", model_path("reliability"), "-n", 50_000)["outputs"]
    for name, output in together.items():
        entry = output["gradient"]["theta"]
        options = ("--output", name, "--method", entry["method"], "-n", 50_000)
        alone = run_json("estimate", model_path("reliability"), *options)["outputs"][name]
        assert alone["gradient"]["theta"]["value"] == pytest.approx(entry["value"], rel=1e-12)


def test_it_takes_other_parameters_and_refuses_those_beyond_its_analysis(tmp_path):
    spec = """
    parameters = { lambda = 1 }
    inputs = { X = "exponential(rate=1)" }
    outputs = { y = "X*lambda < 1" }
    """
    run("generate", write(tmp_path, spec), "-o", tmp_path, "--method", "glr")
    module = import_file(tmp_path / "spec.py")
    entry = module.estimate({"lambda_": 2}, samples=100_000, seed=0)["outputs"]["y"]["gradient"][
        "lambda"
    ]
    assert entry["value"] == pytest.approx(-0.15163266, abs=4.5 * entry["stderr"])
    with pytest.raises(ValueError, match="Generate it again"):
        module.estimate({"lambda": -1}, samples=100, seed=0)
    with pytest.raises(ValueError, match="unknown parameter"):
        module.estimate({"mu": 1}, samples=100, seed=0)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_names_that_generated_code_uses_are_free_for_users(tmp_path, backend):
    spec = """
    parameters = { np = 1.0, size = 2.0, watch = 0.5, c1 = 1.0, l = 1.0 }
    inputs = { t0 = "normal(np, size)", streams = "uniform(0, c1)" }
    outputs = { class = "start + 0*l" }
    [process]
    start = { start = "t0", range = "0" }
    draw = { I = "exponential(scale=watch)" }
    next = { start = "start + I + streams + range" }
    steps = 2
    """
    path = write(tmp_path, spec)
    assert (
        run("generate", path, "-o", tmp_path, "--method", "ipa", "--backend", backend).exit_code
        == 0
    )
    found = import_file(tmp_path / "spec.py").estimate(samples=50_000, seed=0)["outputs"]["class"]
    slopes = {name: entry["value"] for name, entry in found["gradient"].items()}
    assert slopes == pytest.approx({"np": 1, "size": 0, "watch": 2, "c1": 1, "l": 0}, abs=0.03)
    lint = [sys.executable, "-m", "ruff", "check", "--config", ROOT / "pyproject.toml", tmp_path]
    assert subprocess.run(lint, capture_output=True, text=True).stdout == "All checks passed!\n"


@pytest.mark.slow
def test_the_checked_in_modules_are_up_to_date():
    specs, folder = sorted((EXAMPLES / "models").glob("*.toml")), ROOT / "generated" / "models"
    assert [spec.stem for spec in specs] == sorted(path.stem for path in folder.glob("[!_]*.py"))
    result = run("generate", *specs, "--shared-runtime", "-o", folder, "--check")
    assert result.exit_code == 0, result.output[-6000:]
