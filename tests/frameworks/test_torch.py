"""Families and models in PyTorch and Pyro."""

import copy
import importlib.util
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import symgrad as sg
from tests.frameworks.contract import FAMILIES, as_cases, broken_checks, family_named
from tests.support import Z_LIMIT, assert_unbiased, import_file, run

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.slow


def leaf(value, dtype=None):
    return torch.tensor(value, dtype=dtype or torch.float64, requires_grad=True)


@pytest.mark.filterwarnings("ignore:many draws of")
@pytest.mark.parametrize("name", as_cases(FAMILIES))
def test_the_contract(name):
    assert broken_checks(name, "torch") == []


@pytest.mark.parametrize("name", as_cases(name for name in FAMILIES if name != "dirac"))
def test_gradcheck(name):
    family = family_named(name)
    kind, own = family.to_torch(), family._derivation.family
    point, counts = own.shape.domain.points[1], set(own.symbols) - set(own.shape.differentiable)
    values = [leaf(float(point[s])).requires_grad_(s not in counts) for s in own.symbols]
    smooth, u = own.kind == "continuous", leaf([0.13, 0.41, 0.87])
    x = kind(*values).icdf(u).detach().requires_grad_(smooth)
    arguments = {"log_prob": x, "cdf": x} | ({"icdf": u} if smooth else {})
    for method, at in arguments.items():

        def function(at, *values, method=method):
            return getattr(kind(*values), method)(at)

        assert torch.autograd.gradcheck(function, (at, *values), atol=1e-6, rtol=1e-4)


def test_it_agrees_with_scipy_and_its_draws_give_the_gradient_of_the_mean():
    mu, shape = leaf(np.full(100_000, 1.5)), leaf(2.0)
    torch.manual_seed(0)
    law = sg.load("inverse_gaussian").to_torch()(mu=mu, shape=shape)
    x, exact = law.rsample(), stats.invgauss(1.5 / 2, scale=2)
    assert stats.kstest(x.detach(), exact.cdf).pvalue > 1e-4
    np.testing.assert_allclose(law.log_prob(x).detach(), exact.logpdf(x.detach()), atol=1e-10)
    x.sum().backward()
    stderr = mu.grad.std().item() / 100_000**0.5
    assert abs(mu.grad.mean().item() - 1) < Z_LIMIT * stderr < 0.05


def test_shapes_types_and_seeds_follow_pytorch():
    kind = sg.load("lomax").to_torch()
    law = kind(torch.ones(3, 1), scale=torch.tensor([1.0, 2.0]))
    assert law.batch_shape == (3, 2) and law.scale.shape == law.shape_.shape == (3, 2)
    wide = law.expand((4, 3, 2))
    torch.manual_seed(1)
    x = wide.rsample((5,))
    assert x.shape == (5, 4, 3, 2) and x.dtype == torch.float32 and x.unique().numel() == 120
    torch.manual_seed(1)
    assert torch.equal(x, copy.deepcopy(wide).sample((5,)))
    assert wide.log_prob(torch.tensor(1.0)).shape == (4, 3, 2)
    assert torch.distributions.Independent(law, 1).log_prob(x).shape == (5, 4, 3)
    assert kind(torch.ones(0), 1.0).rsample().shape == (0,)


def test_parameters_and_values_are_validated():
    kind = sg.load("pareto").to_torch()
    with pytest.raises(ValueError, match="shape must be positive"):
        kind(shape=-1.0, scale=1.0)
    with pytest.raises(TypeError, match="shape, scale"):
        kind(alpha=1.0, scale=1.0)
    with pytest.raises(ValueError, match="support"):
        kind(2.0, 3.0).log_prob(torch.tensor(2.5))
    assert kind(2.0, 3.0, validate_args=False).log_prob(torch.tensor(2.5)) == -np.inf
    assert kind(-2.0, 3.0, validate_args=False).rsample().isnan()
    assert torch.distributions.biject_to(kind(2.0, 3.0).support)(torch.tensor(0.0)) == 4


def test_single_precision_draws_stay_inside_the_support():
    a = leaf(np.full(5000, 0.02), torch.float32)
    law = sg.load("beta").to_torch()(a, 0.02)
    with pytest.warns(RuntimeWarning, match="too near an end"):
        x = law.rsample()
    (x + law.log_prob(x.detach())).sum().backward()
    assert 0 < x.min() < 1e-30 and 0.999 < x.max() < 1 and a.grad.isfinite().all()


def test_a_missing_derivative_is_an_error():
    rate = leaf(2.0)
    counts = sg.load("poisson").to_torch()(rate)
    assert not counts.has_rsample and not counts.sample().requires_grad
    with pytest.raises(NotImplementedError, match="discrete law"):
        counts.rsample()
    with pytest.raises(NotImplementedError, match="discrete law"):
        counts.icdf(torch.tensor(0.5)).backward()
    kind = sg.load("exponential").to_torch()
    for function in (lambda r: kind(r).rsample(), lambda r: kind(r).log_prob(torch.tensor(1.0))):
        (first,) = torch.autograd.grad(function(rate), rate, create_graph=True)
        (second,) = torch.autograd.grad(first, rate, create_graph=True)
        with pytest.raises(NotImplementedError, match="third derivatives"):
            second.backward()


