"""Find how long a process takes to forget its start, or that it never does."""

from collections.abc import Iterator

import numpy as np

from symgrad.numerics.base import Array, BiasedMethodError, Formula

SETTLING_CHAINS = 512


def warm_up_length(sums: Iterator[Formula], limit: float) -> int:
    """Double the time until window means stop drifting, and their noise falls as they lengthen.

    While windows are shorter than the process remembers, or if it wanders off, that noise grows.
    """
    seen: dict[int, Array] = {}
    noise: Array = 0.0
    settled: Array = False
    for step, so_far in enumerate(sums, start=1):
        odd_part = step // (step & -step)
        if step < 8 or odd_part > 3:
            continue
        seen[step] = np.array(np.broadcast_arrays(*so_far(), np.zeros(SETTLING_CHAINS)))
        if step < 32 or odd_part != 1:
            continue
        first, half, late, last = (seen[step * k // 4] for k in (1, 2, 3, 4))
        if not np.all(np.isfinite(last)):
            break
        rounding = 1e-9 * np.abs(last).mean(axis=1) / step
        drift = ((last - half) - 2 * (half - first)) / (step / 2)
        level = (
            np.abs(drift.mean(axis=1)) <= 4 * drift.std(axis=1) / SETTLING_CHAINS**0.5 + rounding
        )
        before, noise = noise, (((last - late) - (late - half)) / (step / 4)).std(axis=1)
        settled = settled | (level & (noise <= 0.85 * before + rounding))
        if step > 32 and np.all(settled):
            return step
    raise BiasedMethodError(
        f"the process does not settle within {limit:,.0f} steps. It is unstable, like a queue with "
        "load 1 or more, or forgets its start too slowly. Check it, or raise --max-steps."
    )
