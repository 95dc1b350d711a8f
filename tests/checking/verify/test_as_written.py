"""The interpreter that verify trusts, against mpmath, SciPy and closed forms."""

import ast
import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats

from symgrad.checking import as_written
from symgrad.checking.as_written.arithmetic import plain
from symgrad.checking.as_written.formulas import Interpreter
from symgrad.checking.as_written.laws.declared import law_of_formulas
from symgrad.checking.as_written.laws.family_text import family_text
from symgrad.checking.as_written.laws.scipy_laws import SCIPY_LAWS
from symgrad.checking.as_written.model_text import ModelText
from symgrad.checking.as_written.simulation import ReferenceSimulation
from symgrad.checking.verify.differences import Differences
from symgrad.families import catalog
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.syntax import vocabulary
from symgrad.models.reading.spec import read_distributions
from tests.support import Z_LIMIT, leading_arguments

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def value_of(formula, **values):
    return plain(
        Interpreter({k: np.asarray(v, dtype=float) for k, v in values.items()}).read(formula)
    )


def test_it_imports_nothing_that_builds_prints_or_samples():
    allowed = {
        "symgrad.errors",
        "symgrad.formula.syntax.parser",
        "symgrad.formula.syntax.pasted",  # The parser of LaTeX and other spellings.
        "symgrad.formula.syntax.names",
        "symgrad.formula.syntax.convert",  # A family from sympy.stats has no text.
        "symgrad.families",  # The catalog's text.
        "symgrad.families.declare.declaration",
    }
    for path in Path(as_written.__file__).parent.rglob("*.py"):
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        own = {node.module for node in imports if node.module.startswith("symgrad")}
        assert {name for name in own if not name.startswith(as_written.__name__)} <= allowed


@pytest.mark.parametrize("name", vocabulary.FUNCTIONS)
def test_every_function_of_the_language(name):
    make, arity = vocabulary.FUNCTIONS[name]
    compared = 0
    for last in ("0.3", "1.7", "-0.4") if arity == 1 else ("0.3",):
        args = [*map(str, leading_arguments(name)), last]
        x = sp.Symbol("x", real=True)
        exact = evaluate(make(*map(sp.Rational, args[:-1]), x), {x: mp.mpf(last)})
        if mp.isfinite(exact):
            assert value_of(f"{name}({', '.join(args)})") == pytest.approx(float(exact), rel=1e-10)
            compared += 1
    assert compared


@pytest.mark.parametrize(
    ("formula", "x", "exact"),
    [
        ("exp(x)/(1 + exp(x))", [-5000, 0, 5000], [0, 0.5, 1]),
        ("log(exp(x) + exp(2*x))", [-5000, 0, 5000], [-5000, math.log(2), 10_000]),
        ("exp(x) > exp(x - 1)", [-5000, 5000], [1, 1]),
        ("gamma(x + 1)/gamma(x)", [3, 500], [3, 500]),
        ("2*(x > 0)*log(x)", [-1, 0, math.e], [0, 0, 2]),
        ("(1 - (x <= 0))/sqrt(x)", [-1, 4], [0, 0.5]),
        ("log(x) if x > 0 else 7", [-1, 1], [7, 0]),
        ("log(x) > 0", [-1, 2], [np.nan, 1]),
        ("x > 0 and log(x) < 1 or not x", [-1, 0, 2], [0, 1, 1]),
        ("sum(rank([x, 1, 1])*[1, 10, 100])", [0, 1, 2], [321, 321, 213]),
        ("root(s^3 - x, s, -oo, oo)", [-8e-30, 27e60], [-2e-10, 3e20]),
        (sp.Piecewise((sp.Abs("x"), sp.Symbol("x") < 0), (sp.pi, True)), [-2, 1], [2, math.pi]),
    ],
)
def test_formulas_at_their_edges(formula, x, exact):
    assert value_of(formula, x=x) == pytest.approx(exact, rel=1e-10, abs=0, nan_ok=True)


