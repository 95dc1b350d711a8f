"""A random model's gradient by differences of quasi-Monte Carlo means, with their error."""

import re
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import stats

Z_LIMIT = 5
# Up to this many dimensions, points are crowded into the tails and weighted.
FEW_DIMENSIONS = 4
POINTS = 8192
JUMPS = re.compile(r"[<>]|[=!]=|floor|ceil|sign")


class Reference(NamedTuple):
    """`bias` bounds the step's error and what no point saw. `size` is a gradient's natural one."""

    value: float
    stderr: float
    bias: float
    size: float

    @property
    def reach(self):
        return Z_LIMIT * self.stderr + self.bias

    def __str__(self):
        return f"{self.value:.6g} ± {self.stderr:.2g} (bias within {self.bias:.2g})"


@lru_cache(maxsize=32)
def points(dimensions, count, scrambling):
    """Uniforms by dimension, and their weights."""
    uniforms = stats.qmc.Sobol(dimensions, rng=scrambling).random(count).T.copy() + 2.0**-31
    density = np.ones(count)
    if dimensions <= FEW_DIMENSIONS:
        density = np.prod(uniforms * (1 - uniforms), axis=0)
        uniforms = np.clip(uniforms**2 * (3 - 2 * uniforms), 1e-15, 1 - 1e-15)
    return uniforms, density / density.sum()


def differences(case, step, count, scramblings, order=1):
    """From the means at five values of theta, which are `step` of it apart."""
    theta = case.parameters["theta"]
    width, means, magnitude = step * theta, np.empty((scramblings, 5)), 0.0
    for scrambling, k in np.ndindex(means.shape):
        if k == 0:  # Only the small sets are worth keeping.
            make = points if count <= 4 * POINTS else points.__wrapped__
            uniforms, density = make(case.dimensions, count, scrambling)
        outputs, weights = case.simulate(theta + (k - 2) * width, uniforms, density)
        terms = outputs * weights
        means[scrambling, k] = terms.sum()
        magnitude += np.abs(terms).sum() / means.size
    size, jumps = max(case.unit, magnitude) / theta**order, JUMPS.search(str(case.tables()))
    if order == 2:
        return _second(
            means / width**2, size, 3 / (count * scramblings * (step**2 if jumps else step))
        )
    near = (means[:, 3] - means[:, 1]) / (2 * width)
    wide = (means[:, 4] - means[:, 0]) / (4 * width)
    # The first term covers curvature and a jump of the mean, the second a kink close to theta.
    bias = 2 * abs(np.mean(near - wide)) + abs(np.mean(means @ [1, -4, 6, -4, 1])) / (4 * width)
    # What happens to fewer than 3 points may have been missed. A jump counts only within the step.
    share = 2 * step if jumps else 1
    unseen = 3 * size / (count * scramblings * share)
    return Reference(near.mean(), near.std(ddof=1) / scramblings**0.5, bias + unseen, size)


def _second(scaled, size, unseen):
    """From the five means over the square of the step. A kink counts as a jump does."""
    near, wide = scaled @ [0, 1, -2, 1, 0], scaled @ [1, 0, -2, 0, 1] / 4
    bias = 2 * abs(np.mean(near - wide)) + unseen * size
    return Reference(near.mean(), near.std(ddof=1) / len(near) ** 0.5, bias, size)


def sharper(wide, narrow, order=1):
    """A wide step sees more of the jumps, and a narrow one bends less.

    The wide one's error covers its bending, so a narrow one that contradicts it has missed a jump.
    """
    consistent = abs(wide.value - narrow.value) <= wide.reach + narrow.reach
    if order == 2 and not consistent:  # The error of a second difference does not cover a kink.
        return narrow
    return narrow if consistent and narrow.reach < wide.reach else wide


def first_reference(case, order=1):
    if order == 2:
        count = POINTS // 2 if case.steps >= 60 else 4 * POINTS * case.effort
        return sharper(*(differences(case, step, count, 8, 2) for step in (0.1, 0.03)), order)
    if case.steps >= 60:
        return differences(case, 0.03, POINTS // 2, 8)
    count = POINTS * case.effort
    found = differences(case, 0.02, count, 8)
    if found.bias > max(10 * found.stderr, 0.02 * abs(found.value)):
        found = sharper(found, differences(case, 0.002, count, 8))
    return found


def refined_reference(case, order=1):
    count = POINTS * max(4 if case.steps < 60 else 1, case.effort)
    steps = (0.02, 2e-3, 2e-5) if order == 1 else (0.03, 0.01, 1e-3)
    return reduce(
        partial(sharper, order=order), (differences(case, step, count, 16, order) for step in steps)
    )
