"""exp and log of whole arrays. NumPy's own are vectorised only on processors with AVX-512."""

from functools import cache

import numpy as np

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.compiled.elementary import one_exp, one_log
from symgrad.runtime.compiled.jit import jitted

FEWEST_COMPILED_VALUES = 1024  # Fewer do not repay the call.


def fill_exp(results: Array, x: Array) -> None:
    for i in range(x.size):
        results[i] = one_exp(x[i])


def fill_log(results: Array, x: Array) -> None:
    for i in range(x.size):
        results[i] = one_log(x[i])


@cache
def numpy_has_avx512() -> bool:
    from numpy.lib.introspect import opt_func_info  # NumPy does not load it by itself.

    found = opt_func_info("^log$", "float64").get("log", {}).get("dd", {}).get("current", "")
    return "AVX512" in found or "X86_V4" in found


def by_faster(ufunc: Formula, fill: Formula, x: Array) -> Array:
    is_long = isinstance(x, np.ndarray) and x.size >= FEWEST_COMPILED_VALUES
    if not (is_long and x.dtype == float and x.flags.carray) or numpy_has_avx512():
        return ufunc(x)
    results = np.empty(x.shape)
    jitted(fill)(results.ravel(), x.ravel())
    return results


def compiled_exp(x: Array) -> Array:
    return by_faster(np.exp, fill_exp, x)


def compiled_log(x: Array) -> Array:
    return by_faster(np.log, fill_log, x)
