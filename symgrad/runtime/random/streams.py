"""The random numbers of one chunk, and the record of what happened in it."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError
from symgrad.runtime.random.bulk import BulkGenerator
from symgrad.runtime.simulation.moments import bit_source, generator

Check = tuple[str, str, int | None]  # An outcome, a message, and any one column that it concerns.


@cache
def reuse_buffers() -> None:
    """Free one large block, after which glibc keeps smaller ones to use again.

    Otherwise it returns each chunk's arrays to the system, and page faults double the run time.
    """
    np.empty(30 << 20, dtype=np.uint8)


class Streams:
    """`main` draws the model's inputs. Whatever an estimator adds has a stream of its own name."""

    main_type = BulkGenerator

    def __init__(self, seed: int, *key: int) -> None:
        reuse_buffers()
        self.seed, self.key = seed, key
        self.main: Any = self.main_type(bit_source(seed, *key))
        self.others: dict[str, np.random.Generator] = {}

    def named(self, label: str) -> np.random.Generator:
        if label not in self.others:
            self.others[label] = generator(self.seed, *self.key, 0, *label.encode())
        return self.others[label]

    def child(self, label: str) -> "Streams":
        return type(self)(self.seed, *self.key, 1, *label.encode())


class Watch:
    """`noted` has the numbers of the checks that held in some sample, and did not stop the run.

    A check's outcome "biased if common" lets chance failures pass.
    """

    def __init__(self, checks: Sequence[Check], budget: float = np.inf) -> None:
        self.checks, self.budget = checks, budget
        self.noted: set[int] = set()
        self.steps = self.branch_steps = 0
        self.jump_power = 0.0  # The sum of |weight| * jump^2 over branches, which the audit needs.

    def __call__(self, index: int, failed: Array) -> None:
        if index not in self.noted and (failed.any() if failed.ndim else failed):
            self.record(index, failed.sum() if failed.ndim else np.inf, failed.size)

    def record(self, index: int, failures: float, trials: int) -> None:
        outcome, message, _ = self.checks[index]
        if outcome in ("warning", "suspect", "cleared", "needed"):
            self.noted.add(index)
        elif outcome == "invalid":
            raise ValueError(f"{message}.")
        elif outcome == "biased" or is_common(failures, trials):
            raise BiasedMethodError(f"{message}.")


def is_common(failures: float, trials: int) -> bool:
    """Too many to put down to chance."""
    return failures > 5 + trials / 500


def zero_at_ends(slope: Array, x: Array, ends: Sequence[Array]) -> Array:
    """A draw that rounds onto a fixed end of its support stays there."""
    if not np.isnan(np.sum(slope)):
        return slope
    return np.where(np.isnan(slope) & ((x == ends[0]) | (x == ends[1])), 0.0, slope)
