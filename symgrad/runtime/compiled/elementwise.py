"""Run a compiled loop of arithmetic over arrays that broadcast as NumPy's do."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.compiled.jit import jitted


class Elementwise:
    """`loop` fills a table for each of the `results`: a type, and the inputs that it depends on.

    The first `varying` inputs may differ by sample.
    """

    def __init__(
        self, loop: Formula, results: Sequence[tuple[type, Sequence[int]]], varying: int
    ) -> None:
        self.loop, self.results, self.varying = loop, results, varying

    def __call__(self, *inputs: Array) -> list[Array]:
        arrays = list(map(np.asarray, inputs))
        shape = common_shape(*(array.shape for array in arrays))
        table = (math.prod(shape[:-1]), shape[-1] if shape else 1)
        # A state may start as one number. Spreading it spares compiling the loop again.
        spread = (np.full(table[1], a) if not a.ndim else a for a in arrays[: self.varying])
        operands = [as_operand(a, shape, table) for a in (*spread, *arrays[self.varying :])]
        tables: list[Array] = [np.empty(table, kind) for kind, _ in self.results]
        jitted(self.loop)(*tables, *operands)
        return [
            narrowed(filled.reshape(shape), common_shape(*(arrays[k].shape for k in sources)))
            for filled, (_, sources) in zip(tables, self.results, strict=True)
        ]


@lru_cache(maxsize=256)
def common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    return np.broadcast_shapes(*shapes)


def narrowed(result: Array, shape: tuple[int, ...]) -> Array:
    """Without the repeats that other inputs forced on it, and so as NumPy would have given it."""
    if result.shape == shape:
        return result[()]
    return result[(0,) * (result.ndim - len(shape)) + tuple(map(slice, shape))]


def as_operand(array: Array, shape: tuple[int, ...], table: tuple[int, int]) -> Array:
    """In a form whose type tells `element_at` how to read it."""
    if not array.ndim:
        return array[()]
    if array.shape == table[1:]:
        return np.ascontiguousarray(array)
    if array.shape[-1] == 1 < table[1]:
        return (np.broadcast_to(array, (*shape[:-1], 1)).flatten(),)
    whole = array if array.shape == shape else np.broadcast_to(array, shape)
    return np.ascontiguousarray(whole).reshape(table)
