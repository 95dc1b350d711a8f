"""A model's mean as a node of PyTorch's graph."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import torch

from symgrad.api.frameworks.mean import Mean
from symgrad.runtime.frameworks.rules import NoDerivativeError


@dataclass(frozen=True)
class TorchMean:
    """Call it with any of the parameters. Without a `seed`, each call takes one from PyTorch."""

    mean: Mean
    seed: int | None

    def __call__(self, /, **params: Any) -> Any:
        given = [
            v for v in params.values() if isinstance(v, torch.Tensor) and v.is_floating_point()
        ]
        dtype = reduce(torch.promote_types, [v.dtype for v in given] or [torch.get_default_dtype()])
        tensors = [torch.as_tensor(value, dtype=torch.float64) for value in params.values()]
        names = self.mean.checked_names({k: t.shape for k, t in zip(params, tensors, strict=True)})
        seed = int(torch.randint(1 << 62, ())) if self.seed is None else self.seed
        wrt = [n for n, t in zip(names, tensors, strict=True) if t.requires_grad]
        wrt = wrt if torch.is_grad_enabled() else []
        return _Estimated.apply(self.mean, names, wrt, seed, *tensors)[0].to(dtype)


class _Estimated(torch.autograd.Function):
    """One run gives the value and the gradients, which are kept as further outputs."""

    @staticmethod
    def forward(mean: Mean, names: list[str], wrt: list[str], seed: int, *tensors: Any) -> Any:
        values = {name: t.detach().cpu().numpy() for name, t in zip(names, tensors, strict=True)}
        device = tensors[0].device if tensors else None
        return tuple(torch.tensor(a, device=device) for a in mean.with_gradients(values, wrt, seed))

    @staticmethod
    def setup_context(context: Any, inputs: Any, outputs: Any) -> None:
        mean, context.names, context.wrt, _, *tensors = inputs
        context.complaint = mean.no_second_derivative
        context.mark_non_differentiable(*outputs[1:])
        context.save_for_backward(*outputs[1:], *tensors)

    @staticmethod
    def backward(context: Any, gradient: Any, *_: Any) -> Any:
        count, saved = len(context.wrt), context.saved_tensors
        # They are tied to the parameters, so that differentiating again is refused.
        slopes = dict(zip(context.wrt, _Final.apply(context.complaint, count, *saved), strict=True))
        pairs = zip(context.names, saved[count:], strict=True)
        found = ((gradient * slopes[n]).to(t.device) if n in slopes else None for n, t in pairs)
        return None, None, None, None, *found


class _Final(torch.autograd.Function):
    """The first `count` tensors. PyTorch would otherwise take them for constants, in silence."""

    @staticmethod
    def forward(context: Any, complaint: str, count: int, *tensors: Any) -> Any:
        context.complaint = complaint
        return tuple(tensor.clone() for tensor in tensors[:count])

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise NoDerivativeError(context.complaint)
