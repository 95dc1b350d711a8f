"""SPA's jump terms, found by replaying whole paths with one of their draws varied."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError, Formula, pick
from symgrad.runtime.paths.sign_changes import knot_levels, random_switch
from symgrad.runtime.random.streams import Streams, Watch, is_common

REPLAY_KNOTS, REPLAY_HALVINGS = 14, 20
REPLAY_ODDS = 18.0  # Further out, a path that waits for a threshold may take very long.
IDLE_SWITCH = 0.1  # The interest of a cell whose switches leave the output as it was.
# A path is differentiated in the parameter, the draw, all later draws and all earlier ones.
DIRECTIONS = np.eye(4)[:, :, None, None]


class ReplayStage(NamedTuple):
    """`values(streams, size, step, *state, *draws)` gives results, marks, the stop and the laws'
    arguments. A draw that is NaN is made as usual. `slopes` takes the state's slopes, the
    parameter's and that of each draw's level too, and adds the results' slopes and the marks'
    speeds and gaps.
    """

    values: Formula
    slopes: Formula
    quantiles: Sequence[Formula]  # Of each continuous draw.


class Choice(NamedTuple):
    """For each path, the draw that is varied. Step 0 is that of the inputs."""

    step: Array
    draw: Array


class PathSwitch(NamedTuple):
    """What it compares, and the four speeds of that, on the two sides of a bracket."""

    gap: Array
    speeds: Array

    def speeds_on_slope(self) -> Array:
        """At the edge of a flat part, as in max(X, 0) > 0, only one side has a slope."""
        upper = ~(np.abs(self.speeds[1, 0]) >= np.abs(self.speeds[1, 1]))
        return np.where(upper, self.speeds[:, 1], self.speeds[:, 0])

    def parts_from(self, first: Array, width: Array, flips: Array) -> Array:
        """On each side, whether it lies in the `first` switch's bracket and moves at another pace.

        One that the first merely set off lies far from its own threshold.
        """
        reach = 4 * width * np.abs(self.speeds[1])
        crossed = flips & (np.abs(self.gap[1] - self.gap[0]) < reach)
        own, other = self.speeds[0] * first[1], first[0] * self.speeds[1]
        # Where both stand still, what is left of their paces is of the order of the bracket.
        least = (np.abs(own) + np.abs(other)) / 1000 + 100 * reach * np.abs(first[1])
        differs = np.abs(own - other) > least
        return (crossed | (np.abs(self.gap) < reach)) & differs


class Replay(NamedTuple):
    """`stages` are a static model's one, or a process's start, step and output."""

    watch: Watch
    stages: Sequence[ReplayStage]
    steps: float = 0
    stops: bool = False

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        noise = Streams(int(rng.integers(1 << 62)))
        choice, options = self.chosen(noise, size, rng)
        quantile = self.quantile_of(noise, choice)

        look = partial(self.signature, noise, choice)
        levels = knot_levels(REPLAY_KNOTS, REPLAY_ODDS)
        knots = np.array([quantile(level) for level in levels[:, 0]])
        seen = [np.array(part) for part in zip(*map(look, knots), strict=True)]
        low, high, odds = random_switch(
            look, signature_interest, levels, knots, seen, rng.random(size), REPLAY_HALVINGS
        )
        rate, jump, parting = self.across(noise, choice, np.stack([low, high]))
        if is_common(int(np.count_nonzero(parting & (odds > 0) & (jump != 0))), size):
            raise BiasedMethodError(
                "two thresholds along a path coincide at these parameter values, and move apart, "
                "so the mean may have no derivative. Move the parameter a little."
            )
        counted = (odds > 0) & (rate != 0) & (jump != 0)
        terms = np.where(counted, options * odds * rate * jump, 0.0)
        self.watch.jump_power += np.nansum(np.abs(terms * jump))
        return terms

    def walk(
        self, noise: Streams, choice: Choice, x: Array, *, slopes: bool = False
    ) -> Iterator[tuple[int, Array, Any]]:
        """Each stage's step, the paths that take it, and what it returns. The output's is -1."""
        streams, size = noise.child("path"), choice.step.size
        state: list[Array] = []
        going, last, step = np.ones(np.shape(x), dtype=bool), np.zeros(np.shape(x)), 0
        while going.any() and step <= self.steps:
            stage = self.stages[min(step, 1)]
            given = [
                np.where((choice.step == step) & (choice.draw == k), x, np.nan)
                for k in range(len(stage.quantiles))
            ]
            given += pushes(choice, step, len(stage.quantiles)) if slopes else []
            function = stage.slopes if slopes else stage.values
            found = function(streams, size, np.float64(step), *state, *given)
            yield step, going, found
            new = [*found[0], *(found[4] if slopes else ())]
            pairs = zip(new, state, strict=False)
            state = [np.where(going, a, b) for a, b in pairs] if self.stops and step else new
            going, last, step = going & ~found[2], np.where(going, step, last), step + 1
        if self.stops and going.any():
            raise BiasedMethodError(
                f"a perturbed path has not stopped at the limit of {self.steps:,.0f} steps. "
                "Use another method, or raise the step limit."
            )
        for stage in self.stages[2:]:
            function, given = (stage.slopes, [DIRECTIONS[0]]) if slopes else (stage.values, [])
            yield -1, np.True_, function(streams, size, last, *state, *given)

    def chosen(self, noise: Streams, size: int, rng: np.random.Generator) -> tuple[Choice, Array]:
        """An input, or as often a draw of a step that the path reaches, and 1 over its chance."""
        inputs = len(self.stages[0].quantiles)
        draws = len(self.stages[1].quantiles) if self.steps else 0
        nowhere = Choice(np.full(size, -1), np.full(size, -1))
        steps: Array = self.steps
        if draws and self.stops:
            steps = np.zeros(size, dtype=int)
            for number, on, _ in self.walk(noise, nowhere, np.zeros(size)):
                steps += on * (number > 0)
        early = rng.random(size) < (0.5 if inputs and draws else bool(inputs))
        step = np.where(early, 0, 1 + np.floor(steps * rng.random(size)))
        draw = np.floor(np.where(early, inputs, draws) * rng.random(size))
        kinds = 2 if inputs and draws else 1
        return Choice(step, draw), kinds * np.where(early, inputs, draws * steps)

    def quantile_of(self, noise: Streams, choice: Choice) -> Formula:
        """That of each path's chosen draw."""
        parts, size = [], choice.step.size
        for step, _, found in self.walk(noise, choice, np.full(size, np.nan)):
            for k, arguments in enumerate(found[3]):
                index = np.flatnonzero((choice.step == step) & (choice.draw == k))
                parts.append(
                    (index, self.stages[min(step, 1)].quantiles[k], pick(arguments, index))
                )

        def by_path(level: float) -> Array:
            result = np.zeros(size)
            for index, quantile, arguments in (part for part in parts if part[0].size):
                result[index] = quantile(np.float64(level), *arguments)
            return result

        return by_path

    def signature(self, noise: Streams, choice: Choice, x: Array) -> tuple[Array, Array]:
        """A number that changes when any switch along the path does, and the output."""
        total, places = np.ones(x.shape), itertools.count(1)
        for _, going, found in self.walk(noise, choice, x):
            for mark in found[1]:
                total += np.where(going, mark * (2 + np.sin(next(places) ** 1.5)), 0.0)
        return total, found[0][0] + np.zeros(x.shape)

    def across(self, noise: Streams, choice: Choice, sides: Array) -> tuple[Array, Array, Array]:
        """The rate of the first switch in which the two `sides` differ, the output's jump, and
        whether a later switch lies at the same place but moves at another speed."""
        speeds, width = np.zeros((4, choice.step.size)), np.zeros(choice.step.size)
        together, parting = np.ones(width.size, dtype=bool), np.zeros(width.size, dtype=bool)
        for _, going, found in self.walk(noise, choice, sides, slopes=True):
            for mark, speed, gap in zip(found[1], found[5], found[6], strict=True):
                below, above = np.broadcast_to(np.where(going, mark, 0.0), sides.shape)
                switch = PathSwitch(
                    np.broadcast_to(gap, sides.shape), np.broadcast_to(speed, (4, *sides.shape))
                )
                flips = (below != above) & np.all(going, axis=0)
                parted = going & switch.parts_from(speeds, width, flips)
                parting |= ~together & parted.any(axis=0)
                if (first := together & (below != above)).any():
                    own = switch.speeds_on_slope()
                    width = np.where(first, np.abs(np.diff(switch.gap, axis=0)[0] / own[1]), width)
                    speeds, together = np.where(first, own, speeds), together & ~first
        by_parameter, by_draw, later, earlier = speeds
        # Each draw takes a share by how far it moves the threshold, and the shares sum to 1.
        own = by_draw * unevenness(choice.step, choice.draw)
        whole = np.abs(earlier + own + later)
        share = np.minimum(np.abs(later + own) / whole, 1) - np.minimum(np.abs(later) / whole, 1)
        rate = np.where(by_draw == 0, 0.0, share * by_parameter / by_draw)
        below, above = np.broadcast_to(found[0][0], sides.shape)
        return rate, above - below, parting


