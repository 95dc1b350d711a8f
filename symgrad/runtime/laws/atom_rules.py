"""The derivatives of a law with atoms. They are ratios of masses, taken in logarithms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, repair
from symgrad.runtime.laws.atoms import WithAtoms


def certain_side(inside: Array) -> tuple[Array, Array]:
    """The log-probabilities of an event and of its opposite, for a share on one side of it."""
    return np.where(inside, 0.0, -np.inf), np.where(inside, -np.inf, 0.0)


def times_exp(factor: Array, log: Array) -> Array:
    """factor * exp(log), which is 0 if either part is, whatever the other."""
    product = np.where(
        log < 700, factor * np.exp(log), np.sign(factor) * np.exp(np.log(np.abs(factor)) + log)
    )
    return np.where((factor == 0) | (log == -np.inf), 0.0, product)


class AtomRules(NamedTuple):
    """The derivatives in one parameter. The last four are those of the law without its atoms."""

    law: WithAtoms
    changes: Formula  # Each atom's speed, and the derivative of its mass.
    share_scores: Formula  # The derivatives of the law's `log_shares`. None for a constant one.
    inner_score: Formula | None = None
    inner_pathwise: Formula | None = None
    inner_flow: Formula | None = None
    inner_edges: Formula | None = None

    def gain(self, sides: Sequence[tuple[Array, Array]], log_unit: Array, values: Values) -> Array:
        """How fast an event gains probability as the shares change, in units of exp(log_unit).

        `sides` has, given each share, the log-probabilities of the event and of its opposite. The
        largest share gains what the others lose. Its own score is not used, since it may underflow.
        """
        rates = [rate for _, rate in self.changes(*values)]
        columns = (self.law.log_shares(*values), self.share_scores(*values), [*rates, -sum(rates)])
        rows = [row for row in zip(*columns, sides, strict=True) if row[1] is not None]
        largest: Array = -1
        top: Array = -np.inf
        top_in = top_out = top
        for index, (log, _, _, (log_in, log_out)) in enumerate(rows):
            new = log >= top
            largest, top = np.where(new, index, largest), np.where(new, log, top)
            top_in, top_out = np.where(new, log_in, top_in), np.where(new, log_out, top_out)
        total: Array = 0.0
        for index, (log, score, rate, (log_in, log_out)) in enumerate(rows):
            empty = log == -np.inf  # It has no score, yet it may be about to fill.
            factor, size = np.where(empty, rate, score), np.where(empty, 0.0, log) - log_unit
            net = times_exp(factor, size + log_in + top_out)
            net = net - times_exp(factor, size + log_out + top_in)
            total = total + np.where(largest == index, 0.0, net)
        return total

    def smooth_score(self, x: Array, *values: Array) -> Array:
        inner = self.law.within(self.inner_score, x, values, (0, 0))
        if self.inner_score is None:
            return inner
        *atoms, log_weight = self.law.log_shares(*values)
        return inner + self.gain(
            [certain_side(False)] * len(atoms) + [certain_side(True)], log_weight, values
        )

    def at_atoms(self, value: Array, elsewhere: Formula, x: Array, values: Values) -> Array:
        absent = self.law.logpmf(x, *values) == -np.inf
        return repair(value + np.zeros(absent.shape), absent, elsewhere, x, *values)

    def score(self, x: Array, *values: Array) -> Array:
        sides = [certain_side(x == place) for place in self.law.places(values)] + [
            certain_side(False)
        ]
        own = self.gain(sides, self.law.logpmf(x, *values), values)
        return self.at_atoms(own, self.smooth_score, x, values)

    def pathwise(self, x: Array, *values: Array) -> Array:
        """At atoms that coincide, the mean of their speeds by mass."""
        rows = zip(self.law.log_masses_at(x, values), self.changes(*values), strict=True)
        log_total = self.law.logpmf(x, *values)
        own = sum(times_exp(speed, log - log_total) for log, (speed, _) in rows)
        return self.at_atoms(own, self.smooth_pathwise, x, values)

    def smooth_pathwise(self, x: Array, *values: Array) -> Array:
        inner = self.law.within(self.inner_pathwise, x, values, (0, 0))
        if all(score is None for score in self.share_scores(*values)):
            return inner
        log_density = self.law.logpdf(x, *values)
        return inner - np.where(log_density == -np.inf, 0.0, self.exchange(x, values, log_density))

    def exchange(self, x: Array, values: Values, log_unit: Array = 0.0) -> Array:
        """The part of the CDF's derivative that is due to the shares."""
        sides = [certain_side(place <= x) for place in self.law.places(values)]
        return self.gain([*sides, self.law.spread_log_tails(x, values)], log_unit, values)

    def flow(self, x: Array, *values: Array) -> Array:
        inner = self.law.within(self.inner_flow, x, values, (0, 0))
        return self.law.shares(values)[-1] * inner + self.exchange(x, values)

    def edges(self, *values: Array) -> list[tuple[Array, Array]]:
        inner = self.inner_edges(*values) if self.inner_edges else []
        return [(place, mass * self.law.shares(values)[-1]) for place, mass in inner]

    def jumps(self, *values: Array) -> list[tuple[Array, Array]]:
        """Every point mass in the derivative of the law."""
        places = self.law.places(values)
        alone = [[certain_side(j == k) for j in range(len(places) + 1)] for k in range(len(places))]
        rates = [self.gain(sides, 0.0, values) for sides in alone]
        return [*zip(places, rates, strict=True), *self.edges(*values)]
