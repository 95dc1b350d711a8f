"""Second derivatives of a family: as differences of first ones, and laid out as matrices."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, flatten, pick
from symgrad.runtime.doubts import warn, warn_inaccurate
from symgrad.runtime.laws.law import Law

# At 1 to 4 steps on each side: the slope to the 8th and the 6th order, and the value to the 8th.
SLOPE_WEIGHTS = np.array([[4 / 5, -1 / 5, 4 / 105, -1 / 280], [3 / 4, -3 / 20, 1 / 60, 0]])
CENTRE_WEIGHTS = np.array([4 / 5, -2 / 5, 4 / 35, -1 / 70])
FIRST_STEP, SHRINKINGS = 1 / 40, 12  # Of the room.
SETTLED, USABLE = 1e-7, 1e-5


class SlopeByDifferences(NamedTuple):
    """The derivative of `function` in its argument number `place`, which has `room` to move.

    SciPy's would pass every parameter as an array, and so lose the tables that scalars share.
    """

    function: Formula
    place: int
    room: Formula

    def __call__(self, *arguments: Array) -> Array:
        shape, _, flat = flatten(0.0, [np.asarray(a, dtype=float)[()] for a in arguments])
        best, least = np.full(shape or 1, np.nan).ravel(), np.full(shape or 1, np.inf).ravel()
        pending = np.arange(best.size)
        for shrinking in range(SHRINKINGS):
            slope, error = self.at_step(FIRST_STEP / 4**shrinking, pick(flat, pending))
            slope, error, before = np.broadcast_arrays(slope, error, least[pending])
            better = error < before
            best[pending[better]], least[pending[better]] = slope[better], error[better]
            # Once rounding has taken over, a shorter step only does worse.
            pending = pending[~(error <= SETTLED) & (better | (before > USABLE))]
            if not pending.size:
                break
        if (worst := np.max(least, where=np.isfinite(best), initial=0)) > USABLE:
            warn_inaccurate(f"a second derivative is accurate to only about {min(worst, 1):.0e}")
        return best.reshape(shape)

    def at_step(self, share: float, arguments: Values) -> tuple[Array, Array]:
        """The slope and its relative error."""
        room = self.room(*arguments)

        def at(steps: int) -> Array:
            moved = list(arguments)
            moved[self.place] = moved[self.place] + steps * share * room
            return self.function(*moved)

        centre, *heights = np.broadcast_arrays(*map(at, (0, 1, 2, 3, 4, -1, -2, -3, -4)))
        above, below = np.array(heights[:4]) - centre, np.array(heights[4:]) - centre
        slope, rough = SLOPE_WEIGHTS @ (above - below) / (share * room)
        # The value at the centre shows a feature that is narrower than the step.
        error = np.abs(slope - rough) + np.abs(CENTRE_WEIGHTS @ (above + below)) / (share * room)
        return slope, error / (np.abs(slope) + np.abs(centre) / room + 1e-300)


def symmetric_matrix(
    subject: str, names: Sequence[str], entries: Mapping[tuple[int, int], Array | str], like: Array
) -> Array:
    """The parameters' two axes come last. An entry that is a reason is NaN, with a warning."""
    shape = np.broadcast_shapes(*map(np.shape, [like, *entries.values()]))
    matrix = np.full((*shape, len(names), len(names)), np.nan)
    for (p, q), entry in entries.items():
        if isinstance(entry, str):
            warn(f"{subject} in {names[p]} and {names[q]} is NaN: {entry}", depth=4)
        else:
            matrix[..., p, q] = matrix[..., q, p] = entry
    return matrix


class MatrixOfFormulas(NamedTuple):
    """`entries` has each pair's formula in x and the parameters, or why there is none."""

    subject: str
    names: Sequence[str]
    entries: Sequence[tuple[int, int, Formula | str]]

    def evaluated(self, evaluate: Formula, like: Array) -> Array:
        values = {(p, q): f if isinstance(f, str) else evaluate(f) for p, q, f in self.entries}
        return symmetric_matrix(self.subject, self.names, values, like)

    def at(self, law: Law, quantile: Formula, x: Array, values: Values) -> Array:
        """0 outside the support."""
        like = np.broadcast(x, 0, *law.checked(values))
        return self.evaluated(lambda f: law.watched(self.subject, f, quantile, x, values), like)

    @np.errstate(all="ignore")
    def constant(self, law: Law, values: Values) -> Array:
        """For formulas that do not read x."""
        values = law.checked(values)
        return self.evaluated(lambda f: f(np.float64(0), *values), np.broadcast(0, 0, *values))
