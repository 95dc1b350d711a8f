"""A function with derived partial derivatives, as a node of PyTorch's graph."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import torch

from symgrad.runtime.base import Formula
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import SECOND_ORDER, NoDerivativeError, Rule


def with_batch_first(tensors: Sequence[Tensor], axes: Sequence[int | None]) -> list[Tensor]:
    """Rules are elementwise, so under `vmap` the batch is one more axis to broadcast."""
    pairs = zip(tensors, axes, strict=True)
    moved = [t[None] if axis is None else t.movedim(axis, 0) for t, axis in pairs]
    rank = max(tensor.ndim for tensor in moved)
    return [t.reshape(len(t), *[1] * (rank - t.ndim), *t.shape[1:]) for t in moved]


def weighted(gradient: Tensor, slope: Tensor) -> Tensor:
    """An element that was masked out must not spoil a sum with 0 * inf."""
    return gradient * slope.masked_fill((gradient == 0) & ~slope.isfinite(), 0)


class FinalPartials(torch.autograd.Function):
    """PyTorch would take derivatives without a graph for constants, in silence."""

    @staticmethod
    def forward(complaint: str, partials: Formula, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(partials(*tensors))

    @staticmethod
    def setup_context(context: Any, inputs: Any, _: Any) -> None:
        context.complaint = inputs[0]

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise NoDerivativeError(context.complaint)

    jvp = backward

    @staticmethod
    def vmap(_: Any, axes: Any, complaint: str, partials: Formula, *tensors: Tensor) -> Any:
        tensors = torch.broadcast_tensors(*with_batch_first(tensors, axes[2:]))
        return FinalPartials.apply(complaint, partials, *tensors), 0


def partials_node(rule: Rule, wanted: Sequence[int], *tensors: Tensor) -> Sequence[Tensor]:
    if rule.differentiable_partials:
        return rule.differentiable_partials(wanted, *tensors)
    complaint = SECOND_ORDER.format(rule.name)
    return FinalPartials.apply(complaint, partial(rule.partials, wanted), *tensors)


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
            partials = partials_node(context.rule, wanted, result, *tensors)
            for k, slope in zip(wanted, partials, strict=True):
                found[k] = weighted(gradient, slope).sum_to_size(tensors[k].shape)
        return None, *found

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Tensor) -> Tensor:
        wanted = [k for k, tangent in enumerate(tangents) if tangent is not None]
        partials = partials_node(context.rule, wanted, *context.saved_tensors)
        terms = (tangents[k] * part for k, part in zip(wanted, partials, strict=True))
        return sum(terms, torch.zeros_like(context.saved_tensors[0]))

    @staticmethod
    def vmap(_: Any, axes: Any, rule: Rule, *tensors: Tensor) -> tuple[Tensor, int]:
        return DerivedFunction.apply(rule, *with_batch_first(tensors, axes[1:])), 0
