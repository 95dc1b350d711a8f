"""Formulas that read 0/0 at one value of a parameter, and lose digits near it."""

import numpy as np

from symgrad.runtime.base import Array, Formula, flatten, pick

REMOVABLE_REACH = 2e-3  # Farther off than this, the formula as written keeps ten digits.
STENCIL = np.cos(np.pi * (np.arange(12) + 0.5) / 12)
STENCIL_RADII = 0.25 ** np.arange(1, 14)


def stencil_rule() -> Array:
    """Rows that give the Chebyshev series at the centre, and its last two coefficients."""
    to_coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(STENCIL, 11))
    centre = np.polynomial.chebyshev.chebvander(0.0, 11) @ to_coefficients
    return np.vstack([centre, to_coefficients[-2:]])


STENCIL_RULE = stencil_rule()


def bridged(formula: Formula, index: int, place: Array) -> Formula:
    """`formula`, summed as a series where its argument number `index` is near `place`.

    The series is a Chebyshev one through values on both sides, far enough out to be accurate.
    """

    def function(*arguments: Array) -> Array:
        unit = np.where(place == 0, 1.0, np.abs(place))
        distance = np.abs(arguments[index] - place)
        near = distance < REMOVABLE_REACH * unit
        plain = formula(*arguments)
        if not np.any(near):
            return plain
        several = isinstance(plain, tuple | list)
        shape, unit, flat = flatten(unit, arguments)
        rows = np.array([np.broadcast_to(row, shape) for row in (plain if several else [plain])])
        rows = rows.reshape(len(rows), -1).astype(float)
        chosen = np.flatnonzero(np.broadcast_to(near, shape))
        rows[:, chosen] = by_series(
            formula if several else lambda *values: [formula(*values)],
            index,
            pick(flat, chosen),
            (unit[chosen], np.broadcast_to(distance, shape).ravel()[chosen]),
            rows[:, chosen],
        )
        return tuple(rows.reshape(len(rows), *shape)) if several else rows.reshape(shape)

    return function


def series_at(formula: Formula, index: int, arguments: list[Array], radius: Array) -> Array:
    """The value by a stencil of this radius, its error, and the least and greatest heights."""
    moved = list(arguments)
    moved[index] = moved[index] + radius * STENCIL[:, None]
    heights = np.array(np.broadcast_arrays(*formula(*moved), moved[index])[:-1])
    value, *last = np.einsum("kn,rnp->krp", STENCIL_RULE, heights)
    error = np.abs(last).max(axis=0) + 1e-16 * np.abs(heights).max(axis=1)
    return value, error, heights.min(axis=1), heights.max(axis=1)


def by_series(
    formula: Formula, index: int, arguments: list[Array], scales: Array, best: Array
) -> Array:
    """Shrinks the stencil while that helps. Where no series converges, `best` stays as given."""
    unit, distance = scales
    # A formula that varies smoothly close by is accurate as written: its parameter is just small.
    value, error, least, most = series_at(formula, index, arguments, distance / 16)
    smooth = (error <= 1e-11 * np.abs(value)) & (most - least > 1e-13 * np.abs(value))
    least_error, pending = np.where(smooth, 0.0, np.inf), np.flatnonzero(~smooth.all(axis=0))
    for radius in STENCIL_RADII:
        if not pending.size:
            break
        held = pick(arguments, pending)
        value, error, least, most = series_at(formula, index, held, radius * unit[pending])
        before = least_error[:, pending]
        better = (error < before) & (error <= 1e-7 * np.maximum(most, -least))
        best[:, pending] = np.where(better, value, best[:, pending])
        least_error[:, pending] = np.where(better, error, before)
        settled = (error <= 1e-12 * np.abs(value)) | (~better & np.isfinite(before))
        pending = pending[~settled.all(axis=0)]
    return best
