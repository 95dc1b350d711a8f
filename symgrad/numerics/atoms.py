"""A law with atoms, and its derivatives, from the atoms and the law without them."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from symgrad.numerics.base import Array, Formula, Values, repair


class SpreadLaw(NamedTuple):
    """The law without its atoms."""

    support: Formula
    logpdf: Formula
    cdf: Formula
    sf: Formula
    quantile: Formula
    sample: Formula


class WithAtoms:
    """`atoms(*values)` lists places and masses. Atoms may coincide at some parameter values."""

    def __init__(self, atoms: Formula, spread: SpreadLaw | None = None) -> None:
        self.atoms, self.spread = atoms, spread

    def weight(self, values: Values) -> Array:
        left = 1 - sum(mass for _, mass in self.atoms(*values))
        return np.maximum(left, 0.0) if self.spread else 0 * left

    def within(self, formula: Formula | None, x: Array, values: Values, ends: Values) -> Array:
        """`formula` on the support of the spread, and the two `ends` on either side of it."""
        if self.spread is None or formula is None:
            return ends[0] + 0.0 * np.sign(x)
        low, high = self.spread.support(*values)
        outside = np.where(x <= low, ends[0], ends[1]) + np.zeros(np.broadcast(x, *values).shape)
        return repair(outside, (x > low) & (x < high), formula, x, *values)

    def support(self, *values: Array) -> tuple[Array, Array]:
        places = [place for place, _ in self.atoms(*values)]
        places += self.spread.support(*values) if self.spread else []
        return reduce(np.minimum, places), reduce(np.maximum, places)

    def pmf(self, x: Array, *values: Array) -> Array:
        return sum(np.where(x == place, mass, 0.0) for place, mass in self.atoms(*values))

    def logpdf(self, x: Array, *values: Array) -> Array:
        inner = self.within(self.spread and self.spread.logpdf, x, values, (-np.inf, -np.inf))
        return inner + np.log(self.weight(values))

    def spread_tails(self, x: Array, values: Values) -> tuple[Array, Array]:
        if self.spread is None:
            return 0.0, 1.0
        below = self.within(self.spread.cdf, x, values, (0.0, 1.0))
        return below, self.within(self.spread.sf, x, values, (1.0, 0.0))

    def cdf(self, x: Array, *values: Array) -> Array:
        steps = sum(np.where(place <= x, mass, 0.0) for place, mass in self.atoms(*values))
        return steps + self.weight(values) * self.spread_tails(x, values)[0]

    def sf(self, x: Array, *values: Array) -> Array:
        steps = sum(np.where(place > x, mass, 0.0) for place, mass in self.atoms(*values))
        return steps + self.weight(values) * self.spread_tails(x, values)[1]

    def quantile(self, u: Array, *values: Array) -> Array:
        passed: Array = 0.0
        first_atom = np.full(np.broadcast(u, *values).shape, np.inf)
        for place, mass in self.atoms(*values):
            # The slack keeps quantile(cdf(x)) at an atom despite rounding.
            reached = self.cdf(np.asarray(place, dtype=float), *values) >= u * (1 - 1e-14)
            first_atom = np.where(reached, np.minimum(first_atom, place), first_atom)
            passed = passed + np.where(reached, 0.0, mass)
        if self.spread is None:
            return np.minimum(first_atom, self.support(*values)[1])
        level = (u - passed) / self.weight(values)
        before = level < self.spread_tails(first_atom, values)[0]
        return repair(first_atom, before, self.spread.quantile, level, *values)

    def sample(self, rng: np.random.Generator, size: Array, *values: Array) -> Array:
        atoms, u = self.atoms(*values), rng.random(size)
        x = self.spread.sample(rng, size, *values) if self.spread else atoms[-1][0]
        for place, mass in atoms:
            x, u = np.where((u >= 0) & (u < mass), place, x), u - mass
        return x + np.zeros(size)


class AtomRules(NamedTuple):
    """The derivatives in one parameter. The last four are those of the law without its atoms."""

    law: WithAtoms
    changes: Formula  # Each atom's speed, and the derivative of its mass.
    inner_score: Formula | None = None
    inner_pathwise: Formula | None = None
    inner_flow: Formula | None = None
    inner_edges: Formula | None = None

    def rows(self, values: Values) -> Sequence[tuple[Array, ...]]:
        pairs = zip(self.law.atoms(*values), self.changes(*values), strict=True)
        return [(*atom, *change) for atom, change in pairs]

    def smooth_score(self, x: Array, *values: Array) -> Array:
        own = -sum(rate for *_, rate in self.rows(values)) / self.law.weight(values)
        return self.law.within(self.inner_score, x, values, (0, 0)) + (
            own if self.inner_score else 0
        )

    def at_atoms(self, amounts: Values, elsewhere: Formula, x: Array, values: Values) -> Array:
        """At an atom, the sum of its `amounts` over its mass."""
        rows = zip(self.law.atoms(*values), amounts, strict=True)
        mass = self.law.pmf(x, *values) + np.zeros(np.broadcast(x, *values).shape)
        total = sum(np.where(x == place, amount, 0.0) for (place, _), amount in rows)
        return repair(total / mass, mass == 0, elsewhere, x, *values)

    def score(self, x: Array, *values: Array) -> Array:
        return self.at_atoms([rate for *_, rate in self.rows(values)], self.smooth_score, x, values)

    def pathwise(self, x: Array, *values: Array) -> Array:
        momenta = [mass * speed for _, mass, speed, _ in self.rows(values)]
        return self.at_atoms(momenta, self.smooth_pathwise, x, values)

    def smooth_pathwise(self, x: Array, *values: Array) -> Array:
        inner = self.law.within(self.inner_pathwise, x, values, (0, 0))
        if not any(np.any(rate) for *_, rate in self.rows(values)):
            return inner
        exchange, log_density = self.exchange(x, values), self.law.logpdf(x, *values)
        carried = np.sign(exchange) * np.exp(np.log(np.abs(exchange)) - log_density)
        return inner - np.where(log_density == -np.inf, 0.0, carried)

    def exchange(self, x: Array, values: Values) -> Array:
        below, above = self.law.spread_tails(x, values)
        rows = self.rows(values)
        return sum(rate * np.where(place <= x, above, -below) for place, _, _, rate in rows)

    def flow(self, x: Array, *values: Array) -> Array:
        inner = self.law.within(self.inner_flow, x, values, (0, 0))
        return self.law.weight(values) * inner + self.exchange(x, values)

    def edges(self, *values: Array) -> list[tuple[Array, Array]]:
        inner = self.inner_edges(*values) if self.inner_edges else []
        return [(place, mass * self.law.weight(values)) for place, mass in inner]

    def jumps(self, *values: Array) -> list[tuple[Array, Array]]:
        """Every point mass in the derivative of the law."""
        return [*((place, rate) for place, _, _, rate in self.rows(values)), *self.edges(*values)]
