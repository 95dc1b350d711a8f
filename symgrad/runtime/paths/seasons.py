"""Find the lag after which the mean of a process repeats.

A curve is an array by (group of chains, step). The groups' spread is the noise of their mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symgrad.runtime.base import Array, Formula

CURVE_ROUNDING = 1e-9
NOISE_RATIO = 16  # Of variances: four standard errors.
# A lag this exact is taken at once. Rougher ones are for periods that no whole lag fits.
CLOSE_FIT, ROUGHEST_FIT = 1e-5, 1e-2
LONGEST_CALENDAR = 1 << 20


class Season(NamedTuple):
    """Averages over `period` steps vary with where they begin, by `misfit` of the curves' swing."""

    period: int = 1
    misfit: float = 0.0


class Calendar(NamedTuple):
    """What the terms in `step` do. They repeat after `onset` steps, unless they are `endless`."""

    season: Season = Season()
    onset: int = 0
    endless: bool = False


def signal_and_noise(curve: Array) -> tuple[Array, Array]:
    """The centred mean, and rows whose mean square is what noise alone would give it."""
    centred = curve - curve.mean(axis=1, keepdims=True)
    signal = centred.mean(axis=0, keepdims=True)
    return signal, (centred - signal) / max(len(curve) - 1, 1) ** 0.5


def curve_varies(curve: Array, size: float) -> bool:
    signal, noise = (np.mean(part**2) for part in signal_and_noise(curve))
    return bool(signal > NOISE_RATIO * noise + (CURVE_ROUNDING * size) ** 2)


def lagged_squares(rows: Array) -> Array:
    """For each lag, the mean of (x[t + lag] - x[t])^2."""
    length = rows.shape[1]
    padded = 2 << (length - 1).bit_length()
    power = np.mean(np.abs(np.fft.rfft(rows, padded)) ** 2, axis=0)
    squares = np.mean(rows**2, axis=0)
    ends = np.cumsum(squares)[::-1] + np.cumsum(squares[::-1])[::-1]
    return np.maximum(ends - 2 * np.fft.irfft(power)[:length], 0) / np.arange(length, 0, -1)


def window_variances(rows: Array) -> Array:
    """For each length of window, the variance of its sum over the places where it may begin."""
    sums = np.cumsum(rows, axis=1)
    later, earlier = np.cumsum(sums[:, ::-1], axis=1), np.cumsum(sums, axis=1)
    means = (later - earlier)[:, ::-1] / np.arange(rows.shape[1], 0, -1)
    return lagged_squares(sums) - np.mean(means**2, axis=0)


def lag_misfits(curve: Array, lags: Array) -> Array:
    """Each lag's misfit beyond noise, or infinity if the curve does not repeat at it."""
    parts = signal_and_noise(curve)
    variance = np.mean(parts[0] ** 2)
    signal, noise = (np.maximum(window_variances(part)[lags], 0) for part in parts)
    misfits = np.sqrt(np.maximum(signal - NOISE_RATIO * noise, 0) / variance) / lags
    # Any long window averages a curve out. Only at a period do all the multiples match too.
    signal, noise = map(lagged_squares, parts)
    excess = signal - 4 * noise
    for index in np.flatnonzero(misfits <= ROUGHEST_FIT):
        if excess[lags[index] :: lags[index]].mean() > variance / 2:
            misfits[index] = np.inf
    return misfits


def season_at(curves: Sequence[Array], period: int) -> Season:
    """Measured directly, since the transform's rounding would hide that a period is exact."""
    misfit = 0.0
    for curve in curves:
        parts = signal_and_noise(curve)
        sums = (np.cumsum(part, axis=1) for part in parts)
        signal, noise = (np.var(s[:, period:] - s[:, :-period], axis=1).mean() for s in sums)
        excess = max(signal - NOISE_RATIO * noise, 0) / np.mean(parts[0] ** 2)
        misfit = max(misfit, float(np.sqrt(excess)) / period)
    return Season(period, misfit if misfit > CURVE_ROUNDING else 0.0)


def shortest_season(curves: Sequence[Array], lags: Array, *, rough: bool) -> Season | None:
    """The first of the `lags` at which all the curves repeat, or if `rough`, nearly do."""
    misfits = np.zeros(len(lags))
    for curve in curves:
        misfits = np.maximum(misfits, lag_misfits(curve, lags))
    tolerance = np.clip(2 * misfits.min(), CLOSE_FIT, ROUGHEST_FIT) if rough else CLOSE_FIT
    fitting = lags[misfits <= tolerance]
    return season_at(curves, int(fitting[0])) if fitting.size else None


def calendar_of(step_terms: Formula, values: Sequence[float], limit: float) -> Calendar:
    """These terms have no noise and cost little, so they are followed far beyond any pilot."""
    length = int(min(max(limit, 64), LONGEST_CALENDAR))
    steps = np.concatenate([np.arange(1.0, length + 1), np.round(length * 1.1 ** np.arange(200))])
    lags, late = np.arange(1, length // 8 + 1), slice(length // 2, length)
    seasonal, onset, endless = [], 0, False
    for term in step_terms(steps, *map(np.float64, values)):
        term = np.nan_to_num(term + np.zeros(steps.size))
        curve, swing = term[None, late], np.ptp(term[:length])
        varies = curve_varies(curve, np.abs(term[:length]).mean())
        season = shortest_season([curve], lags, rough=True) if varies else Season()
        if season is None or season.period == 1:  # Then it has to die out.
            endless |= not np.ptp(term[late.start :]) <= 1e-3 * swing
        else:
            seasonal.append(curve)
        if season is not None and not season.misfit:
            changes = np.abs(term[season.period : length] - term[: length - season.period])
            onset = max(onset, int(np.flatnonzero(changes > 1e-6 * swing).max(initial=0)))
    shared = shortest_season(seasonal, lags, rough=True)
    return Calendar(shared or Season(), onset, endless or shared is None)
