"""Modules that keep their numerical routines in one file."""

import subprocess
import sys

import numpy as np
import pytest

import symgrad as sg
from tests.support import import_file, model_path, run

RUNTIME = "_symgrad_numpy.py"


def generate(folder, *specs):
    return run("generate", *specs, "--shared-runtime", "-o", folder)


def test_the_digits_are_those_of_one_file(tmp_path):
    family, model = sg.load("gamma"), sg.load(model_path("digital_option"))
    found = []
    for shared in (False, True):
        gamma, option = (
            import_file(source.generate(tmp_path / str(shared), shared_runtime=shared))
            for source in (family, model)
        )
        slopes = gamma.pathwise_shape(np.array([0.5, 3.0]), shape=2.5, rate=1.0)
        found.append((slopes.tolist(), option.estimate(samples=1000, seed=0)))
        assert issubclass(gamma.AccuracyWarning, RuntimeWarning)
    assert found[0] == found[1]
    assert len((tmp_path / "True" / "gamma.py").read_text(encoding="utf-8").splitlines()) < 400


@pytest.mark.parametrize(("folder", "module"), [("laws", "normal"), (".", "laws.normal")])
def test_they_import_alone_or_from_a_package_without_symgrad(tmp_path, folder, module):
    assert generate(tmp_path / "laws", "normal").exit_code == 0
    script = (
        f"import sys; sys.modules.update(symgrad=None, sympy=None); import {module} as m; "
        "assert m.cdf(1.0, mu=1.0, sigma=2.0) == 0.5"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path / folder, check=True)


def test_the_runtime_holds_what_the_folder_reaches_and_no_more(tmp_path):
    generate(tmp_path, "normal")
    assert "class Table" not in (tmp_path / RUNTIME).read_text(encoding="utf-8")
    generate(tmp_path, "gamma")
    plain = (tmp_path / "gamma.py").read_text(encoding="utf-8")
    (tmp_path / "gamma.py").write_text(f"# A licence.\n{plain}", encoding="utf-8")
    generate(tmp_path, "normal")
    (tmp_path / "gamma.py").write_text(plain, encoding="utf-8")
    assert "class Table" in (tmp_path / RUNTIME).read_text(encoding="utf-8")
    assert generate(tmp_path, "normal", "gamma", "--check").exit_code == 0
    (tmp_path / "gamma.py").unlink()
    result = generate(tmp_path, "normal", "--check")
    assert result.exit_code == 1 and "--shared-runtime" in result.output.splitlines()[-1]


def test_a_check_that_forgets_the_flag_names_it(tmp_path):
    generate(tmp_path, "normal")
    result = run("generate", "normal", "-o", tmp_path, "--check")
    assert result.exit_code == 1 and "was written with --shared-runtime" in result.output
    assert len(result.output.splitlines()) < 10


def test_a_module_of_another_version_is_not_left_with_changed_routines(tmp_path):
    generate(tmp_path, "normal")
    path = tmp_path / RUNTIME
    older = path.read_text(encoding="utf-8").replace("def check_bounds(", "def check_bounds(old, ")
    path.write_text(older, encoding="utf-8")
    result = generate(tmp_path, "poisson")
    assert result.exit_code == 2 and "normal.py" in result.output
    assert path.read_text(encoding="utf-8") == older and not (tmp_path / "poisson.py").exists()
    assert generate(tmp_path, "poisson", "normal").exit_code == 0


@pytest.mark.slow
def test_a_framework_has_a_runtime_of_its_own(tmp_path):
    torch = pytest.importorskip("torch")
    family = sg.load("exponential")
    family.generate(tmp_path, shared_runtime=True)
    path = sg.load("weibull").generate(tmp_path, target="torch", shared_runtime=True)
    assert "torch" not in (tmp_path / RUNTIME).read_text(encoding="utf-8")
    scale = torch.tensor(2.0, requires_grad=True)
    x = import_file(path).Weibull(1.5, scale).rsample()
    x.backward()
    assert scale.grad.item() == pytest.approx(x.item() / 2)
