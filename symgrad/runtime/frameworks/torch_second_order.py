"""A rule's partial derivatives as a node of PyTorch's graph, with derivatives of their own."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import torch

from symgrad.runtime.base import Formula
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import Rule
from symgrad.runtime.frameworks.second_rules import THIRD_ORDER, Pair
from symgrad.runtime.frameworks.torch_rules import FinalPartials, weighted, with_batch_first


def second_partials(context: Any, pairs: Sequence[Pair]) -> dict[Pair, Tensor]:
    if not pairs:
        return {}

    def seconds(*tensors: Tensor) -> list[Tensor]:
        # Both orders of a pair come as one tensor, but a node's outputs must be distinct.
        return [part.clone() for part in context.seconds(pairs, *tensors)]

    complaint = THIRD_ORDER.format(context.rule.name)
    found = FinalPartials.apply(complaint, seconds, *context.saved_tensors)
    return dict(zip(pairs, found, strict=True))


class TorchPartials(torch.autograd.Function):
    """The first tensor is the function's result, whose effect the second partials include."""

    @staticmethod
    def forward(rule: Rule, _: Formula, wanted: Sequence[int], *tensors: Tensor) -> Any:
        return tuple(rule.partials(wanted, *tensors))

    @staticmethod
    def setup_context(context: Any, inputs: Any, _: Any) -> None:
        context.rule, context.seconds, context.wanted, *tensors = inputs
        context.set_materialize_grads(False)
        context.save_for_backward(*tensors)
        context.save_for_forward(*tensors)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        given = {k: g for k, g in zip(context.wanted, gradients, strict=True) if g is not None}
        moved = [j for j, needed in enumerate(context.needs_input_grad[4:]) if needed]
        _, *tensors = context.saved_tensors
        found: list[Tensor] = [None] * len(tensors)
        for (k, j), second in second_partials(context, list(product(given, moved))).items():
            term = weighted(given[k], second).sum_to_size(tensors[j].shape)
            found[j] = term if found[j] is None else found[j] + term
        return None, None, None, None, *found

    @staticmethod
    def jvp(context: Any, *tangents: Tensor) -> tuple[Tensor, ...]:
        given = {j: tangent for j, tangent in enumerate(tangents[4:]) if tangent is not None}
        seconds = second_partials(context, list(product(context.wanted, given)))
        zeros = torch.zeros_like(context.saved_tensors[0])
        return tuple(sum((given[j] * seconds[k, j] for j in given), zeros) for k in context.wanted)

    @staticmethod
    def vmap(_: Any, axes: Any, rule: Rule, seconds: Formula, wanted: Any, *tensors: Tensor) -> Any:
        tensors = torch.broadcast_tensors(*with_batch_first(tensors, axes[3:]))
        return TorchPartials.apply(rule, seconds, wanted, *tensors), 0
