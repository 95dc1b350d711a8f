"""Check a family's code for PyTorch or JAX against its NumPy module, which is verified itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from symgrad.checking.verify.checks import Check, statistical
from symgrad.checking.verify.frameworks import FRAMEWORKS
from symgrad.emit.family_module import family_module
from symgrad.emit.frameworks.modules import framework_module
from symgrad.families.derive.family import Derivation
from symgrad.families.derive.records import Pathwise
from symgrad.families.family import Kind
from symgrad.formula.syntax.names import python_name
from symgrad.runtime.base import Array

TOLERANCES = {"float64": 1e-7, "float32": 1e-4}
_LEVELS = np.array([1e-4, 0.01, 0.1, 0.3, 0.45, 0.7, 0.9, 0.99, 0.9999]) * (1 - 1e-5 / 3)


class ExportTrial:
    """At one set of parameter values, as rounded to the type `dtype`."""

    def __init__(
        self, derivation: Derivation, target: str, dtype: str, values: Sequence[float]
    ) -> None:
        self.derivation, self.family, self.dtype = derivation, derivation.family, dtype
        self.label, self.flushes_subnormals = f"{target} {dtype}", target == "jax"
        self.module = family_module(derivation, complete=True)
        self.framework = FRAMEWORKS[target](framework_module(derivation, target), dtype)
        self.names = [python_name(symbol.name) for symbol in self.family.symbols]
        self.values = dict(zip(self.names, self.rounded(values), strict=True))
        self.has_density = self.family.kind in (Kind.CONTINUOUS, Kind.MIXED)

    def rounded(self, values: Any) -> Array:
        return np.asarray(values, dtype=self.dtype).astype(float)

    def on_atoms(self, x: Array) -> Array:
        """An atom as rounded to the type stands for the atom."""
        values = list(self.values.values())
        places = self.module._whole.places(values) if self.family.kind == Kind.MIXED else []
        if self.family.kind == Kind.POINT:
            places = self.module._support(*values)[:1]
        for place in places:
            x = np.where(x == self.rounded(place), place, x)
        return x

    def numpy(self, name: str, x: Array) -> Array:
        return getattr(self.module, name)(x, **self.values)

    def checks(self, samples: int, seed: int) -> Iterator[Check]:
        u = self.rounded(_LEVELS)
        quantiles = self.numpy("quantile", u)
        # JAX reads and writes a subnormal number as 0, so the median stands in for such a point.
        subnormal = (quantiles != 0) & (np.abs(quantiles) < np.finfo(self.dtype).tiny)
        u = np.where(subnormal & self.flushes_subnormals, 0.5, u)
        quantiles = self.numpy("quantile", u)
        x = self.on_atoms(self.rounded(quantiles))
        by_name = self.derivation.by_name
        moving = [name for name, own in by_name.items() if isinstance(own.pathwise, Pathwise)]
        scored = [name for name in by_name if hasattr(self.module, f"score_{name}")]
        slopes = {name: self.numpy(f"score_{name}", x) for name in scored}
        yield from self.compared("log_prob", x, self.log_prob(x), slopes)
        cdf_slopes = {name: self.cdf_derivative(name, x, name in moving) for name in scored}
        yield from self.compared("cdf", x, self.numpy("cdf", x), cdf_slopes)
        speeds = {name: self.numpy(f"pathwise_{name}", quantiles) for name in moving}
        yield from self.compared("quantile", u, quantiles, speeds)
        if self.family.kind == Kind.CONTINUOUS:
            yield from self.in_the_argument(x, u, quantiles)
        yield from self.of_draws(moving, quantiles, samples, seed)

    def log_prob(self, x: Array) -> Array:
        found = self.numpy("logpdf" if self.has_density else "logpmf", x)
        mass = self.numpy("logpmf", x) if self.family.kind == Kind.MIXED else found
        return np.where(mass > -np.inf, mass, found)

    def cdf_derivative(self, name: str, x: Array, moves: bool) -> Array:
        if moves and self.family.kind == Kind.CONTINUOUS:
            return -self.numpy(f"pathwise_{name}", x) * self.numpy("pdf", x)
        key, lower = python_name(name), self.numpy("cdf", x) < 0.5
        value = self.values[key]

        def lesser_tail(moved: Array) -> Array:
            at = {**self.values, key: moved}
            try:
                return np.where(lower, self.module.cdf(x, **at), -self.module.sf(x, **at))
            except ValueError:  # The step leaves the domain.
                return np.nan * x

        return _by_differences(lesser_tail, value, min(abs(value) or 1, abs(1 - value) or 1) / 10)

    def compared(
        self, function: str, x: Array, values: Array, slopes: dict[str, Array]
    ) -> Iterator[Check]:
        wrt = list(map(python_name, slopes))
        found, gradients = self.framework.at(function, x, self.values, wrt)
        yield self.check(function, "", found, values, 1.0 if function == "log_prob" else None)
        for (name, expected), gradient in zip(slopes.items(), gradients, strict=True):
            yield self.check(f"gradient of {function}", name, gradient, expected)

    def in_the_argument(self, x: Array, u: Array, quantiles: Array) -> Iterator[Check]:
        for function, at, expected in (
            ("log_prob", x, self.log_prob_slope(x)),
            ("cdf", x, self.numpy("pdf", x)),
            ("quantile", u, np.exp(-self.log_prob(quantiles))),
        ):
            (found,) = self.framework.at(function, at, self.values, ["x"])[1]
            yield self.check(f"gradient of {function}", "u" if at is u else "x", found, expected)

    def log_prob_slope(self, x: Array) -> Array:
        tail = np.minimum(self.numpy("cdf", x), self.numpy("sf", x))
        low, high = self.module._support(*self.values.values())
        reach = np.minimum(tail / self.numpy("pdf", x), np.minimum(x - low, high - x))
        return _by_differences(self.log_prob, x, reach)

    def of_draws(
        self, moving: list[str], places: Array, samples: int, seed: int
    ) -> Iterator[Check]:
        # Draws are differentiated only if every parameter has a pathwise derivative.
        names = moving if len(moving) == len(self.derivation.by_name) else []
        wrt = list(map(python_name, names))
        draws, gradients = self.framework.draws(len(_LEVELS), seed, self.values, wrt)
        for name, gradient in zip(names, gradients, strict=True):
            expected = self.numpy(f"pathwise_{name}", self.on_atoms(draws))
            yield self.check("gradient of draws", name, gradient, expected)
        draws = self.framework.draws(samples, seed, self.values, [])[0]
        # Draws are rounded to the type, and so may land on either side of a place that is near.
        limits, discrete = np.finfo(self.dtype), self.family.kind == Kind.DISCRETE
        places = places[np.abs(places) < (1 / limits.eps if discrete else limits.max / 2)]
        blur = 0 if discrete else 4 * np.abs(places) * limits.eps + 4 * limits.tiny
        shares = np.mean(draws[:, None] <= places, axis=0)
        nearest = np.clip(shares, *(self.numpy("cdf", places + k * blur) for k in (-1, 1)))
        stderr = np.sqrt(nearest * (1 - nearest) / samples) + 1 / samples
        if places.size:
            yield statistical(f"{self.label} draws", "", shares, nearest, stderr)

    def check(
        self, name: str, parameter: str, found: Array, expected: Array, floor: Any = None
    ) -> Check:
        """Where the reference is NaN, nothing is known. Near a zero, the typical size counts."""
        known, limits = ~np.isnan(expected), np.finfo(self.dtype)
        found, expected = found[known], self.rounded(expected[known])
        finite = np.abs(expected[np.isfinite(expected)])
        typical = 1e-3 * np.median(finite) if finite.size else 0.0
        size = np.maximum(np.abs(expected), (floor or typical) + 1e4 * limits.tiny)
        error = np.where(found == expected, 0.0, np.abs(found - expected) / size)
        worst = float(np.max(error, initial=0.0))
        return Check(f"{self.label} {name}", parameter, worst, TOLERANCES[self.dtype])


def _by_differences(function: Callable[[Array], Array], x: Array, reach: Array) -> Array:
    """The derivative, or NaN where two steps disagree."""
    coarse, fine = (_extrapolated(function, x, reach / parts) for parts in (100, 270))
    return np.where(np.abs(coarse - fine) <= 2e-8 * np.abs(fine), fine, np.nan)


def _extrapolated(function: Callable[[Array], Array], x: Array, step: Array) -> Array:
    step = (x + step) - x
    near, far = ((function(x + k * step) - function(x - k * step)) / (2 * k * step) for k in (1, 2))
    return (4 * near - far) / 3


def exported_checks(
    derivation: Derivation, target: str, values: Sequence[float], samples: int, seed: int
) -> Iterator[Check]:
    for dtype in TOLERANCES:
        yield from ExportTrial(derivation, target, dtype, values).checks(samples, seed)
