"""Find out early that a regenerative cycle will never end."""

from collections.abc import Sequence

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError
from symgrad.runtime.paths.chain_pilot import SETTLING_CHAINS, ChainPilot
from symgrad.runtime.paths.paths import Paths, retired
from symgrad.runtime.paths.seasons import Season
from symgrad.runtime.paths.settling import settle
from symgrad.runtime.random.streams import Streams

LONG_CYCLE = 1024


def check_returns(paths: Paths, streams: Streams, size: int, states: Sequence[int]) -> None:
    """Raises if cycles that have grown long are caught somewhere for good."""
    owners, (carried, _) = np.arange(size), paths.start(streams, size)
    final = [np.zeros(size) for _ in range(len(carried) + 1)]
    for step in range(1, int(min(LONG_CYCLE, paths.steps)) + 1):
        carried, stop, _ = paths.advance(streams, owners.size, np.float64(step), *carried)
        owners, carried = retired(stop, owners, [step, *carried], final)
        if not owners.size:
            return
    copies = [np.resize(value, SETTLING_CHAINS) for value in carried]
    if states and is_caught(paths, streams, states, copies):
        raise BiasedMethodError(
            f"the chain does not return to its start: {owners.size} of {size} cycles settle in "
            "other states and stay there, so it has no regenerative cycles. Use a method that "
            "averages over time, such as mvd, or let it regenerate in a state that it revisits."
        )


def is_caught(paths: Paths, streams: Streams, states: Sequence[int], carried: Array) -> bool:
    """Whether copies of the paths reach a steady state, in which none of them ever returns."""
    pilot = ChainPilot(paths._replace(finish=lambda *_: []), streams, states, carried)
    pilot.run_to(LONG_CYCLE // 4)
    if pilot.stopped:
        return False
    # A return too rare for this many steps is also too rare for a path's limit.
    least = max(int(10 * paths.steps / SETTLING_CHAINS), LONG_CYCLE)
    return settle(pilot, Season(), least, 4 * least) is not None and not pilot.stopped
