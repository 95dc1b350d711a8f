"""A function with derived partial derivatives, as a node of PyTorch's graph."""

from collections.abc import Sequence
from typing import Any

import torch

from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import SECOND_ORDER, NoDerivativeError, Rule


def with_batch_first(tensors: Sequence[Tensor], axes: Sequence[int | None]) -> list[Tensor]:
    """Rules are elementwise, so under `vmap` the batch is one more axis to broadcast."""
    pairs = zip(tensors, axes, strict=True)
    moved = [t[None] if axis is None else t.movedim(axis, 0) for t, axis in pairs]
    rank = max(tensor.ndim for tensor in moved)
    return [t.reshape(len(t), *[1] * (rank - t.ndim), *t.shape[1:]) for t in moved]


class FinalPartials(torch.autograd.Function):
    """PyTorch would take partial derivatives without a graph for constants, in silence."""

    @staticmethod
    def forward(rule: Rule, wanted: Sequence[int], *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(rule.partials(wanted, *tensors))

    @staticmethod
    def setup_context(context: Any, inputs: Any, _: Any) -> None:
        context.subject = inputs[0].name

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise NoDerivativeError(SECOND_ORDER.format(context.subject))

    @staticmethod
    def jvp(context: Any, *_: Any) -> Any:
        raise NoDerivativeError(SECOND_ORDER.format(context.subject))

    @staticmethod
    def vmap(_: Any, axes: Any, rule: Rule, wanted: Sequence[int], *tensors: Tensor) -> Any:
        tensors = torch.broadcast_tensors(*with_batch_first(tensors, axes[2:]))
        return FinalPartials.apply(rule, wanted, *tensors), (0,) * len(wanted)


class DerivedFunction(torch.autograd.Function):
    @staticmethod
    def forward(rule: Rule, *tensors: Tensor) -> Tensor:
        return rule.value(*tensors)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensor) -> None:
        context.rule, *tensors = inputs
        context.set_materialize_grads(False)
        context.save_for_backward(output, *tensors)
        context.save_for_forward(output, *tensors)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        result, *tensors = context.saved_tensors
        found: list[Tensor] = [None] * len(tensors)
        if gradient is not None:
            wanted = [k for k, needed in enumerate(context.needs_input_grad[1:]) if needed]
            partials = FinalPartials.apply(context.rule, wanted, result, *tensors)
            for k, partial_derivative in zip(wanted, partials, strict=True):
                # An element that was masked out must not spoil the sum with 0 * inf.
                unused = (gradient == 0) & ~partial_derivative.isfinite()
                found[k] = (gradient * partial_derivative.masked_fill(unused, 0)).sum_to_size(
                    tensors[k].shape
                )
        return None, *found

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Tensor) -> Tensor:
        wanted = [k for k, tangent in enumerate(tangents) if tangent is not None]
        partials = FinalPartials.apply(context.rule, wanted, *context.saved_tensors)
        terms = (tangents[k] * part for k, part in zip(wanted, partials, strict=True))
        return sum(terms, torch.zeros_like(context.saved_tensors[0]))

    @staticmethod
    def vmap(_: Any, axes: Any, rule: Rule, *tensors: Tensor) -> tuple[Tensor, int]:
        return DerivedFunction.apply(rule, *with_batch_first(tensors, axes[1:])), 0
