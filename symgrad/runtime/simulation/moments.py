"""Streams of samples: chunks, their seeds, and moments that merge."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.simulation.cautions import Caution

CHUNK = 1 << 15
MAIN_STREAM, PILOT_STREAM = 0, 1
FEW_TERMS = 30
ROW, SHORT_ROW = 256, 64
ONES = np.ones(ROW)


def bit_source(seed: int, *key: int) -> np.random.BitGenerator:
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(bit_source(seed, *key))


def chunk_sizes(samples: int, chunk: int = CHUNK) -> Iterator[int]:
    return (min(chunk, samples - start) for start in range(0, samples, chunk))


def whole_number(name: str, value: Array, least: int) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or value % 1 != 0 or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


class Moments(NamedTuple):
    """Count, mean, and sums of the second and fourth powers of deviations within chunks."""

    size: int = 0
    mean: float = 0.0
    squares: float = 0.0
    fourths: float = 0.0
    nonzero: int = 0
    nonfinite: int = 0

    def merged(self, other: "Moments") -> "Moments":
        size, shift = self.size + other.size, other.mean - self.mean
        share = other.size / max(size, 1)
        return Moments(
            size,
            self.mean + shift * share,
            self.squares + other.squares + shift * shift * self.size * share,
            self.fourths + other.fourths,
            self.nonzero + other.nonzero,
            self.nonfinite + other.nonfinite,
        )

    @property
    def variance(self) -> float:
        return self.squares / max(self.size - 1, 1)

    @property
    def stderr(self) -> float:
        return math.sqrt(self.variance / max(self.size, 1))

    def doubts(self) -> list[Caution]:
        """Reasons not to trust the standard error."""
        if self.nonfinite:
            text = f"{self.nonfinite} of {self.size} terms are not finite, so neither is the mean"
            return [Caution("not finite", text)]
        if self.nonzero < min(FEW_TERMS, self.size):
            text = f"{self.nonzero or 'none'} of {self.size} terms are non-zero"
            return [Caution("few terms", f"{text}, so the error bar cannot be trusted")]
        carriers = self.squares * (self.squares / self.fourths) if self.fourths else np.inf
        # A variance that is only rounding does no harm, whichever samples carry it.
        if self.stderr > 1e-7 * abs(self.mean) and carriers < min(FEW_TERMS, self.size / 100):
            text = f"about {carriers:.0f} of {self.size} samples carry the variance"
            return [Caution("heavy tails", f"{text}, so the error bar cannot be trusted")]
        return []


def moments_of(terms: Array, size: int, row_sums: Array = None) -> Moments:
    """`row_sums` are those of each ROW terms, if they are at hand."""
    if np.ndim(terms) == 0:
        finite = bool(np.isfinite(terms))
        return Moments(size, float(terms), 0.0, 0.0, size * bool(terms), size * (not finite))
    mean, squares, fourths = (
        sums_by_rows(terms, row_sums) if size >= 16 * ROW else plain_sums(terms)
    )
    nonfinite = 0 if math.isfinite(mean) else size - int(np.count_nonzero(np.isfinite(terms)))
    # The count matters only when it is small.
    nonzero = int(np.count_nonzero(terms[:ROW]))
    nonzero = nonzero if nonzero >= FEW_TERMS else int(np.count_nonzero(terms != 0))
    return Moments(size, mean, squares, fourths, nonzero, nonfinite)


def plain_sums(terms: Array) -> tuple[float, float, float]:
    mean = float(np.add.reduce(terms)) / terms.size
    powers = terms - mean
    powers *= powers
    fourths = powers.dot(powers) if terms.size < 16 * ROW else np.einsum("i,i->", powers, powers)
    return mean, float(np.add.reduce(powers)), float(fourths)


def sums_by_rows(terms: Array, row_sums: Array) -> tuple[float, float, float]:
    """In two passes that write nothing. The spread of the rows' squares gives the fourth powers.

    The rows are too short for BLAS to share among threads, whose number would change the digits.
    """
    if terms.size % ROW:
        return plain_sums(terms)
    rows = terms.reshape(-1, ROW)
    sums = np.vecdot(rows, ONES) if row_sums is None else row_sums
    powers = np.vecdot(rows, rows)
    mean = float(np.add.reduce(sums)) / terms.size
    powers -= (2 * mean) * sums
    squares = float(np.add.reduce(powers)) + terms.size * mean * mean
    if not squares > 1e-4 * terms.size * mean * mean:  # Too many digits have cancelled.
        return plain_sums(terms)
    powers += ROW * mean * mean - squares / len(rows)
    return mean, squares, float(powers @ powers) + squares * squares / terms.size


def row_moments(terms: Array) -> Array:
    """The fields of Moments after the first, for each row of a table."""
    size, fields = terms.shape[1], np.zeros((5, len(terms)))
    fields[3] = np.add.reduce(np.bitwise_count(np.packbits(terms != 0, axis=1)), axis=1)
    exact = fields[3] > 0
    if size % SHORT_ROW == 0:  # As in `sums_by_rows`.
        count = min(max(size // SHORT_ROW, 2), 8)
        pieces = terms.reshape(len(terms), count, -1)
        sums = np.einsum("ijk->ji", pieces, order="C")
        mean = np.add.reduce(sums) / size
        powers = np.vecdot(pieces, pieces).T - (2 * sums - size // count * mean) * mean
        squares = np.add.reduce(powers)
        spread = np.add.reduce(np.square(powers - squares / count)) * (count / (count - 1))
        fields[:3] = mean, squares, spread + squares**2 / size
        exact &= ~(squares > 1e-4 * size * mean**2)
    if exact.any():
        rows = terms[exact]
        fields[0, exact] = np.add.reduce(rows, axis=1) / size
        powers = np.square(rows - fields[0, exact, None])
        fields[1:3, exact] = np.add.reduce(powers, axis=1), np.vecdot(powers, powers)
        fields[4, exact] = size - np.count_nonzero(np.isfinite(rows), axis=1)
    return fields