def pushes(choice: Choice, step: int, draws: int) -> list[Array]:
    """The speed of the parameter and of each draw, in the four directions."""
    found = [DIRECTIONS[0]]
    for k in range(draws):
        later = (choice.step < step) | (choice.step == step) & (choice.draw < k)
        own = (choice.step == step) & (choice.draw == k)
        others = DIRECTIONS[2] * later + DIRECTIONS[3] * ~(later | own)
        found.append(DIRECTIONS[1] * own + others * unevenness(step, k))
    return found


def unevenness(step: Array, draw: Array) -> Array:
    """Speeds that differ, so that the effects of several draws do not cancel."""
    return 2 + np.sin(1 + draw + 7.3 * step) / 2


def signature_interest(left: Sequence[Array], right: Sequence[Array]) -> Array:
    return (left[0] != right[0]) * np.where(left[1] != right[1], 1.0, IDLE_SWITCH)


class Replays(NamedTuple):
    """Each with the column that it adds to, and the name of its stream."""

    members: Sequence[tuple[int, str, Replay]]

    def added(self, columns: list[Array], streams: Streams, size: int) -> list[Array]:
        for column, name, replay in self.members:
            columns[column] = columns[column] + replay(streams.named(name), size)
        return columns

    def after(self, sample: Formula) -> Formula:
        return lambda streams, size: self.added(sample(streams, size), streams, size)
