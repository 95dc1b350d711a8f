"""The five workloads beside PyTorch, JAX and the bare sampler. Needs the `peers` extra.

python -m tests.benchmarks.speed [CORES]
"""

import os
import sys
import time
from functools import partial

CORES = int(sys.argv[1]) if len(sys.argv) > 1 else 1
# Before any library starts its threads.
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-CORES:])

import numpy as np  # noqa: E402
import torch  # noqa: E402

import symgrad as sg  # noqa: E402
from tests.benchmarks.peers import in_jax, in_torch  # noqa: E402
from tests.benchmarks.timing import WORKLOADS, interleaved, print_row, workload  # noqa: E402

torch.set_num_threads(CORES)
CLOCK = time.process_time if CORES == 1 else time.perf_counter
RNG = np.random.Generator(np.random.SFC64(0))
SAMPLERS = {
    "w1_normal": RNG.standard_normal,
    "w2_weibull": RNG.standard_exponential,
    "w3_gamma": partial(RNG.standard_gamma, 2.5),
    "w4_beta": partial(RNG.beta, 2.0, 3.0),
    "w5_queue": lambda size: RNG.standard_exponential(2 * size),
}
# The payoffs and their slopes, for the `gradient` of a family's module.
FAMILIES = {
    "w1_normal": ("normal", {}, np.square, lambda x: 2 * x),
    "w2_weibull": ("weibull", {}, lambda x: x > 3, None),
    "w3_gamma": ("gamma", {"rate": 1.0}, np.log1p, lambda x: 1 / (1 + x)),
    "w4_beta": ("beta", {}, np.square, lambda x: 2 * x),
}


def slopes_of(result):
    return list(result["outputs"]["y"]["gradient"].values())


def throughput(name):
    (method, samples, steps), model = WORKLOADS[name], workload(name)
    values = list(model.parameters.values())
    longer = 20 if CORES > 1 else 1  # Workers are started for long runs only.
    few = samples // (40 if name in ("w3_gamma", "w4_beta") else 1)  # JAX takes microseconds there.
    runs = {
        b: partial(model.estimator(method, backend=b).run, samples=samples * longer, workers=CORES)
        for b in ("numpy", "numba")
    }
    for found in (
        in_torch(name, values, samples),
        in_jax(name, values, few),
        [(e["value"], e["stderr"] ** 2 * samples * longer) for e in slopes_of(runs["numba"]())],
    ):
        for (mean, variance), ours in zip(found, slopes_of(runs["numpy"]()), strict=True):
            assert abs(mean - ours["value"]) < 7 * (variance / few) ** 0.5, "they do different work"
    contenders = {
        "torch": partial(in_torch, name, values, samples),
        "jax": partial(in_jax, name, values, few),
        "sampler": lambda: [SAMPLERS[name](1 << 15).size for _ in range(samples * steps >> 15)],
        **runs,
    }
    if name in FAMILIES:
        family, fixed, h, dh = FAMILIES[name]
        options = {
            "method": method,
            "samples": samples,
            "seed": 0,
            "dh": dh,
            "wrt": list(model.parameters),
        }
        contenders["family"] = partial(
            sg.load(family).lambdify().gradient, h, model.parameters | fixed, **options
        )
    times = interleaved(contenders, clock=CLOCK)
    each = {key: 1e9 * t / ((few if key == "jax" else samples) * steps) for key, t in times.items()}
    each |= {backend: each[backend] / longer for backend in runs}
    peer = min(each["torch"], each["jax"])
    figures = [each.get(key, "") for key in ("torch", "jax", "sampler", "family", "numpy", "numba")]
    print_row(name, *figures, peer / each["numpy"], peer / each["numba"])
    return peer


def small_call(name):
    model = workload(name)
    estimator, counter = model.estimator(WORKLOADS[name][0]), iter(range(10**9))

    def values():
        return {key: value * (1 + 1e-6 * next(counter)) for key, value in model.parameters.items()}

    times = interleaved(
        {
            "torch": lambda: [in_torch(name, values().values(), 1000) for _ in range(20)],
            "ours": lambda: [estimator.run(values(), samples=1000, seed=k) for k in range(20)],
        },
        repeats=15,
        clock=CLOCK,
    )
    print_row(name, *(round(1e6 * t / 20) for t in times.values()), times["torch"] / times["ours"])


def quasi(name, peer_nanoseconds):
    """The time until every gradient's standard error is under 1e-4 of it."""
    model, method = workload(name), WORKLOADS[name][0]
    plain = slopes_of(model.estimator(method).run(samples=10**6))
    needed = max(10**6 * (e["stderr"] / e["value"] / 1e-4) ** 2 for e in plain)
    estimator = model.estimator(method, sampler="sobol")

    def error(samples):  # Over several seeds, since one estimate of it is rough.
        found = [slopes_of(estimator.run(samples=samples, seed=seed)) for seed in range(5)]
        return np.sqrt(
            np.mean([[(e["stderr"] / e["value"]) ** 2 for e in f] for f in found], axis=0)
        ).max()

    samples = next(1 << power for power in range(8, 30) if error(1 << power) <= 1e-4)
    ours = interleaved({"sobol": partial(estimator.run, samples=samples)}, clock=CLOCK)["sobol"]
    peer = needed * peer_nanoseconds / 1e9
    print_row(name, needed, peer, samples, ours, round(peer / ours))


if __name__ == "__main__":
    print(f"Nanoseconds for each sample or customer, on {CORES} core(s)")
    print_row(
        "", "PyTorch", "JAX", "sampler", "family", "NumPy", "Numba", "NumPy gain", "Numba gain"
    )
    peers = {name: throughput(name) for name in WORKLOADS}
    if CORES == 1:
        print("\nMicroseconds for 1,000 samples at new parameters")
        print_row("", "PyTorch", "symgrad", "gain")
        for name in WORKLOADS:
            small_call(name)
        print(
            "\nTo a relative error of 1e-4. The peer's time is its rate times the samples it needs"
        )
        print_row("", "plain samples", "peer seconds", "Sobol samples", "seconds", "gain")
        for name in ("w1_normal", "w3_gamma", "w4_beta"):
            quasi(name, peers[name])
