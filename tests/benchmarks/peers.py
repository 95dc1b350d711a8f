"""The workloads in PyTorch and JAX: draw, form each sample's gradient, take mean and variance."""

from functools import partial

import jax
import jax.numpy as jnp
import torch

jax.config.update("jax_enable_x64", True)
torch.set_default_dtype(torch.float64)
CUSTOMERS = 200


def _torch_queue(theta):
    sojourn = total = torch.zeros_like(theta)
    for _ in range(CUSTOMERS):
        gap, service = (torch.empty_like(theta).exponential_() for _ in range(2))
        sojourn = torch.clamp(sojourn - gap, min=0) + theta * service
        total = total + sojourn
    return total / CUSTOMERS


def _torch_weibull(shape, scale):
    law = torch.distributions.Weibull(scale, shape, validate_args=False)
    x = law.sample()
    return (x > 3) * law.log_prob(x)


TORCH = {
    "w1_normal": lambda mu, sigma: (mu + sigma * torch.randn_like(mu)) ** 2,
    "w2_weibull": _torch_weibull,
    "w3_gamma": lambda a: torch.log1p(
        torch.distributions.Gamma(a, 1.0, validate_args=False).rsample()
    ),
    "w4_beta": lambda a, b: torch.distributions.Beta(a, b, validate_args=False).rsample() ** 2,
    "w5_queue": _torch_queue,
}


def in_torch(name, values, samples):
    parameters = [torch.full((samples,), value, requires_grad=True) for value in values]
    slopes = torch.autograd.grad(TORCH[name](*parameters).sum(), parameters)
    return [tuple(map(float, torch.var_mean(slope)))[::-1] for slope in slopes]


def _jax_weibull(p, noise):
    x = jax.lax.stop_gradient(p[1] * noise ** (1 / p[0]))
    return (x > 3) * (jnp.log(p[0] / p[1]) + (p[0] - 1) * jnp.log(x / p[1]) - (x / p[1]) ** p[0])


def _jax_queue(p, noise):
    def step(sojourn, draws):
        sojourn = jnp.maximum(sojourn - draws[0], 0) + p[0] * draws[1]
        return sojourn, sojourn

    return jax.lax.scan(step, 0.0, noise)[1].mean()


# The noise of all samples, and one sample's output from the parameters and its noise.
JAX = {
    "w1_normal": (lambda key, n: jax.random.normal(key, (n,)), lambda p, z: (p[0] + p[1] * z) ** 2),
    "w2_weibull": (lambda key, n: jax.random.exponential(key, (n,)), _jax_weibull),
    "w3_gamma": (jax.random.split, lambda p, key: jnp.log1p(jax.random.gamma(key, p[0]))),
    "w4_beta": (jax.random.split, lambda p, key: jax.random.beta(key, p[0], p[1]) ** 2),
    "w5_queue": (lambda key, n: jax.random.exponential(key, (n, CUSTOMERS, 2)), _jax_queue),
}


@partial(jax.jit, static_argnums=(0, 2))
def _jax_moments(name, values, samples):
    noise, output = JAX[name]
    slopes = jax.vmap(jax.grad(output), (None, 0))(
        values, noise(jax.random.key(values.sum().astype(int)), samples)
    )
    return slopes.mean(axis=0), slopes.var(axis=0)


def in_jax(name, values, samples):
    means, variances = _jax_moments(name, jnp.array(values), samples)
    return list(zip(means.tolist(), variances.tolist(), strict=True))
