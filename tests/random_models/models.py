"""From a seed to a well-posed random model, written twice: as a spec, and in NumPy and SciPy."""

import random

import numpy as np

from tests.random_models import arrays, processes, static
from tests.random_models.reference import points

# Each kind's share of the seeds, in percent.
KINDS = {
    static.plain: 30,
    static.combined_law: 11,
    static.scaled: 12,
    static.short_vector: 6,
    static.long_product: 4,
    static.rare_branch: 8,
    static.far: 9,
    processes.short_process: 7,
    processes.stopped_process: 5,
    processes.long_process: 4,
    processes.decided_earlier: 4,
}
ARRAY_KINDS = {
    arrays.static_arrays: 52,
    arrays.long_sum: 8,
    arrays.process_with_arrays: 28,
    arrays.barrier: 12,
}
FLAT_SHARE = 0.04  # Of the seeds, which may give a gradient of 0.


def random_case(seed, *, in_arrays=False):
    source, kinds = random.Random(seed), ARRAY_KINDS if in_arrays else KINDS
    (kind,) = source.choices(list(kinds), list(kinds.values()))
    may_be_flat = source.random() < FLAT_SHARE
    while True:
        # Its last digit keeps theta off every constant.
        theta = round(source.randrange(600, 1600) / 1000 + source.choice([1, 3, 7, 9]) / 1e4, 4)
        case = kind(source, theta)
        if is_well_posed(case) and (may_be_flat or is_sloped(case)):
            case.kind = kind.__name__.replace("_", " ")
            return case


def _pilot(case, factor=1.0, precision=float):
    theta = case.parameters["theta"] * factor
    return case.simulate(theta, *points(case.dimensions, 256, 0), precision)


def is_well_posed(case):
    """Random, defined everywhere, and not decided by rounding, as `X + theta - theta >= X` is."""
    try:
        with np.errstate(divide="raise", invalid="raise", over="ignore", under="ignore"):
            outputs, weights = _pilot(case)
        with np.errstate(all="ignore"):
            rough, _ = _pilot(case, precision=np.float32)
    except FloatingPointError:
        return False
    if not (np.all(np.isfinite(outputs)) and np.ptp(outputs) > 0):
        return False
    size = np.sum(np.abs(outputs) * weights)
    return bool(np.all(np.abs(outputs - rough) <= 1e-3 * (np.abs(outputs) + size)))


def is_sloped(case):
    """The mean moves on both sides of theta, so not only by one jump."""
    with np.errstate(all="ignore"):
        terms = [np.multiply(*_pilot(case, factor)) for factor in (0.92, 1, 1.08)]
    changes = np.diff([term.sum() for term in terms])
    return bool(np.all(np.abs(changes) > 0.005 * np.abs(terms[1]).sum()))
