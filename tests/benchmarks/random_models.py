"""Compare the gradients of many random models with a reference that shares no code with them.

python -m tests.benchmarks.random_models 0 2000 --workers 2
python -m tests.benchmarks.random_models 17 --spec
"""

import argparse
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.benchmarks.timing import print_row
from tests.random_models.models import random_case
from tests.random_models.verdicts import METHODS, VERDICTS, Trial, methods_for

BIASES = (0.05, 0.2)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("first", type=int, help="the first seed")
    add("count", type=int, nargs="?", default=1, help="how many seeds")
    add("--workers", type=int, default=1)
    add("--named", type=int, default=1, choices=range(len(METHODS) + 1), help="methods beside auto")
    add("--all", dest="named", action="store_const", const=len(METHODS), help="every method")
    add("--method", action="append", choices=METHODS, help="this one, in place of the rotation")
    add("--limit", type=float, default=30, help="processor seconds for one method on one case")
    add("--arrays", action="store_true", help="models with arrays and barriers")
    add("--order", type=int, default=1, choices=(1, 2), help="2 for second derivatives")
    add("--spec", action="store_true", help="only print the specs")
    return parser.parse_args()


def judge(options, seed):
    began, case = time.process_time(), random_case(seed, in_arrays=options.arrays)
    trial = Trial(case, seed, options.order)
    methods = ["auto", *options.method] if options.method else methods_for(seed, options.named)
    verdicts = {method: trial.verdict(method, options.limit) for method in methods}
    return seed, case.kind, case.spec(), verdicts, time.process_time() - began


def print_faults(seed, spec, verdicts):
    for method, verdict in verdicts.items():
        found = [("alarm", alarm) for alarm in verdict.alarms if method == "auto"]
        if verdict.name != "answered" and (method == "auto" or verdict.name != "refused"):
            found.append((verdict.name, verdict.detail))
        for name, detail in found:
            line = f"seed {seed}, {method}, {name.upper()}: {detail} {spec}"
            print(" ".join(line.split()), flush=True)


def print_tables(outcomes):
    print_row("method", *VERDICTS, *(f"a {bias:.0%} bias would show" for bias in BIASES))
    for method in ("auto", *METHODS):
        found = [verdicts[method] for _, verdicts, _ in outcomes if method in verdicts]
        counts = Counter(verdict.name for verdict in found)
        least = [verdict.least_bias for verdict in found if verdict.name == "answered"]
        shares = [sum(b < bias for b in least) / max(len(least), 1) for bias in BIASES]
        print_row(method, *(counts[name] for name in VERDICTS), *(f"{s:.0%}" for s in shares))
    print()
    print_row("kind", "cases", "auto answered", "wrong by any method", "mean seconds")
    for kind in sorted({kind for kind, _, _ in outcomes}):
        cases, seconds = zip(*(rest for k, *rest in outcomes if k == kind), strict=True)
        answered = sum(verdicts["auto"].name == "answered" for verdicts in cases)
        wrong = sum(any(v.name == "wrong" for v in verdicts.values()) for verdicts in cases)
        print_row(kind, len(cases), answered, wrong, sum(seconds) / len(cases))
    alarms = sum(bool(verdicts["auto"].alarms) for _, verdicts, _ in outcomes)
    mean = sum(seconds for *_, seconds in outcomes) / len(outcomes)
    print(f"\nThe audit raised an alarm on {alarms} of {len(outcomes)} cases.")
    print(f"A case took {mean:.2f} processor seconds on average.")


def main():
    options = arguments()
    seeds = range(options.first, options.first + options.count)
    if options.spec:
        print("\n\n".join(random_case(seed, in_arrays=options.arrays).spec() for seed in seeds))
        return
    began, outcomes = time.perf_counter(), []
    with ProcessPoolExecutor(options.workers) as pool:
        each = pool.map if options.workers > 1 else map
        for seed, kind, spec, verdicts, seconds in each(partial(judge, options), seeds):
            print_faults(seed, spec, verdicts)
            outcomes.append((kind, verdicts, seconds))
            if len(outcomes) % 50 == 0:
                elapsed = time.perf_counter() - began
                print(f"{len(outcomes)} of {len(seeds)} in {elapsed:.0f} s", flush=True)
    print_tables(outcomes)


if __name__ == "__main__":
    main()
