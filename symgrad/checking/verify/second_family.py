"""The second-order checks of one family at one parameter point."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations_with_replacement, product

import numpy as np
import sympy as sp

from symgrad.checking.reference.arithmetic import DIGITS, central_difference
from symgrad.checking.reference.declared_law import Reference
from symgrad.checking.reference.expectations import moment
from symgrad.checking.reference.quadrature import WeightedPoint
from symgrad.checking.verify.checks import Check, relative, undecided
from symgrad.checking.verify.trial import FamilyTrial
from symgrad.emit.family_module import family_module
from symgrad.families.combine.laws import Named
from symgrad.families.derive.information import fisher_information
from symgrad.families.derive.records import Refusal
from symgrad.families.derive.second_order import second_order
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.precision import mp
from symgrad.runtime.base import Array

_STEP = mp.mpf(2) ** -40
_TOLERANCE = 1e-6  # A numerical second derivative is a difference of first ones.


class SecondOrderTrial:
    """Runs after the first-order `trial`, whose marks and reference it shares."""

    def __init__(self, trial: FamilyTrial) -> None:
        self.trial, self.derivation = trial, trial.derivation
        self.module = family_module(trial.derivation, order=2)
        self.moved = cache(lambda *shifts: trial.reference_at(self.shifted(shifts)))
        self.matrix, self.scores = cache(self.of_module), cache(self.scores_at_nodes)

    def shifted(self, shifts: tuple[tuple[sp.Symbol, Real], ...]) -> dict[sp.Symbol, Real]:
        point = dict(self.trial.point)
        for symbol, shift in shifts:
            point[symbol] += shift
        return point

    def of_module(self, name: str) -> Array:
        leading = () if name == "fisher" else (self.trial.x,)
        return getattr(self.module, name)(*leading, **self.trial.keywords)

    def checks(self) -> Iterator[Check]:
        derived, names = second_order(self.derivation), list(self.derivation.by_name)
        for p, q in combinations_with_replacement(names, 2):
            for name, found, compare in (
                ("hessian", derived.hessian(p, q), self.hessian),
                ("second pathwise", derived.second_pathwise(p, q), self.second_pathwise),
                ("fisher", fisher_information(self.derivation, p, q), self.fisher),
            ):
                if isinstance(found, Refusal):
                    yield Check(name, f"{p}, {q}", None, note=found.reason)
                else:
                    yield from self.trial.guarded(name, f"{p}, {q}", compare(name, p, q))

    def found(self, name: str, p: str, q: str) -> Array:
        rows = list(self.derivation.by_name)
        return self.matrix(name.replace(" ", "_"))[..., rows.index(p), rows.index(q)]

    def mixed_derivative(self, quantity: Callable[[Reference], list[Real]], *names: str) -> Array:
        """A quantity's derivative in both parameters, from the four corners of a small square."""
        p, q = (self.derivation.by_name[name].symbol for name in names)
        h, k = (_STEP * (abs(self.trial.point[symbol]) or 1) for symbol in (p, q))
        corners = (
            a * b * np.array(quantity(self.moved((p, a * h), (q, b * k))), dtype=object)
            for a, b in product((1, -1), repeat=2)
        )
        return np.array(sum(corners) / (4 * h * k), dtype=float)

    def compared(self, name: str, p: str, q: str, expected: Array, unit: float) -> Check:
        unit *= 1e10 * self.trial.unit_per(p) * self.trial.unit_per(q)
        check = relative(name, f"{p}, {q}", self.found(name, p, q), expected, unit=unit)
        return replace(check, tolerance=_TOLERANCE)

    def hessian(self, name: str, p: str, q: str) -> Iterator[Check]:
        expected = self.mixed_derivative(
            lambda law: [mp.log(law.density(x)) for x in law.marks], p, q
        )
        yield self.compared(name, p, q, expected, 1.0)

    def second_pathwise(self, name: str, p: str, q: str) -> Iterator[Check]:
        law = self.trial.law
        steps = (_STEP * min(x - law.low, law.high - x, self.trial.width) for x in law.marks)
        pairs = zip(law.marks, steps, strict=True)
        bends = [central_difference(law.density, x, h) / (2 * law.density(x)) for x, h in pairs]

        def quantiles(moved: Reference) -> list[Real]:
            """At the marks' own levels, by a Newton step and its correction of the next order."""
            moves = law.quantile_shifts(moved)
            return [move - bend * move**2 for move, bend in zip(moves, bends, strict=True)]

        yield self.compared(name, p, q, self.mixed_derivative(quantiles, p, q), self.trial.width)

    def fisher(self, name: str, p: str, q: str) -> Iterator[Check]:
        found, pair = self.found(name, p, q), [self.derivation.by_name[n].symbol for n in (p, q)]
        shape = self.trial.family.shape
        moves = any(place.has(*pair) for place in (shape.low, *shape.breaks, shape.high))
        information = self.by_integral if moves or self.trial.discrete else self.by_nodes
        expected, size, doubt = information(pair)
        if np.isnan(size):
            yield undecided(name, f"{p}, {q}", "the reference's quadrature does not converge")
        elif np.isinf(size) and not np.isfinite(found):
            yield Check(name, f"{p}, {q}", None, note="it is infinite, as the module says")
        elif np.isnan(found) and any(self.trial.private(f"atoms_{n}") for n in (p, q)):
            yield Check(name, f"{p}, {q}", None, note="the density jumps at a point that moves")
        else:
            check = relative(name, f"{p}, {q}", found, expected, 1e-3 * size)
            slack = doubt / max(abs(expected), 1e-3 * size, 1e-300)
            yield replace(check, tolerance=_TOLERANCE + slack)

    def by_integral(self, pair: Sequence[sp.Symbol]) -> tuple[float, float, float]:
        """The information, a size that is infinite if it is, and a bound on the error."""
        declaration = self.trial.family.declaration
        law = Named(declaration, declaration.symbols)
        formulas = moment("fisher", law, declaration.parameters, tuple(pair))
        with mp.workdps(DIGITS):
            expected, size = (float(evaluate(formula, self.trial.point)) for formula in formulas)
        return expected, size, 0.0

    def by_nodes(self, pair: Sequence[sp.Symbol]) -> tuple[float, float, float]:
        """As `by_integral`, but far quicker, from the nodes that the reference has already."""
        masses, (first, second) = [float(node.mass) for node in self.nodes], map(self.scores, pair)
        sizes, places = masses * (first**2 + second**2) / 2, [node.x for node in self.nodes]
        # Each outermost node stands for all that lies beyond it.
        doubt = sum(sizes[places.index(pick(places))] for pick in (min, max))
        return masses @ (first * second), sizes.sum(), doubt

    @cached_property
    def nodes(self) -> list[WeightedPoint]:
        return [node for node in self.trial.law.nodes() if node.mass > 1e-25]

    def scores_at_nodes(self, symbol: sp.Symbol) -> Array:
        step = _STEP * (abs(self.trial.point[symbol]) or 1)
        moved = self.moved((symbol, step))
        ratios = (moved.density(node.x) / self.trial.law.density(node.x) for node in self.nodes)
        return np.array([mp.log(ratio) / step for ratio in ratios], dtype=float)
