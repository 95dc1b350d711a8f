"""The commands and applications, on a model whose arrays stay whole."""

import csv

import numpy as np
import pytest
from scipy import stats

import symgrad as sg
from tests.support import Z_LIMIT, assert_unbiased, import_file, run, run_json, write

MU = np.linspace(0.5, 1.5, 20)
SPEC = f"""
[parameters]
mu = {MU.tolist()}
s = 2.0
[data]
w = {{ file = "w.csv", column = "weight" }}
[inputs]
X = "normal(mu, s)"
[define]
L = "w @ X"
[outputs]
y = "sum((X - w)^2)"
tail = "L > 30"
"""
W = np.linspace(2, 1, 20)


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrays")
    write(folder, "weight\n" + "\n".join(map(repr, W.tolist())), "w.csv")
    return write(folder, SPEC, "fit.toml")


@pytest.fixture(scope="module")
def model(spec):
    return sg.load(spec)


def assert_slopes(output, truth):
    entries = [output["gradient"][f"mu_{k}"] for k in range(1, 21)]
    values, errors = (np.array([e[key] for e in entries]) for key in ("value", "stderr"))
    assert np.all(np.abs(values - truth) <= Z_LIMIT * errors + 1e-9)
    assert np.linalg.norm(errors) < 0.04 * np.linalg.norm(truth)


def test_a_run_takes_a_whole_array_or_its_components(model):
    estimator = model.estimator(output="y")
    moved = estimator.run({"mu": MU + 1, "mu_2": -3.0}, samples=50_000)
    assert_slopes(moved["outputs"]["y"], 2 * (np.r_[MU[0] + 1, -3, MU[2:] + 1] - W))
    with pytest.raises(sg.InputError, match=r"shape \(20,\), and was given \(3,\)"):
        estimator.run({"mu": [1, 2, 3]})


def test_one_component_can_be_asked_for_and_set(spec):
    found = run_json(
        "estimate", spec, "--output", "y", "--wrt", "mu_3", "--set", "mu_3=7", "-n", "1e4"
    )
    assert list(found["outputs"]["y"]["gradient"]) == ["mu_3"]
    assert_unbiased(found["outputs"]["y"]["gradient"]["mu_3"], 2 * (7 - W[2]))


def test_workers_change_no_digit(model, monkeypatch):
    monkeypatch.setattr("symgrad.run.workers.WORTH_SHARING", 0)
    estimator = model.estimator("spa")
    alone, shared = (estimator.run(samples=100_000, workers=n).to_dict() for n in (1, 2))
    assert alone == shared


def test_sobol(model):
    even, plain = (
        model.estimate(samples=1 << 16, output="y", sampler=sampler)["outputs"]["y"]
        for sampler in ("sobol", "random")
    )
    assert_slopes(even, 2 * (MU - W))
    assert even["gradient"]["mu_1"]["stderr"] < plain["gradient"]["mu_1"]["stderr"] / 10


def test_quantile(model):
    found = model.quantile("L", 0.8, samples=200_000)["outputs"]["L"]
    spread = stats.norm.ppf(0.8) * np.linalg.norm(W)
    assert_unbiased(found, W @ MU + 2 * spread)
    assert_unbiased(found["gradient"]["s"], spread, tight=False)
    assert_slopes(found, W)


def test_sweep(model):
    points = model.sweep("mu_1", [0, 4], output="y", samples=50_000)["points"]
    for point, value in zip(points, (0, 4), strict=True):
        assert_slopes(point["outputs"]["y"], 2 * (np.r_[value, MU[1:]] - W))


def test_optimize_and_objective(model):
    best = model.optimize("y", {"mu": (0, 3)}, samples=400_000)
    assert best["converged"]
    assert list(best["parameters"].values()) == pytest.approx(W, abs=0.02)
    value, gradient = model.objective("y", "mu", samples=100_000)(W + 1)
    assert value == pytest.approx(100, rel=0.01)
    assert gradient == pytest.approx(2, abs=Z_LIMIT * 4 / 100_000**0.5)


