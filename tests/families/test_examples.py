import numpy as np
import pytest

import symgrad as sg
from tests.support import EXAMPLES, assert_follows, at, expected, import_file, keywords, run

CASES = expected("families")


@pytest.mark.parametrize("stem", CASES)
def test_generated_scores_and_pathwise_derivatives(stem, tmp_path):
    case = CASES[stem]
    assert run("generate", EXAMPLES / "families" / f"{stem}.toml", "-o", tmp_path).exit_code == 0
    module, point = import_file(tmp_path / f"{case['module']}.py"), keywords(case["parameters"])
    for name, rows in case["derivatives"].items():
        assert hasattr(module, f"pathwise_{name}") == ("pathwise" in rows)
        for kind in rows.keys() - {"cdf"}:
            function, truth = getattr(module, f"{kind}_{name}"), np.array(rows[kind])
            for repeats in (1, 1000):  # Direct, and through a table if there is one.
                found = function(np.tile(case["x"], repeats), **point)[:5]
                assert found == pytest.approx(truth, rel=1e-9, abs=0)


@pytest.mark.parametrize("stem", CASES)
def test_sympy_expressions_evaluate(stem):
    case, family = CASES[stem], sg.load(EXAMPLES / "families" / f"{stem}.toml")
    for name, rows in case["derivatives"].items():
        for kind in rows.keys() - {"cdf"}:
            found = at(getattr(family, kind)(name), x=case["x"][1], **case["parameters"])
            assert found == pytest.approx(rows[kind][1], rel=1e-9)


@pytest.mark.parametrize("kind", ["hahn_jordan", "weak_derivative"])
@pytest.mark.parametrize("stem", CASES)
def test_each_split_reproduces_the_derivative_of_the_cdf(stem, kind):
    case, family = CASES[stem], sg.load(EXAMPLES / "families" / f"{stem}.toml")
    point = keywords(case["parameters"])
    for name, rows in case["derivatives"].items():
        c, plus, minus = getattr(family, kind)(name)
        assert isinstance(plus, sg.Distribution)
        gap = plus.lambdify().cdf(case["x"], **point) - minus.lambdify().cdf(case["x"], **point)
        assert at(c, **case["parameters"]) * gap == pytest.approx(rows["cdf"], rel=1e-8, abs=1e-13)
        for part in (plus.lambdify(), minus.lambdify()):
            draws = part.sample(np.random.default_rng(0), 100_000, **point)
            assert_follows(draws, lambda x, part=part: part.cdf(x, **point), case["x"][1:4])


@pytest.mark.slow
@pytest.mark.parametrize("stem", CASES)
def test_verify_passes(stem):
    result = run("verify", EXAMPLES / "families" / f"{stem}.toml")
    assert result.exit_code == 0, result.output
    assert "zero-mean score" in result.output
