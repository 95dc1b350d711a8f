"""A law with atoms, from the atoms and the law without them."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, repair


class SpreadLaw(NamedTuple):
    """The law without its atoms."""

    support: Formula
    logpdf: Formula
    cdf: Formula
    sf: Formula
    quantile: Formula
    sample: Formula
    log_odds: Formula | None = None  # By quadrature, for where a tail underflows.


def share_of_log_sum(term: Array, total: Array) -> Array:
    return np.exp(term - total)


class WithAtoms:
    """`atoms(*values)` lists places and masses. Atoms may coincide at some parameter values.

    `log_shares(*values)` lists the logarithms of the masses, and last that of the spread's weight.
    """

    def __init__(
        self, atoms: Formula, log_shares: Formula, spread: SpreadLaw | None = None
    ) -> None:
        self.atoms, self.log_shares, self.spread = atoms, log_shares, spread

    def places(self, values: Values) -> list[Array]:
        return [place for place, _ in self.atoms(*values)]

    def on_atoms(self, x: Array, *values: Array) -> Array:
        """x, or the atom that it is in single precision."""
        found, places = x, self.places(values)
        for place in places:
            found = np.where(x == np.float32(place), place, found)
        return np.where(reduce(np.logical_or, (x == place for place in places)), x, found)

    def shares(self, values: Values) -> list[Array]:
        """The masses, and last the spread's weight. A small one may have cancelled as written."""
        masses = [mass for _, mass in self.atoms(*values)]
        shares = [*masses, 1 - sum(masses)] if self.spread else masses
        if not all(np.all(share > 1e-3) for share in shares):
            pairs = zip(shares, self.log_shares(*values), strict=False)
            shares = [np.where(share > 1e-3, share, np.exp(log)) for share, log in pairs]
        return shares if self.spread else [*shares, 0.0]

    def within(self, formula: Formula | None, x: Array, values: Values, ends: Values) -> Array:
        """`formula` on the support of the spread, and the two `ends` on either side of it."""
        if self.spread is None or formula is None:
            return ends[0] + 0.0 * np.sign(x)
        low, high = self.spread.support(*values)
        outside = np.where(x <= low, ends[0], ends[1]) + np.zeros(np.broadcast(x, *values).shape)
        return repair(outside, (x > low) & (x < high), formula, x, *values)

    def support(self, *values: Array) -> tuple[Array, Array]:
        places = self.places(values)
        places += self.spread.support(*values) if self.spread else []
        return reduce(np.minimum, places), reduce(np.maximum, places)

    def pmf(self, x: Array, *values: Array) -> Array:
        atoms = zip(self.places(values), self.shares(values), strict=False)
        return sum(np.where(x == place, mass, 0.0) for place, mass in atoms)

    def log_masses_at(self, x: Array, values: Values) -> list[Array]:
        atoms = zip(self.places(values), self.log_shares(*values), strict=False)
        return [np.where(x == place, log, -np.inf) for place, log in atoms]

    def logpmf(self, x: Array, *values: Array) -> Array:
        """Near 0 it takes its digits from all that is not at x."""
        *logs, log_weight = self.log_shares(*values)
        atoms = list(zip(self.places(values), logs, strict=True))
        here = reduce(np.logaddexp, (np.where(x == place, log, -np.inf) for place, log in atoms))
        others = sum(np.where(x == place, 0.0, np.exp(log)) for place, log in atoms)
        near_one = np.log1p(-np.minimum(others + np.exp(log_weight), 1))
        return np.where(here > -0.5, near_one, here) + np.zeros(np.broadcast(x, *values).shape)

    def logpdf(self, x: Array, *values: Array) -> Array:
        inner = self.within(self.spread and self.spread.logpdf, x, values, (-np.inf, -np.inf))
        return inner + self.log_shares(*values)[-1]

    def spread_tails(self, x: Array, values: Values) -> tuple[Array, Array]:
        if self.spread is None:
            return 0.0, 1.0
        below = self.within(self.spread.cdf, x, values, (0.0, 1.0))
        return below, self.within(self.spread.sf, x, values, (1.0, 0.0))

    def spread_log_tails(self, x: Array, values: Values) -> tuple[Array, Array]:
        below, above = self.spread_tails(x, values)
        if self.spread is None or self.spread.log_odds is None:
            return np.log(below), np.log(above)
        low, high = self.spread.support(*values)
        lost = (np.minimum(below, above) < 1e-290) & (x > low) & (x < high)
        odds = repair(np.log(below) - np.log(above), lost, self.spread.log_odds, x, *values)
        return -np.logaddexp(0, -odds), -np.logaddexp(0, odds)

    def cdf(self, x: Array, *values: Array) -> Array:
        *masses, weight = self.shares(values)
        atoms = zip(self.places(values), masses, strict=True)
        steps = sum(np.where(place <= x, mass, 0.0) for place, mass in atoms)
        return steps + weight * self.spread_tails(x, values)[0]

    def sf(self, x: Array, *values: Array) -> Array:
        *masses, weight = self.shares(values)
        atoms = zip(self.places(values), masses, strict=True)
        steps = sum(np.where(place > x, mass, 0.0) for place, mass in atoms)
        return steps + weight * self.spread_tails(x, values)[1]

    def quantile(self, u: Array, *values: Array) -> Array:
        *masses, weight = self.shares(values)
        passed: Array = 0.0
        first_atom = np.full(np.broadcast(u, *values).shape, np.inf)
        for place, mass in zip(self.places(values), masses, strict=True):
            # The slack keeps quantile(cdf(x)) at an atom despite rounding.
            reached = self.cdf(np.asarray(place, dtype=float), *values) >= u * (1 - 1e-14)
            first_atom = np.where(reached, np.minimum(first_atom, place), first_atom)
            passed = passed + np.where(reached, 0.0, mass)
        if self.spread is None:
            return np.minimum(first_atom, self.support(*values)[1])
        level = (u - passed) / weight
        before = level < self.spread_tails(first_atom, values)[0]
        return repair(first_atom, before, self.spread.quantile, level, *values)

    def sample(self, rng: np.random.Generator, size: Array, *values: Array) -> Array:
        places, u = self.places(values), rng.random(size)
        x = self.spread.sample(rng, size, *values) if self.spread else places[-1]
        for place, mass in zip(places, self.shares(values), strict=False):
            x, u = np.where((u >= 0) & (u < mass), place, x), u - mass
        return x + np.zeros(size)
