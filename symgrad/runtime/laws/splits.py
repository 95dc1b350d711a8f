"""The Hahn-Jordan split of a derivative of a law, computed at run time.

Both parts are sampled by inversion of one uniform, which couples them as closely as can be.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from symgrad.runtime.base import Array, BiasedMethodError, Formula
from symgrad.runtime.quadrature.lattice import Lattice, Window
from symgrad.runtime.roots import ordinal_midpoint
from symgrad.runtime.tables.cache import TableCache
from symgrad.runtime.tables.inversion import InverseTable

SCAN_LEVELS = np.union1d(special.expit(np.linspace(-27, 27, 109)), np.linspace(0, 1, 1025)[1:-1])


class ContinuousParts:
    """Between sign changes of the score, mass is a difference of `flow`, the CDF's derivative."""

    def __init__(
        self, flow: Formula, score: Formula, scan: Array, support: Array, atoms: Array
    ) -> None:
        self.flow, (self.low, self.high) = flow, support
        self.places, self.masses = np.array(atoms, dtype=float).reshape(-1, 2).T
        present = (self.places >= self.low) & (self.places <= self.high) & (self.masses != 0)
        present &= np.isfinite(self.places)
        self.places, self.masses = self.places[present], self.masses[present]
        if not np.isfinite(self.masses).all():
            raise BiasedMethodError(
                "no weak derivative exists: the density is infinite at a point that moves. Use ipa."
            )
        scan = np.unique(scan[(scan > self.low) & (scan < self.high)])
        self.cuts = np.concatenate([[self.low], sign_changes(score, scan), [self.high]])
        self.levels = self.smooth_flow(self.cuts)
        self.knots = np.concatenate(
            [self.cuts, scan[::32], scan[-1:], self.places, np.nextafter(self.places, -np.inf)]
        )
        self.c = (np.abs(np.diff(self.levels)).sum() + np.abs(self.masses).sum()) / 2

    def smooth_flow(self, x: Array) -> Array:
        """The flow without its jumps."""
        inner: Array = np.where(np.isin(x, self.places), np.nextafter(x, np.inf), x)
        # Quadrature cannot resolve a gap of a few subnormal floats.
        inner = np.where(np.abs(inner) < 1e-290, np.sign(inner) * 1e-290, inner)
        inside = (inner > self.low) & (inner < self.high)
        value = np.zeros(np.shape(x))
        if inside.any():
            value[inside] = np.nan_to_num(self.flow(inner[inside]), posinf=0, neginf=0)
        return np.where(x > self.low, value - (x[..., None] >= self.places) @ self.masses, 0.0)

    def cdf(self, sign: int, x: Array) -> Array:
        gains = np.maximum(sign * np.diff(self.levels), 0)
        segment = np.clip(np.searchsorted(self.cuts, x, "right") - 1, 0, gains.size - 1)
        within = np.clip(sign * (self.smooth_flow(x) - self.levels[segment]), 0, gains[segment])
        atoms = (x[..., None] >= self.places) @ np.maximum(sign * self.masses, 0)
        return ((np.cumsum(gains) - gains)[segment] + within + atoms) / (self.c or 1.0)

    @cached_property
    def inverses(self) -> dict[int, Formula]:
        return {sign: InverseTable(partial(self.cdf, sign), self.knots) for sign in (1, -1)}

    def quantile(self, sign: int, u: Array) -> Array:
        if self.c == 0:
            return np.full(u.shape, np.median(self.knots))
        return np.clip(self.inverses[sign](u), self.low, self.high)


def sign_changes(score: Formula, scan: Array) -> Array:
    def is_positive(x: Array) -> Array:
        return np.broadcast_to(score(x) > 0, x.shape)

    positive = is_positive(scan)
    index = np.flatnonzero(positive[1:] != positive[:-1])
    left, right = scan[index], scan[index + 1]
    for _ in range(64 if index.size else 0):
        middle = ordinal_midpoint(left, right)
        same = is_positive(middle) == positive[index]
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return np.sort(np.append(left, right))  # At a cusp, one float decides the flow.


class DiscreteParts:
    def __init__(self, window: Window, row: int) -> None:
        self.window, self.row = window, row
        self.ends = window.cdf_derivative(row, np.array([window.first - 1, window.last]))
        steps = np.concatenate([self.ends[:1], window.steps[row + 1], -self.ends[1:]])
        self.c = np.abs(steps).sum() / 2
        self.levels = {sign: np.cumsum(np.maximum(sign * steps, 0))[:-1] for sign in (1, -1)}
        self.tables = {sign: window.tail_table(partial(self.level, sign)) for sign in (1, -1)}

    def cdf(self, sign: int, x: Array) -> Array:
        return self.level(sign, np.floor(x))

    def level(self, sign: int, k: Array) -> Array:
        window = self.window
        index = np.clip(k - window.first + 1, 0, window.points.size).astype(np.intp)
        level = np.where(k < window.first, 0.0, self.levels[sign][index])
        # The score is taken to keep one sign in each tail beyond the window.
        since = window.cdf_derivative(self.row, k) - np.where(k > window.last, self.ends[1], 0.0)
        outside = (k < window.first) | (k > window.last)
        return (level + np.where(outside, np.maximum(sign * since, 0), 0.0)) / (self.c or 1.0)

    def quantile(self, sign: int, u: Array) -> Array:
        if self.c == 0:
            return self.window.quantile(u)
        levels = self.levels[sign][1:] / self.c
        cumulative = partial(self.cdf, sign)
        return self.window.invert(levels, cumulative, u * (1 - 1e-14), self.tables[sign])


class HahnJordan:
    """`sign` is 1 for the positive part and -1 for the negative one."""

    def __init__(self, build: Callable[..., ContinuousParts | DiscreteParts]) -> None:
        self.parts = TableCache(build)

    def constant(self, *values: Array) -> Array:
        return self.parts.read_all(lambda parts, x: x + parts.c, 0.0, values)

    def cdf(self, sign: int, x: Array, *values: Array) -> Array:
        return self.parts.read_all(lambda parts, y: parts.cdf(sign, y), x, values)

    def quantile(self, sign: int, u: Array, *values: Array) -> Array:
        return self.parts.read_all(lambda parts, level: parts.quantile(sign, level), u, values)


def continuous_split(
    flow: Formula, score: Formula, quantile: Formula, support: Formula, atoms: Formula
) -> HahnJordan:
    def build(*floats: float) -> ContinuousParts:
        values = list(np.array(floats))
        return ContinuousParts(
            lambda x: flow(x, *values),
            lambda x: score(x, *values),
            quantile(SCAN_LEVELS, *values),
            support(*values),
            atoms(*values),
        )

    return HahnJordan(build)


def discrete_split(lattice: Lattice, row: int) -> HahnJordan:
    return HahnJordan(lambda *floats: DiscreteParts(lattice.windows.table(*floats), row))
