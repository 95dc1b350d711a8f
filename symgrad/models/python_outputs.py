"""Call an output that is a Python function."""

from collections.abc import Callable

import numpy as np

from symgrad.errors import InputError, calling_output
from symgrad.models.nodes import PythonCall, PythonFunction
from symgrad.runtime.base import Array


def slots(function: PythonFunction) -> list[tuple[str, int | None]]:
    """For each scalar argument, its keyword and its place in that vector."""
    return [
        (name, index)
        for name, width in function.widths.items()
        for index in ([None] if width is None else range(width))
    ]


def caller(kind: type[PythonCall]) -> Callable[..., Array]:
    """A function of the scalars. The user's gets a row for each sample and vector."""
    function = kind.function
    name, index = ("", None) if kind.wrt is None else slots(function)[kind.wrt]

    def call(*scalars: Array) -> Array:
        arrays = np.broadcast_arrays(*scalars)
        flat = [np.array(a, dtype=float).ravel() for a in arrays]
        size, keywords = arrays[0].size, {}
        for key, width in function.widths.items():
            keywords[key] = flat[0] if width is None else np.stack(flat[:width], axis=-1)
            flat = flat[width or 1 :]
        with calling_output(kind.label):
            given = function.partials[name] if name else function.call
            value = np.asarray(given(**keywords), float)
        expected = (size,) if index is None else (size, function.widths[name] or 0)
        # One number is a constant slope, but from the function it is a sum over the samples.
        if value.shape != expected and (value.shape or not name):
            raise InputError(
                f"outputs.{kind.label}: the function must be vectorized. It returned shape "
                f"{value.shape}, not {expected}. Reduce a vector with axis=1."
            )
        value = np.broadcast_to(value, expected)
        return (value if index is None else value[:, index]).reshape(arrays[0].shape)

    return call
