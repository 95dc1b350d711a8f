"""Run a model's kernels for NumPy and for Numba on the same draws."""

from unittest.mock import patch

import numpy as np

from symgrad.emit.kernel.kernels import KernelWriter
from symgrad.runtime.random.streams import Streams


def columns_of(model, method, backend, size):
    # A loop over whole paths takes its draws in another order.
    with patch.object(KernelWriter, "path_loop", return_value=None):
        runner = model.estimator(method, backend=backend)._derived().runner
    simulation = runner.covering({})[0].simulation
    jobs = simulation.prepare({}, size, 0)
    for experiment, job in zip(simulation.experiments, jobs, strict=True):
        with np.errstate(all="ignore"):
            yield from experiment.bound(job)[0](Streams(0), min(size, experiment.block))


def columns_apart(model, method, size=5000):
    """The largest difference, relative to the largest term of its column."""
    both = (columns_of(model, method, backend, size) for backend in ("numpy", "numba"))
    worst = 0.0
    for pair in zip(*both, strict=True):
        plain, compiled = np.nan_to_num(np.broadcast_arrays(*pair), nan=1e300)
        worst = max(worst, np.abs(plain - compiled).max() / (np.abs(plain).max() + 1e-6))
    return worst
