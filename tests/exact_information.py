"""A catalog family's Fisher information in mpmath. Imports no symgrad code."""

from itertools import pairwise

import mpmath as mp
import numpy as np

from tests.catalog_table import DISCRETE, TABLE
from tests.exact import Exact, declarations

_LEVELS = [1e-4, 0.1, 0.5, 0.9, 1 - 1e-4]


def exact_information(name, point):
    """By quadrature between SciPy's quantiles, or by a sum."""
    exact, law = Exact(declarations()[name], point), TABLE[name].scipy(*point.values())
    count, known = len(exact.names), {}

    def term(x, row, column):
        with np.errstate(all="ignore"):  # mpmath would labour over exp(-exp(x)).
            if (
                x not in known
                and abs(x) > 50
                and name not in DISCRETE
                and not law.pdf(float(x)) > 0
            ):
                known[x] = [0] * count
        if x not in known:
            with exact.precision([x]):
                density = exact.density(x, *exact.values)
                slopes = exact.slopes(lambda *values: exact.density(x, *values))
                known[x] = [slope / mp.sqrt(density) if density > 0 else 0 for slope in slopes]
        return known[x][row] * known[x][column]

    def entry(row, column):
        if name in DISCRETE:
            ends = [exact.low, exact.high]
            return _summed(lambda k: term(k, row, column), *ends)
        kinks = [point[key] for key in ("loc", "mu") if key in point and exact.low < point[key]]
        cuts = sorted({exact.low, *map(mp.mpf, [*law.ppf(_LEVELS), *kinks]), exact.high})
        return sum(
            mp.quad(lambda x: term(x, row, column), cell, maxdegree=4) for cell in pairwise(cuts)
        )

    with mp.workdps(18):
        return np.array([[float(entry(i, j)) for j in range(count)] for i in range(count)])


def information_error(found, exact):
    """Each entry's, relative to the root of the product of its two diagonal entries."""
    sizes = np.sqrt(np.diag(exact))
    return float(np.max(np.abs(found - exact) / np.outer(sizes, sizes)))


def _summed(term, low, high):
    """A long tail is an integral, by the midpoint form of the Euler-Maclaurin formula."""
    last = int(min(high, 500))
    total = mp.fsum(term(mp.mpf(k)) for k in range(int(low), last + 1))
    if last == high or abs(term(mp.mpf(last))) < 1e-30:
        return total
    slope = term(mp.mpf(last + 1)) - term(mp.mpf(last))
    return total + mp.quad(term, [last + 0.5, 1e4, 1e7, 1e12]) + slope / 24
