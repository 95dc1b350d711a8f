"""A family as a NumPyro distribution."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np

from symgrad.runtime.frameworks.constraints import (
    bound_arguments,
    class_signature,
    domain_constraint,
    support_constraint,
)
from symgrad.runtime.frameworks.jax_family import apply_rule, as_floats, jax_sample
from symgrad.runtime.frameworks.jax_operations import is_traced
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import ExportedFamily, NoDerivativeError


class NumPyroMethods:
    """They go before NumPyro's base class. `fields` are the attributes that hold the parameters."""

    family: ExportedFamily
    fields: list[str]
    batch_shape: tuple[int, ...]
    constraints: Any

    def __init__(self, /, *arguments: Any, **keywords: Any) -> None:
        given, validate = bound_arguments(self.family, arguments, keywords)
        values = as_floats(given)
        shape = jnp.broadcast_shapes(*(value.shape for value in values))
        for field, value in zip(self.fields, values, strict=True):
            setattr(self, field, value.reshape((1,) * (len(shape) - value.ndim) + value.shape))
        super().__init__(shape, validate_args=validate)  # type: ignore[call-arg]

    def values(self) -> list[Tensor]:
        return [getattr(self, field) for field in self.fields]

    def validate_args(self, strict: bool = True) -> None:
        for holds, complaint in self.family.requirements(self.values()):
            if is_traced(holds) and strict:
                raise RuntimeError(f"{self.family.name}: traced parameters cannot be validated.")
            if not is_traced(holds) and not np.all(holds):
                raise ValueError(f"{self.family.name}: {complaint}.")

    def varying_support(self) -> Any:
        found = self.family.support(self.values())
        ends = []
        for fixed, end in zip(self.family.ends, found, strict=True):
            endless = not is_traced(end) and end.size and np.isinf(end).all()
            varying = float(np.ravel(end)[0]) if endless else end
            ends.append(varying if fixed is None else fixed)
        return support_constraint(
            self.constraints, ends[0], ends[1], self.family.kind == "discrete"
        )

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Tensor:
        return jax_sample(self.family, key, (*sample_shape, *self.batch_shape), self.values())

    def rsample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Tensor:
        if self.family.objection:
            raise NoDerivativeError(f"{self.family.name} has no rsample: {self.family.objection}")
        return self.sample(key, sample_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        if self._validate_args:  # type: ignore[attr-defined]
            self._validate_sample(value)  # type: ignore[attr-defined]
        return apply_rule(self.family.log_prob, value, *self.values())

    def cdf(self, value: Tensor) -> Tensor:
        return apply_rule(self.family.cdf, value, *self.values())

    def icdf(self, q: Tensor) -> Tensor:
        return apply_rule(self.family.quantile, q, *self.values())


@cache
def make_numpyro_class(family: ExportedFamily, name: str) -> type:
    from numpyro.distributions import Distribution, constraints  # The other functions need none.

    # NumPyro calls methods such as shape(), so a parameter of that name is kept as shape_.
    moments = ("mean", "mode", "variance")
    taken = {*dir(Distribution), *dir(NumPyroMethods), "family", "fields", "constraints"}
    fields = [d.name + "_" * (d.name in taken - set(moments)) for d in family.domains]
    (low, high), discrete = family.ends, family.kind == "discrete"
    if low is None or high is None:
        support = constraints.dependent_property(
            NumPyroMethods.varying_support, is_discrete=discrete, event_dim=0
        )
    else:
        support = support_constraint(constraints, low, high, discrete)
    domains = dict(zip(fields, family.domains, strict=True))
    members = {
        **dict.fromkeys(set(moments) & set(fields)),  # They replace properties that have no setter.
        "family": family,
        "fields": fields,
        "constraints": constraints,
        "support": support,
        "has_rsample": not family.objection,
        "arg_constraints": {f: domain_constraint(constraints, d) for f, d in domains.items()},
        "reparametrized_params": [] if family.objection else fields,
        "__doc__": f"The {family.name} family, with derived gradients.",
        "__module__": __name__,
    }
    kind = type(Distribution)(name, (NumPyroMethods, Distribution), members)
    kind.__signature__ = class_signature(family)
    return kind
