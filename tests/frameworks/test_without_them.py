"""What holds whether or not the frameworks are installed."""

import subprocess
import sys

import pytest

import symgrad as sg
from tests.support import ROOT, model_path, run


@pytest.mark.parametrize("extra", ["torch", "jax", "numpyro"])
def test_the_error_says_what_to_install(extra, monkeypatch):
    monkeypatch.setitem(sys.modules, extra, None)
    family = sg.Distribution(f"flat_{extra}", {"a": "positive"}, ("0", "a"), pdf="1/a")
    with pytest.raises(ImportError, match=rf"pip install .*\[{extra}\]"):
        getattr(family, f"to_{extra}")()
    if extra != "numpyro":
        result = run("verify", "exponential", "--target", extra)
        assert result.exit_code == 2 and f".[{extra}]" in result.stderr


@pytest.mark.parametrize("target", ["torch", "jax"])
def test_generating_needs_no_framework_and_passes_the_linter(target, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, target, None)
    assert run("generate", "gamma", "pareto", "--target", target, "-o", tmp_path).exit_code == 0
    lint = [sys.executable, "-m", "ruff", "check", "--config", ROOT / "pyproject.toml", tmp_path]
    done = subprocess.run(lint, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def test_a_model_has_no_module_for_a_framework(tmp_path):
    result = run("generate", model_path("reliability"), "--target", "jax", "-o", tmp_path)
    assert result.exit_code == 2 and "to_jax()" in result.stderr and not list(tmp_path.iterdir())
