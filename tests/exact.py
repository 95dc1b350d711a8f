"""Scores and pathwise derivatives in mpmath, from a declaration's text. Imports no symgrad code."""

import re
import tomllib
from functools import cache
from itertools import pairwise
from pathlib import Path

import mpmath as mp
from mpmath.calculus.quadrature import GaussLegendre

CATALOG = Path(__file__).parent.parent / "symgrad" / "families" / "catalog"
NAMES = {**vars(mp), "Phi": mp.ncdf, "oo": mp.inf}


@cache
def declarations():
    tables = [tomllib.loads(path.read_text())["distributions"] for path in CATALOG.glob("*.toml")]
    return {name: entry for table in tables for name, entry in table.items()}


def function_of(text, names):
    """The catalog's notation is Python's, but for the sign of a power."""
    exact = re.sub(r"\b1/", "mpf(1)/", text.replace("^", "**"))
    return eval(f"lambda {', '.join(names)}: mpf({exact})", dict(NAMES))


@cache
def gauss_rule(degree):
    return GaussLegendre(mp.mp).calc_nodes(degree, 200)


class Exact:
    def __init__(self, declaration, point):
        self.form = next(form for form in ("pmf", "pdf", "cdf") if form in declaration)
        self.formula = function_of(declaration[self.form], ["x", *point])
        self.ends = [function_of(end, point) for end in declaration["support"]]
        self.values = [mp.mpf(value) for value in point.values()]
        self.names = [name for name in point if declaration["parameters"][name] != "count"]
        self.rows = [list(point).index(name) for name in self.names]
        # A density declared by its CDF is a difference, and its score a second difference.
        self.digits, self.step = (200, 1e-40) if self.form == "cdf" else (50, 1e-16)
        self.scales = [abs(value) or 1 for value in self.values]
        if self.form == "cdf":  # The formula may read 0/0 at a shape of 0.
            self.values = [value or mp.mpf(1e-30) for value in self.values]
        with mp.workdps(self.digits):
            self.low, self.high = (end(*self.values) for end in self.ends)

    def precision(self, points):
        """Enough that a step in a location parameter still shows beside the largest point."""
        return mp.workdps(self.digits + int(mp.log10(1 + max(map(abs, points)))))

    def slopes(self, function):
        """Central differences of `function(*values)` in each parameter."""
        found = []
        for row in self.rows:
            step = self.step * self.scales[row]
            up, down = list(self.values), list(self.values)
            up[row], down[row] = up[row] + step, down[row] - step
            found.append((function(*up) - function(*down)) / (2 * step))
        return found

    def density(self, x, *values):
        if self.form != "cdf":
            return self.formula(x, *values)
        step = min(x - self.low, self.high - x, abs(x) or 1) * mp.mpf(10) ** -25
        return (self.formula(x + step, *values) - self.formula(x - step, *values)) / (2 * step)

    def scores(self, points):
        """A row for each point, and a column for each parameter."""
        with mp.workdps(self.digits + 650):  # A score may be tiny beside the log-density.
            return [
                self.slopes(lambda *values, x=x: mp.log(self.density(mp.mpf(x), *values)))
                for x in points
            ]

    def pathwise(self, points):
        """The level of each of the sorted points, and a row of derivatives for each."""
        with self.precision(points):
            points = [mp.mpf(x) for x in points]
            if self.form == "cdf":
                rows = [self.with_slopes(x) for x in points]
            else:
                rows = self.integrals(points)
            densities = [self.density(x, *self.values) for x in points]
            pathwise = [
                [-flow / f for flow in row[1:]] for row, f in zip(rows, densities, strict=True)
            ]
            return [row[0] for row in rows], pathwise

    def with_slopes(self, x):
        return [self.formula(x, *self.values), *self.slopes(lambda *v: self.formula(x, *v))]

    def stretched(self, x):
        if mp.isinf(self.low):
            return mp.asinh(x)
        return mp.log((x - self.low) / (self.high - x if mp.isfinite(self.high) else 1))

    def integrand(self, t):
        if mp.isinf(self.low):
            x, slope = mp.sinh(t), mp.cosh(t)
        elif mp.isinf(self.high):
            x, slope = self.low + mp.exp(t), mp.exp(t)
        else:
            gap = (self.high - self.low) / (1 + mp.exp(-t))
            x, slope = self.low + gap, gap / (1 + mp.exp(t))
        return [slope * value for value in self.with_slopes(x)]

    def panel(self, a, b, total):
        """Adds the integrals from a to b. Where 12 points come this close, 24 are exact."""
        half, sums = (b - a) / 2, []
        for degree in (3, 4):
            nodes = gauss_rule(degree)
            rows = [[w * half * v for v in self.integrand(a + half * (1 + t))] for t, w in nodes]
            sums.append([mp.fsum(column) for column in zip(*rows, strict=True)])
        sizes = [mp.fsum(column, absolute=True) for column in zip(*rows, strict=True)]
        columns = zip(*sums, sizes, total, strict=True)
        if any(abs(p - q) > 1e-13 * (size + abs(t)) for p, q, size, t in columns) and half > 1e-9:
            return self.panel(a + half, b, self.panel(a, a + half, total))
        return [before + part for before, part in zip(total, sums[1], strict=True)]

    def integrals(self, points):
        """The density and its derivatives, integrated from the lower end up to each point."""
        marks = [self.stretched(x) for x in points]
        width = min(marks[1] - marks[0], 1) / 2 if marks[1:] else mp.mpf(1e-6)
        total = self.tail(marks[0], -width)
        for k, speed in enumerate(self.slopes(self.ends[0]) if mp.isfinite(self.low) else ()):
            total[k + 1] -= speed and speed * self.formula(self.low, *self.values)
        rows = [total]
        for a, b in pairwise(marks):
            if rows[-1][0] < 0.5 or mp.isfinite(self.high):
                rows.append(self.between(a, b, rows[-1]))
        # An unbounded upper tail is integrated from above, where less cancels.
        upper = marks[len(rows) :][::-1]
        above = [self.tail(upper[0], min(marks[-1] - marks[-2], 1) / 2)] if upper else []
        for b, a in pairwise(upper):
            above.append(self.between(a, b, above[-1]))
        return rows + [[1 - row[0], *(-flow for flow in row[1:])] for row in reversed(above)]

    def between(self, a, b, total):
        # The catalog's densities kink only where x equals a parameter.
        kinks = [self.stretched(value) for value in self.values if self.low < value < self.high]
        for left, right in pairwise([a, *sorted(k for k in kinks if a < k < b), b]):
            total = self.panel(left, right, total)
        return total

    def tail(self, start, step):
        total = [mp.mpf(0)] * (len(self.rows) + 1)
        while True:
            before, total = total, self.between(*sorted([start, start + step]), total)
            start, step = start + step, 2 * step
            if all(abs(t - b) <= 1e-22 * abs(t) for t, b in zip(total, before, strict=True)):
                return total
