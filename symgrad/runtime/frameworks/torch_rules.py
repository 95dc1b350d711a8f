"""A function with derived partial derivatives, as a node of PyTorch's graph."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import torch

from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import THIRD_ORDER, NoDerivativeError, Rule


def with_batch_first(tensors: Sequence[Tensor], axes: Sequence[int | None]) -> list[Tensor]:
    """Rules are elementwise, so under `vmap` the batch is one more axis to broadcast."""
    pairs = zip(tensors, axes, strict=True)
    moved = [t[None] if axis is None else t.movedim(axis, 0) for t, axis in pairs]
    rank = max(tensor.ndim for tensor in moved)
    return [t.reshape(len(t), *[1] * (rank - t.ndim), *t.shape[1:]) for t in moved]


def weighted(gradient: Tensor, slope: Tensor) -> Tensor:
    """An element that was masked out must not spoil a sum with 0 * inf."""
    return gradient * slope.masked_fill((gradient == 0) & ~slope.isfinite(), 0)


class SecondPartials(torch.autograd.Function):
    """PyTorch would take derivatives without a graph for constants, in silence."""

    @staticmethod
    def forward(rule: Rule, pairs: Any, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(part.clone() for part in rule.second_partials(pairs, *tensors))

    @staticmethod
    def setup_context(context: Any, inputs: Any, _: Any) -> None:
        context.subject = inputs[0].name

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise NoDerivativeError(THIRD_ORDER.format(context.subject))

    jvp = backward

    @staticmethod
    def vmap(_: Any, axes: Any, rule: Rule, pairs: Any, *tensors: Tensor) -> Any:
        tensors = torch.broadcast_tensors(*with_batch_first(tensors, axes[2:]))
        return SecondPartials.apply(rule, pairs, *tensors), (0,) * len(pairs)


class Partials(torch.autograd.Function):
    """The first tensor is the function's result, whose effect the second partials include."""

    @staticmethod
    def forward(rule: Rule, wanted: Sequence[int], *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(rule.partials(wanted, *tensors))

    @staticmethod
    def setup_context(context: Any, inputs: Any, _: Any) -> None:
        context.rule, context.wanted, *tensors = inputs
        context.set_materialize_grads(False)
        context.save_for_backward(*tensors)
        context.save_for_forward(*tensors)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        given = {k: g for k, g in zip(context.wanted, gradients, strict=True) if g is not None}
        moved = [j for j, needed in enumerate(context.needs_input_grad[3:]) if needed]
        pairs, tensors = tuple(product(given, moved)), context.saved_tensors
        found: list[Tensor] = [None] * (len(tensors) - 1)
        seconds = SecondPartials.apply(context.rule, pairs, *tensors) if pairs else ()
        for (k, j), second in zip(pairs, seconds, strict=True):
            term = weighted(given[k], second).sum_to_size(tensors[j + 1].shape)
            found[j] = term if found[j] is None else found[j] + term
        return None, None, None, *found

    @staticmethod
    def jvp(context: Any, *tangents: Tensor) -> tuple[Tensor, ...]:
        given = {j: tangent for j, tangent in enumerate(tangents[3:]) if tangent is not None}
        pairs, tensors = tuple(product(context.wanted, given)), context.saved_tensors
        seconds = dict(zip(pairs, SecondPartials.apply(context.rule, pairs, *tensors), strict=True))
        zeros = torch.zeros_like(tensors[0])
        return tuple(sum((given[j] * seconds[k, j] for j in given), zeros) for k in context.wanted)

    @staticmethod
    def vmap(_: Any, axes: Any, rule: Rule, wanted: Sequence[int], *tensors: Tensor) -> Any:
        tensors = torch.broadcast_tensors(*with_batch_first(tensors, axes[2:]))
        return Partials.apply(rule, wanted, *tensors), (0,) * len(wanted)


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
            partials = Partials.apply(context.rule, wanted, result, *tensors)
            for k, slope in zip(wanted, partials, strict=True):
                found[k] = weighted(gradient, slope).sum_to_size(tensors[k].shape)
        return None, *found

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Tensor) -> Tensor:
        wanted = [k for k, tangent in enumerate(tangents) if tangent is not None]
        partials = Partials.apply(context.rule, wanted, *context.saved_tensors)
        terms = (tangents[k] * part for k, part in zip(wanted, partials, strict=True))
        return sum(terms, torch.zeros_like(context.saved_tensors[0]))

    @staticmethod
    def vmap(_: Any, axes: Any, rule: Rule, *tensors: Tensor) -> tuple[Tensor, int]:
        return DerivedFunction.apply(rule, *with_batch_first(tensors, axes[1:])), 0
