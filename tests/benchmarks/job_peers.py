"""Four of the jobs in PyTorch and JAX: the mean of the output, and its gradient in reverse mode."""

import tomllib
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import torch

from tests.jobs import job_path, patients

jax.config.update("jax_enable_x64", True)
torch.set_default_dtype(torch.float64)
torch.set_num_threads(1)
CHUNKS = (250, 1000, 4000)


def basket(lib, normal, data, spot, vol, rho):
    z = normal(50) @ lib.linalg.cholesky(rho + (1 - rho) * lib.eye(50)).T
    return lib.clip((spot * lib.exp(vol * z - vol**2 / 2)).mean(1) - 100, min=0)


def term_structure(lib, normal, data, spot, vol):
    path = spot * lib.exp((vol * normal(120) / 120**0.5 - vol**2 / 240).cumsum(1))
    return lib.clip(path.mean(1) - 100, min=0)


def logistic_regression(lib, normal, data, m, s):
    w = m + s * normal(30)
    eta = w @ data[0].T
    softplus = torch.nn.functional.softplus if lib is torch else jax.nn.softplus
    return eta @ data[1] - softplus(eta).sum(1) - (w**2).sum(1) / 2 + lib.log(s).sum()


def gamma_rates(lib, normal, data, shape, rate):
    z = torch.distributions.Gamma(shape, rate, validate_args=False).rsample((normal.size,))
    return (data[0] * torch.log(z) - z).sum(1)


OUTPUTS = {f.__name__: f for f in (basket, term_structure, logistic_regression, gamma_rates)}


def in_torch(output, values, data, samples, chunk):
    parameters = [torch.tensor(value, requires_grad=True) for value in values]
    normal = partial(torch.randn, chunk)
    normal.size, data = chunk, list(map(torch.tensor, data))
    for _ in range(samples // chunk):
        (output(torch, normal, data, *parameters).sum() / samples).backward()
    return np.hstack([parameter.grad for parameter in parameters])


@partial(jax.jit, static_argnums=(0, 4))
def _jax_chunk(output, values, data, number, chunk):
    def normal(width):
        return jax.random.normal(jax.random.key(number), (chunk, width))

    return jax.value_and_grad(lambda p: output(jnp, normal, data, *p).sum())(values)


def in_jax(output, values, data, samples, chunk):
    values, data = (list(map(jnp.array, arrays)) for arrays in (values, data))
    chunks = (_jax_chunk(output, values, data, k, chunk)[1] for k in range(samples // chunk))
    return sum(map(np.hstack, chunks)) / samples


def contenders(name, samples, gradient):
    """By peer and chunk size. Each is first checked against the known `gradient`."""
    tables = tomllib.loads(job_path(name).read_text())
    values = [np.array(value, dtype=float) for value in tables["parameters"].values()]
    data = [np.array(value, dtype=float) for value in tables.get("constants", {}).values()]
    data = patients() if "data" in tables else data
    peers = {"torch": in_torch} | ({} if name == "gamma_rates" else {"jax": in_jax})
    found = {
        (peer, chunk): partial(run, OUTPUTS[name], values, data, samples, chunk)
        for peer, run in peers.items()
        for chunk in CHUNKS
    }
    truth = np.array(list(gradient.values()))
    for peer in peers:
        assert np.linalg.norm(found[peer, CHUNKS[-1]]() - truth) < 0.1 * np.linalg.norm(truth)
    return found
