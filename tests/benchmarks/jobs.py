"""Models of full size: time to an answer, speed against reverse mode, and growth.

taskset -c 0 python -m tests.benchmarks.jobs [answers] [peers] [growth] [credit] [compiled]
"""

import compileall
import json
import resource
import sys
import time
import warnings
from functools import partial
from statistics import median

import numpy as np

import symgrad as sg
from tests.benchmarks.plain_simulations import plain_simulation
from tests.benchmarks.timing import in_start_ups, interleaved, print_row, python
from tests.jobs import by_parameter, dense_basket, job_path, scaled_job
from tests.support import expected, model_path

BACK_ENDS = ("numpy", "numba")
SEED = 20_261_224
GROWTH_SAMPLES = 98_304  # As near the jobs' 100,000 as whole batches come.
# The output, and the samples of one timed run.
RACES = {
    "basket": ("call", 200_000),
    "dense_basket": ("call", 200_000),
    "term_structure": ("asian", 100_000),
    "logistic_regression": ("elbo", 40_000),
    "gamma_rates": ("fit", 20_000),
}


def answers():
    print_row("job", "methods", "start-ups", "components", "furthest", "noisiest", "warnings")
    for name, truths in expected("jobs").items():
        command = ["estimate", job_path(name), "-n", 100_000, "--seed", SEED, "--json"]
        output, cost = in_start_ups("-m", "symgrad", *command)
        result = json.loads(output)
        found = result["outputs"]
        groups = [g for o in truths for g in by_parameter(found[o], truths[o]).values()]
        methods = {e["method"] for output in found.values() for e in output["gradient"].values()}
        errors = np.abs(np.concatenate([z for z, _ in groups]))
        figures = (errors.size, float(errors.max()), float(max(share for _, share in groups)))
        print_row(name, ", ".join(sorted(methods)), cost, *figures, len(result["warnings"]))


def peers():
    """Microseconds for each sample. The peers are each taken at their best chunk size."""
    from tests.benchmarks.job_peers import contenders

    print_row("job", "symgrad", "value alone", "PyTorch", "JAX", "speed-up", "over the value")
    for name, (output, samples) in RACES.items():
        job = name.removeprefix("dense_")
        model = sg.load(job_path(job)) if job == name else dense_basket()
        own = {
            key: partial(model.estimator(output=output, wrt=wrt).run, samples=samples)
            for key, wrt in (("symgrad", None), ("value", []))
        }
        others = contenders(job, samples, expected("jobs")[job][output]["gradient"])
        seconds = interleaved(own | others, repeats=5, clock=time.process_time)
        best = [
            min((t for key, t in seconds.items() if key[0] == peer), default=np.nan)
            for peer in ("torch", "jax")
        ]
        times = [1e6 * t / samples for t in (seconds["symgrad"], seconds["value"], *best)]
        print_row(name, *times, float(np.nanmin(times[2:]) / times[0]), times[0] / times[1])


def compiled():
    """Microseconds for each sample, and the seconds that Numba's first run takes."""
    print_row("job", "NumPy", "Numba", "gain", "first run")
    warnings.simplefilter("ignore", sg.EstimateWarning)
    for name in expected("jobs"):
        model = sg.load(job_path(name))
        runs = {b: partial(model.estimator(backend=b).run, samples=40_000) for b in BACK_ENDS}
        began = time.process_time()
        runs["numba"]()
        first = time.process_time() - began
        plain, fused = interleaved(runs, repeats=3, clock=time.process_time).values()
        print_row(name, plain / 0.04, fused / 0.04, plain / fused, first)


def one_size(name, factor):
    """In a process of its own, so that nothing is cached and the memory is its own."""
    began = time.process_time()
    estimator = scaled_job(name, int(factor)).estimator()
    derived = time.process_time() - began
    estimator.run(samples=GROWTH_SAMPLES)
    print(json.dumps([derived, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def run_growth(name):
    """Both sizes take turns in one process, since the machine's speed drifts."""
    calls = {}
    for factor in (1, 10):
        estimator = scaled_job(name, factor).estimator()
        calls["symgrad", factor] = partial(estimator.run, samples=GROWTH_SAMPLES)
        calls["plain", factor] = plain_simulation(name, factor, GROWTH_SAMPLES)
    seconds = interleaved(calls, repeats=7, clock=time.process_time, average=min)
    return [seconds[key, 10] / seconds[key, 1] for key in ("symgrad", "plain")]


def growth():
    names = ("basket", "tranche", "term_structure", "logistic_regression")
    alone = {
        (name, factor): min(
            json.loads(python("-m", __spec__.name, "one_size", name, factor)[0]) for _ in range(3)
        )
        for name in names
        for factor in (1, 10)
    }
    print_row("job", "derivation", "at 10 times", "run grows", "plain NumPy", "MB")
    for name in names:
        (small, _), (large, megabytes) = alone[name, 1], alone[name, 10]
        print_row(name, small, large, *run_growth(name), megabytes)


def credit():
    """Medians of five."""
    print_row("model", "start-ups for `symgrad derive`", "for `estimator()`")
    for name in ("credit_clayton", "credit_ali_mikhail_haq"):
        script = f"import symgrad; symgrad.load({str(model_path(name))!r}).estimator()"
        commands = (["-m", "symgrad", "derive", model_path(name)], ["-c", script])
        print_row(name, *(median(in_start_ups(*c)[1] for _ in range(5)) for c in commands))


if __name__ == "__main__":
    # An installed package has its bytecode, as the libraries that measure a start-up do.
    compileall.compile_dir(sg.__path__[0], quiet=1)
    # The peers come last, since a child's peak memory starts at that of its parent.
    parts = {part.__name__: part for part in (answers, growth, credit, compiled, peers)}
    if sys.argv[1:2] == ["one_size"]:
        one_size(*sys.argv[2:])
    else:
        for part in sys.argv[1:] or parts:
            parts[part]()
