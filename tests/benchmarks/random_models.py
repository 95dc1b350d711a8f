"""Compare every answer on many random models with quadrature.

python -m tests.benchmarks.random_models models 500
python -m tests.benchmarks.random_models processes 200
"""

import sys
import warnings
from collections import Counter

from tests.benchmarks.timing import print_row
from tests.estimators.random_models import METHODS, judge, random_case
from tests.estimators.random_processes import random_process

VERDICTS = ("answered", "refused", "warned", "wrong")

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    make, counts = {"models": random_case, "processes": random_process}[sys.argv[1]], Counter()
    for seed in range(int(sys.argv[2])):
        case = make(seed)
        for method, (verdict, detail) in judge(case, seed).items():
            counts[method, verdict] += 1
            if verdict in ("wrong", "warned") or (method, verdict) == ("auto", "refused"):
                print(
                    seed, method, verdict, case.theta, case.inputs, case.output, detail, flush=True
                )
    print_row("method", *VERDICTS)
    for method in METHODS:
        print_row(method, *(counts[method, verdict] for verdict in VERDICTS))
