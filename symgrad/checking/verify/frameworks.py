"""Call an exported family as its framework's users would, with NumPy arrays in and out.

Each element gets parameters of its own, so that one backward pass gives every element's gradient.
"""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from symgrad.runtime.base import Array

Results = tuple[Array, list[Array]]  # The values, and their gradients in each of `wrt`.


class _Framework:
    def __init__(self, module: ModuleType, dtype: str) -> None:
        self.module, self.dtype = module, dtype

    def at(
        self, function: str, x: Array, values: Mapping[str, float], wrt: Sequence[str]
    ) -> Results:
        def call(x: Any, **parameters: Any) -> Any:
            return self.function(function, x, parameters)

        return self.differentiated(call, self.per_element({"x": x, **values}, x.size, wrt), wrt)

    def draws(
        self, count: int, seed: int, values: Mapping[str, float], wrt: Sequence[str]
    ) -> Results:
        def call(**parameters: Any) -> Any:
            return self.sample(count, seed, parameters, bool(wrt))

        return self.differentiated(call, self.per_element(values, count, wrt), wrt)

    def per_element(
        self, values: Mapping[str, Any], count: int, wrt: Sequence[str]
    ) -> dict[str, Array]:
        full = {
            name: value + np.zeros(count) if name in wrt else value
            for name, value in values.items()
        }
        return {name: np.asarray(value, dtype=self.dtype) for name, value in full.items()}

    def function(self, name: str, x: Any, parameters: dict[str, Any]) -> Any:
        raise NotImplementedError

    def sample(self, count: int, seed: int, parameters: dict[str, Any], moving: bool) -> Any:
        raise NotImplementedError

    def differentiated(
        self, call: Callable[..., Any], arrays: dict[str, Array], wrt: Sequence[str]
    ) -> Results:
        raise NotImplementedError


class _Torch(_Framework):
    def law(self, parameters: dict[str, Any]) -> Any:
        return getattr(self.module, self.module.__all__[0])(*parameters.values(), False)

    def function(self, name: str, x: Any, parameters: dict[str, Any]) -> Any:
        return getattr(self.law(parameters), "icdf" if name == "quantile" else name)(x)

    def sample(self, count: int, seed: int, parameters: dict[str, Any], moving: bool) -> Any:
        import torch

        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            law = self.law(parameters).expand([count])
            return law.rsample() if moving else law.sample()

    def differentiated(
        self, call: Callable[..., Any], arrays: dict[str, Array], wrt: Sequence[str]
    ) -> Results:
        import torch

        tensors = {name: torch.tensor(a, requires_grad=name in wrt) for name, a in arrays.items()}
        found = call(**tensors)
        gradients = torch.autograd.grad(found.sum(), [tensors[name] for name in wrt]) if wrt else ()
        return found.detach().double().numpy(), [part.double().numpy() for part in gradients]


class _Jax(_Framework):
    def function(self, name: str, x: Any, parameters: dict[str, Any]) -> Any:
        density = "logpdf" if hasattr(self.module, "logpdf") else "logpmf"
        return getattr(self.module, density if name == "log_prob" else name)(x, **parameters)

    def sample(self, count: int, seed: int, parameters: dict[str, Any], moving: bool) -> Any:
        import jax

        return self.module.sample(jax.random.key(seed), (count,), **parameters)

    def differentiated(
        self, call: Callable[..., Any], arrays: dict[str, Array], wrt: Sequence[str]
    ) -> Results:
        import jax

        with jax.enable_x64(self.dtype == "float64"):
            found, pull = jax.vjp(
                lambda *moved: call(**arrays | dict(zip(wrt, moved, strict=True))),
                *(arrays[name] for name in wrt),
            )
            gradients = pull(jax.numpy.ones_like(found))
        return np.asarray(found, dtype=float), [np.asarray(g, dtype=float) for g in gradients]


FRAMEWORKS = {"torch": _Torch, "jax": _Jax}
