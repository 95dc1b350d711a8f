"""A family as a subclass of `torch.distributions.Distribution`, which Pyro can use too."""

import copy
import sys
from functools import cache, reduce
from typing import Any, ClassVar

import torch

from symgrad.runtime.frameworks.constraints import (
    bound_arguments,
    class_signature,
    domain_constraint,
    support_constraint,
)
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import ExportedFamily, NoDerivativeError, Rule
from symgrad.runtime.frameworks.torch_operations import TorchNoise
from symgrad.runtime.frameworks.torch_rules import DerivedFunction


class TorchFamily(torch.distributions.Distribution):
    """It keeps the parameters as given, and spreads them over the batch only when asked."""

    family: ClassVar[ExportedFamily]

    def __new__(cls, *_: Any, **__: Any) -> "TorchFamily":
        pyro = sys.modules.get("pyro.distributions.torch_distribution")
        kind: Any = cls
        return object.__new__(with_mixin(kind, pyro.TorchDistributionMixin) if pyro else kind)

    def __init__(self, /, *arguments: Any, **keywords: Any) -> None:
        given, validate = bound_arguments(self.family, arguments, keywords)
        tensors = [value for value in given if isinstance(value, torch.Tensor)]
        floats = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
        self._dtype = reduce(torch.promote_types, floats) if floats else torch.get_default_dtype()
        self._device = max((t.device for t in tensors), key=lambda d: d.type != "cpu", default=None)
        self._values = [torch.as_tensor(v, dtype=self._dtype, device=self._device) for v in given]
        shape = torch.broadcast_shapes(*(value.shape for value in self._values))
        super().__init__(shape, validate_args=False)
        usual = torch.distributions.Distribution._validate_args
        self._validate_args = usual if validate is None else validate
        for holds, complaint in (
            self.family.requirements(self._doubles()) if self._validate_args else ()
        ):
            if not torch.as_tensor(holds).all():
                raise ValueError(f"{self.family.name}: {complaint}.")

    def __getattr__(self, name: str) -> Tensor:
        """A parameter. With a trailing underscore, even one that shares its name with a method."""
        names = [domain.name for domain in self.family.domains]
        found = name if name in names else name.removesuffix("_")
        if found not in names or name == "_values":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self._values[names.index(found)].expand(self.batch_shape)

    def __repr__(self) -> str:
        pairs = zip(self.family.domains, self._values, strict=True)
        shown = (f"{d.name}: {v if v.numel() == 1 else v.size()}" for d, v in pairs)
        return f"{type(self).__name__}({', '.join(shown)})"

    def __reduce_ex__(self, _: Any) -> Any:
        kind = vars(type(self)).get("without_mixin", type(self))
        return kind.__new__, (kind,), vars(self)

    def _doubles(self) -> list[Tensor]:
        return [value.double() for value in self._values]

    def _apply(self, rule: Rule, x: Any) -> Tensor:
        x = x if isinstance(x, torch.Tensor) else torch.as_tensor(x, dtype=self._dtype)
        dtype = torch.promote_types(self._dtype, x.dtype) if x.is_floating_point() else self._dtype
        found = DerivedFunction.apply(rule, x.double(), *self._doubles()).to(dtype)
        return found.expand(torch.broadcast_shapes(found.shape, self.batch_shape))

    def _support(self) -> Any:
        ends = []
        for fixed, end in zip(self.family.ends, self.family.support(self._doubles()), strict=True):
            endless = fixed is None and end.numel() and torch.isinf(end).all()
            varying = end.flatten()[0].item() if endless else end.to(self._dtype)
            ends.append(varying if fixed is None else fixed)
        discrete = self.family.kind == "discrete"
        return support_constraint(torch.distributions.constraints, ends[0], ends[1], discrete)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "TorchFamily":
        new = copy.copy(self) if _instance is None else _instance
        new.__dict__.update(self.__dict__)
        new._batch_shape = torch.empty(self.batch_shape, device="meta").expand(batch_shape).shape
        return new

    def sample(self, sample_shape: Any = ()) -> Tensor:
        noise = TorchNoise(self._extended_shape(sample_shape), self._device)
        values = [value.detach() for value in self._doubles()]
        return self.family.draws(noise, values, torch.finfo(self._dtype)).to(self._dtype)

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        if self.family.objection:
            raise NoDerivativeError(f"{self.family.name} has no rsample: {self.family.objection}")
        return self._apply(self.family.moved, self.sample(sample_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        if self._validate_args and isinstance(value, torch.Tensor):
            self._validate_sample(value)
        return self._apply(self.family.log_prob, value)

    def cdf(self, value: Tensor) -> Tensor:
        """It is defined beyond the support too, as a truncation needs."""
        return self._apply(self.family.cdf, value)

    def icdf(self, value: Tensor) -> Tensor:
        return self._apply(self.family.quantile, value)


@cache
def with_mixin(kind: type, mixin: type) -> type:
    """Pyro needs its own methods on a distribution. They are added once it has been imported."""
    if issubclass(kind, mixin):
        return kind
    return type(
        kind.__name__, (kind, mixin), {"without_mixin": kind, "__module__": kind.__module__}
    )


def torch_class(family: ExportedFamily, name: str) -> type:
    constraints, (low, high) = torch.distributions.constraints, family.ends
    discrete = family.kind == "discrete"
    if low is None or high is None:
        support = constraints.dependent_property(
            TorchFamily._support, is_discrete=discrete, event_dim=0
        )
    else:
        support = support_constraint(constraints, low, high, discrete)
    members = {
        "family": family,
        "support": support,
        "has_rsample": not family.objection,
        "arg_constraints": {d.name: domain_constraint(constraints, d) for d in family.domains},
        "__doc__": f"The {family.name} family, with derived gradients.",
        "__module__": __name__,
        "__signature__": class_signature(family),
    }
    for moment in {"mean", "mode", "variance", "stddev"} & {d.name for d in family.domains}:
        members[moment] = property(lambda self, name=moment: getattr(self, f"{name}_"))  # type: ignore[misc]
    return type(name, (TorchFamily,), members)
