"""The checks around a family's formulas: parameter domains, the support and undefined values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, repair
from symgrad.runtime.doubts import warn_inaccurate
from symgrad.runtime.rounding import check_rounding


class Bound(NamedTuple):
    """The open interval in which a parameter must lie."""

    name: str
    low: Array
    high: Array
    description: str
    integer: bool = False


def check_bounds(owner: str, bounds: Sequence[Bound], values: Values) -> None:
    for bound, value in zip(bounds, values, strict=True):
        allowed = (value > bound.low) & (value < bound.high)
        if bound.integer:
            allowed = allowed & (value == np.floor(value))
        if not np.all(allowed):
            offender = np.broadcast_to(value, np.shape(allowed))[~allowed].flat[0]
            raise ValueError(
                f"{owner}: {bound.name} = {offender:g} is outside its domain: "
                f"it must be {bound.description}."
            )


class Law:
    def __init__(
        self,
        name: str,
        bounds: Callable[..., list[Bound]],
        support: Formula,
        discrete: bool,
        has_atoms: bool = False,
        conditions: Formula | None = None,
    ) -> None:
        self.has_atoms, self.conditions = has_atoms, conditions
        self.name, self.bounds, self.support, self.discrete = name, bounds, support, discrete

    @np.errstate(all="ignore")
    def checked(self, values: Values) -> list[Array]:
        values = [np.asarray(value, dtype=float)[()] for value in values]
        check_bounds(self.name, self.bounds(*values), values)
        for holds, complaint in self.conditions(*values) if self.conditions else ():
            if not np.all(holds):
                raise ValueError(f"{self.name}: {complaint}.")
        low, high = self.support(*values)
        if not np.all(low <= high):
            raise ValueError(f"{self.name}: the support is empty at these parameter values.")
        return values

    @np.errstate(all="ignore")
    def inside(self, formula: Formula, x: Array, values: Values, outside: float = 0.0) -> Array:
        """A function that is defined on the support, and takes the value `outside` elsewhere."""
        x, values = np.asarray(x, dtype=float), self.checked(values)
        low, high = self.support(*values)
        absent = (x < low) | (x > high) | np.isinf(x)
        if self.discrete:
            absent = absent | (x > np.floor(x))
        return self.masked(formula, x, values, absent, outside)

    @np.errstate(all="ignore")
    def watched(
        self, name: str, formula: Formula, quantile: Formula, x: Array, values: Values
    ) -> Array:
        """As `inside`, with a warning if rounding spoils the formula."""

        def compared(x: Array, *values: Array) -> Array:
            check_rounding(f"{self.name}: {name}", formula, quantile, x, values)
            return formula(x, *values)

        return self.inside(compared, x, values)

    def log_inside(self, formula: Formula, x: Array, values: Values) -> Array:
        return self.inside(formula, x, values, -np.inf)

    @np.errstate(all="ignore")
    def cumulative(self, formula: Formula, x: Array, values: Values, below: float = 0.0) -> Array:
        """A function that goes from `below` to `1 - below` across the support."""
        x, values = np.asarray(x, dtype=float), self.checked(values)
        x = np.floor(x) if self.discrete else x
        low, high = self.support(*values)
        before = (x < low) | (x == -np.inf) if self.discrete or self.has_atoms else x <= low
        ends = np.where(x >= high, 1 - below, below)
        return np.clip(self.masked(formula, x, values, before | (x >= high), ends), 0, 1)

    @np.errstate(all="ignore")
    def inverse(self, formula: Formula, u: Array, values: Values) -> Array:
        u, values = np.asarray(u, dtype=float), self.checked(values)
        if np.any((u < 0) | (u > 1)):
            raise ValueError(f"{self.name}: u must lie between 0 and 1.")
        low, high = self.support(*values)
        x = self.masked(formula, u, values, (u == 0) | (u == 1), np.where(u == 0, low, high))
        if np.any(np.isinf(x) & ((x < low) | (x > high))):
            warn_inaccurate(f"{self.name}: the quantile function overflows at these arguments")
        return np.clip(x, low, high)

    @np.errstate(all="ignore")
    def draw(self, formula: Formula, rng: Array, size: Array, values: Values) -> Array:
        values = self.checked(values)
        shape = np.broadcast_shapes(*map(np.shape, values)) if size is None else size
        draws = formula(rng, shape, *values)
        if not isinstance(draws, tuple) and not np.isfinite(draws).all():
            warn_inaccurate(f"{self.name}: some draws overflow at these parameter values")
        return draws

    def masked(
        self, formula: Formula, x: Array, values: Values, absent: Array, fill: Array
    ) -> Array:
        shape = np.broadcast_shapes(x.shape, *map(np.shape, values))
        missing = np.isnan(x)
        value: Array
        if np.any(absent | missing):
            value = np.broadcast_to(np.where(missing, np.nan, fill), shape)
            value = repair(value, ~(absent | missing), formula, x, *values)
        else:
            value = formula(x, *values) if x.size else 0.0
        undefined = np.isnan(value) & ~missing
        if undefined.any():
            value = repair(value, undefined, self.just_inside(formula), x, *values)
            if np.any(np.isnan(value) & ~missing):
                warn_inaccurate(f"{self.name}: the formula overflows at some of these arguments")
        return np.array(np.broadcast_to(value, shape), dtype=float)[()]

    def just_inside(self, formula: Formula) -> Formula:
        """At an end of the support a formula may read 0 * inf. Its limit is the value beside it."""

        def nudged(x: Array, *values: Array) -> Array:
            low, high = self.support(*values)
            step = np.maximum(np.spacing(np.abs(x)), 1e-150)
            return formula(x + step * ((x == low) * 1.0 - (x == high)), *values)

        return nudged
