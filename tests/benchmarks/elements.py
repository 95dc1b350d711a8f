"""Draws and their gradients in PyTorch, where each element has parameters of its own.

taskset -c 0 python -m tests.benchmarks.elements
"""

import time
from functools import partial

import mpmath
import numpy as np
import torch

import symgrad as sg
from tests.benchmarks.timing import interleaved, print_row

COUNT, CHECKED, SEED = 20_000, 100, 20_261_221
DENSITIES = {
    "gamma": lambda x, a, r: r**a * x ** (a - 1) * mpmath.exp(-r * x) / mpmath.gamma(a),
    "beta": lambda x, a, b: x ** (a - 1) * (1 - x) ** (b - 1) / mpmath.beta(a, b),
    "von_mises": lambda x, m, k: (
        mpmath.exp(k * mpmath.cos(x - m)) / (2 * mpmath.pi * mpmath.besseli(0, k))
    ),
    "skew_normal": lambda x, m, s, a: 2 * mpmath.npdf(x, m, s) * mpmath.ncdf(a * (x - m) / s),
}


def exact_cdf(name, x, values):
    if name == "gamma":
        return mpmath.gammainc(values[0], 0, values[1] * x, regularized=True)
    if name == "beta":
        return mpmath.betainc(*values, 0, x, regularized=True)
    if name == "skew_normal":
        z, a = (x - values[0]) / values[1], values[2]
        owen = mpmath.quad(
            lambda t: mpmath.exp(-z * z * (1 + t * t) / 2) / (1 + t * t), [0, min(a, 1), a]
        )
        return mpmath.ncdf(z) - owen / mpmath.pi
    density = DENSITIES[name]
    scale = density(values[0], *values)
    shape = mpmath.quad(
        lambda t: mpmath.exp(values[1] * (mpmath.cos(t - values[0]) - 1)),
        mpmath.linspace(-mpmath.pi, x, 5),
    )
    return scale * shape


def worst_error(name, x, tensors):
    """Relative, or near a zero relative to a thousandth of the median size."""
    errors = []
    for k, tensor in enumerate(tensors):
        floor = 1e-3 * tensor.grad.abs().median().item()
        for i in range(CHECKED):
            values, at = [mpmath.mpf(t[i].item()) for t in tensors], mpmath.mpf(x[i].item())
            step = mpmath.mpf(10) ** -9
            sides = [
                exact_cdf(name, at, [*values[:k], values[k] + s, *values[k + 1 :]])
                for s in (step, -step)
            ]
            exact = float((sides[1] - sides[0]) / (2 * step) / DENSITIES[name](at, *values))
            errors.append(abs(tensor.grad[i].item() - exact) / max(abs(exact), floor, 1e-9))
    return max(errors)


def step(kind, tensors):
    for tensor in tensors:
        tensor.grad = None
    x = kind(*tensors).rsample()
    x.sum().backward()
    return x


def main():
    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    rng, mpmath.mp.dps = np.random.default_rng(SEED), 28

    def leaves(*ranges):
        return [torch.tensor(rng.uniform(*ends, COUNT), requires_grad=True) for ends in ranges]

    shape, place = (0.4, 20), (-3, 3)
    cases = {"gamma": (shape, shape), "beta": (shape, shape), "von_mises": (place, shape)}
    cases["skew_normal"] = (place, shape, shape)
    print_row(
        "family", "first call, s", "µs an element", "PyTorch's gamma", "multiple", "worst error"
    )
    for name, ranges in cases.items():
        tensors, began = leaves(*ranges), time.process_time()
        own = partial(step, sg.load(name).to_torch(), tensors)
        own()
        first = time.process_time() - began
        calls = {"own": own, "peer": partial(step, torch.distributions.Gamma, leaves(shape, shape))}
        seconds = interleaved(calls, repeats=9, clock=time.process_time)
        times = [1e6 * seconds[key] / COUNT for key in calls]
        print_row(
            name, first, *times, times[0] / times[1], f"{worst_error(name, own(), tensors):.0e}"
        )


if __name__ == "__main__":
    main()
