"""One quadrature rule for a whole batch of tails, each with parameters of its own.

A tail is integrated in s, the logarithm of the distance from a pivot, so that powers become
exponentials. Its length comes from the density's slope and bend, and most tails then take one
panel. Panels that fail their error test are halved, and a tail that still fails is marked NaN.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula, pick
from symgrad.runtime.quadrature.adaptive import chebyshev_rule, hides_peak, sum_by_owner

TAIL_NODES, TAIL_RULE = chebyshev_rule(33)
TAIL_TOLERANCE = 3e-6  # On the last coefficients. The integral errs a thousand times less.
TAIL_DROP = 26.0  # Of the log-density, from the start of a tail to its cut.
TAIL_TRIALS = np.array([0.0, 0.35, 1.0, 3.0, 9.0])[:, None]
TAIL_REMAINDER = 1e-10
TAIL_ROUNDS, PANELS_AT_ONCE = 14, 512


class Tail(NamedTuple):
    """Its point at s lies `reach * exp(sign * s)` from `pivot`, a distance with a sign.

    With a sign of 0 that is `reach * (1 - s)`, for an end where the density is smooth. `kernel`
    takes the place and the `constants`, and gives the log-density and some scores.
    """

    kernel: Formula
    pivot: Array
    reach: Array
    sign: int
    constants: list[Array]

    def of(self, index: Array) -> "Tail":
        pivot, reach, *constants = pick([self.pivot, self.reach, *self.constants], index)
        return Tail(self.kernel, pivot, reach, self.sign, constants)

    def place(self, s: Array) -> Array:
        place = np.exp(s if self.sign > 0 else -s) if self.sign else 1 - s
        place *= self.reach
        if np.ndim(self.pivot) or self.pivot:
            place += self.pivot
        return place

    def at(self, s: Array) -> tuple[Array, list[Array]]:
        """The log-density in s, less log |reach|, and the scores."""
        logs, *scores = self.kernel(self.place(s), *self.constants)
        return logs + s if self.sign > 0 else logs - s if self.sign else logs + 0 * s, scores


class Panels(NamedTuple):
    """The stretches of s that were accepted, with the density at their nodes."""

    owner: Array
    start: Array
    width: Array
    heights: Array


class TailSums(NamedTuple):
    """`sums` has the mass and each score's integral, in units of exp(`log_unit`)."""

    log_unit: Array
    log_density: Array  # Where the tail starts.
    sums: Array
    panels: list[Panels]


def tail_length(tail: Tail, descent: Array, bend: Array) -> tuple[Array, Array, Array]:
    """Where the log-density in s has dropped far enough, its first value, and its greatest seen."""
    root = np.sqrt(descent**2 + 2 * TAIL_DROP * np.maximum(bend, 0))
    guess = np.fmin(2 * TAIL_DROP / (descent + root), 70.0)
    trials = TAIL_TRIALS * guess
    logs = tail.at(trials)[0]
    peak = np.fmax.reduce(logs)
    drops = np.log(np.fmin(np.maximum(logs[0] - logs[1:], 1e-3), 1e9) / TAIL_DROP)
    length = trials[-1]
    for k in range(len(drops) - 1, 0, -1):  # The log of the drop is concave, so this errs long.
        between = trials[k] + (trials[k + 1] - trials[k]) * drops[k - 1] / (drops[k - 1] - drops[k])
        length = np.where(drops[k] > 0, between, length)
    return np.where(drops[0] > 0, trials[1], length), logs[0], peak


def tail_sums(tail: Tail, descent: Array, bend: Array, thorough: bool, keep: bool) -> TailSums:
    """`descent` and `bend` are minus the first two derivatives of the log-density in s.

    If `thorough`, it looks for mass beyond the first deep valley too. With `keep` it keeps panels.
    """
    count, log_reach = tail.reach.size, np.log(np.abs(tail.reach))
    if tail.sign:
        width, first, peak = tail_length(tail, descent, bend)
    else:
        logs = tail.at(np.linspace(0, 1, 5)[:, None] + np.zeros(count))[0]
        width, first, peak = np.ones(count), logs[0], logs.max(axis=0)
    limit = 690 - tail.sign * log_reach  # Floats end here.
    sums = sizes = np.zeros((1, count))
    owner, start, kept = np.arange(count), np.zeros(count), []
    width, outermost = np.minimum(width, limit), np.full(count, tail.sign != 0)
    part, unit = tail, peak
    for rounds in range(TAIL_ROUNDS):
        # In the first round each tail has one panel, and nothing needs sorting out.
        summed = partial(sum_by_owner, owner=owner, count=count) if rounds else np.asarray
        blocks = [slice(k, k + PANELS_AT_ONCE) for k in range(0, owner.size, PANELS_AT_ONCE)]
        parts = [
            panel_sums(part.of(b), start[b], width[b], unit[b], thorough, keep) for b in blocks
        ]
        signed, absolute, error, last, *heights = (
            np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)
        )
        size = (sizes + summed(absolute))[:, owner] if rounds else absolute
        done = (error <= TAIL_TOLERANCE * size).all(axis=0)
        sums, sizes = sums + summed(signed * done), sizes + summed(absolute * done)
        if keep:
            kept.append(Panels(owner[done], start[done], width[done], heights[0][:, done]))
        end = start + width
        short = (last * end > TAIL_DROP * TAIL_REMAINDER * size).any(axis=0)
        longer = outermost & (short | thorough & (end < 40))
        sums[:, owner[longer & ~(end < limit[owner] - 1e-6)]] = np.nan
        alive = np.isfinite(sums[0, owner])
        longer, halved = np.flatnonzero(longer & alive), np.flatnonzero(~done & alive)
        extra = np.minimum((8 if thorough else 1) * end[longer], limit[owner[longer]] - end[longer])
        half = width[halved] / 2
        owner = np.concatenate([owner[longer], owner[halved], owner[halved]])
        start = np.concatenate([end[longer], start[halved], start[halved] + half])
        width, outermost = np.concatenate([extra, half, half]), np.arange(owner.size) < extra.size
        if not owner.size:
            break
        width[np.bincount(owner)[owner] > 24] = np.nan  # Rounding noise doubles them without end.
        part, unit = tail.of(owner), peak[owner]
    sums[:, owner] = np.nan
    return TailSums(peak + log_reach, first, sums, kept)


def panel_sums(
    tail: Tail, start: Array, width: Array, unit: Array, thorough: bool, keep: bool
) -> list[Array]:
    """For the mass and each score: the integral, that of its size, its error and its last value."""
    s = TAIL_NODES[:, None] * width
    logs, scores = tail.at(s + start if start.any() else s)
    logs -= unit
    terms = np.empty((1 + len(scores), *logs.shape))
    np.exp(logs, out=terms[0])
    for term, score in zip(terms[1:], scores, strict=True):
        np.multiply(terms[0], score, out=term)
    moments = TAIL_RULE.T @ terms
    if not np.isfinite(moments[1:, 0]).all():  # Far out, a score may overflow with no mass left.
        moments = TAIL_RULE.T @ (terms := np.where(terms[0] == 0, 0.0, terms))
    moments *= width
    sizes = TAIL_RULE[:, 0] @ np.abs(terms[1:], out=terms[1:])
    absolute = np.vstack([moments[:1, 0], sizes * width])
    error = np.abs(moments[:, 1:]).max(axis=1)
    if thorough:
        error[:, hides_peak(logs.T)] = np.inf
    found = [moments[:, 0], absolute, error, terms[:, -1].copy()]
    return [*found, terms[0]] if keep else found
