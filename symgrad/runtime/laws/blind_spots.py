"""Estimators that are exact, and yet miss the gradient in any sample of practical size.

The gradient of E[h(X)] is minus the integral of dF/dtheta against h. That shows where it sits.
"""

from collections.abc import Sequence

import numpy as np

from symgrad.runtime.base import Array, Formula, Values
from symgrad.runtime.laws.law import Law
from symgrad.runtime.laws.payoffs import payoff_at

RARE_DRAWS = 10


class BlindSpots:
    """`pilot` is a sample of the law at `values`, and `tails` has its cdf and sf."""

    def __init__(
        self, law: Law, tails: Sequence[Formula], values: Values, h: Formula, pilot: Array
    ) -> None:
        self.law, self.tails, self.values = law, tails, values
        x = np.sort(pilot[np.isfinite(pilot)])
        x = x if x.size > 1 else np.zeros(2)
        widest = np.argmax(np.diff(x)[x.size // 256 : x.size - 1 - x.size // 256]) + x.size // 256
        steps = (x[x.size * 15 // 16] - x[x.size // 16] or 1.0) * 2.0 ** np.arange(-4, 10, 0.5)
        valley = np.linspace(x[widest], x[widest + 1], 33)
        grid = np.concatenate(
            [x[:: x.size // 32 or 1], x[-1:], valley, x[0] - steps, x[-1] + steps]
        )
        grid = np.clip(np.floor(grid) if law.discrete else grid, *law.support(*values))
        self.grid, self.median = np.unique(grid), x[x.size // 2]
        heights = payoff_at(h, self.grid) + np.zeros(self.grid.size)
        self.rises = np.nan_to_num(np.abs(np.diff(heights)), posinf=0)
        self.levels = self.signed_tails(values)

    def signed_tails(self, values: Values) -> Array:
        """The CDF up to the median, and the CDF minus 1 above it, where that keeps its digits."""
        lower = self.grid < self.median
        below = self.law.cumulative(self.tails[0], self.grid[lower], values)
        above = self.law.cumulative(self.tails[1], self.grid[~lower], values, below=1.0)
        return np.concatenate([below, -above])

    def flow(self, index: int) -> Array:
        """The size of dF/dtheta on the grid, by a difference."""
        bound, value = self.law.bounds(*self.values)[index], self.values[index]
        step = 1e-5 * (abs(value) or 1.0) * (1 if bound.high - value > value - bound.low else -1)
        for _ in range(4):
            moved = [*self.values[:index], value + step, *self.values[index + 1 :]]
            change = np.abs(self.signed_tails(moved) - self.levels)
            if change.max() < 1e-3:
                break
            step /= 100
        return change / abs(step)

    def missed(self, index: int, method: str, samples: int) -> tuple[float, float]:
        """About how much of the gradient lies where draws are too rare, and its whole size."""
        try:
            flow = self.flow(index)
        except ValueError:  # The step left the domain.
            return 0.0, 0.0
        single = (np.diff(self.grid) == 1) & self.law.discrete
        carried = np.nan_to_num(
            np.where(single, flow[:-1], np.minimum(flow[:-1], flow[1:])) * self.rises
        )
        rare = min(RARE_DRAWS / samples, 1e-3)
        if method == "ipa":
            mass = np.abs(np.diff(self.levels + (self.grid >= self.median)))
            order = np.argsort(mass / (carried + 1e-300))
            hidden = order[np.cumsum(mass[order]) < rare]
        else:
            hidden = np.flatnonzero(np.abs(self.levels[:-1]) < rare)
        return float(carried[hidden].sum()), float(carried.sum())

    def doubts(self, index: int, method: str, samples: int) -> list[str]:
        hidden, whole = self.missed(index, method, samples)
        if not hidden > 0.1 * whole:
            return []
        other = "score or mvd" if method == "ipa" else "mvd"
        return [
            (
                f"about {hidden / whole:.0%} of it sits in draws too rare to occur in {samples} "
                f"samples, so neither the estimate nor its error bar holds. Use {other}"
            )
        ]


def collapsed_draws(law: Law, values: Values, pilot: Array) -> list[str]:
    """A law with a density has no draws on an end of its support, unless floats run out."""
    doubts = []
    for end in () if law.discrete or law.has_atoms else law.support(*values):
        share = np.mean((pilot == end) | (np.abs(pilot - end) < 1e-308))
        if share and np.ptp(law.support(*values)) > 0:
            verb = "underflow to" if end == 0 else "overflow to" if np.isinf(end) else "round to"
            doubts.append(
                f"about {share:.2%} of the draws {verb} {end:g}, so whatever the payoff does "
                "that close to the end is lost. Declare the law of a logarithm of the variate"
            )
    return doubts
