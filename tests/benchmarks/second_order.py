"""Second derivatives of the example models, and the Fisher information of the catalog.

python -m tests.benchmarks.second_order models 7
python -m tests.benchmarks.second_order information
"""

import json
import sys
import time
import warnings
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

import symgrad as sg
from tests.benchmarks.timing import print_row
from tests.catalog_table import TABLE
from tests.exact import declarations
from tests.exact_information import exact_information, information_error
from tests.support import EXAMPLES, keywords, model_path


def models(seed=0):
    print_row(
        "model", "seconds", "furthest, in standard errors", "largest diagonal error", "methods"
    )
    for name, outputs in json.loads((EXAMPLES / "models" / "hessians.json").read_text()).items():
        began, scores, shares, methods = time.process_time(), [], [0.0], {}
        result = sg.load(model_path(name)).estimate(order=2, samples=10**6, seed=int(seed))
        for output, rows in outputs.items():
            for p, q in combinations_with_replacement(rows, 2):
                entry, true = result["outputs"][output]["hessian"][p][q], rows[p][q]
                # The references have about four digits.
                scores.append(
                    abs(entry["value"] - true) / (entry["stderr"] + 1e-4 * abs(true) + 1e-15)
                )
                shares += [entry["stderr"] / abs(true)] if p == q and true else []
                methods[entry["method"]] = None
        seconds = time.process_time() - began
        print_row(name, seconds, max(scores), f"{max(shares):.1%}", ", ".join(methods))


def information(*names):
    """Of the families whose support stands still."""
    print_row("family", "entries in closed form", "error")
    for name in names or TABLE:
        point, family = TABLE[name].point, sg.load(name)
        declaration = declarations()[name]
        moving = [p for p, domain in declaration["parameters"].items() if domain != "count"]
        if {s.name for end in family.support for s in end.free_symbols} & set(moving):
            continue
        entries = [family.fisher(*pair) for pair in combinations_with_replacement(moving, 2)]
        closed = sum("fisher_" not in sp.srepr(entry) for entry in entries)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            found = family.lambdify(order=2).fisher(**keywords(point))
        error = information_error(np.asarray(found), exact_information(name, point))
        print_row(name, f"{closed} of {len(entries)}", f"{error:.0e}")


if __name__ == "__main__":
    {"models": models, "information": information}[sys.argv[1]](*sys.argv[2:])
