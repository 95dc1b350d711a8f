"""A declared law in mpmath, by quadrature and differences of the declaration as written.

It uses the parser and the evaluator of formulas, and nothing that derives or generates.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import mpmath as mp
import sympy as sp

from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.switches import Switch

DIGITS = 110
_REACH = 4.75  # Nodes come within 1e-79 of an end.
_DIRECT_TERMS = 600


class Node(NamedTuple):
    x: Real
    probability: Real
    density: Real


@lru_cache(maxsize=16)
def _double_exponential(level: int) -> list[tuple[Real, Real]]:
    """Nodes and weights on (0, oo)."""
    steps = [mp.mpf(k) / level for k in range(-int(_REACH * level), int(_REACH * level) + 1)]
    gaps = [mp.exp(mp.pi * mp.sinh(t)) for t in steps]
    return [(gap, gap * mp.pi * mp.cosh(t) / level) for gap, t in zip(gaps, steps, strict=True)]


@lru_cache(maxsize=16)
def _tanh_sinh(level: int) -> list[tuple[Real, Real]]:
    return [(g / (1 + g), w / (1 + g) ** 2) for g, w in _double_exponential(level)]


def rule(low: Real, high: Real, level: int, scale: Real = 1) -> list[tuple[Real, Real]]:
    if mp.isfinite(low) and mp.isfinite(high):
        width = high - low
        return [(low + width * t, width * w) for t, w in _tanh_sinh(level)]
    origin, side = (low, 1) if mp.isfinite(low) else (high, -1)
    return [
        (origin + side * scale * gap, scale * weight) for gap, weight in _double_exponential(level)
    ]


def _finite(value: Real) -> Real:
    return value if mp.isfinite(value) else mp.mpf(0)


class Reference:
    """The law at one point, cut at the sorted `marks` into cells: the last follows the last mark.

    `levels` remembers how fine each rule had to be, so that laws at nearby points use the same
    nodes and their differences are smooth.
    """

    variable = X

    def __init__(
        self,
        declaration: Declaration,
        ends: Sequence[sp.Expr],
        point: Point,
        marks: Sequence[Real],
        levels: dict[object, int],
    ) -> None:
        self.declaration, self.point, self.marks, self.levels = declaration, point, marks, levels
        self.low, self.high = (evaluate(end, point) for end in ends)
        forms = declaration.forms
        self.form = next(f for f in ("pmf", "pdf", "logpdf", "cdf", "quantile") if f in forms)
        self.formula = forms[self.form]

    def value(self, x: Real) -> Real:
        return evaluate(self.formula, {**self.point, self.variable: x})

    def slope(self, x: Real, low: Real, high: Real) -> Real:
        step = min(x - low, high - x, 1 + abs(x), *(abs(x - b) or 1 for b in self.breaks)) / 10**14
        return (self.value(x + step) - self.value(x - step)) / (2 * step)

    def kernel(self, x: Real) -> Real:
        if self.form == "cdf":
            return _finite(self.slope(x, self.low, self.high))
        return _finite(mp.exp(max(self.value(x), -1e9)) if self.form == "logpdf" else self.value(x))

    def density(self, x: Real) -> Real:
        return self.kernel(x) / self.total

    def density_beside(self, place: Real, side: int) -> Real:
        x = place + side * mp.mpf(10) ** -60
        return self.density(x) if self.low < x < self.high else mp.mpf(0)

    def scan(self) -> list[Real]:
        cuts = [self.low, *self.marks, self.high]
        return [x for a, b in pairwise(cuts) for x, _ in sorted(rule(a, b, 3))]

    @cached_property
    def breaks(self) -> list[Real]:
        """Where the formula changes branch, found by a scan for sign changes."""
        switches = [s for s in sp.ordered(self.formula.atoms(Switch)) if s.has(self.variable)]
        found: list[Real] = []
        for boundary in {b for switch in switches for b in switch.boundaries()}:

            def height(x: Real, boundary: sp.Expr = boundary) -> Real:
                return evaluate(boundary, {**self.point, self.variable: x})

            for (a, left), (b, right) in pairwise((x, height(x)) for x in self.scan()):
                if left * right < 0 or right == 0 != left:
                    found.append(bisect(height, a, b))
        found.sort()
        return [b for a, b in pairwise([-mp.inf, *found[:200]]) if b - a > 1e-70]

    def edges(self) -> list[Real]:
        """The finite ends and the breaks, as values of x."""
        inner = self.breaks if self.variable == X else map(self.value, self.breaks)
        return [place for place in (self.low, *inner, self.high) if mp.isfinite(place)]

    def nodes_between(self, cell: int, low: Real, high: Real) -> list[Node]:
        cuts = [low, *(b for b in self.breaks if low < b < high), high]
        scale = (self.marks[-1] - self.marks[0]) / 8 or 1
        nodes: list[Node] = []
        for piece, (a, b) in enumerate(pairwise(cuts)):
            level = self.levels.get((cell, piece), 8)
            while True:
                found = [self.node(x, weight) for x, weight in rule(a, b, level, scale)]
                masses = [node.probability for node in found]
                total, coarse = mp.fsum(masses), 2 * mp.fsum(masses[::2])
                if (
                    (cell, piece) in self.levels
                    or level >= 128
                    or abs(total - coarse) <= 1e-9 * total
                ):
                    break
                level *= 2
            self.levels[cell, piece] = level
            nodes += found
        return nodes

    def node(self, x: Real, weight: Real) -> Node:
        density = self.kernel(x)
        return Node(x, weight * density, density)

    @cached_property
    def raw_cells(self) -> list[list[Node]]:
        cuts = pairwise([self.low, *self.marks, self.high])
        return [self.nodes_between(cell, a, b) for cell, (a, b) in enumerate(cuts)]

    @cached_property
    def total(self) -> Real:
        if not self.declaration.normalize:
            return mp.mpf(1)
        return mp.fsum(node.probability for cell in self.raw_cells for node in cell)

    def cell(self, index: int) -> list[Node]:
        total = self.total
        return [Node(x, p / total, f / total) for x, p, f in self.raw_cells[index]]

    @cached_property
    def masses(self) -> list[Real]:
        if self.form == "cdf":
            return [b - a for a, b in pairwise([0, *map(self.value, self.marks), 1])]
        return [mp.fsum(node.probability for node in cell) / self.total for cell in self.raw_cells]

    @cached_property
    def cdf(self) -> list[Real]:
        return list(accumulate(self.masses))[:-1]

    @cached_property
    def sf(self) -> list[Real]:
        return list(accumulate(self.masses[::-1]))[-2::-1]

    def expectation(self, payoff: Callable[[Real], Real]) -> Real:
        """For a payoff that is constant before the first mark and after the last."""
        inner = (node for index in range(1, len(self.marks)) for node in self.cell(index))
        outer = self.masses[0] * payoff(self.marks[0]) + self.masses[-1] * payoff(
            self.marks[-1] + 1
        )
        return outer + mp.fsum(node.probability * payoff(node.x) for node in inner)


class QuantileReference(Reference):
    """Integrates over the level u."""

    variable = U

    def scan(self) -> list[Real]:
        return [u for u, _ in rule(mp.mpf(0), mp.mpf(1), 16)]

    def level(self, x: Real) -> Real:
        def at_odds(odds: Real) -> Real:
            return self.value(1 / (1 + mp.exp(-odds))) - x

        return 1 / (1 + mp.exp(-bisect(at_odds, mp.mpf(-170), mp.mpf(170))))

    @cached_property
    def mark_levels(self) -> dict[Real, Real]:
        return {x: self.level(x) for x in self.marks}

    def density_beside(self, place: Real, side: int) -> Real:
        u = 0 if place == self.low else 1 if place == self.high else self.level(place)
        u += side * mp.mpf(10) ** -60
        return 1 / (self.slope(u, 0, 1) or mp.inf) if 0 < u < 1 else mp.mpf(0)

    def kernel(self, x: Real) -> Real:
        return 1 / self.slope(self.mark_levels.get(x) or self.level(x), 0, 1)

    def node(self, x: Real, weight: Real) -> Node:
        return Node(self.value(x), weight, 1 / (self.slope(x, 0, 1) or mp.nan))

    @cached_property
    def masses(self) -> list[Real]:
        return [b - a for a, b in pairwise([0, *self.mark_levels.values(), 1])]

    @cached_property
    def raw_cells(self) -> list[list[Node]]:
        cuts = enumerate(pairwise(self.mark_levels.values()), start=1)
        return [[], *(self.nodes_between(cell, a, b) for cell, (a, b) in cuts), []]


class DiscreteReference(Reference):
    @cached_property
    def raw_cells(self) -> list[list[Node]]:
        inner = [range(int(a) + 1, int(b) + 1) for a, b in pairwise(self.marks)]
        return [
            self.tail(self.marks[0], -1),
            *([self.node(mp.mpf(k), 1) for k in cell] for cell in inner),
            self.tail(self.marks[-1] + 1, 1),
        ]

    def tail(self, k: Real, side: int) -> list[Node]:
        """Terms until they are negligible. A heavy tail goes on as an integral."""
        nodes: list[Node] = []
        total = mp.mpf(0)
        for _ in range(_DIRECT_TERMS):
            if not self.low <= k <= self.high:
                return nodes
            nodes.append(self.node(k, 1))
            total, k = total + nodes[-1].probability, k + side
            if len(nodes) > 30 and all(node.probability <= 1e-40 * total for node in nodes[-5:]):
                return nodes
        low, high = sorted([k - side / 2, (self.high if side > 0 else self.low) + side / 2])
        nodes += [self.node(x, weight) for x, weight in rule(low, high, 16, _DIRECT_TERMS)]
        return [*nodes, self.node(k, mp.mpf(1) / 24), self.node(k - side, mp.mpf(-1) / 24)]


def reference_type(declaration: Declaration) -> type[Reference]:
    if declaration.discrete:
        return DiscreteReference
    return QuantileReference if declaration.forms.keys() == {"quantile"} else Reference


def bisect(function: Callable[[Real], Real], low: Real, high: Real) -> Real:
    """A sign change, by halving and then by the Anderson-Bjorck method."""
    rising = function(low) < 0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if (function(middle) < 0) == rising else (low, middle)
    if function(low) * function(high) >= 0:
        return min(low, high, key=lambda x: abs(function(x)))
    return mp.findroot(
        lambda x: function(x), (low, high), solver="anderson", tol=1e-90, verify=False
    )
