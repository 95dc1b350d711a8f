"""JAX's operations and random numbers, for exported formulas.

Formulas run in double precision even where JAX does not otherwise allow it. Its random numbers and
callbacks do not work in that state, so they pass their bits as whole numbers.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from symgrad.runtime.base import Formula
from symgrad.runtime.doubts import warn_inaccurate
from symgrad.runtime.frameworks.operations import Operations, Tensor, in_numpy


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def through_words(function: Formula, rows: int, *words: Any) -> Any:
    """An error would abort the whole computation, such as a chain that only tried a wild step."""
    arrays = [np.ascontiguousarray(part).view(np.float64)[..., 0] for part in words]
    try:
        found = in_numpy(function, rows, *arrays)
    except ValueError as error:
        warn_inaccurate(f"the result is NaN, since {error}")
        found = np.full((rows, *np.broadcast_shapes(*map(np.shape, arrays))), np.nan)
    return np.ascontiguousarray(np.moveaxis(found, 0, -1))[..., None].view(np.uint32)


class JaxOperations(Operations):
    def native(self, name: str) -> Formula:
        return getattr(jnp, name, None) or getattr(jax.scipy.special, name)

    def tensor(self, value: Any) -> Tensor:
        if isinstance(value, jax.Array | bool):
            return value
        return jnp.asarray(value, dtype=float)

    def any(self, condition: Tensor) -> bool:
        return is_traced(condition) or bool(np.any(np.asarray(condition)))

    def count(self, condition: Tensor) -> int:
        """How many elements meet it, or 0 if that cannot be seen."""
        return 0 if is_traced(condition) else int(np.count_nonzero(condition))

    def in_single(self, value: Tensor) -> Tensor:
        return jax.lax.reduce_precision(value, exponent_bits=8, mantissa_bits=23)

    def rows_in_numpy(self, function: Formula, rows: int, *arguments: Any) -> list[Tensor]:
        arrays = list(map(self.tensor, arguments))
        if not any(map(is_traced, arrays)):
            return list(map(jnp.asarray, in_numpy(function, rows, *map(np.asarray, arrays))))
        shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
        ranked = (array.reshape((1,) * (len(shape) - array.ndim) + array.shape) for array in arrays)
        found = jax.pure_callback(
            partial(through_words, function, rows),
            jax.ShapeDtypeStruct((*shape, rows, 2), jnp.uint32),
            *(jax.lax.bitcast_convert_type(array, jnp.uint32) for array in ranked),
            vmap_method="expand_dims",
        )
        return list(jnp.moveaxis(jax.lax.bitcast_convert_type(found, jnp.float64), -1, 0))

    def call_numpy(self, function: Formula, *arguments: Any) -> Tensor:
        return self.rows_in_numpy(function, 1, *arguments)[0]


class JaxNoise:
    """The methods of NumPy's Generator that samplers call, from one key."""

    def __init__(self, key: Any, shape: tuple[int, ...]) -> None:
        self.key, self.shape, self.allows_doubles = key, shape, jax.config.jax_enable_x64

    def drawn(self, sampler: Formula, *arguments: Any) -> Tensor:
        kind = jnp.float64 if self.allows_doubles else jnp.float32
        arguments = tuple(jnp.nan_to_num(jnp.asarray(a, kind), nan=1.0) for a in arguments)
        with jax.enable_x64(self.allows_doubles):
            self.key, own = jax.random.split(self.key)
            found = sampler(own, *arguments, shape=self.shape)
        return found.astype(jnp.float64)

    def zeros(self) -> Tensor:
        return jnp.zeros(self.shape, jnp.float64)

    def random(self) -> Tensor:
        high, low = (self.drawn(partial(jax.random.bits, dtype=jnp.uint32)) for _ in range(2))
        return (high * 2.0**20 + jnp.floor(low / 2**12) + 0.5) / 2.0**52

    def standard_normal(self) -> Tensor:
        return jax.scipy.special.ndtri(self.random())

    def standard_exponential(self) -> Tensor:
        return -jnp.log(self.random())

    def standard_gamma(self, shape: Tensor) -> Tensor:
        return jnp.exp(self.drawn(jax.random.loggamma, shape))

    def beta(self, a: Tensor, b: Tensor) -> Tensor:
        first, second = (self.drawn(jax.random.loggamma, shape) for shape in (a, b))
        return 1 / (1 + jnp.exp(second - first))
