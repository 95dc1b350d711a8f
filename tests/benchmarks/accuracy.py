"""The worst error of each built-in family's scores and pathwise derivatives, against mpmath.

    python -m tests.benchmarks.accuracy [FAMILY ...] [--peers] [--verbose]

Prints the table in docs/accuracy.md. `--peers` adds PyTorch and JAX, which must be installed.
"""

import argparse
import itertools
import sys
import warnings
from typing import NamedTuple

import mpmath as mp
import numpy as np

from tests.catalog_table import DISCRETE, TABLE, module_of
from tests.exact import Exact, declarations

TOLERANCE = 1e-9
TAILS = [1e-9, 1e-6, 1e-3, 0.05, 0.3]
LEVELS = np.array([*TAILS, 0.55, *(1 - tail for tail in reversed(TAILS))])
SHAPES = [0.01, 0.1, 0.7, 3.0, 30.0, 500.0, 1e4]
PAIRED_SHAPES = [0.01, 0.7, 30.0, 1e4]
BY_DOMAIN = {"unit": [1e-4, 0.01, 0.3, 0.99], "count": [1, 30, 10_000]}
NOT_POSITIVE = {
    "gev": [-0.9, -0.01, -1e-9, 0.0, 1e-12, 1e-5],
    "generalized_pareto": [-0.9, -0.01, -1e-9, 0.0, 1e-12, 1e-5],
    "skew_normal": [-1e4, -3.0, 0.0],
}


class Case(NamedTuple):
    """`exact` maps (kind, parameter) to the values at `x`."""

    point: dict
    x: np.ndarray
    exact: dict


def settings(name):
    entry, domains = TABLE[name], declarations()[name]["parameters"]
    usual = (SHAPES if len(entry.shapes) == 1 else PAIRED_SHAPES) + NOT_POSITIVE.get(name, [])
    axes = [BY_DOMAIN.get(domains[shape], usual) for shape in entry.shapes]
    return [
        entry.point | dict(zip(entry.shapes, row, strict=True)) for row in itertools.product(*axes)
    ]


def representable(x, law):
    """Drops what rounds onto an end, or lies so near a computed end that its rounding decides."""
    kept = (np.abs(x) < 1e300) & ((np.abs(x) > 1e-300) | (x == 0))
    for end in (law.low, law.high):
        if law.form != "pmf" and np.isfinite(float(end)):
            kept &= np.abs(x - float(end)) > (0 if float(end) == end else 1e-6 * abs(float(end)))
    return np.unique(x[kept])


def skew_normal_pathwise(x, loc, scale, shape):
    """The derivative in the shape is too small for differences, but Owen's T gives it exactly."""
    with mp.workdps(50):
        z = (x - loc) / scale
        ratio = mp.npdf(shape * z) / mp.ncdf(shape * z)
        return [1, z, scale * ratio / (1 + shape**2)]


def case_at(name, module, point, levels=LEVELS):
    law = Exact(declarations()[name], point)
    x = representable(module.quantile(levels, **point), law)
    if not x.size:
        return Case(point, x, {})
    tables = {"score": law.scores(x)}
    if name == "skew_normal":
        tables["pathwise"] = [skew_normal_pathwise(y, *law.values) for y in x]
    elif name not in DISCRETE:
        tables["pathwise"] = law.pathwise(x)[1]
    exact = {
        (kind, parameter): column
        for kind, rows in tables.items()
        for parameter, column in zip(law.names, np.array(rows, dtype=float).T, strict=True)
    }
    return Case(point, x, exact)


def errors(found, exact):
    """Relative. Near a zero, relative to a hundredth of the size at the neighbouring quantiles."""
    size = np.abs(exact)
    beside = np.pad(np.minimum(size[:-2], size[2:]), 1) if size.size > 2 else 0
    with np.errstate(all="ignore"):
        error = np.abs(found - exact) / np.maximum(np.maximum(size, beside / 100), 1e-300)
    return np.where(np.isfinite(exact), np.nan_to_num(error, nan=np.inf), 0)


def own_errors(module, case, tabulated=True):
    """Each function is called on a few points, and on enough of them to be read from a table."""
    for (kind, parameter), exact in case.exact.items():
        function = getattr(module, f"{kind}_{parameter}")
        for repeats in (1, 1024) if tabulated else (1,):
            found = function(np.tile(case.x, repeats), **case.point)[: case.x.size]
            yield kind, parameter, errors(found, exact)


def measure(name, peers, verbose):
    module, worst, count = module_of(name), {}, 0
    for point in settings(name):
        with warnings.catch_warnings(record=True, action="always") as caught:
            case = case_at(name, module, point)
            found = [("symgrad", *row) for row in own_errors(module, case)]
        for label, peer in peers.items():
            for (kind, parameter), values in peer(name, case).items():
                found.append((label, kind, parameter, errors(values, case.exact[kind, parameter])))
        count += case.x.size
        for label, kind, parameter, error in found:
            worst[label, kind] = max(worst.get((label, kind), 0), error.max())
            if verbose and label == "symgrad" and error.max() > TOLERANCE:
                where = f"x = {case.x[error.argmax()]!r}, {point}"
                print(f"  {name} {kind}_{parameter}: {error.max():.0e} at {where}", file=sys.stderr)
        for message in {str(warning.message) for warning in caught} if verbose else ():
            print(f"  {name} warns at {point}: {message}", file=sys.stderr)
    return count, worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(TABLE))
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    peers = {}
    if options.peers:
        from tests.benchmarks.accuracy_peers import PEERS as peers
    columns = list(itertools.product(["symgrad", *peers], ["score", "pathwise"]))
    print("| Family | Points | " + " | ".join(map(" ".join, columns)) + " |")
    print("|---" * (len(columns) + 2) + "|")
    missed = []
    for name in options.families:
        count, worst = measure(name, peers, options.verbose)
        cells = [f"{worst[key]:.0e}" if key in worst else "" for key in columns]
        print(f"| {name} | {count} | {' | '.join(cells)} |".replace("0e+00", "0"), flush=True)
        missed += [name] * any(worst.get(key, 0) > TOLERANCE for key in columns[:2])
    print(f"\n{len(options.families) - len(missed)} of {len(options.families)} are within 1e-9.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
