"""A family's functions for JAX, with the derived derivatives as their own."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from symgrad.runtime.base import Formula
from symgrad.runtime.frameworks.jax_operations import JaxNoise
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import SECOND_ORDER, ExportedFamily, NoDerivativeError, Rule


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


def with_partials(rule: Rule, wanted: Sequence[int], *doubles: Tensor) -> list[Tensor]:
    result = rule.value(*doubles)
    return [result, *rule.partials(wanted, result, *doubles)]


def apply_rule(rule: Rule, *arguments: Any) -> Tensor:
    arrays = as_floats(arguments)
    kind = arrays[0].dtype

    def with_tangent(primals: Any, tangents: Any) -> tuple[Tensor, Tensor]:
        wanted = moved_arguments(tangents)
        both = partial(in_doubles, partial(with_partials, rule, wanted), kind)
        if rule.differentiable_partials:
            result, *partials = rule.differentiable_partials(wanted, both, *primals)
        else:
            result, *partials = final_partials(SECOND_ORDER.format(rule.name), both)(*primals)
        terms = (tangents[k] * part for k, part in zip(wanted, partials, strict=True))
        return result, sum(terms, jnp.zeros_like(result))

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
