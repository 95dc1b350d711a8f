"""The distribution function of a family known only by its quantile function."""

import numpy as np
from scipy import special

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.roots import solve_increasing


class ImplicitCdf:
    """`upper_quantile(s)` is `quantile(1 - s)`, written so that a small s keeps its digits."""

    def __init__(self, quantile: Formula, upper_quantile: Formula) -> None:
        self.quantile, self.upper_quantile = quantile, upper_quantile

    def cdf(self, x: Array, *values: Array) -> Array:
        return special.expit(self.log_odds(x, *values))

    def sf(self, x: Array, *values: Array) -> Array:
        return special.expit(-self.log_odds(x, *values))

    def log_odds(self, x: Array, *values: Array) -> Array:
        return solve_increasing(self.at_log_odds, x, -700.0, 700.0, values)

    def at_log_odds(self, odds: Array, *values: Array) -> Array:
        tail = special.expit(-np.abs(odds))
        return np.where(odds < 0, self.quantile(tail, *values), self.upper_quantile(tail, *values))
