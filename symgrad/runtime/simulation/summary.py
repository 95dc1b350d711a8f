"""What is kept of a chunk, and the estimates that follow from it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.simulation.moments import Moments, moments_of


class Summary(NamedTuple):
    """`products` sums the products of deviations of each two columns, if they are needed.

    `halves` has, in a steady state, how the second half of each chain differs from the first.
    `terms` has the moments of single samples, where `moments` are those of their averages.
    """

    moments: Sequence[Moments] = ()
    products: Array = None
    noted: frozenset[int] = frozenset()
    steps: int = 0
    branch_steps: int = 0
    halves: Sequence[Moments] = ()
    terms: Sequence[Moments] = ()
    inaccuracies: frozenset[str] = frozenset()  # What the families' routines warned of.

    def merged(self, other: "Summary") -> "Summary":
        if not self.moments:
            return other
        pairs, products = list(zip(self.moments, other.moments, strict=True)), None
        if self.products is not None:
            shift = np.array([b.mean - a.mean for a, b in pairs])
            first, second = pairs[0][0].size, pairs[0][1].size
            products = self.products + other.products
            products += shift[:, None] * shift * (first * second / (first + second))
        return Summary(
            [a.merged(b) for a, b in pairs],
            products,
            self.noted | other.noted,
            self.steps + other.steps,
            self.branch_steps + other.branch_steps,
            [a.merged(b) for a, b in zip(self.halves, other.halves, strict=True)],
            [a.merged(b) for a, b in zip(self.terms, other.terms, strict=True)],
            self.inaccuracies | other.inaccuracies,
        )

    def widened(self, errors: Sequence[float]) -> "Summary":
        """With each column's standard error raised by an error that all its samples share."""
        size = self.moments[0].size
        added = np.square(errors) * (size * (size - 1))
        pairs = zip(self.moments, added.tolist(), strict=True)
        return self._replace(
            moments=[m._replace(squares=m.squares + more) for m, more in pairs],
            products=None if self.products is None else self.products + np.diag(added),
        )


def summary_of(columns: Sequence[Array], size: int, joint: bool) -> Summary:
    moments = [moments_of(column, size) for column in columns]
    if not joint:
        return Summary(moments)
    centred = np.empty((len(columns), size))
    for row, column, moment in zip(centred, columns, moments, strict=True):
        np.subtract(column, moment.mean, out=row)
    return Summary(moments, np.einsum("ik,jk->ij", centred, centred))


class Reading(NamedTuple):
    """An output, or its gradient in `parameter`: a column's mean, or a `formula` of several."""

    output: str
    parameter: str
    method: str
    columns: Sequence[int]
    formula: Formula | None = None
    details: Any = None
    advice: str = ""  # Follows a warning of heavy tails.
    component: tuple[str, int] | None = None  # Of an array: its name and position.


def estimate_of(reading: Reading, summary: Summary, values: Sequence[float]) -> tuple[float, float]:
    """The value and its standard error, by the delta method for a formula."""
    moments = [summary.moments[column] for column in reading.columns]
    if reading.formula is None:
        return moments[0].mean, moments[0].stderr
    with np.errstate(all="ignore"):
        position = reading.component[1:] if reading.component else ()
        arguments = (*values, *(m.mean for m in moments), *position)
        value, *slopes = reading.formula(*map(np.float64, arguments))
    size, block = moments[0].size, summary.products[np.ix_(reading.columns, reading.columns)]
    variance = np.einsum("i,ij,j", slopes, block, slopes) / (size * max(size - 1, 1))
    return float(value), float(np.sqrt(np.maximum(variance, 0)))


@lru_cache(maxsize=64)
def student_quantile(freedom: float, confidence: float) -> float:
    return float(special.stdtrit(max(freedom, 1), (1 + confidence) / 2))


def with_interval(value: float, stderr: float, size: float, confidence: float) -> dict[str, Any]:
    """The standard error is as well known as that of `size` normal samples."""
    reach = student_quantile(size - 1, confidence) * stderr
    return {"value": value, "stderr": stderr, "interval": [value - reach, value + reach]}


def is_off_centre(mean: float, squares: float, size: int) -> bool:
    """A control's mean is 0. In a pilot where it is not, it is rounding or lacks rare outcomes."""
    return bool((mean * size) ** 2 > 36 * squares)


def lacks_rare_outcomes(term: Array, control: Array) -> bool:
    if not (np.ndim(term) and np.ndim(control)):
        return False
    size, total = control.size, float(np.add.reduce(control))
    squares = float(control @ control) - total * total / size
    return is_off_centre(total / size, squares, size) and total**2 > 1e-18 * size * (term @ term)


def best_multiples(term: Array, controls: Sequence[Array], size: int) -> list[float]:
    """The multiples of the controls that leave the least variance when taken off the term."""
    multiples = np.zeros(len(controls))
    if not np.ndim(term):
        return multiples.tolist()
    left = term - np.add.reduce(term) / size
    variation, floor = float(left @ left), 1e-18 * float(term @ term)
    basis: list[tuple[Array, Array]] = []
    for index, control in enumerate(controls):
        if not np.ndim(control):
            continue
        mean = np.add.reduce(control) / size
        rest, recipe = control - mean, np.eye(len(controls))[index]
        whole = float(rest @ rest)
        if is_off_centre(mean, whole, size):
            continue
        for unit, made_of in basis:
            overlap = float(rest @ unit)
            rest, recipe = rest - overlap * unit, recipe - overlap * made_of
        spread = float(rest @ rest) if basis else whole
        # What is constant but for rounding would only add that rounding, and what a few samples
        # carry would be fitted to them.
        few = bool(basis) and spread**2 < 20 * float((rest * rest) @ (rest * rest))
        if max(floor, 1e-12 * whole) < spread < math.inf and not few:
            unit, made_of = rest / math.sqrt(spread), recipe / math.sqrt(spread)
            share = float(unit @ left)
            # One that explains no more than chance would may have tails that the pilot never saw.
            if share * share * size > 8 * variation:
                basis.append((unit, made_of))
                multiples += share * made_of
                variation -= share * share
    return multiples.tolist()
