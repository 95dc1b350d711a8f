"""A rule's value and partial derivatives for JAX, with derivatives of their own."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp

from symgrad.runtime.base import Formula
from symgrad.runtime.frameworks.jax_family import (
    final_partials,
    in_doubles,
    moved_arguments,
    with_partials,
)
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import Rule
from symgrad.runtime.frameworks.second_rules import THIRD_ORDER


def jax_partials(
    rule: Rule, seconds: Formula, wanted: Sequence[int], plain: Formula, *arrays: Tensor
) -> list[Tensor]:
    """`plain` gives the value and the `wanted` partials, but cannot be differentiated."""

    def with_seconds(moved: Sequence[int], *doubles: Tensor) -> list[Tensor]:
        result, *firsts = with_partials(rule, [*wanted, *moved], *doubles)
        return [result, *firsts, *seconds(list(product(wanted, moved)), result, *doubles)]

    def with_tangents(primals: Any, tangents: Any) -> Any:
        moved = moved_arguments(tangents)
        every = partial(in_doubles, partial(with_seconds, moved), arrays[0].dtype)
        found = final_partials(THIRD_ORDER.format(rule.name), every)(*primals)
        values, slopes = found[: 1 + len(wanted)], iter(found[1 + len(wanted) :])
        return values, [
            sum((tangents[k] * next(slopes) for k in moved), jnp.zeros_like(value))
            for value in values
        ]

    function = jax.custom_jvp(lambda *primals: plain(*primals))
    function.defjvp(with_tangents, symbolic_zeros=True)
    return function(*arrays)