def test_compare(spec):
    rows = run_json("compare", spec, "--output", "tail", "-n", "5e4")["outputs"]["tail"]["gradient"]
    spread = 2 * np.linalg.norm(W)
    truth = W[0] * stats.norm.pdf((W @ MU - 30) / spread) / spread
    assert not rows["mu_1"]["ipa"]["applies"]
    for method in ("score", "mvd", "glr", "spa", "fd"):
        assert_unbiased(rows["mu_1"][method], truth, tight=False)
    assert "mu (20)" in run("compare", spec, "--output", "y", "-n", "2000").output


def test_verify_checks_along_directions(model):
    result = model.verify(samples=20_000)
    assert result.passed
    assert {"mu along direction 3", "s"} <= {check.parameter for check in result.checks}


def test_verify_sees_components_in_the_wrong_order(model, monkeypatch):
    from symgrad.emit.kernel import experiments
    from symgrad.formula.arrays.leaves import positions
    from symgrad.formula.arrays.linear import taken

    def reversed_gradient(*arguments, right=experiments.gradient_of):
        return taken(right(*arguments), (20,), 21 - positions((20,)), (20,))

    monkeypatch.setattr(experiments, "gradient_of", reversed_gradient)
    assert not model.verify(samples=20_000).passed


def test_the_terminal_summarises_and_the_csv_has_all(spec, tmp_path):
    shown = run("estimate", spec, "-n", "2000", "--csv", tmp_path / "out.csv").output
    assert "d y/d mu (20)" in shown
    assert "mu_7" not in shown
    with (tmp_path / "out.csv").open() as file:
        rows = {(row["output"], row["parameter"]): row for row in csv.DictReader(file)}
    same = run_json("estimate", spec, "-n", "2000")["outputs"]["tail"]["gradient"]["mu_7"]
    assert len(rows) == 44
    assert float(rows["tail", "mu_7"]["value"]) == same["value"]


def test_the_csv_never_replaces_the_data(spec):
    result = run("estimate", spec, "--csv", spec.with_name("w.csv"))
    assert result.exit_code == 2
    assert spec.with_name("w.csv").read_text().startswith("weight")


@pytest.mark.parametrize("style", ["text", "latex", "markdown"])
def test_derive_shows_one_component(spec, style):
    shown = run("derive", spec, "--format", style, "--output", "y").output
    assert "mu_2" not in shown
    assert ("2*X[i] - 2*w[i]" if style == "text" else r"{X}_{i}") in shown


def test_a_module_takes_data_and_holds_only_little(model, tmp_path):
    module = import_file(model.generate(tmp_path, output="y"))
    assert_slopes(module.estimate(samples=50_000, seed=0)["outputs"]["y"], 2 * (MU - W))
    other = module.estimate({"mu": MU + 1}, samples=50_000, seed=0, data={"w": 3 * W})
    assert_slopes(other["outputs"]["y"], 2 * (MU + 1 - 3 * W))
    with pytest.raises(ValueError, match=r"\(20,\) .* given \(2,\)"):
        module.estimate(samples=10, seed=0, data={"w": [1, 2]})
    with pytest.raises(ValueError, match="sign"):
        module.estimate(samples=10, seed=0, data={"w": -W})

    rows = np.linspace(0, 1, 5000)
    large = sg.Model({"t": 1.0}, {"X": "normal(t, 1)"}, {"y": "mean((X - d)^2)"}, data={"d": rows})
    path = large.generate(tmp_path)
    assert repr(float(rows[7])) not in path.read_text()
    with pytest.raises(ValueError, match="holds no d"):
        import_file(path).estimate(samples=10, seed=0)
    found = import_file(path).estimate(samples=40_000, seed=0, data={"d": rows})
    assert_unbiased(found["outputs"]["y"]["gradient"]["t"], 1.0)


def test_reweighting_an_array_of_inputs():
    model = sg.Model({"t": 0.1}, {"X": "normal(t, 1, size=3000)"}, {"y": "mean(X)"})
    found = model.estimate(samples=4000, reference={"t": 0.101})["outputs"]["y"]
    assert_unbiased(found, 0.1)
