"""PyTorch's operations and random numbers, for exported formulas."""

from typing import Any

import torch

from symgrad.runtime.base import Formula
from symgrad.runtime.frameworks.operations import Operations, Tensor, in_numpy
from symgrad.runtime.random.counts import MOST_TRIALS, NORMAL_POISSON


class TorchOperations(Operations):
    def native(self, name: str) -> Formula:
        return getattr(torch.special, name, None) or getattr(
            torch, name.replace("arctan2", "atan2")
        )

    def tensor(self, value: Any) -> Tensor:
        if isinstance(value, torch.Tensor):
            return value
        return torch.tensor(value, dtype=torch.bool if isinstance(value, bool) else torch.float64)

    def any(self, condition: Tensor) -> bool:
        condition = self.tensor(condition)
        return condition.is_meta or bool(condition.any())

    def count(self, condition: Tensor) -> int:
        """How many elements meet it, or 0 if that cannot be seen."""
        return 0 if condition.is_meta else int(condition.count_nonzero())

    def in_single(self, value: Tensor) -> Tensor:
        return value.float().double()

    def rows_in_numpy(self, function: Formula, rows: int, *arguments: Any) -> list[Tensor]:
        tensors = list(map(self.tensor, arguments))
        device = max(tensors, key=lambda tensor: tensor.device.type != "cpu").device
        found = in_numpy(function, rows, *(tensor.detach().cpu().numpy() for tensor in tensors))
        return list(torch.from_numpy(found).to(device))

    def call_numpy(self, function: Formula, *arguments: Any) -> Tensor:
        return self.rows_in_numpy(function, 1, *arguments)[0]


class TorchNoise:
    """The methods of NumPy's Generator that samplers call, from PyTorch's own stream."""

    def __init__(self, shape: Any, device: Any) -> None:
        self.shape, self.options = shape, {"dtype": torch.float64, "device": device}

    def zeros(self) -> Tensor:
        return torch.zeros(self.shape, **self.options)

    def spread(self, argument: Any) -> Tensor:
        """Invalid parameters come as NaN, and their draws are not used."""
        return torch.nan_to_num(self.zeros() + argument, nan=1.0)

    def random(self) -> Tensor:
        return torch.rand(self.shape, **self.options)

    def standard_normal(self) -> Tensor:
        return torch.randn(self.shape, **self.options)

    def standard_exponential(self) -> Tensor:
        return -torch.log1p(-self.random())

    def standard_gamma(self, shape: Tensor) -> Tensor:
        return torch.distributions.Gamma(self.spread(shape), 1.0, validate_args=False).sample()

    def beta(self, a: Tensor, b: Tensor) -> Tensor:
        """In logarithms, since both gamma variates may underflow."""
        first, second = (
            self.standard_gamma(shape + 1).log() - self.standard_exponential() / shape
            for shape in (a, b)
        )
        return torch.sigmoid(first - second)

    def poisson(self, rate: Tensor) -> Tensor:
        rate = self.spread(rate)
        counts = torch.poisson(rate.clamp(max=NORMAL_POISSON))
        if rate.is_meta or not (rate > NORMAL_POISSON).any():
            return counts
        large = torch.round(rate + rate.sqrt() * self.standard_normal())
        return torch.where(rate > NORMAL_POISSON, large, counts)

    def binomial(self, count: Tensor, chance: Tensor) -> Tensor:
        """As `binomial_counts`."""
        trials, chance = self.spread(count), self.spread(chance)
        counts = torch.binomial(trials.clamp(max=MOST_TRIALS), chance)
        if trials.is_meta or not (trials > MOST_TRIALS).any():
            return counts
        rarer = torch.minimum(chance, 1 - chance)
        mean = trials * rarer
        rare = torch.round(mean + (self.poisson(mean) - mean) * (1 - rarer).sqrt())
        many = torch.where(chance > 0.5, trials - rare, rare)
        return torch.where(trials > MOST_TRIALS, many, counts)

    def negative_binomial(self, count: Tensor, chance: Tensor) -> Tensor:
        return self.poisson(self.standard_gamma(count) * (1 - chance) / chance)
