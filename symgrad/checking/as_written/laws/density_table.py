"""The distribution function of a density, by the midpoint rule on a grid that finds its mass.

Every array has a row for each set of arguments. The ends of the support are columns.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from symgrad.checking.as_written.arithmetic import Number

LogDensity = Callable[[Number], Number]
Map = Callable[[Number], tuple[Number, Number]]  # To x, and the logarithm of the map's slope.
_REACH = 700.0
_NEGLIGIBLE = 32.0  # In the logarithm of the density, below its peak.
_FINEST = 1e-40  # The scale about 0 down to which the whole line is searched.


def tabulate(log_density: LogDensity, low: Number, high: Number, cells: int) -> tuple[Number, ...]:
    """The edges of the cells, the probability up to each, and the log of the whole integral."""
    whole_line = np.isinf(low) & np.isinf(high)

    def opened(t: Number) -> tuple[Number, Number]:
        """From the whole line onto the support."""
        x, log_slope = t, 0.0 * t
        if np.any(bounded := np.isfinite(high - low)):
            x = np.where(bounded, low + (high - low) * special.expit(t), x)
            stretch = np.log(high - low) + special.log_expit(t) + special.log_expit(-t)
            log_slope = np.where(bounded, stretch, log_slope)
        for end, other, side in ((low, high, 1), (high, low, -1)):
            if np.any(half := np.isfinite(end) & np.isinf(other)):
                x = np.where(half, end + side * np.exp(side * t), x)
                log_slope = np.where(half, side * t, log_slope)
        return x, log_slope

    def all_scales(s: Number) -> tuple[Number, Number]:
        if not np.any(whole_line):
            return s, 0.0
        return np.where(whole_line, _FINEST * np.sinh(s), s), whole_line * np.abs(s)

    def log_masses(inner: Map, s: Number) -> Number:
        t, inner_slope = inner(s)
        x, outer_slope = opened(t)
        logs = log_density(x) + inner_slope + outer_slope
        return np.where(np.isfinite(logs) & (x > low) & (x < high), logs, -np.inf)

    points = max(cells // 8, 64)
    start, stop, quartiles = _zoomed(lambda s: log_masses(all_scales, s), len(low), points)
    first, middle, third = (all_scales(s)[0] for s in quartiles)
    width = third - first

    def about_the_bulk(s: Number) -> tuple[Number, Number]:
        return middle + width * np.sinh(s), np.log(width * np.cosh(s))

    start, stop = (np.arcsinh((all_scales(s)[0] - middle) / width) for s in (start, stop))
    edges = start + (stop - start) * np.linspace(0, 1, cells + 1)
    levels, log_sum = cumulated(log_masses(about_the_bulk, (edges[:, 1:] + edges[:, :-1]) / 2))
    return opened(about_the_bulk(edges)[0])[0], levels, log_sum + np.log((stop - start) / cells)


def cumulated(logs: Number) -> tuple[Number, Number]:
    """The running shares of each row from 0 to 1, and the logarithm of its sum."""
    peak = logs.max(axis=1, keepdims=True)
    sums = np.cumsum(np.exp(logs - peak), axis=1)
    levels = np.hstack([np.zeros_like(peak), sums / sums[:, -1:]])
    return levels, peak + np.log(sums[:, -1:])


def _zoomed(log_masses: LogDensity, rows: int, points: int) -> tuple[Number, Number, list[Number]]:
    """Narrow a range until the mass fills it. Its ends, and the quartiles within it."""
    start, stop = np.full((rows, 1), -_REACH), np.full((rows, 1), _REACH)
    for _ in range(16):
        spacing = (stop - start) / (points - 1)
        logs = log_masses(start + spacing * np.arange(points))
        held = logs >= logs.max(axis=1, keepdims=True) - _NEGLIGIBLE
        first = np.maximum(held.argmax(axis=1, keepdims=True) - 1, 0)
        last = np.minimum(points - held[:, ::-1].argmax(axis=1, keepdims=True), points - 1)
        origin, start, stop = start, start + spacing * first, start + spacing * last
        if np.all(last - first > points / 3):
            break
    levels = cumulated(logs)[0]
    positions = [position_in(levels, np.arange(rows), level) for level in (0.25, 0.5, 0.75)]
    return start, stop, [origin + spacing * (position[:, None] - 0.5) for position in positions]


def position_in(table: Number, row: Number, value: Number) -> Number:
    """Where each value falls in its own rising row of the table, as a fractional column."""
    if len(table) == 1:
        left = np.clip(np.searchsorted(table[0], value) - 1, 0, table.shape[1] - 2)
    else:
        left, right = np.zeros_like(row), table.shape[1] - 1
        for _ in range(table.shape[1].bit_length()):
            middle = (left + right) // 2
            passed = table[row, middle] < value
            left, right = np.where(passed, middle, left), np.where(passed, right, middle)
    before, after = table[row, left], table[row, left + 1]
    return left + np.clip(np.nan_to_num((value - before) / (after - before)), 0, 1)


def entry_at(table: Number, row: Number, position: Number) -> Number:
    left = np.minimum(position.astype(int), table.shape[1] - 2)
    return table[row, left] + (position - left) * (table[row, left + 1] - table[row, left])
