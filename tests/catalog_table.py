"""Each built-in family's counterpart in scipy.stats, and parameter values to try it at."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.support import ROOT, import_file


class Entry(NamedTuple):
    """`shapes` are the parameters that the accuracy grid takes to extremes."""

    scipy: Callable
    point: dict
    shapes: tuple


def entry(scipy, shapes="", **point):
    return Entry(scipy, point, tuple(shapes.split()))


def module_of(name):
    return import_file(ROOT / "generated" / "families" / f"{name}.py")


class DoubleMaxwell(stats.rv_continuous):
    def _pdf(self, x):
        return stats.maxwell.pdf(np.abs(x)) / 2

    def _cdf(self, x):
        return np.where(x < 0, stats.maxwell.sf(-x), 1 + stats.maxwell.cdf(x)) / 2

    def _sf(self, x):
        return self._cdf(-x)


class Kumaraswamy(stats.rv_continuous):
    def _pdf(self, x, a, b):
        return stats.beta.pdf(x**a, 1, b) * a * x ** (a - 1)

    def _cdf(self, x, a, b):
        return stats.beta.cdf(x**a, 1, b)

    def _sf(self, x, a, b):
        return stats.beta.sf(x**a, 1, b)


class Circular(stats.rv_continuous):
    """The von Mises law cut open at -pi, wherever its mean is."""

    def _argcheck(self, mu, kappa):
        return kappa > 0

    def _pdf(self, x, mu, kappa):
        return stats.vonmises.pdf(x, kappa, mu)

    def _cdf(self, x, mu, kappa):
        return stats.vonmises.cdf(x, kappa, mu) - stats.vonmises.cdf(-np.pi, kappa, mu)


def scaled(family):
    """SciPy's family, with the scale as the last positional argument."""
    return lambda *values: family(*values[:-1], scale=values[-1])


PLACE = {"loc": 0.3, "scale": 1.7}
CONTINUOUS = {
    "beta": entry(stats.beta, "a b", a=2.3, b=1.6),
    "beta_prime": entry(stats.betaprime, "a b", a=2.3, b=3.1),
    "birnbaum_saunders": entry(scaled(stats.fatiguelife), "shape", shape=0.6, scale=1.7),
    "burr": entry(scaled(stats.burr12), "c k", c=2.3, k=1.6, scale=1.7),
    "cauchy": entry(stats.cauchy, **PLACE),
    "chi": entry(stats.chi, "nu", nu=3.4),
    "chi_squared": entry(stats.chi2, "nu", nu=3.4),
    "double_maxwell": entry(DoubleMaxwell(), mu=0.3, sigma=1.7),
    "exponential": entry(lambda rate: stats.expon(scale=1 / rate), "rate", rate=1.7),
    "exponential_scale": entry(scaled(stats.expon), "scale", scale=1.7),
    "f": entry(stats.f, "d1 d2", d1=4.5, d2=7.2),
    "frechet": entry(scaled(stats.invweibull), "shape", shape=2.3, scale=1.7),
    "gamma": entry(lambda a, rate: stats.gamma(a, scale=1 / rate), "shape", shape=2.3, rate=1.7),
    "gamma_scale": entry(scaled(stats.gamma), "shape", shape=2.3, scale=1.7),
    "generalized_pareto": entry(
        lambda m, s, c: stats.genpareto(c, m, s), "shape", **PLACE, shape=0.3
    ),
    "gev": entry(lambda m, s, c: stats.genextreme(-c, m, s), "shape", **PLACE, shape=-0.2),
    "gompertz": entry(lambda c, b: stats.gompertz(c, scale=1 / b), "shape", shape=0.6, rate=1.7),
    "gumbel": entry(stats.gumbel_r, **PLACE),
    "half_cauchy": entry(scaled(stats.halfcauchy), scale=1.7),
    "half_normal": entry(scaled(stats.halfnorm), sigma=1.7),
    "inverse_gamma": entry(scaled(stats.invgamma), "shape", shape=2.3, scale=1.7),
    "inverse_gaussian": entry(
        lambda m, s: stats.invgauss(m / s, scale=s), "shape", mu=1.7, shape=2.3
    ),
    "johnson_su": entry(stats.johnsonsu, "b", a=0.4, b=1.6),
    "kumaraswamy": entry(Kumaraswamy(a=0, b=1), "a b", a=2.3, b=1.6),
    "laplace": entry(stats.laplace, **PLACE),
    "levy": entry(scaled(stats.levy), scale=1.7),
    "log_logistic": entry(scaled(stats.fisk), "shape", shape=2.3, scale=1.7),
    "log_uniform": entry(stats.loguniform, low=0.3, high=4.1),
    "logistic": entry(stats.logistic, **PLACE),
    "lognormal": entry(lambda m, s: stats.lognorm(s, scale=np.exp(m)), "sigma", mu=0.3, sigma=0.6),
    "lomax": entry(scaled(stats.lomax), "shape", shape=2.3, scale=1.7),
    "maxwell": entry(scaled(stats.maxwell), scale=1.7),
    "nakagami": entry(lambda m, w: stats.nakagami(m, scale=np.sqrt(w)), "m", m=2.3, omega=1.7),
    "normal": entry(stats.norm, mu=0.3, sigma=1.7),
    "pareto": entry(scaled(stats.pareto), "shape", shape=2.3, scale=1.7),
    "power": entry(scaled(stats.powerlaw), "shape", shape=2.3, high=1.7),
    "rayleigh": entry(scaled(stats.rayleigh), sigma=1.7),
    "rice": entry(lambda nu, s: stats.rice(nu / s, scale=s), "nu", nu=2.3, sigma=1.7),
    "skew_normal": entry(lambda m, s, a: stats.skewnorm(a, m, s), "shape", **PLACE, shape=1.6),
    "student_t": entry(stats.t, "nu", nu=3.4, mu=0.3, sigma=1.7),
    "triangular": entry(
        lambda a, c, b: stats.triang((c - a) / (b - a), a, b - a), low=-0.4, mode=0.3, high=1.7
    ),
    "uniform": entry(lambda a, b: stats.uniform(a, b - a), low=-0.4, high=1.7),
    "von_mises": entry(Circular(a=-np.pi, b=np.pi), "kappa", mu=0.3, kappa=2.3),
    "weibull": entry(scaled(stats.weibull_min), "shape", shape=2.3, scale=1.7),
}
DISCRETE = {
    "bernoulli": entry(stats.bernoulli, "p", p=0.3),
    "beta_binomial": entry(stats.betabinom, "a b", n=12, a=2.3, b=1.6),
    "binomial": entry(stats.binom, "n p", n=12, p=0.3),
    "geometric": entry(stats.geom, "p", p=0.3),
    "logarithmic": entry(stats.logser, "p", p=0.8),
    "negative_binomial": entry(stats.nbinom, "r p", r=2.3, p=0.3),
    "poisson": entry(stats.poisson, "rate", rate=3.4),
    "yule_simon": entry(stats.yulesimon, "shape", shape=2.3),
}
TABLE = dict(sorted({**CONTINUOUS, **DISCRETE}.items()))
