"""Notice when rounding has eaten a formula's digits, by rounding differently and comparing."""

from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, flatten, pick
from symgrad.runtime.doubts import warn_inaccurate

ROUNDING_PROBES = 32
ROUNDING_LIMIT = 1e-6
EXACT_OPERATIONS = (np.negative, np.absolute, np.sign, np.floor, np.maximum, np.minimum)
TYPICAL_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class Jittered(np.ndarray):
    """Each inexact result moves by a few units in the last place, as its own bits decide."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(item) if isinstance(item, Jittered) else item for item in inputs]
        result = np.asarray(getattr(ufunc, method)(*plain, **options))
        if result.dtype != float:
            return result
        if ufunc not in EXACT_OPERATIONS:
            units = result.view(np.int64) % 11 - 5
            exact = (result == np.floor(result)) & (np.abs(result) != 1) | np.isinf(result)
            result = np.where(exact, result, result + units * np.spacing(result))
        return result.view(Jittered)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, args, options)
        return result.view(Jittered) if function is np.where and len(args) == 3 else result


def check_rounding(
    name: str, formula: Formula, quantile: Formula, x: Array, values: Values
) -> None:
    """Looks at the extremes of `x` and a few points between."""
    _, x, flat = flatten(x, values)
    if not x.size:
        return
    index = np.append(np.arange(0, x.size, 1 + x.size // ROUNDING_PROBES), [x.argmin(), x.argmax()])
    x, flat = x[index], pick(flat, index)
    value = formula(x, *flat)
    other = np.asarray(formula(*(np.asarray(item).view(Jittered) for item in (x, *flat))))
    error = np.nan_to_num(np.abs(other - value), posinf=0) / 4
    if not np.any(error > ROUNDING_LIMIT * np.abs(value)):
        return
    # Neither a zero of the function nor the effect of rounding x itself is the formula's fault.
    usual = np.abs(formula(quantile(TYPICAL_LEVELS[:, None], *flat), *flat) + np.zeros((5, 1)))
    slack = 30 * np.abs(formula(x * (1 + 1e-9), *flat) - value) * 2e-7
    error = np.where(error > slack, error, 0) / np.maximum(np.abs(value), np.median(usual, axis=0))
    if (worst := np.max(np.nan_to_num(error))) > ROUNDING_LIMIT:
        warn_inaccurate(f"{name} is accurate to only about {min(worst, 1):.0e} here")
