"""The law that a family's declaration gives, from whichever formula was written."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.laws.density_table import (
    cumulated,
    entry_at,
    position_in,
    tabulate,
)
from symgrad.checking.as_written.laws.family_text import FamilyText
from symgrad.checking.as_written.laws.kinds import ReferenceLaw
from symgrad.checking.as_written.obstacles import BeyondReference
from symgrad.checking.as_written.search import first_where

Arguments = Mapping[str, Number]
_MOST_CELLS, _FEWEST_CELLS, _MOST_ENTRIES = 1 << 16, 256, 1 << 23
_MASS_TOLERANCE = 1e-3


def law_of_formulas(family: FamilyText, arguments: Arguments) -> ReferenceLaw:
    """An argument of exactly 0 is moved a little if the formulas read 0/0 there."""
    try:
        return _checked_law(family, arguments)
    except BeyondReference:
        if not any(np.any(value == 0) for value in arguments.values()):
            raise
    return _checked_law(family, {k: np.where(v == 0, 1e-8, v) for k, v in arguments.items()})


def _checked_law(family: FamilyText, arguments: Arguments) -> ReferenceLaw:
    law: ReferenceLaw
    if "quantile" in family.forms and "pmf" not in family.forms:
        law = _ByQuantile(family, arguments)
    elif "cdf" in family.forms and "pmf" not in family.forms:
        law = _ByCdf(family, arguments)
    else:
        law = Tabulated(family, arguments, *family.support(arguments))
    if not all(np.all(np.isfinite(law.quantile(u, 1 - u))) for u in np.array([0.3, 0.7])):
        raise BeyondReference(f"it cannot invert the formulas of {family.name} in floating point")
    return law


class _ByQuantile(ReferenceLaw):
    least_mass = 1e-9

    def __init__(self, family: FamilyText, arguments: Arguments) -> None:
        self.family, self.arguments = family, arguments

    def quantile(self, below: Number, above: Number) -> Number:
        return ar.plain(self.family.formula("quantile", below, self.arguments)) + 0 * below


class _ByCdf(ReferenceLaw):
    least_mass = 1e-9

    def __init__(self, family: FamilyText, arguments: Arguments) -> None:
        self.family, self.arguments = family, arguments
        self.low, self.high = family.support(arguments)

    def tails(self, x: Number) -> tuple[Number, Number]:
        cdf = ar.plain(self.family.formula("cdf", x, self.arguments))
        cdf = np.where(np.isnan(cdf) & (np.abs(x) > 1e100), x > 0, cdf)
        cdf = np.where(x < self.low, 0.0, np.where(x >= self.high, 1.0, cdf))
        return cdf, 1 - cdf

    def quantile(self, below: Number, above: Number) -> Number:
        return first_where(lambda x: self.tails(x)[0] >= below, self.low, self.high)


class Tabulated(ReferenceLaw):
    """A density or pmf between `low` and `high`, with a table for each set of arguments."""

    least_mass = 1e-6

    def __init__(self, family: FamilyText, arguments: Arguments, low: Number, high: Number) -> None:
        self.family, self.arguments, self.low, self.high = family, arguments, low, high
        self.discrete = "pmf" in family.forms

    @cached_property
    def tables(self) -> tuple[Number, Number, Number]:
        """The edges of the cells, the probability up to each, and the row of each sample."""
        columns = np.broadcast_arrays(self.low, self.high, *self.arguments.values())
        if not columns[0].ndim:
            return (*_shared_table(self.family, tuple(map(float, columns))), 0)
        rows, row = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        return (*_table(self.family, rows), row.ravel())

    def tails(self, x: Number) -> tuple[Number, Number]:
        edges, levels, row = self.tables
        x = np.floor(x) + 1 if self.discrete else x
        cdf = entry_at(levels, row, position_in(edges, row, x))
        return cdf, 1 - cdf

    def quantile(self, below: Number, above: Number) -> Number:
        edges, levels, row = self.tables
        position = position_in(levels, row, below)
        position = np.maximum(np.ceil(position) - 1, 0) if self.discrete else position
        return entry_at(edges, row, position)

    def between(self, low: Number, high: Number) -> ReferenceLaw:
        ends = np.maximum(low, self.low), np.minimum(high, self.high)
        return Tabulated(self.family, self.arguments, *ends)


@lru_cache(maxsize=64)
def _shared_table(family: FamilyText, row: tuple[float, ...]) -> tuple[Number, Number]:
    return _table(family, np.array([row]))


def _table(family: FamilyText, rows: Number) -> tuple[Number, Number]:
    """Each row holds the two ends, and then the arguments."""
    low, high, *values = rows.T[:, :, None]
    arguments = dict(zip(family.parameters, values, strict=True))

    def log_density(x: Number) -> Number:
        return family.log_density(x, arguments) + 0 * x

    if "pmf" in family.forms:
        edges, levels, log_total = _tabulate_pmf(log_density, np.ceil(low), np.floor(high))
    else:
        cells = int(np.clip(_MOST_ENTRIES // (8 * len(rows)), _FEWEST_CELLS, _MOST_CELLS))
        edges, levels, log_total = tabulate(log_density, low, high, cells)
    ends = family.support(arguments)
    is_whole = (low == ends[0]) & (high == ends[1]) & (not family.normalize)
    if not np.mean(np.abs(log_total * is_whole)) < _MASS_TOLERANCE:
        raise BeyondReference(f"it cannot find all the probability of {family.name}")
    return edges, levels


def _tabulate_pmf(log_pmf: Callable[[Number], Number], low: Number, high: Number) -> Any:
    """On a window about the mode, widened until its outer halves hold next to nothing."""

    def logs_at(x: Number) -> Number:
        logs = log_pmf(x)
        return np.where((x >= low) & (x <= high) & ~np.isnan(logs), logs, -np.inf)

    mode, offsets = np.clip(0.0, low, high), np.round(np.geomspace(1, 1e9, 40))
    for _ in range(12):
        tried = mode + np.concatenate([[0], offsets, -offsets])
        best = np.take_along_axis(tried, logs_at(tried).argmax(axis=1, keepdims=True), axis=1)
        if np.all(best == mode):
            break
        mode = best
    width = 32
    while width * len(low) <= 2 * _MOST_ENTRIES:
        edges = np.maximum(mode - width // 2, low) + np.arange(width + 1)
        levels, log_total = cumulated(logs_at(edges[:, :-1]))
        left = np.where(edges[:, 0] > low[:, 0], levels[:, width // 4], 0)
        right = np.where(edges[:, -1] <= high[:, 0], 1 - levels[:, -width // 4], 0)
        if np.mean(left + right) < 1e-8:
            return edges, levels, log_total
        width *= 4
    raise BeyondReference("a pmf spreads over too many integers for it to sum")
