"""Names that mean something to Python or to the file system."""

import pytest

import symgrad as sg
from tests.support import assert_unbiased, import_file, run, slope_of, write

SPEC = '[parameters]\ntheta = 1\n[inputs]\nX = "normal(theta, 1)"\n[outputs]\ny = "3*X"\n'


@pytest.mark.parametrize("stem", ["encoding=v2", "a coding: utf-16"])
def test_a_file_name_declares_no_encoding(stem, tmp_path):
    spec = write(tmp_path, SPEC, f"{stem}.toml")
    assert run("generate", spec, "-o", tmp_path).exit_code == 0
    found = import_file(tmp_path / f"{stem}.py").estimate(samples=100, seed=0)
    assert slope_of(found)["value"] == pytest.approx(3)


@pytest.mark.parametrize("name", ["../up", "a/b", "..\\up", "", "a\0b", "{outside}"])
def test_a_module_is_written_nowhere_but_in_its_folder(name, tmp_path):
    name = name.format(outside=tmp_path / "up")
    model = sg.Model({"theta": 1}, {"X": "normal(theta, 1)"}, {"y": "X"}, name=name)
    with pytest.raises(sg.InputError, match="cannot be the name"):
        model.generate(tmp_path / "modules")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["numpy", "scipy", "symgrad"])
def test_no_module_hides_a_library(name, tmp_path):
    result = run("generate", write(tmp_path, SPEC, f"{name}.toml"), "-o", tmp_path)
    assert result.exit_code == 2 and f"{name}.toml" in result.stderr and "hide" in result.stderr
    with pytest.raises(sg.InputError, match="hide"):
        sg.Distribution(name, {"a": "positive"}, (0, 1), cdf="x^a").generate(tmp_path)
    assert not list(tmp_path.glob("*.py"))


@pytest.mark.parametrize("declared", ["lambda_", "lambda"])
def test_a_parameter_spelled_like_an_escaped_keyword(declared):
    family = sg.Distribution("wait", {declared: "positive"}, (0, "oo"), cdf=f"1-exp(-{declared}*x)")
    found = family.lambdify().gradient(
        lambda x: x, {"lambda_": 2.0}, wrt="lambda_", method="score", samples=10**6, seed=0
    )
    assert_unbiased(found[declared], -1 / 4)
    assert family.score("lambda_") == family.score(declared)
    assert family.verify({"lambda_": 2}).passed
    model = sg.Model(
        {declared: 1.0},
        {"X": f"wait(lambda_={declared})"},
        {"y": "X", "z": (lambda lambda_: lambda_, lambda lambda_: 1.0)},
        distributions=[family],
    )
    found = model.estimate({"lambda_": 2}, wrt="lambda_")
    assert_unbiased(slope_of(found, parameter=declared), -1 / 4)
    assert slope_of(found, "z", declared)["value"] == pytest.approx(1)
    assert model.verify().passed
