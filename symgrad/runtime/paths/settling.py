"""Find how long a process takes to forget its start, or that it never does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.paths.chain_pilot import SETTLING_CHAINS, ChainPilot
from symgrad.runtime.paths.seasons import (
    CLOSE_FIT,
    CURVE_ROUNDING,
    Season,
    curve_varies,
    season_at,
    shortest_season,
)


class Settled(NamedTuple):
    """For each row of the pilot, `sizes` has the mean size of a step's term, and `swings` its
    standard deviation over the season.
    """

    warm_up: int
    season: Season
    sizes: Array
    swings: Array


def settle(pilot: ChainPilot, known: Season, least: int, limit: float) -> Settled | None:
    """Run the pilot until its windows are level, in whole periods of whatever still varies.

    The period is a multiple of the `known` one. It takes from `least` to `limit` steps.
    """
    season, tests = known, level_tests(pilot, known.period, limit)
    while (excess := next(tests, None)) is not None:
        curves = pilot.curves()
        sizes = np.abs(curves).mean(axis=(1, 2))
        late = curves[..., -max(pilot.step // 2, 4 * season.period) :]
        varying = [c for c, size in zip(late, sizes, strict=True) if curve_varies(c, size)]
        found = season_at(varying, season.period)
        if found.misfit > max(2 * season.misfit, CLOSE_FIT) or (varying and season.period == 1):
            # A rough fit is the last resort, since a longer record may show an exact one.
            rough = pilot.step >= min(max(2048, 32 * known.period), limit / 4)
            lags = np.arange(known.period, late.shape[-1] // 2 + 1, known.period)
            better = shortest_season(varying, lags, rough=rough)
            if better is None:
                continue
            found = better
        # Noise may hide a misfit that the terms in step have shown.
        found = found._replace(misfit=max(found.misfit, known.misfit))
        swings = late.mean(axis=1).std(axis=1)
        tolerance = CURVE_ROUNDING * sizes + 8 * found.misfit * swings
        if found.period != season.period:
            tests = level_tests(pilot, found.period, limit)
        elif pilot.step >= least and np.all(excess <= tolerance):
            return Settled(pilot.step, found, sizes, swings)
        season = found
    return None


def level_tests(pilot: ChainPilot, period: int, limit: float) -> Iterator[Array]:
    """Double the time. Window means should stop drifting, and their noise fall as they lengthen.

    While windows are shorter than the process remembers, or if it wanders off, that noise grows.
    Each doubling gives, by row, the least by which any so far has missed these two tests.
    """
    origin, quarter = pilot.step, period * -(-8 // period)
    if origin + 8 * quarter > limit:
        return
    first, half = pilot.run_to(origin + quarter), pilot.run_to(origin + 2 * quarter)
    noise: Array = None
    excess: Array = np.inf
    while origin + 4 * quarter <= limit:
        late, last = pilot.run_to(origin + 3 * quarter), pilot.run_to(origin + 4 * quarter)
        if not np.all(np.isfinite(last)):
            return
        drift = ((last - half) - 2 * (half - first)) / (2 * quarter)
        tilt = np.abs(drift.mean(axis=1)) - 4 * drift.std(axis=1) / SETTLING_CHAINS**0.5
        before, noise = noise, (((last - late) - (late - half)) / quarter).std(axis=1)
        if before is not None:
            excess = np.minimum(excess, np.maximum(tilt, noise - 0.85 * before))
            yield excess
        first, half, quarter = half, last, 2 * quarter
