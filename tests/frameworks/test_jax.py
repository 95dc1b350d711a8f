"""Families and models in JAX and NumPyro."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import symgrad as sg
from symgrad.emit.frameworks.printer import NATIVE
from tests.frameworks.contract import FAMILIES, as_cases, broken_checks, family_named
from tests.support import Z_LIMIT, run

jax = pytest.importorskip("jax")
jnp = jax.numpy
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:Explicitly requested dtype")]


@pytest.mark.filterwarnings("ignore:many draws of")
@pytest.mark.parametrize("name", as_cases(FAMILIES))
def test_the_contract(name):
    assert broken_checks(name, "jax") == []


@pytest.mark.parametrize("doubles", [False, True])
@pytest.mark.parametrize("name", ["lomax", "beta", "von_mises", "gev", "truncated"])
def test_jit_and_vmap_change_no_gradient(name, doubles):
    family = family_named(name)
    module, own = family.to_jax(), family._derivation.family
    names, points = [symbol.name for symbol in own.symbols], own.shape.domain.points[:2]

    def everything(key, values):
        given = dict(zip(names, values, strict=True))
        x = module.sample(key, (3,), **given)
        return jnp.sum(
            module.logpdf(x, **given) + module.quantile(module.cdf(x, **given) / 2, **given)
        )

    with jax.enable_x64(doubles):
        keys = jax.random.split(jax.random.key(0), 2)
        values = jnp.array([[float(point[s]) for s in own.symbols] for point in points])
        together = jax.jit(jax.vmap(jax.grad(everything, 1)))(keys, values)
        singly = [jax.grad(everything, 1)(*pair) for pair in zip(keys, values, strict=True)]
    assert together.dtype == ("float64" if doubles else "float32") and np.all(np.asarray(together))
    np.testing.assert_allclose(together, singly, rtol=1e-7 if doubles else 1e-4)


@pytest.mark.parametrize("name", sorted(NATIVE["jax"] - {"np.where", "np.greater"}))
def test_each_operation_keeps_double_precision_when_compiled_for_single(name):
    library, function = name.split(".")
    exact = getattr({"np": np, "special": special}[library], function)
    point, xp = 1.375 if function == "arccosh" else 0.375, sg.load("beta").to_jax().xp
    value = exact(*[point, 0.25][: exact.nin])

    def error(x):
        with jax.enable_x64(True):
            found = getattr(xp, function)(*[x.astype(jnp.float64), 0.25][: exact.nin])
            return (found - value).astype(jnp.float32)

    assert abs(jax.jit(jax.vmap(error))(jnp.array([point]))[0]) < 1e-13


def test_closed_forms_are_native():
    module = sg.load("weibull").to_jax()

    def total(shape):
        x = module.sample(jax.random.key(0), 4, shape=shape, scale=2.0)
        return jnp.sum(module.logpdf(x, shape=shape, scale=1) + module.cdf(x, shape=1, scale=shape))

    assert "callback" not in str(jax.make_jaxpr(jax.grad(total))(1.5))
    assert "All functions are native" in module.__doc__


def test_a_quantile_differentiates_twice_under_jit():
    gamma = sg.load("gamma").to_jax()
    hessian = jax.jit(jax.hessian(lambda p: gamma.quantile(p[0], shape=p[1], rate=p[2])))
    point, steps = np.array([0.3, 2.5, 2.0]), 1e-4 * np.eye(3)

    def exact(u, shape, rate):
        return stats.gamma.ppf(u, shape) / rate

    corners = [(a * b, a, b) for a in (1, -1) for b in (1, -1)]
    expected = [
        [sum(s * exact(*point + a * h + b * k) for s, a, b in corners) / 4e-8 for k in steps]
        for h in steps
    ]
    assert np.asarray(hessian(jnp.array(point))) == pytest.approx(np.array(expected), abs=2e-5)


def test_a_missing_derivative_is_an_error_and_a_bad_parameter_nan():
    counts, key = sg.load("poisson").to_jax(), jax.random.key(0)
    with pytest.raises(NotImplementedError, match="discrete law"):
        jax.grad(lambda rate: counts.sample(key, (), rate=rate))(2.0)
    assert jax.grad(lambda rate: counts.logpmf(3, rate=rate))(2.0) == pytest.approx(0.5)
    second = jax.hessian(lambda rate: counts.logpmf(3, rate=rate))
    assert second(2.0) == pytest.approx(-0.75)
    with pytest.raises(NotImplementedError, match="third derivatives"):
        jax.grad(second)(2.0)
    found = jax.jit(lambda rate: counts.sample(key, (2,), rate=rate))(jnp.array([-1.0, 1.0]))
    assert np.isnan(found).tolist() == [True, False]


def test_the_generated_module_needs_no_symgrad(tmp_path):
    assert run("generate", "gamma", "--target", "jax", "-o", tmp_path).exit_code == 0
    script = "import sys, jax; sys.modules.update(symgrad=None, sympy=None); import gamma; "
    script += "jax.grad(lambda a: gamma.sample(jax.random.key(0), (), shape=a, rate=1))(2.0)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_variational_inference_in_numpyro():
    """The prior's and the likelihood's factors make an inverse Gaussian of mean 1 and shape 6."""
    numpyro = pytest.importorskip("numpyro")
    kind, positive = (
        sg.load("inverse_gaussian").to_numpyro(),
        numpyro.distributions.constraints.positive,
    )

    def model():
        z = numpyro.sample("z", kind(2.0, 4.0))
        numpyro.factor("likelihood", -2.5 * z - 1 / z)

    def guide():
        numpyro.sample("z", kind(*(numpyro.param(name, 3.0, constraint=positive) for name in "ms")))

    optimizer = numpyro.optim.Adam(lambda step: 0.15 * 0.985**step)
    steps = numpyro.infer.SVI(model, guide, optimizer, numpyro.infer.Trace_ELBO(400))
    found = steps.run(jax.random.key(0), 300, progress_bar=False).params
    assert found["m"] == pytest.approx(1, rel=0.03) and found["s"] == pytest.approx(6, rel=0.05)


def test_nuts_in_numpyro_with_a_support_that_moves():
    numpyro = pytest.importorskip("numpyro")
    frechet, pareto = (sg.load(name).to_numpyro() for name in ("frechet", "pareto"))

    def model():
        scale = numpyro.sample("scale", frechet(shape=3.0, scale=2.0))
        with numpyro.plate("pair", 2):
            numpyro.sample("x", pareto(shape=4.0, scale=scale))

    nuts = numpyro.infer.NUTS(model)
    chain = numpyro.infer.MCMC(nuts, num_warmup=500, num_samples=40_000, progress_bar=False)
    chain.run(jax.random.key(0))
    found = {name: np.asarray(draws) for name, draws in chain.get_samples().items()}
    for levels in (
        stats.invweibull.cdf(found["scale"], 3, scale=2),
        stats.pareto.cdf(found["x"][:, 0] / found["scale"], 4),
    ):
        size = numpyro.diagnostics.effective_sample_size(levels[None])
        assert abs(levels.mean() - 0.5) < Z_LIMIT * (12 * size) ** -0.5 < 0.025


def test_a_numpyro_distribution_is_a_tree_and_validates():
    pytest.importorskip("numpyro")
    kind = sg.load("triangular").to_numpyro()
    law = kind(0.0, jnp.array([1.0, 2.0]), 4.0)
    assert law.shape((3,)) == law.expand((3, 2)).sample(jax.random.key(0)).shape == (3, 2)
    np.testing.assert_allclose(jax.jit(lambda d: d.cdf(d.mode))(law), [0.25, 0.5], rtol=1e-6)
    with pytest.raises(ValueError, match="mode must be above low"):
        kind(0.0, -1.0, 4.0, validate_args=True)


def test_a_queue_inside_a_larger_computation():
    process = {"start": {"W": 0}, "draw": {"S": "exponential(scale=m)"}, "steps": 2}
    model = sg.Model(
        {"m": 1.0, "gap": 1.0},
        {},
        {"late": "W > 0"},
        process=process | {"next": {"W": "max(W + S - gap, 0)"}},
    )
    late = model.to_jax(samples=200_000)

    def exact(m):  # The second service alone outlasts the gap, or the two outlast both gaps.
        return np.exp(-1 / m) + np.exp(-2 / m) / m

    slopes = jax.jit(jax.vmap(jax.grad(lambda m: 3 * late(m=2 * m))))(jnp.array([0.4, 0.7]))
    truth = [6 * (exact(m + 1e-6) - exact(m - 1e-6)) / 2e-6 for m in (0.8, 1.4)]
    np.testing.assert_allclose(slopes, truth, rtol=0.025)
    assert late(jax.random.key(1), m=1.0) != late(m=1.0) == pytest.approx(exact(1), abs=0.006)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        jax.hessian(lambda m: late(m=m))(1.0)


def test_a_models_warnings_and_refusals_reach_the_caller_through_jit():
    model = sg.Model({"t": 5.0}, {"X": "normal(0, 1)"}, {"y": "X > t"})
    with pytest.warns(sg.EstimateWarning, match="non-zero"):
        jax.jit(lambda t: model.to_jax(samples=1000)(t=t))(5.0).block_until_ready()
    with pytest.raises(sg.NotApplicableError, match="jump"):
        jax.jit(jax.grad(lambda t: model.to_jax(method="ipa")(t=t)))(1.0)


@pytest.mark.parametrize(
    ("law", "share"), [("min(exponential(rate=2), c/3)", np.exp(-2.2 / 3)), ("dirac(c/3)", 1)]
)
def test_a_draw_at_an_atom_stays_there_in_single_precision(law, share):
    module = sg.Distribution("capped", {"c": "positive"}, law=law).to_jax()
    total = jax.grad(lambda c: module.sample(jax.random.key(0), (), c=c).sum())
    slopes = np.asarray(jax.jit(total)(jnp.full(40_000, 1.1)), dtype=float)
    assert abs(slopes.mean() - share / 3) < Z_LIMIT * slopes.std() / 200 + 1e-6
