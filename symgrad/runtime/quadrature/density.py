"""The numerical route for a continuous family: everything from its log-density and scores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import TRUSTED_ERROR, Array, Formula, Values, are_scalars, flatten, pick
from symgrad.runtime.doubts import warn_inaccurate
from symgrad.runtime.quadrature.adaptive import (
    Integrals,
    add_integrals,
    integrate_gaps,
    no_integrals,
)
from symgrad.runtime.tables.cache import TableCache

SWEEP_POINTS = 2048


class Anchor(NamedTuple):
    """A place where the density may end, jump, kink or peak.

    `kernel(gap, *values)` is the log-density at `place + gap` and its derivatives at a fixed gap.
    Moving with the anchor accounts for the atoms that its `speeds` would otherwise add.
    """

    place: Array
    kernel: Formula | None = None
    speeds: Sequence[Array] = ()


class TailIntegrals(NamedTuple):
    """Results at each point. The derivatives have a row for each parameter."""

    log_cdf: Array
    log_sf: Array
    cdf_derivative: Array
    pathwise: Array
    cdf_error: Array
    pathwise_error: Array


class Density:
    def __init__(
        self,
        kernel: Formula,
        support: Formula,
        anchors: Callable[..., list[Anchor]],
        normalized: bool,
    ) -> None:
        self.kernel, self.support, self.anchors = kernel, support, anchors
        self.normalized = normalized
        self.normalizers = TableCache(self.find_normalizer)

    def cdf(self, x: Array, *values: Array) -> Array:
        return self.probability(0, x, values)

    def sf(self, x: Array, *values: Array) -> Array:
        return self.probability(1, x, values)

    def probability(self, side: int, x: Array, values: Values) -> Array:
        sweep = self.sweep(x, values)
        probability = np.exp(sweep[side])
        # The larger probability is one minus the smaller, whose error it shares.
        smaller = np.exp(np.minimum(sweep.log_cdf, sweep.log_sf))
        report_error("the distribution function", sweep.cdf_error * smaller / probability)
        return probability

    def log_odds(self, x: Array, *values: Array) -> Array:
        sweep = self.sweep(x, values)
        return sweep.log_cdf - sweep.log_sf

    def cdf_derivative(self, row: int, x: Array, *values: Array) -> Array:
        return self.sweep(x, values).cdf_derivative[row]

    def pathwise(self, row: int, x: Array, *values: Array) -> Array:
        sweep = self.sweep(x, values)
        report_error("the pathwise derivative", sweep.pathwise_error[row])
        value = sweep.pathwise[row]
        for anchor in self.anchors(*values):  # An end of the support moves at its own speed.
            at_end = np.isinf(sweep.log_cdf - sweep.log_sf) & (x == anchor.place)
            value = np.where(at_end, anchor.speeds[row] if anchor.speeds else 0.0, value)
        return value

    def normalizer(self, row: int, *values: Array) -> Array:
        """The log of the kernel's integral in row 0, and its derivatives in the next rows."""
        known = self.normalizers.read(lambda rows, zeros: rows[row] + zeros, 0.0, values)
        return self.find_normalizer(*values)[row] if known is None else known

    def find_normalizer(self, *values: Array) -> Array:
        shape, origin, flat = flatten(0.0, [np.asarray(value, dtype=float) for value in values])
        blocks = []
        for start in range(0, origin.size, SWEEP_POINTS):
            block = slice(start, start + SWEEP_POINTS)
            ends = np.full(origin[block].size, np.inf)
            whole = self.cells(-ends, ends, pick(flat, block))
            report_error("the density's integral", whole.error[0] / whole.signed[0])
            rows = whole.signed / whole.signed[0]
            rows[0] = whole.scale + np.log(whole.signed[0])
            blocks.append(rows)
        return np.concatenate(blocks, axis=1).reshape(-1, *shape)

    def sweep(self, x: Array, values: Values) -> TailIntegrals:
        """Integrate from both ends up to each x. Points that share parameters share the work."""
        shape, x, values = flatten(x, [np.asarray(value, dtype=float) for value in values])
        shared = are_scalars(values)
        back: Array = slice(None)
        if shared:
            x, back = np.unique(x, return_inverse=True)
        blocks = []
        for start in range(0, max(x.size, 1), SWEEP_POINTS):
            block = slice(start, start + SWEEP_POINTS)
            points = x[None, block] if shared else x[block, None]
            blocks.append(self.sweep_rows(points, pick(values, block)))
        fields = (np.concatenate(field, axis=-1)[..., back] for field in zip(*blocks, strict=True))
        return TailIntegrals(*(field.reshape(field.shape[:-1] + shape) for field in fields))

    def sweep_rows(self, points: Array, values: Values) -> TailIntegrals:
        """`points` has a sorted row for each set of parameter values."""
        columns = pick(values, np.s_[:, None])
        low, high = self.support(*columns)
        for anchor in self.anchors(*columns):
            if anchor.speeds:  # A cell that ends on an anchor would move with it.
                inner = (points == anchor.place) & (points > low) & (points < high)
                points = np.where(inner, np.nextafter(points, np.inf), points)
        ends = np.full((len(points), 1), np.inf)
        edges = np.hstack([-ends, np.where(np.isnan(points), np.inf, points), ends])
        row = np.repeat(np.arange(len(points)), points.shape[1] + 1)
        cells = self.cells(edges[:, :-1].ravel(), edges[:, 1:].ravel(), pick(values, row))
        scale, signed, absolute, error = (
            part.reshape(*part.shape[:-1], len(points), -1) for part in cells
        )
        peak = scale.max(axis=1, keepdims=True)
        whole = (signed * np.exp(scale - peak)).sum(axis=-1, keepdims=True)
        if self.normalized:
            check_total_mass(np.exp(peak) * whole[0])
            mean_score = np.zeros_like(whole[1:])
        else:
            mean_score = whole[1:] / whole[0]
        flux = signed[1:] - mean_score * signed[0]
        spread = absolute[1:] + np.abs(mean_score) * signed[0]
        log_density = self.kernel(points, *columns)[0] - peak

        def from_both_ends(amounts: Array, unit: Array) -> Array:
            logs = np.log(np.maximum(amounts, 0)) + (scale - peak)
            below = np.logaddexp.accumulate(logs, axis=-1)[..., :-1]
            above = np.logaddexp.accumulate(logs[..., ::-1], axis=-1)[..., -2::-1]
            return np.array([below, above]) - unit

        log_mass = from_both_ends(signed[0], 0.0)
        log_total = np.logaddexp(*log_mass)
        cdf_error = np.exp(from_both_ends(error[0], log_mass))
        gain, loss, size, doubt = (from_both_ends(p, 0.0) for p in (flux, -flux, spread, error[1:]))
        # The side with less to add up has less to cancel.
        from_below = size[0] < size[1]
        rise, fall = np.where(from_below, gain[0], loss[1]), np.where(from_below, loss[0], gain[1])
        pathwise = np.exp(fall - log_density) - np.exp(rise - log_density)
        fields: Values = (
            *(log_mass - log_total),
            np.exp(rise - log_total) - np.exp(fall - log_total),
            np.where(np.isinf(log_density), 0.0, pathwise),
            np.where(log_mass[0] < log_mass[1], *cdf_error),
            np.exp(np.where(from_below, *(doubt - size))),
        )
        missing = np.where(np.isnan(points), np.nan, 0.0)
        return TailIntegrals(*((f + missing).reshape(*f.shape[:-2], points.size) for f in fields))

    def cells(self, left: Array, right: Array, values: Values) -> Integrals:
        """The mass of each interval (left, right], and its derivative in each parameter."""
        total = no_integrals(len(self.kernel(np.zeros(1), *pick(values, slice(1)))), left.size)
        anchors = self.anchors(*values)
        zones = anchor_zones([anchor.place for anchor in anchors], *self.support(*values))
        for number, (anchor, reach) in enumerate(zip(anchors, zones, strict=True)):
            for side, limit, (inner, outer) in zip(
                (-1, 1), reach, ((right, left), (left, right)), strict=True
            ):
                near = np.maximum(side * (inner - anchor.place), 0.0)
                far = np.minimum(side * (outer - anchor.place), limit)
                index = np.flatnonzero(near < far)
                if index.size:
                    parts = self.zone(number, side, near[index], far[index], pick(values, index))
                    add_integrals(total, index, parts)
        return total

    def zone(self, number: int, side: int, near: Array, far: Array, values: Values) -> Integrals:
        anchor = self.anchors(*values)[number]
        kernel = partial(self.kernel_near, anchor.kernel, side)
        parts = integrate_gaps(kernel, near, far, [anchor.place, *values])
        # The interval's own ends stand still while the anchor moves.
        for gap, sign in ((near, side), (far, -side)) if anchor.speeds else ():
            density = np.exp(kernel(gap, anchor.place, *values)[0] - parts.scale)
            density = np.where((gap > 0) & np.isfinite(gap) & np.isfinite(density), density, 0.0)
            for row, speed in enumerate(anchor.speeds, start=1):
                parts.signed[row] += sign * speed * density
                parts.absolute[row] += np.abs(speed) * density
        return parts

    def kernel_near(
        self, own: Formula | None, side: int, gap: Array, place: Array, *values: Array
    ) -> Array:
        return own(side * gap, *values) if own else self.kernel(place + side * gap, *values)


