"""Checks on a payoff that is given as a Python function, and so cannot be analysed."""

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError, Formula


def payoff_at(function: Formula, x: Array) -> Array:
    value = np.asarray(function(x), dtype=float)
    if value.shape not in ((), np.shape(x)):
        raise ValueError(
            f"the payoff must give one number for each sample: shape {np.shape(x)}, "
            f"not {value.shape}."
        )
    return value


def check_slope(h: Formula, dh: Formula, draws: Array) -> None:
    """Refuse IPA if `h` jumps between the `draws`, or if `dh` is not its derivative."""

    def mismatch(left: Array, right: Array) -> Array:
        slope = payoff_at(dh, left) + 4 * payoff_at(dh, (left + right) / 2) + payoff_at(dh, right)
        rise = payoff_at(h, right) - payoff_at(h, left)
        return np.nan_to_num(np.abs(rise - slope * (right - left) / 6), posinf=0)

    x, counts = np.unique(draws[np.isfinite(draws)], return_counts=True)
    if x.size <= 64 and (counts > 1).any():  # Atoms: only their neighbourhoods matter.
        for atom in x:
            check_slope(h, dh, atom + 1e-7 * (abs(atom) or 1.0) * np.arange(-8, 9))
        return
    if x.size < 2:
        return
    heights = np.broadcast_to(payoff_at(h, x), x.shape)
    errors, rises = mismatch(x[:-1], x[1:]), np.abs(np.diff(heights))
    noise = 1e-10 * np.maximum(np.abs(heights[1:]), np.abs(heights[:-1]))
    suspects = np.argsort(errors)[-8:]
    suspects = suspects[errors[suspects] > noise[suspects]]
    left, right = x[suspects], x[suspects + 1]
    for _ in range(40 if suspects.size else 0):
        middle = (left + right) / 2
        in_left = mismatch(left, middle) > mismatch(middle, right)
        left, right = np.where(in_left, left, middle), np.where(in_left, middle, right)
    if suspects.size:
        step = np.abs(payoff_at(h, right) - payoff_at(h, left))
        jumps = (step > 0.3 * errors[suspects]) & (step > 1e-3 * rises[suspects] + noise[suspects])
        if np.any(jumps):
            raise BiasedMethodError(
                f"ipa would be biased: the payoff jumps at x = {left[jumps][0]:.6g}. "
                "Use score or mvd."
            )
    if np.mean(errors > 5e-3 * rises + noise) > 0.25:
        raise ValueError("dh is not the derivative of h: it disagrees with differences of h.")
