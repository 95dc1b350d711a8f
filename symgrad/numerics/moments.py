"""Streams of samples: chunks, their seeds, and moments that merge."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

import numpy as np

from symgrad.numerics.base import Array

CHUNK = 1 << 15
MAIN_STREAM, PILOT_STREAM = 0, 1
FEW_TERMS = 30


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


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

    def doubts(self) -> list[str]:
        """Reasons not to trust the standard error."""
        if self.nonfinite:
            return [f"{self.nonfinite} of {self.size} terms are not finite, so neither is the mean"]
        if self.nonzero < min(FEW_TERMS, self.size):
            return [
                (
                    f"{self.nonzero or 'none'} of {self.size} terms are non-zero, "
                    "so the error bar cannot be trusted"
                )
            ]
        carriers = self.squares * (self.squares / self.fourths) if self.fourths else np.inf
        # A variance that is only rounding does no harm, whichever samples carry it.
        if self.stderr > 1e-7 * abs(self.mean) and carriers < min(FEW_TERMS, self.size / 100):
            return [
                (
                    f"about {carriers:.0f} of {self.size} samples carry the variance, "
                    "so the error bar cannot be trusted"
                )
            ]
        return []


def moments_of(terms: Array, size: int) -> Moments:
    if np.ndim(terms) == 0:
        finite = bool(np.isfinite(terms))
        return Moments(size, float(terms), 0.0, 0.0, size * bool(terms), size * (not finite))
    mean = float(np.add.reduce(terms)) / size
    powers = terms - mean
    squares = sum_of_squares(powers)
    powers *= powers
    nonfinite = 0 if math.isfinite(mean) else size - int(np.count_nonzero(np.isfinite(terms)))
    # The count matters only when it is small.
    nonzero = int(np.count_nonzero(terms[:256]))
    nonzero = nonzero if nonzero >= FEW_TERMS else int(np.count_nonzero(terms != 0))
    return Moments(size, mean, squares, sum_of_squares(powers), nonzero, nonfinite)


def sum_of_squares(values: Array) -> float:
    """In rows too short for BLAS to share among threads, whose number would change the digits."""
    whole = values.size & -8192
    total = float(values[whole:] @ values[whole:]) if whole < values.size else 0.0
    if whole:
        rows = values[:whole].reshape(-1, 8192)
        total += sum(np.vecdot(rows, rows).tolist())
    return total
