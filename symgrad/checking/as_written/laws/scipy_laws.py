"""The built-in families whose quantiles SciPy computes quickly. The rest go by their formulas."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.laws.kinds import ReferenceLaw
from symgrad.checking.as_written.obstacles import BeyondReference, OutsideDomain

_LONGEST_TABLE = 100_000


class ScipyLaw(ReferenceLaw):
    """loc + scale*Z, where Z has the law of that name in scipy.stats."""

    def __init__(self, name: str, *shapes: Number, loc: Number = 0.0, scale: Number = 1.0) -> None:
        from scipy import stats  # It is slow to import.

        self.standard: Any = getattr(stats, name)
        self.discrete = isinstance(self.standard, stats.rv_discrete)
        self.shapes, self.loc, self.scale = shapes, loc, scale
        # Makes the same law in logarithms, for a truncation that SciPy's tails cannot resolve.
        self.in_far_tails: Callable[[], ReferenceLaw] | None = None

    def between(self, low: Number, high: Number) -> ReferenceLaw:
        try:
            return super().between(low, high)
        except BeyondReference as obstacle:
            if self.in_far_tails is None or isinstance(obstacle, OutsideDomain):
                raise
        return self.in_far_tails().between(low, high)

    def tails(self, x: Number) -> tuple[Number, Number]:
        z = (x - self.loc) / self.scale
        z = np.floor(z) if self.discrete else z
        return self.standard.cdf(z, *self.shapes), self.standard.sf(z, *self.shapes)

    def quantile(self, below: Number, above: Number) -> Number:
        if self.discrete and np.size(below) > 1 and not any(map(np.ndim, self.shapes)):
            first, last = self.standard.ppf([np.min(below), np.max(below)], *self.shapes)
            if last - first < _LONGEST_TABLE and np.min(above) > 1e-12:
                cdf = self.standard.cdf(np.arange(first, last), *self.shapes)
                return first + np.searchsorted(cdf, below)
        z = self.standard.ppf(below, *self.shapes)
        if np.any(above < 1e-9):
            z = np.where(above < 1e-9, self.standard.isf(above, *self.shapes), z)
        if self.discrete:  # SciPy puts the level 0 one below the support.
            z = np.maximum(z, self.standard.support(*self.shapes)[0])
        return self.loc + self.scale * z


def _above_zero(shape: Number) -> Number:
    """A shape of 0 leaves a point mass at an end, and so does this one in floating point."""
    return np.maximum(shape, 1e-30)


def _gamma(shape: Number, scale: Number) -> ScipyLaw:
    return ScipyLaw("gamma", _above_zero(shape), scale=scale)


def _triangular(low: Number, mode: Number, high: Number) -> ScipyLaw:
    peak = np.where(high > low, (mode - low) / (high - low), 0.5)
    return ScipyLaw("triang", peak, loc=low, scale=high - low)


def _plain(name: str) -> Callable[..., ScipyLaw]:
    return lambda *shapes: ScipyLaw(name, *shapes)


def _scaled(name: str) -> Callable[..., ScipyLaw]:
    """For a family whose last argument is its scale."""
    return lambda *args: ScipyLaw(name, *args[:-1], scale=args[-1])


def _located(name: str) -> Callable[..., ScipyLaw]:
    """For a family whose last two arguments are its location and scale."""
    return lambda *args: ScipyLaw(name, *args[:-2], loc=args[-2], scale=args[-1])


SCIPY_LAWS: dict[str, Callable[..., ScipyLaw]] = {
    "uniform": lambda low, high: ScipyLaw("uniform", loc=low, scale=high - low),
    "normal": _located("norm"),
    "lognormal": lambda mu, sigma: ScipyLaw("lognorm", _above_zero(sigma), scale=np.exp(mu)),
    "exponential": lambda rate: ScipyLaw("expon", scale=1 / rate),
    "exponential_scale": _scaled("expon"),
    "gamma": lambda shape, rate: _gamma(shape, 1 / rate),
    "gamma_scale": _gamma,
    "chi_squared": lambda nu: _gamma(nu / 2, 2.0),
    "weibull": _scaled("weibull_min"),
    "beta": lambda a, b: ScipyLaw("beta", _above_zero(a), _above_zero(b)),
    "lomax": _scaled("lomax"),
    "pareto": _scaled("pareto"),
    "student_t": _located("t"),
    "inverse_gamma": _scaled("invgamma"),
    "gev": lambda loc, scale, shape: ScipyLaw("genextreme", -shape, loc=loc, scale=scale),
    "generalized_pareto": lambda loc, scale, shape: ScipyLaw(
        "genpareto", shape, loc=loc, scale=scale
    ),
    "gumbel": _located("gumbel_r"),
    "laplace": _located("laplace"),
    "logistic": _located("logistic"),
    "cauchy": _located("cauchy"),
    "triangular": _triangular,
    "burr": _scaled("burr12"),
    "nakagami": lambda m, omega: ScipyLaw("nakagami", m, scale=np.sqrt(omega)),
    "f": _plain("f"),
    "chi": _plain("chi"),
    "rayleigh": _scaled("rayleigh"),
    "maxwell": _scaled("maxwell"),
    "half_normal": _scaled("halfnorm"),
    "half_cauchy": _scaled("halfcauchy"),
    "log_logistic": _scaled("fisk"),
    "log_uniform": _plain("loguniform"),
    "frechet": _scaled("invweibull"),
    "levy": _scaled("levy"),
    "beta_prime": _plain("betaprime"),
    "power": _scaled("powerlaw"),
    "bernoulli": _plain("bernoulli"),
    "binomial": _plain("binom"),
    "poisson": _plain("poisson"),
    "geometric": _plain("geom"),
    "negative_binomial": lambda r, p: ScipyLaw("nbinom", _above_zero(r), p),
}
