"""Compile loops with Numba, on first use."""

from collections.abc import Callable
from functools import cache
from typing import Any

from symgrad.runtime.base import Array
from symgrad.runtime.compiled.elementary import INLINED_FUNCTIONS
from symgrad.runtime.compiled.samplers import CALLED_SAMPLERS, INLINED_SAMPLERS


def element_at(operand: Array, row: int, column: int) -> Array:
    """Of a table, of a row that all rows share, of a column (in a tuple), or of a number."""
    raise NotImplementedError("only compiled loops can call this")


@cache
def numba_with_helpers() -> Any:
    import numba.extending  # An extra.

    for sampler in INLINED_SAMPLERS:
        numba.extending.register_jitable(forceinline=True)(sampler)
    for function in INLINED_FUNCTIONS:
        options = {"fastmath": {"contract"}, "error_model": "numpy"}
        numba.extending.register_jitable(forceinline=True, **options)(function)
    for helper in CALLED_SAMPLERS:
        numba.extending.register_jitable(helper)

    @numba.extending.overload(element_at, jit_options={"forceinline": True})
    def by_type(operand, row, column):  # type: ignore[no-untyped-def]
        if isinstance(operand, numba.types.UniTuple):
            return lambda operand, row, column: operand[0][row]
        if not isinstance(operand, numba.types.Array):
            return lambda operand, row, column: operand
        if operand.ndim == 1:
            return lambda operand, row, column: operand[column]
        return lambda operand, row, column: operand[row, column]

    return numba


@cache
def jitted(function: Callable[..., Any], reorder: bool = False) -> Any:
    """With `reorder`, sums and products may be regrouped, which changes only their rounding."""
    flags = {"reassoc", "contract", "nsz"} if reorder else False
    return numba_with_helpers().njit(nogil=True, error_model="numpy", fastmath=flags)(function)
