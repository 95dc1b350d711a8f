"""The tails of a density at one point for each set of parameter values. NaN marks a failure."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula, pick
from symgrad.runtime.quadrature.density import Density
from symgrad.runtime.quadrature.panel_inverse import point_of_mass
from symgrad.runtime.quadrature.tail_rule import Tail, TailSums, tail_sums

MASS_TOLERANCE = 1e-8
NO_SCORE, EVERY_SCORE = -1, -2  # In place of a parameter's row.


class Slopes(NamedTuple):
    """Points of a batch, with the first two derivatives of the log-density there."""

    members: Array
    x: Array
    first: Array
    second: Array

    def of(self, index: Array) -> "Slopes":
        return Slopes(*pick(self, index))


class Sides(NamedTuple):
    """At each point, the lesser tail's side and its log-probability, and what follows from them.

    `pathwise` and `mean_score` have a row for each score that was asked for.
    """

    side: Array
    log_tail: Array
    log_density: Array
    pathwise: Array
    log_total: Array  # Of the kernel's integral.
    mean_score: Array


class Modes(NamedTuple):
    """What is proved of a density's shape."""

    unimodal: bool  # On the stretched support, so that one tail is enough.
    one_peak: bool  # No peak can hide between nodes, so that its total needs no second opinion.


