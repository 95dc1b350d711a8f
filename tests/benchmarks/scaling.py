"""Time and memory against steps, samples and workers, and the time that `derive` takes.

python -m tests.benchmarks.scaling [lengths] [memory] [workers] [derive]
"""

import os
import subprocess
import sys
import time
import tracemalloc
from functools import partial

import symgrad as sg
from tests.benchmarks.timing import WORKLOADS, interleaved, print_row, workload
from tests.support import EXAMPLES, run_json


def command(*arguments):
    """Processor seconds and peak megabytes of a fresh interpreter, start-up included."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def steps(method, count):
    draws = {"A": "exponential(rate=1)", "S": "exponential(scale=theta)"}
    process = {"start": {"X": 0}, "draw": draws, "next": {"X": "max(0, X - A) + S"}, "steps": count}
    began = time.process_time()
    estimator = sg.Model({"theta": 0.7}, process=process, outputs={"y": "average(X)"}).estimator(
        method
    )
    derived, call = time.process_time() - began, partial(estimator.run, samples=20_000)
    seconds = interleaved({"run": call}, repeats=3, clock=time.process_time)["run"]
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return derived, seconds, peak


def derivations(title, specs):
    seconds = {spec: command("-m", "symgrad", "derive", spec)[0] for spec in specs}
    slowest, ordered = max(seconds, key=seconds.get), sorted(seconds.values())
    print_row(
        title, len(specs), ordered[len(specs) // 2], seconds[slowest], os.path.basename(slowest)
    )


def lengths():
    print_row("method", "steps", "derivation s", "run s", "peak MB")
    for name in ("ipa", "score"):
        steps(name, 2)  # The family itself is derived once.
        for length in (200, 2000):
            print_row(name, length, *steps(name, length))


def memory():
    print_row("samples", "estimate MB", "gradient of a family MB")
    family = "import symgrad; symgrad.load('normal').lambdify().gradient(lambda x: x*x, "
    family += "dict(mu=1, sigma=2), method='ipa', dh=lambda x: 2*x, seed=0, samples={})"
    for samples in (10**6, 10**9):
        spec = EXAMPLES / "benchmarks" / "w1_normal.toml"
        model_peak = command("-m", "symgrad", "estimate", spec, "--method", "ipa", "-n", samples)[1]
        print_row(f"{samples:,}", model_peak, command("-c", family.format(samples))[1])


def workers():
    print_row("workload", "one worker s", "two s", "gain")
    for name, factor in zip(WORKLOADS, (80, 80, 30, 15, 50), strict=True):
        method, count, _ = WORKLOADS[name]
        run = partial(workload(name).estimator(method).run, samples=count * factor)
        times = interleaved({k: partial(run, workers=k) for k in (1, 2)}, repeats=3)
        print_row(name, *times.values(), times[1] / times[2])


def derive():
    print_row("derive", "specs", "median s", "slowest s", "which")
    derivations("built-in families", list(run_json("families")["families"]))
    derivations("example families", sorted(map(str, (EXAMPLES / "families").glob("*.toml"))))


if __name__ == "__main__":
    for part in (lengths, memory, workers, derive):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
