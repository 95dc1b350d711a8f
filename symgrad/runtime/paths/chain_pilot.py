"""Chains that run side by side, with a record of their means at every step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.random.streams import Streams

SETTLING_CHAINS = 512
CHAIN_GROUPS = 16
RECORDED_STEPS = 32  # At a time, which keeps them in the cache.


class ChainPilot:
    """`sums` has a row for each column and each of the `states`, summed over the steps so far.

    The chains begin at `carried` if that is given. `stopped` says whether any has met `until`.
    """

    def __init__(
        self, paths: Any, streams: Streams, states: Sequence[int], carried: Array = None
    ) -> None:
        self.paths, self.streams, self.states = paths, streams, list(states)
        self.carried = carried or paths.start(streams, SETTLING_CHAINS)[0]
        self.step, self.stopped = 0, False
        self.width = len(paths.finish(np.float64(0), *self.carried))
        self.sums = np.zeros((self.width + len(states), SETTLING_CHAINS))
        self.record = [np.zeros((len(self.sums), 1, CHAIN_GROUPS))]

    def run_to(self, step: int) -> Array:
        while self.step < step:
            self.run_block(min(step - self.step, RECORDED_STEPS))
        return self.sums

    def run_block(self, count: int) -> None:
        history = np.empty((len(self.carried), count, SETTLING_CHAINS))
        for place in range(count):
            self.step += 1
            self.carried, stop, _ = self.paths.advance(
                self.streams, SETTLING_CHAINS, np.float64(self.step), *self.carried
            )
            self.stopped = self.stopped or (self.paths.stops and bool(np.any(stop)))
            for row, value in enumerate(self.carried):
                history[row, place] = value
        columns = self.paths.finish(np.float64(self.step), *history)
        rows = [np.broadcast_to(column, history.shape[1:]) for column in columns]
        rows += [history[index] for index in self.states]
        share = np.full(SETTLING_CHAINS // CHAIN_GROUPS, CHAIN_GROUPS / SETTLING_CHAINS)
        means = [np.vecdot(row.reshape(count, CHAIN_GROUPS, -1), share) for row in rows]
        self.record.append(np.array(means))
        # The columns are sums already.
        totals = [row[-1] for row in rows[: self.width]]
        pairs = zip(self.sums[self.width :], rows[self.width :], strict=True)
        self.sums = np.array([*totals, *(before + row.sum(axis=0) for before, row in pairs)])

    def curves(self) -> Array:
        """By row, group of chains and step: the mean of a column's increment, or of a state."""
        record = np.concatenate(self.record, axis=1).transpose(0, 2, 1)
        return np.concatenate([np.diff(record[: self.width]), record[self.width :, :, 1:]])
