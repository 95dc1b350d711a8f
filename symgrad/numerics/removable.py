"""Formulas that read 0/0 at one value of a parameter, and lose digits near it."""

import numpy as np

from symgrad.numerics.base import Array, Formula, flatten, pick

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
        near = np.abs(arguments[index] - place) < REMOVABLE_REACH * unit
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
            unit[chosen],
            rows[:, chosen],
        )
        return tuple(rows.reshape(len(rows), *shape)) if several else rows.reshape(shape)

    return function


def by_series(
    formula: Formula, index: int, arguments: list[Array], unit: Array, best: Array
) -> Array:
    """Shrinks the stencil while that helps. Where no series converges, `best` stays as given."""
    least_error, pending = np.full(best.shape, np.inf), np.arange(unit.size)
    for radius in STENCIL_RADII:
        moved = pick(arguments, pending)
        moved[index] = moved[index] + radius * unit[pending] * STENCIL[:, None]
        heights = np.array(np.broadcast_arrays(*formula(*moved), moved[index])[:-1])
        value, *last = np.einsum("kn,rnp->krp", STENCIL_RULE, heights)
        size = np.abs(heights).max(axis=1)
        error = np.abs(last).max(axis=0) + 1e-16 * size
        before = least_error[:, pending]
        better = (error < before) & (error <= 1e-7 * size)
        best[:, pending] = np.where(better, value, best[:, pending])
        least_error[:, pending] = np.where(better, error, before)
        settled = (error <= 1e-12 * np.abs(value)) | (~better & np.isfinite(before))
        pending = pending[~settled.all(axis=0)]
        if not pending.size:
            break
    return best
