"""Run a compiled loop of arithmetic over arrays that broadcast as NumPy's do."""

import math
from collections.abc import Sequence

import numpy as np

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.compiled.jit import jitted


class Elementwise:
    """`loop` fills a table for each of the `kinds`. Its first `varying` inputs differ by sample."""

    def __init__(self, loop: Formula, kinds: Sequence[type], varying: int) -> None:
        self.loop, self.kinds, self.varying = loop, kinds, varying

    def __call__(self, *inputs: Array) -> list[Array]:
        arrays = list(map(np.asarray, inputs))
        shapes = {array.shape for array in arrays} - {()}
        shape = np.broadcast_shapes(*shapes) if len(shapes) != 1 else shapes.pop()
        table = (math.prod(shape[:-1]), shape[-1] if shape else 1)
        # A state may start as one number. Spreading it spares compiling the loop again.
        spread = (np.full(table[1], a) if not a.ndim else a for a in arrays[: self.varying])
        operands = [as_operand(a, shape, table) for a in (*spread, *arrays[self.varying :])]
        results: list[Array] = [np.empty(table, kind) for kind in self.kinds]
        jitted(self.loop)(*results, *operands)
        return [result.reshape(shape)[()] for result in results]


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
