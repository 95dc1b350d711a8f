"""Laws of one scalar, and the ways to combine them. Any argument may differ by sample.

Probabilities come in pairs, that below and that above, so that both tails keep their digits.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy import special

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.noise import Levels
from symgrad.checking.as_written.obstacles import BeyondReference, OutsideDomain
from symgrad.checking.as_written.search import first_where

_FURTHEST_ODDS = 700.0


class ReferenceLaw:
    """A subclass gives `tails` or `quantile`, and the other is found by bisection."""

    least_mass = 1e-290  # Below this, the differences of its tails have no digits.

    def tails(self, x: Number) -> tuple[Number, Number]:
        """P(X <= x) and P(X > x)."""

        def beyond(odds: Number) -> Number:
            return self.quantile(special.expit(odds), special.expit(-odds)) > x

        odds = first_where(beyond, -_FURTHEST_ODDS, _FURTHEST_ODDS)
        odds = np.where(np.abs(odds) == _FURTHEST_ODDS, odds * np.inf, odds)
        return special.expit(odds), special.expit(-odds)

    def quantile(self, below: Number, above: Number) -> Number:
        def reached(x: Number) -> Number:
            cdf, sf = self.tails(x)
            return np.where(below < 0.5, cdf >= below, sf <= above)

        return first_where(reached, -np.inf, np.inf)

    def draw(self, levels: Levels) -> Number:
        u = levels()
        return self.quantile(u, 1 - u)

    def between(self, low: Number, high: Number) -> "ReferenceLaw":
        return TruncatedLaw(self, low, high)


class Point(ReferenceLaw):
    def __init__(self, place: Number) -> None:
        self.place = place

    def tails(self, x: Number) -> tuple[Number, Number]:
        return 1.0 * (x >= self.place), 1.0 * (x < self.place)

    def quantile(self, below: Number, above: Number) -> Number:
        return self.place + 0 * below


class TruncatedLaw(ReferenceLaw):
    """Both bounds are included."""

    def __init__(self, law: ReferenceLaw, low: Number, high: Number) -> None:
        if np.any(low > high):
            raise OutsideDomain("the bounds of a truncation are in the wrong order")
        self.law, self.low, self.high = law, low, high
        self.start, self.stop = law.tails(np.nextafter(low, -np.inf)), law.tails(high)
        self.mass = _mass_between(self.start, self.stop)
        if np.any(self.mass < law.least_mass):
            raise BeyondReference("a truncation leaves too little probability for it to draw from")
        self.least_mass = max(1e-9, float(np.max(law.least_mass / self.mass)))

    def tails(self, x: Number) -> tuple[Number, Number]:
        here = self.law.tails(x)
        masses = _mass_between(self.start, here), _mass_between(here, self.stop)
        return np.clip(masses[0] / self.mass, 0, 1), np.clip(masses[1] / self.mass, 0, 1)

    def quantile(self, below: Number, above: Number) -> Number:
        x = self.law.quantile(self.start[0] + below * self.mass, self.stop[1] + above * self.mass)
        return np.clip(x, self.low, self.high)

    def between(self, low: Number, high: Number) -> ReferenceLaw:
        return self.law.between(np.maximum(low, self.low), np.minimum(high, self.high))


def _mass_between(left: tuple[Number, Number], right: tuple[Number, Number]) -> Number:
    return np.where(left[0] < 0.5, right[0] - left[0], left[1] - right[1])


class MixtureLaw(ReferenceLaw):
    """The weights are normalised, which gives a change in one of them alone its meaning."""

    def __init__(self, weights: Sequence[Number], laws: Sequence[ReferenceLaw]) -> None:
        if any(np.any(weight < -1e-12) for weight in weights):
            raise OutsideDomain("a weight of a mixture is negative")
        self.weights, self.laws = [weight / sum(weights) for weight in weights], laws
        self.least_mass = max(law.least_mass for law in laws)

    def tails(self, x: Number) -> tuple[Number, Number]:
        parts = [(w, *law.tails(x)) for w, law in zip(self.weights, self.laws, strict=True)]
        return sum(w * cdf for w, cdf, _ in parts), sum(w * sf for w, _, sf in parts)

    def draw(self, levels: Levels) -> Number:
        u = levels()
        x = self.laws[0].draw(levels)
        for passed, law in zip(accumulate(self.weights), self.laws[1:], strict=False):
            x = np.where(u > passed, law.draw(levels), x)
        return x


class TransformedLaw(ReferenceLaw):
    def __init__(self, law: ReferenceLaw, function: Callable[[Number], Number]) -> None:
        self.law, self.function, self.least_mass = law, function, law.least_mass

    def draw(self, levels: Levels) -> Number:
        return ar.plain(self.function(self.law.draw(levels)))

    def image(self, below: Number, above: Number) -> Number:
        return ar.plain(self.function(self.law.quantile(below, above)))

    @cached_property
    def rising(self) -> Number:
        odds = np.linspace(-20, 20, 41)
        images = np.array([self.image(special.expit(z), special.expit(-z)) for z in odds])
        rises, falls = ((sign * np.diff(images, axis=0) > 0).any(axis=0) for sign in (1, -1))
        if np.any(rises & falls):
            raise BeyondReference("it cannot truncate a transform that is not monotone")
        return ~falls

    def quantile(self, below: Number, above: Number) -> Number:
        return self.image(np.where(self.rising, below, above), np.where(self.rising, above, below))
