"""The numerical route for a family on the integers: sums over a window, integrals beyond it."""

from functools import cache, cached_property, partial

import numpy as np

from symgrad.runtime.base import TRUSTED_ERROR, Array, Formula
from symgrad.runtime.doubts import warn_inaccurate
from symgrad.runtime.quadrature.adaptive import integrate_gaps
from symgrad.runtime.quadrature.density import check_total_mass
from symgrad.runtime.roots import first_integer_where
from symgrad.runtime.tables.cache import TableCache
from symgrad.runtime.tables.inversion import InverseTable

WINDOW_REACH = 1 << 16
LOG_UNDERFLOW = -750.0


class Window:
    """Running sums of the pmf (row 0) and of its derivatives, at one set of parameter values."""

    def __init__(self, kernel: Formula, low: float, high: float, normalized: bool) -> None:
        self.kernel, self.low, self.high = kernel, low, high
        self.first, self.last, self.peak = self.locate()
        self.points = np.arange(self.first, self.last + 1)
        terms = self.terms(self.points)
        before, after = self.beyond(self.points[:1] - 1, -1), self.beyond(self.points[-1:] + 1, 1)
        whole = before + terms.sum(axis=1, keepdims=True) + after
        self.mass, self.mean_scores = whole[0, 0], whole[1:] / whole[0]
        self.normalizer = np.append(self.peak + np.log(self.mass), self.mean_scores)
        if normalized:
            check_total_mass(np.exp(self.normalizer[0]))
            self.mean_scores = np.zeros_like(self.mean_scores)
        self.steps = self.standardized(terms)
        self.below = self.standardized(before) + np.cumsum(self.steps, axis=1)
        later = np.hstack([self.steps[:, 1:], self.standardized(after)])
        self.above = np.cumsum(later[:, ::-1], axis=1)[:, ::-1]

    def log_terms(self, k: Array) -> Array:
        return np.nan_to_num(self.kernel(k)[0] + 0 * k, nan=-np.inf, neginf=-np.inf)

    def locate(self) -> tuple[float, float, float]:
        """The stretch around the mode that holds all terms that do not underflow, up to a cap."""
        steps = np.unique(np.round(np.append(np.arange(64), np.geomspace(64, 1e13, 600))))
        origins = [end for end in (self.low, 0.0, self.high) if np.isfinite(end)]
        grid = np.add.outer(origins, np.append(-steps, steps))
        grid = np.unique(np.clip(grid, self.low, self.high))
        logs = self.log_terms(grid)
        for _ in range(8):
            best = int(np.argmax(logs))
            left, right = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
            if right - left <= 2:
                break
            grid = np.union1d(grid, np.round(np.linspace(left, right, 200)))
            logs = self.log_terms(grid)
        mode, peak = grid[np.argmax(logs)], logs.max()
        if not np.isfinite(peak):
            raise ValueError("the probabilities are not finite and positive at these parameters")
        held = np.flatnonzero(logs > peak + LOG_UNDERFLOW)
        first, last = grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, grid.size - 1)]
        return max(first, mode - WINDOW_REACH), min(last, mode + WINDOW_REACH), peak

    def terms(self, k: Array) -> Array:
        inside = (k >= self.low) & (k <= self.high)
        weight = np.where(inside, np.exp(self.log_terms(k) - self.peak), 0.0)
        scores = [np.where(weight > 0, weight * score, 0.0) for score in self.kernel(k)[1:]]
        return np.array([weight, *scores])

    def standardized(self, sums: Array) -> Array:
        return np.vstack([sums[:1], sums[1:] - self.mean_scores * sums[0]]) / self.mass

    def beyond(self, k: Array, side: int) -> Array:
        """The sums from k outwards, by the midpoint form of the Euler-Maclaurin formula."""
        sums = self.terms(k)
        index = np.flatnonzero(sums[0] > 0)
        if index.size:
            start, end = k[index] - side / 2, self.high if side > 0 else self.low
            length = side * (end - start) + 0.5
            parts = integrate_gaps(
                lambda gap, origin: self.kernel(origin + side * gap), 0 * start, length, [start]
            )
            slope = sums[:, index] - self.terms(k[index] - side)
            sums[:, index] = parts.signed * np.exp(parts.scale - self.peak) + slope / 24
            doubt = parts.error[0] * np.exp(parts.scale - self.peak)
            if np.any(doubt > TRUSTED_ERROR * np.maximum(sums[0, index], 1e-3)):
                warn_inaccurate("the sum over this family's far tail may be inaccurate")
        return sums

    def tails(self, k: Array) -> Array:
        """The sums up to k and after k, each with rows for the pmf and its derivatives."""
        index = np.nan_to_num(np.clip(k - self.first, 0, self.points.size - 1)).astype(np.intp)
        sums: Array = np.array([self.below[:, index], self.above[:, index]])
        whole = np.eye(len(self.below), 1)
        for tail, outside in enumerate((k < self.first, k > self.last)):
            if outside.any():
                outer = self.standardized(self.beyond(k[outside] + tail, 2 * tail - 1))
                sums[..., outside] = [whole - outer, outer] if tail else [outer, whole - outer]
        return sums

    def cdf_derivative(self, row: int, k: Array) -> Array:
        below, above = self.tails(k)
        return np.where(below[0] < above[0], below[row + 1], -above[row + 1])

    def tail_table(self, cumulative: Formula) -> Formula:
        """For draws above the window. `cumulative` must take any real k there, as `tails` does."""
        knots = np.minimum(self.last + np.array([0, 1e5, 1e7, 1e10, 1e20, 1e60, np.inf]), self.high)
        table = cache(
            lambda: InverseTable(lambda k: cumulative(k.ravel()).reshape(k.shape), knots, 200)
        )
        return lambda u: np.maximum(np.ceil(table()(u)), self.last + 1)

    def invert(self, levels: Array, cumulative: Formula, u: Array, table: Formula | None) -> Array:
        """The least k with `cumulative(k) >= u`, where `levels` are its values in the window."""
        index = np.searchsorted(levels, u)
        k: Array = self.first + index
        outside = (index == 0) & (self.first > self.low) | (index == levels.size)
        above = index == levels.size
        if table and np.count_nonzero(above) > 8 and self.high - self.last > WINDOW_REACH:
            k[above], outside = table(u[above]), outside & ~above
        if outside.any():
            ends = [np.full(outside.sum(), end) for end in (self.low, self.high)]
            k[outside] = first_integer_where(lambda j, at: cumulative(j) >= u[outside][at], *ends)
        return k

    def quantile(self, u: Array, table: Formula | None = None) -> Array:
        # The slack keeps quantile(cdf(k)) at k despite rounding.
        level = u * (1 - 1e-14)
        return self.invert(self.below[0], lambda k: self.tails(k)[0, 0], level, table)

    @cached_property
    def draw(self) -> Formula:
        return partial(self.quantile, table=self.tail_table(lambda k: self.tails(k)[0, 0]))


