"""Compare every answer on many random models with quadrature.

python -m tests.benchmarks.random_models [FIRST_SEED] [COUNT]
"""

import sys
import warnings
from collections import Counter

from tests.estimators.random_models import METHODS, judge

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first, count = map(int, [*sys.argv[1:], *("0", "500")[len(sys.argv) - 1 :]])
    counts = Counter()
    for seed in range(first, first + count):
        case, verdicts = judge(seed)
        for method, (verdict, detail) in verdicts.items():
            counts[method, verdict] += 1
            if verdict in ("wrong", "warned") or (method, verdict) == ("auto", "refused"):
                print(
                    seed, method, verdict, case.theta, case.inputs, case.output, detail, flush=True
                )
    for method in METHODS:
        kinds = ("answered", "refused", "warned", "wrong")
        print(f"{method:10}", *(f"{kind} {counts[method, kind]:4}" for kind in kinds), sep="  ")
