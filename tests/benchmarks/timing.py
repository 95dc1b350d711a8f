"""What the benchmarks share."""

import resource
import statistics
import subprocess
import sys
import time

import symgrad as sg
from tests.support import EXAMPLES

# The method, the samples, and the draws of the recursion in each.
WORKLOADS = {
    "w1_normal": ("ipa", 2_000_000, 1),
    "w2_weibull": ("score", 2_000_000, 1),
    "w3_gamma": ("ipa", 2_000_000, 1),
    "w4_beta": ("ipa", 2_000_000, 1),
    "w5_queue": ("ipa", 20_000, 200),
}


def workload(name):
    return sg.load(EXAMPLES / "benchmarks" / f"{name}.toml")


def interleaved(contenders, repeats=5, clock=time.perf_counter, average=statistics.median):
    """The typical seconds of each, taking turns, after one call to warm up."""
    times = {name: [] for name in contenders}
    for _ in range(repeats + 1):
        for name, call in contenders.items():
            began = clock()
            call()
            times[name].append(clock() - began)
    return {name: average(found[1:]) for name, found in times.items()}


def python(*arguments):
    """What it prints, and its processor seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return done.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def in_start_ups(*arguments):
    output, seconds = python(*arguments)
    start_ups = [python("-c", "import sympy, numpy, scipy.special")[1] for _ in range(3)]
    return output, seconds / statistics.median(start_ups)


def print_row(*cells):
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )
