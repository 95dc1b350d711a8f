"""Check a family with atoms. Its law without them is checked as a family of its own."""

from collections.abc import Callable, Iterator

import mpmath as mp
import numpy as np

from symgrad.derive.records import Pathwise, Refusal
from symgrad.distributions.declaration import X
from symgrad.formula.mp_special import Real
from symgrad.formula.precise import Point, evaluate
from symgrad.numerics.moments import generator
from symgrad.verify.checks import Check, relative
from symgrad.verify.reference import reference_type
from symgrad.verify.trial import STEP, Trial

_LEVELS = np.array([2e-3, 0.04, 0.23, 0.47, 0.71, 0.93, 0.997])


class _Whole:
    """The atoms, and the reference for the rest of the law, at one point."""

    def __init__(self, trial: "AtomTrial", point: Point) -> None:
        family, self.point = trial.family, point
        self.atoms = [(evaluate(p, point), evaluate(m, point)) for p, m in family.masses]
        self.weight, self.rest = 1 - mp.fsum(mass for _, mass in self.atoms), None
        marks = [mp.mpf(float(x)) for x in trial.x]
        below = densities = [mp.mpf(0)] * len(marks)
        if family.spread:
            declaration, shape = family.spread.declaration, family.spread.shape
            ends = (shape.low, shape.high)
            low, high = (evaluate(end, point) for end in ends)
            inner = [x for x in marks if low < x < high]
            self.rest = reference_type(declaration)(declaration, ends, point, inner, trial.levels)
            levels = dict(zip(inner, self.rest.cdf, strict=True))
            below = [levels.get(x, int(x >= high)) for x in marks]
            densities = [self.rest.density(x) if x in levels else 0 for x in marks]
        self.density = [self.weight * density for density in densities]
        self.cdf = [
            self.weight * level + mp.fsum(mass for place, mass in self.atoms if place <= x)
            for x, level in zip(marks, below, strict=True)
        ]

    def expectation(self, payoff: Callable[[Real], Real]) -> Real:
        cells = map(self.rest.cell, range(len(self.rest.marks) + 1)) if self.rest else ()
        rest = mp.fsum(node.probability * payoff(node.x) for cell in cells for node in cell)
        return self.weight * rest + mp.fsum(mass * payoff(place) for place, mass in self.atoms)


class AtomTrial(Trial):
    def reference_at(self, point: Point) -> _Whole:  # type: ignore[override]
        return _Whole(self, point)

    def choose_marks(self) -> np.ndarray:
        """Beside the atoms and across the rest, but on no atom."""
        places = np.unique([float(evaluate(place, self.point)) for place, _ in self.family.masses])
        inner = self.private("spread_quantile", _LEVELS) if self.family.spread else []
        margin = 0.37 * np.diff(np.union1d(places, inner), append=np.inf).min(initial=1.0)
        margin = max(margin, 1e-6 * np.abs(places).max())
        return np.setdiff1d(np.union1d(inner, [*(places - margin), *(places + margin)]), places)

    def checks(self) -> Iterator[Check]:
        self.x = self.choose_marks()
        self.whole = self.reference_at(self.point)
        yield from self.guarded("the law", "", self.law_checks())
        for name, derivatives in self.derivation.by_name.items():
            value = self.point[derivatives.symbol]
            self.step = STEP * (abs(value) or 1)
            moved = [{**self.point, derivatives.symbol: value + s * self.step} for s in (-1, 1)]
            self.neighbours = [self.reference_at(point) for point in moved]  # type: ignore[misc]
            yield from self.guarded("derivatives", name, self.derivative_checks(name))
            yield from self.guarded("estimators", name, self.estimators(name, derivatives))

    def flow(self) -> np.ndarray:
        return self.change(lambda law: law.cdf)

    def at_atoms(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct places that have mass, that mass, and the sum of the `amounts` there."""
        places, masses = np.array(self.whole.atoms, dtype=float).T
        own = np.array([place for place, _ in self.private("masses")], dtype=float)
        distinct = np.unique(own[masses > 0])
        same = np.isclose(distinct[:, None], places, rtol=1e-13, atol=0)
        return distinct, same @ masses, same @ amounts

    def law_checks(self) -> Iterator[Check]:
        x, levels = self.x, np.array(self.whole.cdf, dtype=float)
        places, masses, _ = self.at_atoms(np.zeros(len(self.whole.atoms)))
        yield relative("pmf", "", self.call("pmf", places), masses, 0.0)
        yield relative("pdf", "", self.call("pdf", x), self.whole.density, 1e-30)
        yield relative("cdf", "", self.call("cdf", x), levels, 1e-6)
        yield relative("sf", "", self.call("sf", x), 1 - levels, 1e-6)
        declaration = self.family.declaration
        if not declaration.atoms:  # The atoms were derived from this formula.
            low, high = (evaluate(end, self.point) for end in declaration.support or ())
            declared = [evaluate(declaration.forms["cdf"], {**self.point, X: mp.mpf(y)}) for y in x]
            declared = [
                v if low < y < high else y >= high for y, v in zip(x, declared, strict=True)
            ]
            yield relative("cdf", "", self.call("cdf", x), declared, 1e-6)
        middles = self.call("cdf", places) - masses / 2
        yield relative("quantile", "", self.call("quantile", middles), places, 1.0)
        dense = np.array(self.whole.density, dtype=float) > 0
        if dense.any():
            yield relative("quantile", "", self.call("quantile", levels[dense]), x[dense], 1e-3)
        draws = self.call("sample", generator(self.seed, 2), self.samples)
        yield self.fit("sampler fit", "", draws, levels)

    def derivative_checks(self, name: str) -> Iterator[Check]:
        derivatives, flow = self.derivation.by_name[name], self.flow()
        density = np.array(self.whole.density, dtype=float)
        dense = density > 0
        speeds, rates = self.change(lambda law: law.atoms).T
        if not isinstance(derivatives.score, Refusal):
            places, masses, gains = self.at_atoms(rates)
            expected = [
                *gains / masses,
                *self.change(lambda law: law.density)[dense] / density[dense],
            ]
            yield relative(
                "score", name, self.call(f"score_{name}", [*places, *self.x[dense]]), expected, 1e-3
            )
        if isinstance(derivatives.pathwise, Pathwise):
            places, masses, momenta = self.at_atoms(
                speeds * np.array(self.whole.atoms, dtype=float)[:, 1]
            )
            found = self.call(f"pathwise_{name}", [*places, *self.x[dense]])
            yield relative(
                "pathwise", name, found, [*momenta / masses, *-flow[dense] / density[dense]], 1e-3
            )
        else:
            yield Check("pathwise", name, None, note=derivatives.pathwise.reason)
        yield from self.splits(name, derivatives)