@pytest.mark.parametrize(("name", "values"), [("gamma", (2.3, 1.4)), ("poisson", (2.3,))])
def test_second_derivatives_are_differences_of_the_first(name, values):
    kind, leaves = sg.load(name).to_torch(), [leaf(value) for value in values]
    x = torch.tensor([1.0, 3.0], dtype=torch.float64, requires_grad=name == "gamma")
    points = {"log_prob": x, "cdf": x} | ({"icdf": leaf([0.3, 0.9])} if name == "gamma" else {})
    for method, point in points.items():
        assert torch.autograd.gradgradcheck(
            lambda x, *p, method=method: getattr(kind(*p), method)(x),
            (point, *leaves),
            check_fwd_over_rev=True,
        )


def test_draws_differentiate_twice():
    kind, count = sg.load("gamma").to_torch(), 100_000
    torch.manual_seed(0)
    shapes = leaf([2.5] * count)
    (first,) = torch.autograd.grad(
        (kind(shapes, 2.0).rsample() ** 2).sum(), shapes, create_graph=True
    )
    (second,) = torch.autograd.grad(first.sum(), shapes)
    # The mean square is shape*(shape + 1)/4.
    assert_unbiased({"value": second.mean(), "stderr": second.std() / count**0.5}, 0.5)


def test_a_generated_module_differentiates_twice_only_if_asked(tmp_path):
    for order in (1, 2):
        path = sg.load("exponential").generate(tmp_path / str(order), target="torch", order=order)
        kind = import_file(path).Exponential

        def log_density(rate, kind=kind):
            return kind(rate).log_prob(torch.tensor(1.0))

        if order == 1:
            with pytest.raises(NotImplementedError, match="--order 2"):
                torch.autograd.functional.hessian(log_density, leaf(2.0))
        else:
            assert torch.autograd.functional.hessian(log_density, leaf(2.0)) == pytest.approx(-0.25)


def test_functional_transforms():
    kind, shapes = sg.load("gamma").to_torch(), torch.tensor([0.5, 3.0], dtype=torch.float64)

    def level(shape):
        return kind(shape, 2.0, validate_args=False).cdf(torch.tensor([1.0, 2.0])).sum()

    found = torch.func.vmap(torch.func.grad(level))(shapes)
    exact = [stats.gamma.cdf([[2.0], [4.0]], shapes.numpy() + h).sum(0) for h in (1e-6, -1e-6)]
    np.testing.assert_allclose(found, (exact[0] - exact[1]) / 2e-6, rtol=1e-6)
    forward = torch.func.jvp(level, (shapes[0],), (torch.ones((), dtype=torch.float64),))[1]
    assert forward.item() == pytest.approx(found[0].item())


def test_closed_forms_are_native():
    kind = sg.load("weibull").to_torch()
    law = kind(torch.ones(3, device="meta"), 2.0, validate_args=False)  # It holds no numbers.
    assert law.log_prob(law.rsample((2,))).shape == law.icdf(law.sample((2,))).shape == (2, 3)


def test_the_generated_module_needs_no_symgrad_and_pickles(tmp_path, monkeypatch):
    assert run("generate", "von_mises", "--target", "torch", "-o", tmp_path).exit_code == 0
    assert "call back to NumPy" in (tmp_path / "von_mises.py").read_text(encoding="utf-8")
    script = "import sys; sys.modules.update(symgrad=None); import von_mises as m; "
    subprocess.run(
        [sys.executable, "-c", script + "m.VonMises(0., 2.).rsample()"], cwd=tmp_path, check=True
    )
    monkeypatch.syspath_prepend(tmp_path)
    law = importlib.import_module("von_mises").VonMises(0.5, 2.0)
    assert pickle.loads(pickle.dumps(law)).log_prob(0.1) == law.log_prob(0.1)
    del sys.modules["von_mises"]


def test_verify_checks_the_export(monkeypatch):
    family = sg.Distribution("shifted", {"m": "real"}, ("m", "oo"), cdf="1 - exp(m - x)")
    assert family.verify(samples=20_000, target="torch").passed
    monkeypatch.setitem(vars(family.to_torch().family.xp), "expm1", torch.sinh)
    failed = {c.name for c in family.verify(samples=20_000, target="torch").checks if c.wrong}
    assert "torch float32 cdf" in failed


