"""Helpers that the tests share."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import sympy as sp
from typer.testing import CliRunner

from symgrad.cli.app import app_for
from symgrad.formula.syntax.vocabulary import FUNCTIONS

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
SPECS = ROOT / "tests" / "specs"
# A correct estimator is this far off once in 150,000 comparisons.
Z_LIMIT = 4.5


def expected(folder):
    return json.loads((EXAMPLES / folder / "expected.json").read_text())


def run(*arguments):
    words = [str(argument) for argument in arguments]
    return CliRunner().invoke(app_for(words), words, catch_exceptions=False)


def run_json(*arguments, status=0):
    result = run(*arguments, "--json")
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def run_python(script, timeout=600):
    """In a process of its own, whose state no other test has touched."""
    command = [sys.executable, "-c", script]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=timeout, cwd=ROOT)
    assert ended.returncode == 0, ended.stderr


def write(folder, text, name="spec.toml"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def import_file(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def keywords(parameters):
    return {("lambda_" if name == "lambda" else name): v for name, v in parameters.items()}


def at(expr, **values):
    """A SymPy expression's value, with symbols matched by name."""
    expr = sp.S(expr)
    values = {name.rstrip("_"): sp.Rational(str(value)) for name, value in values.items()}
    return float(expr.subs({s: values[s.name] for s in expr.free_symbols}).evalf(30))


def assert_unbiased(entry, truth, *, tight=True):
    """Within the limit in standard errors, which must be small enough to show a 5% bias."""
    assert abs(entry["value"] - truth) <= Z_LIMIT * entry["stderr"] + 1e-6 * abs(truth) + 1e-12
    if tight and truth:
        assert Z_LIMIT * entry["stderr"] < 0.05 * abs(truth)


def assert_follows(draws, cdf, points):
    levels = np.asarray(cdf(np.asarray(points, dtype=float)))
    observed = np.array([np.mean(draws <= point) for point in points])
    limit = Z_LIMIT * np.sqrt(levels * (1 - levels) / draws.size) + 1e-9
    assert np.all(np.abs(observed - levels) <= limit), (observed, levels)


def precise_derivative(function, value):
    with mp.workdps(50):
        return float(mp.diff(function, mp.mpf(value), h=mp.mpf(10) ** -15))


def model_path(name):
    return EXAMPLES / "models" / f"{name}.toml"


def slope_of(result, output="y", parameter="theta"):
    return result["outputs"][output]["gradient"][parameter]


def leading_arguments(name):
    """Values for all but the last argument of a function of the language."""
    return (
        [2]
        if name in ("polygamma", "expn")
        else [2.5, 1.5, 3.5][: (FUNCTIONS[name].arity or 2) - 1]
    )
