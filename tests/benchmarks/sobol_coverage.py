"""How often the 95% intervals of `--sampler sobol` hold the exact answer.

python -m tests.benchmarks.sobol_coverage
"""

import math
import warnings

import numpy as np
from scipy import stats

import symgrad as sg
from tests.benchmarks.timing import print_row

THETA = 0.3
normal = stats.norm
# For X normal about theta: each output's mean, and its gradient.
OUTPUTS = {
    "exp(X)": (math.exp(THETA + 0.5), math.exp(THETA + 0.5)),
    "X^2": (THETA**2 + 1, 2 * THETA),
    "X > 1": (normal.cdf(THETA - 1), normal.pdf(THETA - 1)),
    "sin(X)": (math.sin(THETA) / math.e**0.5, math.cos(THETA) / math.e**0.5),
}
OUTPUTS["sin(X) + 9*(X > 1)"] = OUTPUTS["sin(X)"] + 9 * np.array(OUTPUTS["X > 1"])
# Its tail is heavier than the interval allows for.
HARDER = {"exp(1.5*X)": (math.exp(1.5 * THETA + 1.125), 1.5 * math.exp(1.5 * THETA + 1.125))}


def coverages(samples, seeds, outputs=OUTPUTS):
    """By output, the shares of the seeds that cover its mean and its gradient."""
    found = {}
    for output, truths in outputs.items():
        model = sg.Model({"theta": THETA}, {"X": "normal(theta, 1)"}, {"y": output})
        estimator = model.estimator("score" if ">" in output else "ipa", sampler="sobol")
        covered = np.zeros(2)
        for seed in seeds:
            entry = estimator.run(samples=samples, seed=seed)["outputs"]["y"]
            low, high = np.transpose([entry["interval"], entry["gradient"]["theta"]["interval"]])
            covered += (low <= truths) & (truths <= high)
        found[output] = covered / len(seeds)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_row("output", "samples", "mean", "gradient")
    for samples in (4096, 65_536):
        for output, shares in coverages(samples, range(7000, 9000), OUTPUTS | HARDER).items():
            print_row(output, f"{samples:,}", *(f"{share:.1%}" for share in shares))
