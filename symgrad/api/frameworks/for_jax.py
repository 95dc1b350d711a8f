"""A model's mean as a JAX function with a derivative of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from symgrad.api.frameworks.mean import Mean
from symgrad.runtime.frameworks.jax_family import as_floats, final_partials, moved_arguments
from symgrad.runtime.frameworks.jax_operations import is_traced


@dataclass(frozen=True, eq=False)
class JaxMean:
    """Call it with any of the parameters. A key, if one comes first, takes the place of `seed`."""

    mean: Mean
    seed: int

    def __call__(self, key: Any = None, /, **params: Any) -> Any:
        arrays = as_floats(list(params.values()))
        names = self.mean.checked_names({k: a.shape for k, a in zip(params, arrays, strict=True)})
        words = np.zeros(0, np.uint32) if key is None else jax.random.bits(key, (2,), jnp.uint32)

        def with_tangent(primals: Any, tangents: Any) -> tuple[Any, Any]:
            moved = [k for k in moved_arguments(tangents) if k]
            run = partial(self.run, names, [names[k - 1] for k in moved])
            value, *slopes = final_partials(self.mean.no_second_derivative, run)(*primals)
            terms = (jnp.sum(tangents[k] * slope) for k, slope in zip(moved, slopes, strict=True))
            return value, sum(terms, jnp.zeros_like(value))

        function = jax.custom_jvp(lambda *arguments: self.run(names, [], *arguments)[0])
        function.defjvp(with_tangent, symbolic_zeros=True)
        return function(words, *arrays)

    def run(self, names: Sequence[str], wrt: Sequence[str], words: Any, *arrays: Any) -> list[Any]:
        """The mean, then its gradients. `words` are the bits of a key, or empty without one."""
        kind = jnp.result_type(*arrays, float)

        def estimated(words: Any, *values: Any) -> list[Any]:
            seed = self.seed
            if words.size:
                seed = int.from_bytes(np.asarray(words).tobytes(), "little")
            found = self.mean.with_gradients(dict(zip(names, values, strict=True)), wrt, seed)
            return [part.astype(kind) for part in found]

        if not any(map(is_traced, (words, *arrays))):
            return list(map(jnp.asarray, estimated(words, *arrays)))
        self.mean.estimator(wrt)  # A refusal is raised here as itself, and not from a callback.
        shapes = [jax.ShapeDtypeStruct(s, kind) for s in ((), *(self.mean.shapes[n] for n in wrt))]
        return jax.pure_callback(estimated, shapes, words, *arrays, vmap_method="sequential")