class Batch:
    def __init__(
        self,
        density: Density,
        lean: Mapping[Formula, tuple[Formula, Formula]],
        modes: Modes,
        count: int,
        values: list[Array],
    ) -> None:
        self.density, self.lean, self.modes = density, lean, modes
        self.values, self.members = values, np.arange(count)
        self.low, self.high = density.support(*values)
        self.anchors, self.known = density.anchors(*values), dict[Formula, list[Array]]()

    def constants(self, kernel: Formula) -> list[Array]:
        if kernel not in self.known:
            self.known[kernel] = self.lean[kernel][0](*self.values)
        return self.known[kernel]

    def log_kernel(self, x: Array, members: Array = slice(None)) -> Array:
        kernel = self.density.kernel
        logs = self.lean[kernel][1](NO_SCORE, x, *pick(self.constants(kernel), members))[0]
        return np.broadcast_to(logs, x.shape)

    def probability(self, side: int, x: Array) -> Array:
        found = self.sides(x, NO_SCORE)
        return np.where(found.side == side, np.exp(found.log_tail), -np.expm1(found.log_tail))

    def quantile(self, u: Array) -> Array:
        """Newton's method on the logarithm of the lesser tail."""
        x, pending = self.rough_quantile(u), self.members
        for _ in range(6):
            found = self.sides(x[pending], NO_SCORE, pending)
            wanted = np.where(found.side < 0, np.log(u[pending]), np.log1p(-u[pending]))
            excess = found.log_tail - wanted
            x[pending] += found.side * excess * np.exp(found.log_tail - found.log_density)
            pending = pending[np.abs(excess) > 1e-6]
            if not pending.size:
                break
        x[pending] = np.nan
        return x

    def rough_quantile(self, u: Array) -> Array:
        points, x = self.slopes(self.start(), self.members), np.full(u.size, np.nan)
        for thorough in self.passes():
            tails = [self.tail(side, points, NO_SCORE, thorough, True) for side in (-1, 1)]
            logs = [sums.log_unit + np.log(sums.sums[0]) for _, sums, _ in tails]
            total = np.logaddexp(*logs)
            sound, level = self.adds_up(total, points.members), u[points.members]
            below = level < np.exp(logs[0] - total)
            for (tail, sums, origin), own, beyond in zip(
                tails, (below, ~below), (level, 1 - level), strict=True
            ):
                index = np.flatnonzero(own & sound)
                s = point_of_mass(sums.panels, beyond * np.exp(total - sums.log_unit), index)
                x[points.members[index]] = pick([origin], index)[0] + tail.of(index).place(s)
            if sound.all():
                break
            points = points.of(~sound)
        return x

    def start(self) -> Array:
        """The most likely of the anchors, and of a plain point inside the support."""
        low, high = self.low, self.high
        inner = np.where(np.isfinite(high), (low + high) / 2, low + 1)
        inner = np.where(np.isfinite(low), inner, np.minimum(high - 1, 0))
        places = [inner, *(anchor.place for anchor in self.anchors)]
        x = np.array(np.broadcast_arrays(*places, self.members)[:-1], dtype=float)
        room = np.minimum(x - low, high - x)
        logs = self.log_kernel(x) + np.where(np.isinf(room), 0, np.log(room))
        return x[np.argmax(np.where(np.isfinite(logs), logs, -np.inf), axis=0), self.members]

    def slopes(self, x: Array, members: Array) -> Slopes:
        low, high = pick([self.low, self.high], members)
        room = np.minimum(x - low, high - x)
        endless = np.isinf(room)
        step = np.where(endless, 1.0, room) / 1000
        for _ in range(4):
            left, middle, right = self.log_kernel(np.array([x - step, x, x + step]), members)
            first, second = (right - left) / 2, right + left - 2 * middle
            found = Slopes(members, x, first / step, second / step**2)
            # On the whole line nothing tells the scale, so a step may be far too long or short.
            change = first**2 + np.abs(second)
            unfit = endless & ~((change > 1e-11) & (change < 1))
            if not unfit.any():
                break
            step = np.where(unfit, step * np.fmax(np.minimum(1e-3 / change**0.5, 1e4), 1e-4), step)
        return found

    def passes(self) -> tuple[bool, ...]:
        """Whether each is thorough. A missed peak shows in a known total, or must be looked for."""
        if self.modes.unimodal:
            return (False,)
        return (True,) if self.known_total is None else (False, True)

    @cached_property
    def known_total(self) -> Array:
        """The logarithm of the kernel's integral, where a peak could otherwise be missed."""
        if self.density.normalized:
            return 0.0
        return None if self.modes.one_peak else self.density.normalizer(0, *self.values)

    def adds_up(self, log_total: Array, members: Array) -> Array:
        if self.known_total is None:
            return np.isfinite(log_total)
        return np.abs(log_total - pick([self.known_total], members)[0]) < MASS_TOLERANCE

    def tail(
        self, side: int, points: Slopes, row: int, thorough: bool, keep: bool = False
    ) -> tuple[Tail, TailSums, Array]:
        """Below or above the points. The last result is the place that its kernel counts from."""
        x, members = points.x, points.members
        ends = [self.low, self.high] if side < 0 else [self.high, self.low]
        end, other = pick(ends, members)
        at_end = (a for a in self.anchors if np.all(np.isfinite(a.place) & (a.place == ends[0])))
        anchor = next(at_end, None)
        kernel = (anchor and anchor.kernel) or self.density.kernel
        # Where a fixed end is smooth, the plain kernel's constants serve on both sides.
        plain = anchor and not anchor.speeds and np.isfinite(self.log_kernel(end + 0 * x, members))
        kernel = self.density.kernel if np.all(plain) else kernel
        lean, constants = partial(self.lean[kernel][1], row), pick(self.constants(kernel), members)
        if anchor:
            pivot, origin = (end, 0.0) if np.all(plain) else (0.0, end)
            smooth = all(np.isfinite(part).all() for part in lean(pivot + 0 * x, *constants))
            tail = Tail(lean, pivot, x - end, 0 if smooth else -1, constants)
        elif np.isfinite(other).all():
            reach = np.where(np.isinf(end), x - other, np.nan)
            tail, origin = Tail(lean, other, reach, 1, constants), 0.0
        else:
            reach = 8 * side / (np.abs(points.first) + np.sqrt(np.abs(points.second)))
            reach = np.where(np.isinf(end), reach, np.nan)
            tail, origin = Tail(lean, x - reach, reach, 1, constants), 0.0
        pull = side * np.abs(tail.reach) * points.first
        bend = -(tail.reach**2) * points.second - tail.sign * pull
        found = tail_sums(tail, -pull - tail.sign, bend, thorough, keep)
        if anchor and anchor.speeds and row != NO_SCORE:
            # That kernel's scores hold the distance from the end, and so move the point with it.
            speeds = pick(anchor.speeds if row == EVERY_SCORE else [anchor.speeds[row]], members)
            for total, speed in zip(found.sums[1:], speeds, strict=True):
                total += side * speed * np.exp(found.log_density - found.log_unit)
        return tail, found, origin

    def sides(self, x: Array, row: int, members: Array = None) -> Sides:
        points = self.slopes(x, self.members if members is None else members)
        fields: list[Array] = []

        def fill(index: Array, found: Sides) -> None:
            if not fields:
                fields.extend(np.full((*np.shape(part)[:-1], x.size), np.nan) for part in found)
            for field, part in zip(fields, found, strict=True):
                field[..., index] = part

        if self.modes.unimodal and self.density.normalized:
            low, high = pick([self.low, self.high], points.members)
            rising = points.first + 1 / (x - low) - 1 / (high - x) > 0
            for side, index in ((-1, np.flatnonzero(rising)), (1, np.flatnonzero(~rising))):
                if index.size:
                    fill(index, self.one_tail(side, points.of(index), row))
            return Sides(*fields)
        pending = np.arange(x.size)
        for thorough in self.passes():
            found = self.both_tails(points.of(pending), row, thorough)
            sound = self.adds_up(found.log_total, points.members[pending])
            fill(pending[sound], Sides(*(field[..., sound] for field in found)))
            pending = pending[~sound]
            if not pending.size:
                break
        return Sides(*fields)

    def one_tail(self, side: int, points: Slopes, row: int) -> Sides:
        log_unit, log_density, sums, _ = self.tail(side, points, row, False)[1]
        mass, flux = sums[0], sums[1:]
        # If nearly all the mass lies on this side, the other one's would be lost in its error.
        log_unit[~(log_unit + np.log(mass) < -0.01)] = np.nan
        pathwise = side * flux * np.exp(log_unit - log_density)
        return Sides(side, log_unit + np.log(mass), log_density, pathwise, 0.0, 0.0)

    def both_tails(self, points: Slopes, row: int, thorough: bool) -> Sides:
        tails = [self.tail(side, points, row, thorough)[1] for side in (-1, 1)]
        logs = [tail.log_unit + np.log(tail.sums[0]) for tail in tails]
        total, lower = np.logaddexp(*logs), logs[0] < logs[1]
        mean = sum(tail.sums[1:] * np.exp(tail.log_unit - total) for tail in tails)
        log_unit, log_density, sums = (np.where(lower, tails[0][k], tails[1][k]) for k in range(3))
        side = np.where(lower, -1, 1)
        flux = sums[1:] if self.density.normalized else sums[1:] - mean * sums[0]
        pathwise = side * flux * np.exp(log_unit - log_density)
        return Sides(side, np.minimum(*logs) - total, log_density - total, pathwise, total, mean)
