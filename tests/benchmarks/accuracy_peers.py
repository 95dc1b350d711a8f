"""The same derivatives from PyTorch and JAX, in float64, for the families that they have.

Scores are the automatic derivatives of their log-densities. Pathwise derivatives are those that
their samplers compute from the draw, which is for the families built on a gamma or beta variate.
"""

import jax
import numpy as np
import torch
from jax.scipy import stats as js
from torch import distributions as td

jax.config.update("jax_enable_x64", True)
torch.set_default_dtype(torch.float64)
torch.set_num_threads(1)
td.Distribution.set_default_validate_args(False)

TORCH = {
    "bernoulli": td.Bernoulli,
    "beta": td.Beta,
    "binomial": td.Binomial,
    "cauchy": td.Cauchy,
    "chi_squared": td.Chi2,
    "exponential": td.Exponential,
    "f": td.FisherSnedecor,
    "gamma": td.Gamma,
    "generalized_pareto": td.GeneralizedPareto,
    "geometric": td.Geometric,
    "gumbel": td.Gumbel,
    "half_cauchy": td.HalfCauchy,
    "half_normal": td.HalfNormal,
    "inverse_gamma": td.InverseGamma,
    "kumaraswamy": td.Kumaraswamy,
    "laplace": td.Laplace,
    "lognormal": td.LogNormal,
    "negative_binomial": lambda r, p: td.NegativeBinomial(r, 1 - p),
    "normal": td.Normal,
    "pareto": lambda shape, scale: td.Pareto(scale, shape),
    "poisson": td.Poisson,
    "student_t": td.StudentT,
    "uniform": td.Uniform,
    "von_mises": td.VonMises,
    "weibull": lambda shape, scale: td.Weibull(scale, shape),
}
# Differentiating gumbel_r.logpdf in its scale raises a TypeError.
JAX = {
    "bernoulli": js.bernoulli.logpmf,
    "beta": js.beta.logpdf,
    "beta_binomial": js.betabinom.logpmf,
    "binomial": js.binom.logpmf,
    "cauchy": js.cauchy.logpdf,
    "chi_squared": js.chi2.logpdf,
    "exponential_scale": lambda x, scale: js.expon.logpdf(x, scale=scale),
    "gamma_scale": lambda x, shape, scale: js.gamma.logpdf(x, shape, scale=scale),
    "gamma": lambda x, shape, rate: js.gamma.logpdf(x, shape, scale=1 / rate),
    "geometric": js.geom.logpmf,
    "laplace": js.laplace.logpdf,
    "logistic": js.logistic.logpdf,
    "negative_binomial": js.nbinom.logpmf,
    "normal": js.norm.logpdf,
    "pareto": lambda x, shape, scale: js.pareto.logpdf(x, shape, scale=scale),
    "poisson": js.poisson.logpmf,
    "student_t": js.t.logpdf,
    "uniform": lambda x, low, high: js.uniform.logpdf(x, low, high - low),
    "von_mises": lambda x, mu, kappa: js.vonmises.logpdf(x - mu, kappa),
}


def through_gamma(name, case, slope):
    """`slope(shape, g)` is the derivative of a standard gamma draw g in its shape."""
    x, p = case.x, case.point
    shape = np.full(x.shape, p.get("shape", 0.0))
    if name in ("gamma", "gamma_scale"):
        scale = p.get("scale") or 1 / p["rate"]
        return {("pathwise", "shape"): scale * slope(shape, x / scale)}
    if name == "chi_squared":
        return {("pathwise", "nu"): slope(shape + p["nu"] / 2, x / 2)}
    if name == "inverse_gamma":
        return {("pathwise", "shape"): -x * slope(shape, p["scale"] / x) / (p["scale"] / x)}
    return {}


def scores(case, slopes):
    found = {
        ("score", name): np.asarray(slope) for name, slope in zip(case.point, slopes, strict=True)
    }
    return {key: value for key, value in found.items() if key in case.exact}


def from_torch(name, case):
    if name not in TORCH or not case.exact:
        return {}
    x = torch.tensor(case.x - (name == "geometric"))  # PyTorch counts the failures.
    values = [torch.full(x.shape, float(v), requires_grad=True) for v in case.point.values()]
    total = TORCH[name](*values).log_prob(x).sum()
    found = scores(case, torch.autograd.grad(total, values, materialize_grads=True))
    if name == "beta":
        a, b = (value.detach() for value in values)
        found["pathwise", "a"] = (torch._dirichlet_grad(x, a, a + b) * (1 - x)).numpy()
        found["pathwise", "b"] = (-torch._dirichlet_grad(1 - x, b, a + b) * x).numpy()
    return found | through_gamma(
        name, case, lambda *pair: torch._standard_gamma_grad(*map(torch.tensor, pair)).numpy()
    )


def from_jax(name, case):
    if name not in JAX or not case.exact:
        return {}
    values = [np.full(case.x.shape, float(value)) for value in case.point.values()]
    found = scores(case, jax.grad(lambda v: JAX[name](case.x, *v).sum())(values))
    return found | through_gamma(name, case, lambda *p: np.asarray(jax.lax.random_gamma_grad(*p)))


PEERS = {"PyTorch": from_torch, "JAX": from_jax}