@pytest.mark.parametrize("name", SCIPY_LAWS)
def test_scipy_agrees_with_inverting_the_catalog(name):
    family, u = family_text(catalog.built_in(name)), np.array([0.013, 0.31, 0.77, 0.991])
    usual = iter([1.3, 2.1, 2.9])
    special = {"count": 7.0, "unit": 0.35}
    values = [np.float64(special.get(str(d)) or next(usual)) for d in family.parameters.values()]
    own = law_of_formulas(family, dict(zip(family.parameters, values, strict=True)))
    exact = SCIPY_LAWS[name](*values).quantile(u, 1 - u)
    assert own.quantile(u, 1 - u) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "arguments", "exact"),
    [
        ("normal", {"mu": [1e6, 0, -3], "sigma": [1, 1e-12, 1e12]}, stats.norm),
        ("chi_squared", {"nu": [0.2, 3, 5000]}, stats.chi2),
        ("poisson", {"rate": [0.01, 3, 40_000]}, stats.poisson),
    ],
)
def test_inversion_finds_the_mass_for_each_sample(name, arguments, exact):
    arguments, u = {k: np.array(v) for k, v in arguments.items()}, np.array([0.2, 0.7, 0.95])
    x = law_of_formulas(family_text(catalog.built_in(name)), arguments).quantile(u, 1 - u)
    law = exact(*arguments.values())
    assert law.cdf(x) == pytest.approx(law.cdf(law.ppf(u)), abs=1e-6)


DECLARED = {
    "bell": {"parameters": {"b": "positive"}, "logpdf": "-b*x^2", "normalize": True},
    "tail": {
        "parameters": {"k": "real"},
        "support": [0, "-1/k if k < 0 else oo"],
        "cdf": "1 - (1 + k*x)^(-1/k)",
    },
    "capped": {"parameters": {"r": "positive"}, "law": "min(exponential(rate=r), 1)"},
}
CYCLE = {
    "start": {"K": 0},
    "draw": {"Z": "normal(t, 1)"},
    "next": {"K": "K + 1 - 7*(K == 6)", "V": "7*Z*(K == 0)"},
    "steps": "steady",
}
COUNT = {"start": {"B": 0}, "draw": {"D": "bernoulli(t)"}, "next": {"B": "D"}, "until": "B == 1"}
E1 = math.exp(-1)


@pytest.mark.parametrize(
    ("t", "tables", "output", "mean", "slope"),
    [
        (1, {"N": "poisson(2)", "X": "gamma(N*t, rate=1)"}, "X", 2, 2),
        (2, {"X": "triangular(0, 0, t)"}, "X^2", 2 / 3, 2 / 3),
        (0, {"X": "generalized_pareto(0, 1, t)"}, "X", 1, 1),
        (0, {"X": "tail(t)"}, "X", 1, 1),
        (1, {"B": "uniform(1, 2)", "X": "bell(t*B)"}, "X^2", math.log(2) / 2, -math.log(2) / 2),
        (1, {"X": "capped(t)"}, "X", 1 - E1, 2 * E1 - 1),
        (1, {"X": "truncated(gamma(1, rate=t), low=900)"}, "X - 900", 1, -1),
        (1, {"X": "truncated(1 - exponential(scale=t), high=0)"}, "X", -1, -1),
        (
            1,
            {"X": "truncated(poisson(t), low=1)"},
            "X == 1",
            1 / (math.e - 1),
            -((math.e - 1) ** -2),
        ),
        (0.5, {"X": "truncated(categorical([t/2, t/2, 1 - t]), low=1)"}, "X == 1", 1 / 3, 8 / 9),
        (0.3, {"X": "mixture([t, 0.7], [dirac(1), dirac(0)])"}, "X", 0.3, 0.7),
        (1, {"X": "dirichlet([1, t, 2])"}, "X[2]", 1 / 4, 3 / 16),
        (0.5, {"X": "multivariate_normal([1, 2], [[1, t], [t, 3]])"}, "prod(X)", 2.5, 1),
        (1, {"X": "clayton(t, 3)"}, "max(X) < 1/2", 1 / 4, math.log(2) / 8),
        (0.5, {"X": "ali_mikhail_haq(t, 2)"}, "max(X) < 1/2", 2 / 7, 4 / 49),
        (2, {"X": "normal(0, t)"}, "expect(X^2)/t", 2, 1),
        (0.3, CYCLE | {"start": {"K": 0, "V": 0}}, "average(V)", 0.3, 1),
        (0.5, COUNT, "total(step) + average(0*B + 1)", 5, -16),
    ],
)
def test_means_and_gradients(t, tables, output, mean, slope):
    key = "process" if "next" in tables else "inputs"
    tables = {"parameters": {"t": t}, key: tables, "outputs": {"y": output}}
    samples = 4096 if "bell" in str(tables) else 40_000
    text = ModelText(tables, read_distributions(DECLARED))
    reference = Differences(ReferenceSimulation(text, samples, 0))
    for found, exact in ((reference.mean("y"), mean), (reference.slope("y", 0), slope)):
        assert abs(found.value - exact) <= Z_LIMIT * found.stderr
        assert found.stderr < 0.25 * abs(exact)