def test_variational_inference_in_pyro():
    """The prior's and the likelihood's factors make an inverse Gaussian of mean 1 and shape 6."""
    pyro = pytest.importorskip("pyro")
    kind, positive = (
        sg.load("inverse_gaussian").to_torch(),
        torch.distributions.constraints.positive,
    )

    def model():
        z = pyro.sample("z", kind(2.0, 4.0))
        pyro.factor("likelihood", -2.5 * z - 1 / z)

    def guide():
        mu, shape = (pyro.param(name, torch.tensor(3.0), constraint=positive) for name in "ms")
        pyro.sample("z", kind(mu, shape))

    pyro.set_rng_seed(0)
    pyro.clear_param_store()
    loss = pyro.infer.Trace_ELBO(400, vectorize_particles=True, max_plate_nesting=0)
    steps = pyro.infer.SVI(model, guide, pyro.optim.ClippedAdam({"lr": 0.15, "lrd": 0.985}), loss)
    for _ in range(300):
        steps.step()
    assert pyro.param("m").item() == pytest.approx(1, rel=0.03)
    assert pyro.param("s").item() == pytest.approx(6, rel=0.05)


def test_nuts_in_pyro():
    pyro = pytest.importorskip("pyro")
    kind = sg.load("frechet").to_torch()
    pyro.set_rng_seed(0)
    chain = pyro.infer.MCMC(
        pyro.infer.NUTS(lambda: pyro.sample("x", kind(3.0, 2.0))), 600, 100, disable_progbar=True
    )
    chain.run()
    levels = stats.invweibull.cdf(chain.get_samples()["x"], 3, scale=2)
    size = chain.diagnostics()["x"]["n_eff"].item()
    assert abs(levels.mean() - 0.5) < Z_LIMIT * (12 * size) ** -0.5 < 0.2


def test_a_model_inside_a_larger_computation():
    inputs, outputs = {"Z": "normal(0, 1)"}, {"digital": "sum(spot)*exp(lambda*Z) > 105"}
    model = sg.Model({"spot": [40, 60], "lambda": 0.2}, inputs, outputs)
    price, half = model.to_torch(samples=100_000), leaf([20.0, 30.0], torch.float32)
    value = price(spot=2 * half, lambda_=0.25)
    (3 * value).backward()
    z = np.log(1.05) / 0.25
    assert value.item() == pytest.approx(stats.norm.sf(z), abs=Z_LIMIT * 0.0016)
    np.testing.assert_allclose(half.grad, 6 * stats.norm.pdf(z) / 25, rtol=0.02)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        torch.autograd.functional.hessian(lambda spot: price(spot=spot), 2 * half)
    with pytest.raises(sg.InputError, match=r"shape \(3,\).*\(2,\)"):
        price(spot=torch.ones(3))
    with pytest.raises(sg.InputError, match="Did you mean 'spot'"):
        price(spt=half)


def test_a_models_warnings_and_refusals_reach_the_caller():
    model = sg.Model({"t": 5.0}, {"X": "normal(0, 1)"}, {"y": "X > t"})
    with pytest.warns(sg.EstimateWarning, match="non-zero"):
        model.to_torch(samples=1000)(t=leaf(5.0))
    with pytest.raises(sg.NotApplicableError, match="jump"):
        model.to_torch(method="ipa")(t=leaf(1.0))
    fresh = model.to_torch(samples=1000, seed=None)
    torch.manual_seed(0)
    assert len({fresh(t=0.0).item() for _ in range(4)}) > 1


def test_a_draw_at_an_atom_stays_there_in_single_precision():
    law = "min(exponential(rate=r), c/3)"
    kind = sg.Distribution("capped", {"r": "positive", "c": "positive"}, law=law).to_torch()
    torch.manual_seed(0)
    c = leaf([1.0] * 40_000, torch.float32)
    x = kind(2.0, c).rsample()
    x.sum().backward()
    share, noise = np.exp(-2 / 3), c.grad.std().item() / 200
    assert abs(c.grad.mean().item() - share / 3) < Z_LIMIT * noise
    assert kind(2.0, 1.0).log_prob(x.detach().max()).item() == pytest.approx(np.log(share))


def test_a_point_mass_is_differentiated_in_single_precision():
    c = leaf(1.0, torch.float32)
    point = sg.Distribution("third", {"c": "real"}, law="dirac(c/3)").to_torch()(c)
    point.rsample().backward()
    assert c.grad.item() == pytest.approx(1 / 3)


def test_a_masked_element_leaves_the_gradient_finite():
    shape = leaf(1.0)
    sg.load("gamma").to_torch()(shape, 2.0).log_prob(torch.tensor([0.0, 1.0]))[1].backward()
    assert shape.grad.item() == pytest.approx(np.log(2) + np.euler_gamma)


def test_counts_at_a_huge_rate():
    torch.manual_seed(0)
    draws = sg.load("poisson").to_torch()(leaf(1e20)).sample((10_000,))
    assert stats.kstest((draws.numpy() - 1e20) / 1e10, "norm").pvalue > 1e-4


@pytest.mark.parametrize("chance", [1e-16, 0.75])
def test_counts_of_a_huge_number_of_trials(chance):
    torch.manual_seed(0)
    draws = sg.load("binomial").to_torch()(1e18, leaf(chance)).sample((100_000,)).numpy()
    scaled = (draws - 1e18 * chance) / np.sqrt(1e18 * chance * (1 - chance))
    assert abs(scaled.mean()) < 4 / np.sqrt(draws.size)
    assert abs(scaled.var() - 1) < 4 * np.sqrt(2 / draws.size)
