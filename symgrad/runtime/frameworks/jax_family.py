"""A family's functions for JAX, with the derived derivatives as their own."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from symgrad.runtime.base import Formula
from symgrad.runtime.frameworks.jax_operations import JaxNoise
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import THIRD_ORDER, ExportedFamily, NoDerivativeError, Rule


def as_floats(arguments: Sequence[Any]) -> list[Tensor]:
    """All in the floating type that they promote to."""
    arrays = list(map(jnp.asarray, arguments))
    kind = jnp.result_type(*arrays, float)
    return [array.astype(kind) for array in arrays]


def in_doubles(function: Formula, kind: Any, *arrays: Tensor) -> list[Tensor]:
    """`function` gives a list, which comes back in the type `kind`."""
    with jax.enable_x64(True):
        found = function(*(array.astype(jnp.float64) for array in arrays))
        return [part.astype(kind) for part in found]


def moved_arguments(tangents: Sequence[Any]) -> list[int]:
    still = jax.custom_derivatives.SymbolicZero
    return [k for k, tangent in enumerate(tangents) if not isinstance(tangent, still)]


def final_partials(complaint: str, function: Formula) -> Formula:
    """JAX would otherwise differentiate masks and callbacks, and might give 0 in silence."""

    def refuse(*_: Any) -> Any:
        raise NoDerivativeError(complaint)

    final = jax.custom_jvp(lambda *arrays: function(*arrays))
    final.defjvp(refuse)
    return final


def apply_rule(rule: Rule, *arguments: Any) -> Tensor:
    arrays = as_floats(arguments)
    kind = arrays[0].dtype

    def with_partials(wanted: Sequence[int], *doubles: Tensor) -> list[Tensor]:
        result = rule.value(*doubles)
        return [result, *rule.partials(wanted, result, *doubles)]

    def with_seconds(wanted: Sequence[int], moved: Sequence[int], *doubles: Tensor) -> list[Tensor]:
        result, *firsts = with_partials([*wanted, *moved], *doubles)
        pairs = list(product(wanted, moved))
        return [result, *firsts, *rule.second_partials(pairs, result, *doubles)]

    def along(tangents: Any, moved: Sequence[int], slopes: Any, like: Tensor) -> Tensor:
        return sum((tangents[k] * next(slopes) for k in moved), jnp.zeros_like(like))

    def partials_with_tangents(wanted: Sequence[int], primals: Any, tangents: Any) -> Any:
        moved = moved_arguments(tangents)
        every = partial(in_doubles, partial(with_seconds, wanted, moved), kind)
        found = final_partials(THIRD_ORDER.format(rule.name), every)(*primals)
        values, slopes = found[: 1 + len(wanted)], iter(found[1 + len(wanted) :])
        return values, [along(tangents, moved, slopes, value) for value in values]

    def with_tangent(primals: Any, tangents: Any) -> tuple[Tensor, Tensor]:
        wanted = moved_arguments(tangents)
        both = jax.custom_jvp(lambda *a: in_doubles(partial(with_partials, wanted), kind, *a))
        both.defjvp(partial(partials_with_tangents, wanted), symbolic_zeros=True)
        result, *partials = both(*primals)
        return result, along(tangents, wanted, iter(partials), result)

    function = jax.custom_jvp(lambda *a: in_doubles(lambda *d: [rule.value(*d)], kind, *a)[0])
    function.defjvp(with_tangent, symbolic_zeros=True)
    return function(*arrays)


def jax_sample(family: ExportedFamily, key: Any, shape: Any, values: Sequence[Any]) -> Tensor:
    arrays = as_floats(values)
    kind = jnp.result_type(*arrays, float)
    shape = () if shape is None else tuple(np.atleast_1d(shape).astype(int).tolist())
    noise = JaxNoise(key, jnp.broadcast_shapes(shape, *(array.shape for array in arrays)))

    def draw(*doubles: Tensor) -> list[Tensor]:
        return [family.draws(noise, doubles, jnp.finfo(kind))]

    (x,) = in_doubles(draw, kind, *map(jax.lax.stop_gradient, arrays))
    return apply_rule(family.moved, x, *arrays)
