"""Check a family with atoms. Its law without them is checked as a family of its own."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from operator import attrgetter

import numpy as np
import sympy as sp

from symgrad.checking.reference.declared_law import FORMULA_DIGITS, reference_type
from symgrad.checking.verify.checks import Check, relative
from symgrad.checking.verify.trial import FamilyTrial
from symgrad.families.combine.log_shares import log_shares
from symgrad.families.declare.declaration import X
from symgrad.families.derive.records import Pathwise, Refusal
from symgrad.families.family import Family
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.special import Routine
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.moments import generator

_LEVELS = np.array([2e-3, 0.04, 0.23, 0.47, 0.71, 0.93, 0.997])
_EXTRA_DIGITS = 1000
_WELL_POSED = 1e-6


def _shares(family: Family, point: Point) -> list[Real]:
    """The masses, and last what they leave: as declared, wherever that keeps enough digits."""
    masses = [mass for _, mass in family.masses]
    shares = []
    for formula, log in zip(
        [*masses, 1 - sp.Add(*masses)], log_shares(family.declaration), strict=True
    ):
        if formula.has(Routine):  # It is known to the precision of floats only.
            share, least = evaluate(formula, point), mp.mpf(1e-3)
        else:
            with mp.workdps(FORMULA_DIGITS + _EXTRA_DIGITS):
                share, least = evaluate(formula, point), mp.mpf(10) ** -_EXTRA_DIGITS
        shares.append(+share if share > least else mp.exp(evaluate(log, point)))
    return shares if family.spread else [*shares[:-1], mp.mpf(0)]


class _MixedReference:
    """The atoms, and the reference for the rest of the law, at one point."""

    def __init__(self, trial: "AtomTrial", point: Point) -> None:
        family, self.point, self.rest = trial.family, point, None
        *masses, self.weight = _shares(family, point)
        places = [evaluate(place, point) for place, _ in family.masses]
        self.atoms = list(zip(places, masses, strict=True))
        marks = [mp.mpf(float(x)) for x in trial.x]
        tails, densities = [(0, 1)] * len(marks), [0] * len(marks)
        if family.spread:
            declaration, shape = family.spread.declaration, family.spread.shape
            ends = (shape.low, shape.high)
            low, high = (evaluate(end, point) for end in ends)
            inner = [x for x in marks if low < x < high]
            self.rest = reference_type(declaration)(declaration, ends, point, inner)
            known = dict(zip(inner, zip(self.rest.cdf, self.rest.sf, strict=True), strict=True))
            tails = [known.get(x, (1, 0) if x >= high else (0, 1)) for x in marks]
            densities = [self.rest.density(x) if x in known else 0 for x in marks]
        self.density = [self.weight * density for density in densities]
        self.drawn = np.array([min(pair) > 1e-290 for pair in tails])  # Where the rest can fall.
        self.cdf, self.sf = [], []
        for x, (below, above) in zip(marks, tails, strict=True):
            self.cdf.append(self.weight * below + mp.fsum(m for p, m in self.atoms if p <= x))
            self.sf.append(self.weight * above + mp.fsum(m for p, m in self.atoms if p > x))

    def expectation(self, payoff: Callable[[Real], Real]) -> Real:
        nodes = self.rest.nodes() if self.rest else []
        rest = mp.fsum(node.mass * payoff(node.x) for node in nodes)
        return self.weight * rest + mp.fsum(mass * payoff(place) for place, mass in self.atoms)


class AtomTrial(FamilyTrial):
    def reference_at(self, point: Point) -> _MixedReference:  # type: ignore[override]
        return _MixedReference(self, point)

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
            self.vary(derivatives.symbol)
            yield from self.guarded("derivatives", name, self.derivative_checks(name))
            yield from self.guarded("estimators", name, self.estimators(name, derivatives))

    def precise_cdf_derivative(self) -> Array:
        rise, fall = (self.precise_derivative(attrgetter(tail)) for tail in ("cdf", "sf"))
        return np.where(np.less(self.whole.cdf, self.whole.sf), rise, -fall)

    def cdf_derivative(self) -> Array:
        return self.precise_cdf_derivative().astype(float)

    def at_atoms(self, amounts: Sequence[Real]) -> tuple[Array, Array]:
        """The distinct places that have mass, and the sum of the atoms' `amounts` at each."""
        places = np.array([float(place) for place, _ in self.whole.atoms])
        own = np.array([place for place, _ in self.private("masses")], dtype=float)
        distinct = np.unique(own[[mass > 0 for _, mass in self.whole.atoms]])
        same = np.isclose(distinct[:, None], places, rtol=1e-13, atol=0)
        return distinct, np.array([mp.fsum(compress(amounts, row)) for row in same], dtype=object)

    def steep(self, levels: Array) -> Array:
        """The marks where the density is high enough for such levels to tell x from x + dx."""
        reach = np.array(self.whole.density) * (np.abs(self.x) + self.width)
        return reach > _WELL_POSED * np.array(levels)

    def law_checks(self) -> Iterator[Check]:
        x, whole = self.x, self.whole
        levels, dense = np.array(whole.cdf, dtype=float), np.array(whole.density) > 0
        places, masses = self.at_atoms([mass for _, mass in whole.atoms])
        if places.size:  # At some parameter values no atom has any mass.
            yield relative("pmf", "", self.call("pmf", places), masses, 0.0)
            logs = [mp.log(mass) for mass in masses]
            yield relative("logpmf", "", self.call("logpmf", places), logs, 1.0)
        yield relative("pdf", "", self.call("pdf", x), whole.density, 0.0)
        if dense.any():
            logs = [mp.log(density) for density in compress(whole.density, dense)]
            yield relative("logpdf", "", self.call("logpdf", x[dense]), logs, 1.0)
        yield relative("cdf", "", self.call("cdf", x), levels, 0.0)
        yield relative("sf", "", self.call("sf", x), whole.sf, 0.0)
        declaration = self.family.declaration
        if not declaration.atoms:  # The atoms were derived from this formula.
            low, high = (evaluate(end, self.point) for end in declaration.support or ())
            declared = [evaluate(declaration.forms["cdf"], {**self.point, X: mp.mpf(y)}) for y in x]
            declared = [
                v if low < y < high else y >= high for y, v in zip(x, declared, strict=True)
            ]
            yield relative("cdf", "", self.call("cdf", x), declared, 1e-6)
        # A float can be the level of a point only if the law has some probability about it.
        tops, masses = self.call("cdf", places), masses.astype(float)
        heavy, steep = masses > 1e-9 * tops + 1e-300, self.steep(levels + 1e-290)
        at = np.concatenate([(tops - masses / 2)[heavy], levels[steep]])
        found = self.call("quantile", np.minimum(at, 1))
        yield relative("quantile", "", found, [*places[heavy], *x[steep]], 1e-3 * self.width)
        draws = self.call("sample", generator(self.seed, 2), self.samples)
        yield self.fit("sampler fit", "", draws, levels)

    def derivative_checks(self, name: str) -> Iterator[Check]:
        derivatives, whole = self.derivation.by_name[name], self.whole
        density, own = np.array(whole.density), [mass for _, mass in whole.atoms]
        places, masses = self.at_atoms(own)
        speeds, rates = self.precise_derivative(attrgetter("atoms")).T
        if not isinstance(derivatives.score, Refusal):
            dense = density > 0
            smooth = self.precise_derivative(attrgetter("density"))[dense] / density[dense]
            found = self.call(f"score_{name}", [*places, *self.x[dense]])
            expected = [*self.at_atoms(rates)[1] / masses, *smooth]
            yield relative("score", name, found, expected, 1e-3 * self.unit_per(name))
        if isinstance(derivatives.pathwise, Pathwise):
            steep = self.steep(np.minimum(whole.cdf, whole.sf)) & whole.drawn
            smooth = -self.precise_cdf_derivative()[steep] / density[steep]
            found = self.call(f"pathwise_{name}", [*places, *self.x[steep]])
            expected = [*self.at_atoms(speeds * own)[1] / masses, *smooth]
            yield relative(
                "pathwise", name, found, expected, 1e-3 * self.width * self.unit_per(name)
            )
        else:
            yield Check("pathwise", name, None, note=derivatives.pathwise.reason)
        yield from self.splits(name, derivatives)
