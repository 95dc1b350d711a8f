"""How often intervals hold the exact answer, and the other figures of statistical accuracy.

python -m tests.benchmarks.coverage
"""

import math
import time
import warnings

import numpy as np
from scipy import stats

import symgrad as sg
from tests.benchmarks.timing import print_row
from tests.support import expected, model_path, slope_of

EXPECTED = expected("models")


def share(entries, truth):
    return f"{np.mean([e['interval'][0] < truth < e['interval'][1] for e in entries]):.1%}"


def examples():
    print("auto at 400,000 samples or 4,000,000 steps")
    print_row("model", "gradient", "method", "error in s.e.", "s.e. over gradient", "seconds")
    for name, outputs in EXPECTED.items():
        began = time.process_time()
        steady = name in ("steady_queue", "tandem", "reservoir")
        result = sg.load(model_path(name)).estimate(samples=4_000_000 if steady else 400_000)
        seconds = time.process_time() - began
        for output, truth in outputs.items():
            for parameter, slope in truth["gradient"].items():
                entry = slope_of(result, output, parameter)
                # The exact answers have six digits.
                error = (entry["value"] - slope) / (entry["stderr"] + 1e-5 * abs(slope))
                relative = f"{entry['stderr'] / abs(slope):.2%}"
                print_row(
                    name,
                    f"{output} in {parameter}",
                    entry["method"],
                    f"{error:+.1f}",
                    relative,
                    seconds,
                )


def intervals(name, method, samples, seeds):
    estimator = sg.load(model_path(name)).estimator(method)
    results = [estimator.run(samples=samples, seed=seed) for seed in range(seeds)]
    for output, truth in EXPECTED[name].items():
        slopes = [
            share([slope_of(r, output, p) for r in results], v)
            for p, v in truth["gradient"].items()
        ]
        value = share([result["outputs"][output] for result in results], truth["value"])
        print_row(name, output, method, f"{samples:,}", seeds, value, ", ".join(slopes))


def quantiles(level):
    model, place = sg.load(model_path("linear")), stats.gamma.ppf(level, 2)
    options = {"samples": 10_000, "confidence": 0.9, "cvar": True}
    found = [model.quantile("Z", level, seed=seed, **options)["outputs"] for seed in range(2000)]
    cells = []
    for name, truth in (("Z", place), ("Z_cvar", 2 * stats.gamma.sf(place, 3) / (1 - level))):
        cells += [
            share([f[name] for f in found], truth),
            share([f[name]["gradient"]["theta"] for f in found], truth / 2),
        ]
    print_row(level, *cells)


def single_figures():
    chart = sg.load(model_path("control_chart"))
    for method in ("glr", "spa"):
        entry = slope_of(
            chart.estimate(samples=10**6, method=method, output="run_length"), "run_length"
        )
        print(f"control chart by {method}: {entry['value']:.4f} +- {entry['stderr']:.4f}")
    rare = sg.Model({"theta": 0}, {"X": "normal(theta, 1)"}, {"y": "X > 6"})
    entry = slope_of(rare.estimate(samples=10**6, reference="auto"))
    print(f"slope of P(X > 6): off by {entry['value'] / stats.norm.pdf(6) - 1:+.2%}")
    for law, output, best in (
        ("exponential(rate=3*theta)", "X", 0.5),
        ("normal(theta, 1.5)", "exp(X)", 3.25),
    ):
        found = sg.Model({"theta": 1}, {"X": law}, {"y": output}).best_reference()["reference"]
        print(f"reference for {output} under {law}: {found['theta']:.4f}, exactly {best}")
    for name, bounds in (("mining", (1, 30)), ("selling", (1, 3))):
        began = time.process_time()
        found = sg.load(model_path(name)).optimize(bounds={"theta": bounds})["parameters"]["theta"]
        print(f"optimum of {name}: {found:.4f} in {time.process_time() - began:.1f} s")
    began = time.process_time()
    curve = sg.load(model_path("linear")).sweep("z", "0.01:10:1000", samples=10**6, wrt="z")
    entries = [
        (z * math.exp(-z), slope_of(p, "cdf", "z"))
        for z, p in zip(curve["grid"], curve["points"], strict=True)
    ]
    for key in ("interval", "band"):
        inside = sum(entry[key][0] < truth < entry[key][1] for truth, entry in entries)
        print(f"density of linear: {inside} of 1000 points inside the {key}")
    print(f"  in {time.process_time() - began:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    examples()
    print("\n95% intervals")
    print_row("model", "output", "method", "samples", "seeds", "value", "gradient")
    for static in ("reliability", "linear"):
        intervals(static, "auto", 10_000, 1000)
    intervals("linear", "glr", 10_000, 1000)
    for steady_method in ("ipa", "score"):
        intervals("steady_queue", steady_method, 400_000, 200)
    print("\n90% intervals of Z in linear, over 2,000 runs of 10,000 samples")
    print_row("level", "quantile", "its gradient", "CVaR", "its gradient")
    for quantile_level in (0.25, 0.9, 0.99):
        quantiles(quantile_level)
    print()
    single_figures()
