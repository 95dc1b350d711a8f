"""Follow pairs of perturbed paths with common random numbers, until they end or merge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError, Formula
from symgrad.runtime.random.streams import Streams, Watch
from symgrad.runtime.simulation.moments import CHUNK

# Two paths this close are likely to stay so, and only some of them are followed further.
CLOSE, SHARE_FOLLOWED = 1e-7, 1 / 8
ROUNDING = 1e-15


class Branching(NamedTuple):
    """`targets` has, for each group of branches, its name, whether its paths must be equal to
    count as merged, and the (column, quantity) pairs that it adds to.
    """

    proceed: Formula
    stopped: Formula | None
    quantities: Formula
    compared: Sequence[int]  # Two paths have merged when these states agree.
    targets: Sequence[tuple[str, bool, Sequence[tuple[int, int]]]]
    sampled: int  # How many branches of each path to follow. 0 is all.
    patience: float  # Pairs must end or merge within this many steps.
    shapes: Sequence[tuple[int, ...]] = ()  # Of the states, if the model has arrays.


class Pairs:
    """The branches of one group. A batch of them is (owner, weight, step, state by side)."""

    def __init__(
        self,
        rules: Branching,
        steps: float,
        streams: Streams,
        watch: Watch,
        size: int,
        exact: bool,
        targets: Sequence[tuple[int, int]],
    ) -> None:
        self.rules, self.steps, self.streams, self.watch = rules, steps, streams, watch
        self.size, self.exact, self.targets, self.waiting = size, exact, targets, 0
        self.batches: list[tuple[Array, ...]] = []
        self.sums: Array = None
        self.mass: Array = np.zeros(size)
        self.slots: list[list[Array]] = []

    def add(self, owners: Array, step: float, weight: Array, *sides: Sequence[Array]) -> None:
        weight = np.broadcast_to(weight, owners.shape)
        live = np.flatnonzero(weight != 0)
        batch = (owners[live], weight[live], np.full(live.size, step), self.state_of(sides, live))
        if self.rules.sampled:
            self.keep_some(*batch)
            return
        self.batches.append(batch)
        self.waiting += live.size
        if self.waiting >= CHUNK // 2:
            self.flush()

    def state_of(self, sides: Sequence[Sequence[Array]], live: Array) -> Array:
        state = np.empty((len(sides[0]), 2, live.size))
        for side, values in enumerate(sides):
            for row, value in enumerate(values):
                state[row, side] = value[live] if np.ndim(value) else value
        return state

    def keep_some(self, owners: Array, weight: Array, step: Array, state: Array) -> None:
        """Each slot ends up with one of a path's branches, in proportion to their weights."""
        if not self.slots:
            shapes = (self.size, self.size, (len(state), 2, self.size))
            self.slots = [[np.zeros(shape) for shape in shapes] for _ in range(self.rules.sampled)]
        self.mass[owners] += np.abs(weight)
        for slot in self.slots:
            chance = self.streams.named("slots").random(owners.size)
            taken = ~(chance * self.mass[owners] > np.abs(weight))
            for kept, new in zip(slot, (np.sign(weight), step, state), strict=True):
                kept[..., owners[taken]] = new[..., taken]

    def totals(self) -> Array:
        """For each quantity and path, the sum over its branches."""
        owners = np.flatnonzero(self.mass != 0)
        for sign, step, state in self.slots:
            weight = sign * self.mass / len(self.slots)
            self.follow(owners, weight[owners], step[owners], state[..., owners])
        self.flush()
        return self.sums

    def flush(self) -> None:
        if self.batches:
            self.follow(*(np.concatenate(p, axis=-1) for p in zip(*self.batches, strict=True)))
        self.batches, self.waiting = [], 0

    def follow(self, owners: Array, weight: Array, step: Array, state: Array) -> None:
        rules, step, age = self.rules, np.stack([step, step]), 0
        thinned = np.zeros(owners.size, dtype=bool)
        while owners.size:
            ended = step >= self.steps
            if rules.stopped:
                ended = rules.stopped(step, *state) & (step > 0)
            # Two sides of a threshold start a hair apart, and may part at the next step.
            gap = self.gaps(state) + ended.any(axis=0)
            loose = bool(age) and not self.exact
            done = ended.all(axis=0) | (gap <= ROUNDING * loose)
            close = np.flatnonzero((gap <= CLOSE * loose) & ~done & ~thinned)
            if close.size:
                followed = self.streams.named("thinning").random(close.size) < SHARE_FOLLOWED
                weight[close] *= followed / SHARE_FOLLOWED
                thinned[close], done[close] = True, ~followed
            if done.any():
                self.settle(owners[done], weight[done], step[:, done], state[..., done])
                kept = np.flatnonzero(~done)
                parts = (owners, weight, step, state, ended, thinned)
                owners, weight, step, state, ended, thinned = (p.take(kept, axis=-1) for p in parts)
            if not owners.size:
                return
            age += 1
            self.watch.branch_steps += owners.size
            if age > rules.patience or self.watch.branch_steps > self.watch.budget:
                raise BiasedMethodError(
                    f"perturbed paths neither end nor merge within {age - 1:,} steps. "
                    "Use another method, or raise the step limit."
                )
            following = rules.proceed(self.streams, owners.size, step + 1, *state)
            state, before = np.empty_like(state), state
            for row, value in enumerate(following):
                state[row] = np.where(ended, before[row], value) if rules.stopped else value
            step = step + ~ended

    def gaps(self, state: Array) -> Array:
        """The largest relative difference between the two sides of each pair."""
        largest = np.zeros(state.shape[-1])
        for row in self.rules.compared:
            plus, minus = state[row]
            gap = np.where(plus == minus, 0.0, np.abs((plus - minus) / plus))
            largest = np.maximum(largest, gap)
        return largest

    def settle(self, owners: Array, weight: Array, step: Array, state: Array) -> None:
        values = self.rules.quantities(step if self.rules.stopped else self.steps, *state)
        if self.sums is None or self.sums.shape[1] < self.size:
            known = np.zeros((len(values), 0)) if self.sums is None else self.sums
            self.sums = np.pad(known, [(0, 0), (0, self.size - known.shape[1])])
        for total, value in zip(self.sums, values, strict=True):
            if np.ndim(value):
                jump = value[0] - value[1]
                np.add.at(total, owners, weight * jump)
                self.watch.jump_power += np.sum(np.abs(weight) * jump * jump)
