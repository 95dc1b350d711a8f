"""Scores of draws that round onto an end of the support, where the score may be infinite."""

from functools import partial

import numpy as np

from symgrad.runtime.base import Array, Formula, repair


class ScoreOfDraws:
    """In a thin cell at a fixed end, uses the score's mean over the cell, which adds no bias.

    `tails` has the distribution function for the lower end and the survival function for the
    upper, or None for an end that needs no care.
    """

    def __init__(
        self, score: Formula, flow: Formula, support: Formula, *tails: Formula | None
    ) -> None:
        self.score, self.flow, self.support, self.tails = score, flow, support, tails

    def __call__(self, x: Array, *values: Array) -> Array:
        score = self.score(x, *values)
        for side, tail in enumerate(self.tails):
            if tail:
                edge = self.edge(side, *values)
                within = x >= edge if side else x <= edge
                score = repair(score, within, partial(self.mean, side, tail), x, *values)
        return score

    def edge(self, side: int, *values: Array) -> Array:
        end = self.support(*values)[side]
        return end + (1 - 2 * side) * np.maximum(1e-12 * np.abs(end), 1e-290)

    def mean(self, side: int, tail: Formula, _: Array, *values: Array) -> Array:
        edge = np.atleast_1d(self.edge(side, *values))
        return (1 - 2 * side) * self.flow(edge, *values) / tail(edge, *values)