def anchor_zones(places: Values, low: Array, high: Array) -> list[tuple[Array, Array]]:
    """How far each anchor serves, downwards and upwards: half-way to the next, or to the end."""
    active: list[Array] = []
    for place in places:
        serves = (place >= low) & (place <= high) & np.isfinite(place)
        for earlier in active:
            serves = serves & (place != earlier)
        active.append(np.where(serves, place, np.nan))
    zones = []
    for place in active:
        down, up = place - low, high - place
        for other in active:
            down = np.where(other < place, np.minimum(down, (place - other) / 2), down)
            up = np.where(other > place, np.minimum(up, (other - place) / 2), up)
        zones.append((down, up))
    return zones


def report_error(quantity: str, relative_error: Array) -> None:
    worst = np.max(np.where(np.isfinite(relative_error), relative_error, 0.0), initial=0.0)
    if worst > TRUSTED_ERROR:
        warn_inaccurate(f"{quantity} is accurate to only about {min(worst, 1):.0e} here")


def check_total_mass(mass: Array) -> None:
    wrong = ~(np.abs(mass - 1) < 10 * TRUSTED_ERROR)
    if np.any(wrong):
        raise ValueError(
            f"the total probability comes out as {np.asarray(mass)[wrong].flat[0]:.8g}, not 1: "
            "these parameter values are outside the range where the declaration can be evaluated"
        )
