"""The numerical route, run during derivation so that closed forms can be checked against it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.family import Shape
from symgrad.families.lower.engines import compiled, load_engine
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import DIGITS
from symgrad.formula.precision import mp
from symgrad.runtime.base import Array
from symgrad.runtime.doubts import Collecting

CHECKED_POINTS = 3
TOLERANCE = 1e-6
_SIZES = np.concatenate(
    [np.geomspace(1e-12, 1e-2, 16), np.geomspace(2e-2, 50, 60), [2e2, 1e4, 1e8]]
)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence NumPy's floating-point warnings and the runtime's own."""
    with np.errstate(all="ignore"), Collecting():
        yield


def floats(point: Point) -> list[np.float64]:
    return [np.float64(value) for value in point.values()]


def floats_at(point: Point, *formulas: sp.Expr) -> list[float]:
    return [float(evaluate(formula, point)) for formula in formulas]


def grid(low: float, high: float, sizes: Array = _SIZES) -> Array:
    """Points across an interval and far into both of its ends."""
    if np.isfinite(low) and np.isfinite(high):
        both = np.union1d(sizes, 1 / sizes)
        points = low + (high - low) * both / (1 + both)
    elif np.isfinite(low) or np.isfinite(high):
        points = low + sizes if np.isfinite(low) else high - sizes
    else:
        points = np.concatenate([-sizes, sizes])
    return np.unique(points[(points > low) & (points < high)])


class Oracle:
    """A family's density, integrated or summed numerically."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.engine: Any = load_engine(shape)
        self.loses_digits = cache(self._loses_digits)

    def log_mass(self, point: Point) -> float:
        with quietly():
            return float(self.engine.normalizer(0, *floats(point)))

    def cdf(self, x: Array, point: Point) -> Array:
        with quietly():
            return self.engine.cdf(np.asarray(x, dtype=float), *floats(point))

    def pathwise(self, symbol: sp.Symbol, x: Array, point: Point) -> Array:
        with quietly():
            return self.engine.pathwise(self.shape.differentiable.index(symbol), x, *floats(point))

    def cdf_derivative(self, symbol: sp.Symbol, x: Array, point: Point) -> Array:
        with quietly():
            row = self.shape.differentiable.index(symbol)
            return self.engine.cdf_derivative(row, x, *floats(point))

    @cached_property
    def cdf_grids(self) -> list[tuple[Point, Array, Array]]:
        """For a few typical parameters: points from tail to tail, and their probabilities."""
        rows = []
        for point in self.shape.typical.points[:CHECKED_POINTS]:
            low, high = floats_at(point, self.shape.low, self.shape.high)
            x = grid(low - self.shape.declaration.discrete, high)
            if self.shape.declaration.discrete:
                x = np.unique(np.clip(np.floor(x), low, high))
            levels = self.cdf(x, point)
            for _ in range(6):  # Zoom in on a narrow law.
                k = int(np.argmax(np.diff(levels))) if x.size > 1 else 0
                if self.shape.declaration.discrete or levels[k + 1] - levels[k] < 0.3:
                    break
                x = np.union1d(x, np.linspace(x[k], x[k + 1], 30))
                levels = self.cdf(x, point)
            rows.append((point, x, levels))
        return rows

    def bulk(self) -> Iterator[tuple[Point, Array, Array]]:
        """Five of the points in `cdf_grids`, where the law has its mass."""
        for point, x, levels in self.cdf_grids:
            wanted = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
            nearest = np.unique(np.abs(levels[:, None] - wanted).argmin(axis=0))
            yield point, x[nearest], levels[nearest]

    def cdf_mismatch(self, cdf: sp.Expr) -> Point | None:
        """A point at which `cdf` is not the distribution function, if one is found."""
        for point, x, levels in self.bulk():
            wrong = ~(np.abs(precisely(cdf, x, point) - levels) < TOLERANCE)
            if wrong.any():
                return {**point, X: x[wrong][0]}
        return None

    def confirms_pathwise(self, symbol: sp.Symbol, formula: sp.Expr) -> bool:
        for point, x, _ in self.bulk():
            expected = self.pathwise(symbol, x, point)
            known = np.isfinite(expected)
            error = np.abs(precisely(formula, x[known], point) - expected[known])
            if not np.all(error <= TOLERANCE * np.abs(expected[known]).max(initial=1e-6)):
                return False
        return True

    def _loses_digits(self, formula: sp.Expr) -> bool:
        """Whether floating point spoils `formula` somewhere that the law puts mass."""
        function = compiled(formula, (X, *self.shape.declaration.symbols), self.shape.region)
        for point, x, levels in self.cdf_grids:
            x = x[(levels > 1e-14) & (levels < 1 - 1e-14)]
            x = np.unique(np.concatenate([x[:4], x[4:-4:12], x[-4:]]))
            with quietly():
                value = function(x, *floats(point))
            exact = precisely(formula, x, point)
            # An error no greater than the effect of rounding x itself is no fault of the formula.
            rounding = 8 * np.abs(precisely(formula, np.nextafter(x, np.inf), point) - exact)
            close = np.abs(value - exact) <= 1e-11 * np.abs(exact) + np.nan_to_num(rounding)
            if np.any(~close & (np.abs(exact) > 1e-40)):
                return True
        return False


def precisely(expr: sp.Expr, x: Array, point: Point, symbol: sp.Symbol = X) -> Array:
    """`expr` at each of the values `x` of `symbol`, in high precision and then rounded."""
    with mp.workdps(DIGITS):
        return np.array([float(evaluate(expr, {**point, symbol: mp.mpf(float(v))})) for v in x])
