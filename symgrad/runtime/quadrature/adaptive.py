"""Adaptive quadrature of a density and its scores over many intervals at once.

The variable is the distance from a point where the density may be singular, and panels are even in
its logarithm. Results are relative to the largest density met, so no tail underflows.
"""

from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, pick

NEAREST, FARTHEST = 1e-300, 1e300
PANEL_TOLERANCE = 2e-13
PANEL_KNOTS = np.exp([-np.inf, -200, -60, -18, -6, -2, 0, 2, 6, 18, 60, 200, np.inf])


def chebyshev_rule(count: int) -> tuple[Array, Array]:
    """Nodes on [0, 1], and columns that give the integral and the last three coefficients."""
    nodes = -np.cos(np.pi * np.arange(count) / (count - 1))
    to_coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))
    integrals = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(count)])
    return (nodes + 1) / 2, np.vstack([integrals @ to_coefficients, to_coefficients[-3:]]).T


PANEL_NODES, PANEL_RULE = chebyshev_rule(21)


class Integrals(NamedTuple):
    """One column for each interval, in units of exp(scale). Row 0 is the mass, then the scores."""

    scale: Array
    signed: Array
    absolute: Array
    error: Array


def no_integrals(rows: int, count: int) -> Integrals:
    zeros = [np.zeros((rows, count)) for _ in range(3)]
    return Integrals(np.full(count, -FARTHEST), *zeros)


def rescale(total: Integrals, owner: Array, scale: Array) -> Array:
    """Raise the units of `total` to hold parts of the given scales. Returns their factors."""
    before = total.scale.copy()
    np.maximum.at(total.scale, owner, scale)
    for block in total[1:]:
        block *= np.exp(before - total.scale)
    return np.exp(scale - total.scale[owner])


def add_integrals(total: Integrals, owner: Array, parts: Integrals) -> None:
    factor = rescale(total, owner, parts.scale)
    for block, part in zip(total[1:], parts[1:], strict=True):
        block += sum_by_owner(part * factor, owner, total.scale.size)


def sum_by_owner(rows: Array, owner: Array, count: int) -> Array:
    return np.array([np.bincount(owner, row, count) for row in rows])


def weigh(kernel: Formula, gap: Array, values: Values) -> tuple[Array, Array]:
    """log(density * gap), and rows of 1 and the scores. Overflow far out counts as no mass."""
    log_density, *scores = np.broadcast_arrays(*kernel(gap, *values), gap)[:-1]
    factors = np.array([np.ones(gap.shape), *scores])
    usable = np.isfinite(log_density) & np.isfinite(factors).all(axis=0)
    return np.where(usable, log_density + np.log(gap), -np.inf), np.where(usable, factors, 0.0)


def integrate_gaps(kernel: Formula, near: Array, far: Array, values: Values) -> Integrals:
    """Integrate over gaps from `near` to `far`. `kernel` gives the log-density, then scores."""
    stop = np.minimum(far, FARTHEST)
    start = np.where(near > 0, np.minimum(near, stop), np.minimum(stop, NEAREST))
    cuts = np.clip(PANEL_KNOTS, np.reshape(start, (-1, 1)), np.reshape(stop, (-1, 1)))
    owner: Array
    owner, column = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    total = refine_panels(kernel, cuts[owner, column], cuts[owner, column + 1], owner, values, far)
    for open_end, gap, inward in ((near == 0, start, 1), (far == np.inf, stop, -1)):
        index = np.flatnonzero(open_end)
        if index.size:
            add_integrals(total, index, power_tail(kernel, gap[index], inward, pick(values, index)))
    return total


def refine_panels(
    kernel: Formula, left: Array, right: Array, owner: Array, values: Values, like: Array
) -> Integrals:
    count, total = like.size, None
    most = np.clip(20_000 // max(count, 1), 40, 400)  # Panels in one interval, at one time.
    parent_error = np.full(left.size, np.inf)
    for rounds_left in range(70, -1, -1):
        width = np.log1p((right - left) / left)
        gap: Array = left[:, None] * np.exp(width[:, None] * PANEL_NODES)
        gap[:, -1] = right
        log_weight, factors = weigh(kernel, gap, pick(values, owner[:, None]))
        scale = np.maximum(log_weight.max(axis=1), -FARTHEST)
        terms = factors * np.exp(log_weight - scale[:, None])
        moments = terms @ PANEL_RULE * width[:, None]
        absolute = np.einsum("rpn,n->rp", np.abs(terms), PANEL_RULE[:, 0]) * width
        error = np.abs(moments[..., 1:]).max(axis=-1)

        total = total or no_integrals(len(terms), count)
        factor = rescale(total, owner, scale)
        size = total.absolute + sum_by_owner(absolute * factor, owner, count)
        own_error = (error / (absolute + NEAREST)).max(axis=0)
        done = (error * factor <= PANEL_TOLERANCE * size[:, owner]).all(axis=0)
        done &= ~hides_peak(log_weight)
        # Rounding noise does not shrink with the panel. Stop, and let the error estimate tell.
        done |= (own_error < 1e-6) & (own_error > parent_error / 1.2)
        done |= (width < 1e-14) | (np.bincount(owner)[owner] > most) | (rounds_left == 0)
        parts = (moments[..., 0], absolute, error)
        add_integrals(total, owner[done], Integrals(scale[done], *(p[:, done] for p in parts)))
        if done.all():
            break
        left, right, width = left[~done], right[~done], width[~done]
        cuts = np.array([left, *(left * np.exp(width * k / 3) for k in (1, 2)), right])
        left, right = cuts[:-1].ravel(), cuts[1:].ravel()
        owner, parent_error = np.tile(owner[~done], 3), np.tile(own_error[~done], 3)
    assert total is not None
    return total


def hides_peak(log_weight: Array) -> Array:
    """Whether a panel has a sharp local maximum, whose true height may be far above its nodes."""
    rise, fall = log_weight[:, 1:-1] - log_weight[:, :-2], log_weight[:, 1:-1] - log_weight[:, 2:]
    sharp = (rise + fall > 10 + 1e-9 * np.abs(log_weight[:, 1:-1])) & np.isfinite(rise + fall)
    return ((rise > 0) & (fall > 0) & sharp & (log_weight[:, 1:-1] > -1e12)).any(axis=1)


def power_tail(kernel: Formula, gap: Array, inward: int, values: Values) -> Integrals:
    """What lies beyond the range of floats, taking the density to go on as a power."""
    step = 8.0
    gaps = gap[:, None] * np.exp(inward * step * np.arange(3))
    log_weight, factors = weigh(kernel, gaps, pick(values, np.s_[:, None]))
    decay, next_decay = (np.diff(log_weight, axis=1) / step).T
    present = np.isfinite(log_weight).all(axis=1)
    mass = np.where(present, 1 / np.maximum(decay, 1e-100), 0.0)
    signed = mass * (factors[..., 0] - mass * (factors[..., 1] - factors[..., 0]) / step)
    bend = np.where(present, np.minimum(np.abs(next_decay - decay) * mass**2 / step, 1), 0.0)
    scale = np.where(present, log_weight[:, 0], -FARTHEST)
    return Integrals(scale, signed, np.abs(signed), np.abs(signed) * bend)
