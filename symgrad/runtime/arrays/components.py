"""Parameters as users give them, by component, and as a kernel takes them."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from symgrad.runtime.base import Array


def component_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """mu_1, mu_2 and so on, or L_1_1, L_1_2 row after row. A scalar keeps its name."""
    return [name + "".join(f"_{k + 1}" for k in index) for index in np.ndindex(shape)]


def by_component(parameters: Mapping[str, Any]) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, value in parameters.items():
        names = component_names(name, np.shape(value))
        found.update(zip(names, np.ravel(value).tolist(), strict=True))
    return found


def gathered(name: str, like: Array, values: Mapping[str, float]) -> Array:
    """One parameter, from the values of its components."""
    if not np.ndim(like):
        return values[name]
    return np.reshape(
        [values[key] for key in component_names(name, np.shape(like))], np.shape(like)
    )


def as_argument(value: Array) -> Array:
    """An array gains the axis of the samples."""
    return np.asarray(value, dtype=float)[..., None] if np.ndim(value) else np.float64(value)


def finite_array(name: str, value: Any) -> Array:
    """From lists, an array or a data frame."""
    try:
        if np.ma.is_masked(value):
            value = np.ma.filled(value.astype(float), np.nan)
        kind = np.asarray(value).dtype.kind
        array = np.array(value, dtype=float) if kind in "biufO" else None
    except (TypeError, ValueError):
        array = None
    if array is None:
        raise ValueError(f"{name} must hold numbers only, in rows of one length.")
    for index in np.argwhere(~np.isfinite(array))[:1]:
        place = ", ".join(str(k + 1) for k in index)
        raise ValueError(f"{name}[{place}] is missing or not finite. Give it a value, or drop it.")
    return array


def whole_parameter(name: str, value: Any, known: Collection[str]) -> dict[str, float]:
    """The components of an array that is given at once, if `known` has such a parameter."""
    shape: list[int] = []
    for depth in (1, 2):
        if name + "_1" * depth in known:
            for axis in range(depth):
                before, after = name + "_1" * axis, "_1" * (depth - axis - 1)
                counts = range(1, len(known) + 1)
                shape.append(next(k for k in counts if f"{before}_{k + 1}{after}" not in known))
            break
    if not shape:
        return {}
    array = finite_array(name, value)
    if array.shape != tuple(shape):
        raise ValueError(f"{name} has the shape {tuple(shape)}, and was given {array.shape}.")
    return by_component({name: array})


def generic_direction(parameter: Array, shape: tuple[int, ...]) -> Array:
    """A speed for each component: about its size, and in no simple ratio to another's."""
    weights = 0.75 + np.sin(np.arange(1.0, math.prod(shape) + 1) ** 1.5).reshape(*shape, 1) / 4
    return weights * np.where(parameter == 0, np.abs(parameter).max() or 1.0, np.abs(parameter))


def step_direction(parameter: Array, shape: tuple[int, ...]) -> Array:
    """A generic direction for differences. A symmetric matrix may be a covariance, and stays so."""
    speeds = generic_direction(parameter, shape)
    if len(shape) == 2 and np.array_equal(parameter, parameter.swapaxes(0, 1)):
        return (speeds + speeds.swapaxes(0, 1)) / 2
    return speeds