class Lattice:
    def __init__(self, kernel: Formula, support: Formula, normalized: bool) -> None:
        self.kernel, self.support, self.normalized = kernel, support, normalized
        self.windows = TableCache(self.build_window)

    def build_window(self, *floats: float) -> Window:
        values = list(np.array(floats))
        low, high = self.support(*values)
        return Window(lambda k: self.kernel(k, *values), low, high, self.normalized)

    def cdf(self, x: Array, *values: Array) -> Array:
        return self.windows.read_all(lambda window, k: window.tails(k)[0, 0], x, values)

    def sf(self, x: Array, *values: Array) -> Array:
        return self.windows.read_all(lambda window, k: window.tails(k)[1, 0], x, values)

    def cdf_derivative(self, row: int, x: Array, *values: Array) -> Array:
        return self.windows.read_all(lambda window, k: window.cdf_derivative(row, k), x, values)

    def quantile(self, u: Array, *values: Array) -> Array:
        return self.windows.read_all(lambda window, level: window.quantile(level), u, values)

    def draw(self, u: Array, *values: Array) -> Array:
        """The quantile function to the accuracy that sampling needs."""
        return self.windows.read_all(lambda window, level: window.draw(level), u, values)

    def normalizer(self, row: int, *values: Array) -> Array:
        return self.windows.read_all(lambda window, x: x + window.normalizer[row], 0.0, values)
