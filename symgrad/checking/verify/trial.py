"""The checks of one family at one parameter point."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from symgrad.checking.as_written.tally import FEW
from symgrad.checking.reference.arithmetic import Unsettled, central_difference
from symgrad.checking.reference.declared_law import Reference, reference_type
from symgrad.checking.verify.checks import Check, relative, statistical, undecided
from symgrad.checking.verify.failures import described, failure
from symgrad.emit.family_module import family_module
from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.family import Derivation, Derivatives
from symgrad.families.derive.records import Pathwise, Refusal, Split
from symgrad.families.family import Formula, Kind
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.special import Routine
from symgrad.formula.syntax.names import python_name
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.moments import generator

_LEVELS = np.array([1e-6, 2e-3, 0.04, 0.23, 0.47, 0.71, 0.93, 0.997, 1 - 1e-6])
_STEP = mp.mpf(2) ** -70


class FamilyTrial:
    """Compares the generated module with `law`, the reference, at the marks `x`."""

    def __init__(self, derivation: Derivation, point: Point, samples: int, seed: int) -> None:
        self.derivation, self.family = derivation, derivation.family
        self.module = family_module(derivation, complete=True)
        self.point, self.samples, self.seed = point, samples, seed
        self.keywords = {python_name(symbol.name): float(value) for symbol, value in point.items()}
        self.values = [np.float64(value) for value in self.keywords.values()]
        self.discrete = self.family.kind == Kind.DISCRETE

    def call(self, name: str, *arguments: Any) -> Array:
        return getattr(self.module, name)(*arguments, **self.keywords)

    def private(self, name: str, *arguments: Any) -> Array:
        """A private function of the module, which takes the parameters by position."""
        return getattr(self.module, "_" + name)(*arguments, *self.values)

    def reference_at(self, point: Point) -> Reference:
        declaration, ends = self.family.declaration, (self.family.shape.low, self.family.shape.high)
        marks = [mp.mpf(float(x)) for x in self.x]
        return reference_type(declaration)(declaration, ends, point, marks)

    def choose_marks(self) -> Array:
        """Where to compare. The module only suggests places: nothing rests on their levels."""
        x = np.unique(self.call("quantile", _LEVELS))
        if self.discrete:
            return x[np.abs(x - np.median(x)) < 5000]
        for end in self.private("support"):  # Very near an end, x itself has too few digits.
            x = x[~(np.abs(x - end) < 1e-6 * abs(end) + 1e-250)] if np.isfinite(end) else x
        # Further out, the reference's own normalizer is too coarse for a difference in a location.
        far = 1e11 * (1 + np.median(np.abs(x))) if self.family.declaration.normalize else 1e250
        return x[np.abs(x) < far]

    def checks(self) -> Iterator[Check]:
        self.x = self.choose_marks()
        self.law = self.reference_at(self.point)
        yield from self.guarded("the law", "", self.law_checks())
        for name, derivatives in self.derivation.by_name.items():
            self.vary(derivatives.symbol)
            for group in (self.score, self.pathwise, self.splits, self.estimators):
                yield from self.guarded(group.__name__, name, group(name, derivatives))

    @staticmethod
    def guarded(name: str, parameter: str, checks: Iterator[Check]) -> Iterator[Check]:
        """The checks, with an error that ends them turned into one more."""
        try:
            yield from checks
        except Unsettled as reason:
            yield undecided(name, parameter, str(reason))
        except Exception as error:
            if type(error).__name__ == "BiasedMethodError":
                yield Check(name, parameter, None, note=str(error))
            else:
                yield failure(name, parameter, described(error))

    def unit_per(self, name: str) -> float:
        """The natural size of a derivative in this parameter, so that floors shrink with it."""
        return 1 / max(abs(self.keywords[python_name(name)]), 1.0)

    @property
    def width(self) -> float:
        """The natural size of x, so that floors shrink with it."""
        return min(float(np.ptp(self.x)) or 1.0, 1.0)

    def vary(self, symbol: sp.Symbol) -> None:
        """Choose the parameter that `derivative` differentiates in."""
        self.varied = self.point[symbol]
        self.moved = cache(lambda value: self.reference_at({**self.point, symbol: value}))

    def precise_derivative(self, quantity: Callable[[Any], Any]) -> Array:
        """The derivative of a quantity of the reference in the current parameter, in mpmath."""

        def at(value: Real) -> Array:
            return np.array(quantity(self.moved(value)), dtype=object)

        return central_difference(at, self.varied, _STEP * (abs(self.varied) or 1))

    def derivative(self, quantity: Callable[[Any], Any]) -> Array:
        return np.array(self.precise_derivative(quantity), dtype=float)

    def cdf_derivative(self) -> Array:
        lower = np.array(self.law.cdf, dtype=float) < 0.5
        return np.where(
            lower, self.derivative(lambda law: law.cdf), -self.derivative(lambda law: law.sf)
        )

    def regular_cells(self) -> list[int]:
        """The cells in which floats can follow the law: those with no end and no break."""
        cuts = [] if self.discrete else self.law.edges()
        pairs = enumerate(pairwise(self.law.marks), start=1)
        return [index for index, (a, b) in pairs if not any(a <= cut <= b for cut in cuts)]

    def irregular_mass(self, law: Reference) -> Real:
        regular = self.regular_cells()
        return mp.fsum(mass for index, mass in enumerate(law.masses) if index not in regular)

    def regular_mean(self, function: Callable[[Array, Array], Array]) -> tuple[float, float]:
        """The integrals of `function(x, density)` and of its size, over the regular cells."""
        nodes = [node for index in self.regular_cells() for node in self.law.cell(index)]
        x, probability, density = np.array(nodes, dtype=float).reshape(-1, 3).T
        kept = probability > 1e-18
        terms = probability[kept] * function(x[kept], density[kept])
        return float(terms.sum()), float(np.abs(terms).sum())

    def law_checks(self) -> Iterator[Check]:
        x, law, name = self.x, self.law, "pmf" if self.discrete else "pdf"
        densities = np.array([law.density(mark) for mark in law.marks], dtype=float)
        inner, _ = self.regular_mean(lambda y, density: self.call(name, y) / density)
        yield relative("normalisation", "", inner + float(self.irregular_mass(law)), 1.0)
        yield relative(name, "", self.call(name, x), densities, 0.0)
        yield relative("log" + name, "", self.call("log" + name, x), np.log(densities), 1.0)
        yield relative("cdf", "", self.call("cdf", x), law.cdf, 0.0)
        yield relative("sf", "", self.call("sf", x), law.sf, 0.0)
        levels = np.array(law.cdf, dtype=float)
        if self.discrete:
            found = self.call("quantile", np.clip(levels - densities / 2, 0, 1))
            yield relative("quantile", "", found, x, 1.0)
        else:
            yield relative("quantile", "", self.call("quantile", levels), x, unit=self.width)
        draws = self.call("sample", generator(self.seed, 2), self.samples)
        yield self.fit("sampler fit", "", draws, levels)

    def fit(self, name: str, parameter: str, draws: Array, levels: Array) -> Check:
        """The share of the draws up to each mark, against the CDF `levels` there."""
        observed = np.searchsorted(np.sort(draws), self.x, "right") / draws.size
        # The added counts keep the normal approximation safe in the far tails.
        spread = np.sqrt(np.abs(levels * (1 - levels)) / draws.size) + 1 / draws.size
        return statistical(name, parameter, observed, levels, spread)

    def score(self, name: str, derivatives: Derivatives) -> Iterator[Check]:
        if isinstance(derivatives.score, Refusal):
            return
        expected = self.derivative(lambda law: [mp.log(law.density(mark)) for mark in law.marks])
        found = self.call(f"score_{name}", self.x)
        yield relative("score", name, found, expected, unit=self.unit_per(name))
        low, high = self.private("support")
        atoms = [m for place, m in self.private(f"atoms_{name}") if low <= place <= high]
        if np.isfinite(atoms).all():
            inner, size = self.regular_mean(lambda y, _: self.call(f"score_{name}", y))
            outer = self.derivative(self.irregular_mass) - self.reference_atoms()
            scale = size + np.abs(atoms).sum() + abs(outer) + 1e-14 * self.unit_per(name)
            yield relative("zero-mean score", name, inner + outer + sum(atoms), 0.0, scale)

    def reference_atoms(self) -> float:
        """The part of the law's derivative that is due to moving ends and jumps."""
        law, total = self.law, mp.mpf(0)
        speeds = [] if self.discrete else self.derivative(lambda moved: moved.edges())
        for place, speed in zip(law.edges(), speeds, strict=False):
            if abs(speed) > 1e-20:
                total += speed * (law.density_beside(place, -1) - law.density_beside(place, 1))
        return float(total)

    def pathwise(self, name: str, derivatives: Derivatives) -> Iterator[Check]:
        pathwise, law = derivatives.pathwise, self.law
        if not isinstance(pathwise, Pathwise):
            yield Check("pathwise", name, None, note=pathwise.reason)
            return

        def quantiles(moved: Reference) -> list[Real]:
            """At the marks' own levels. One Newton step is exact to the order needed."""
            shifts = law.quantile_shifts(moved)
            return [x + shift for x, shift in zip(law.marks, shifts, strict=True)]

        expected, unit = self.derivative(quantiles), self.width * self.unit_per(name)
        yield relative("pathwise", name, self.call(f"pathwise_{name}", self.x), expected, unit=unit)
        many = self.call(f"pathwise_{name}", np.tile(self.x, 2048))
        yield relative("pathwise", name, many[: self.x.size], expected, unit=unit)
        if pathwise.in_u:
            found = [evaluate(pathwise.in_u.expr, {**self.point, U: u}) for u in law.cdf]
            yield relative("pathwise in u", name, found, expected)
        transport = derivatives.transport
        if isinstance(transport, Formula) and not transport.expr.has(Routine):
            start = {derivatives.start: self.point[derivatives.symbol]}

            def carried(to: Reference) -> list[Real]:
                return [evaluate(transport.expr, {**to.point, **start, X: x}) for x in law.marks]

            yield relative("transport", name, self.derivative(carried), expected)
            yield relative("transport", name, carried(law), self.x)

    def splits(self, name: str, derivatives: Derivatives) -> Iterator[Check]:
        flow = self.cdf_derivative()
        for kind, split in (("hahn_jordan", derivatives.hahn_jordan), ("weak", derivatives.weak)):
            label = "Hahn-Jordan" if kind == "hahn_jordan" else "weak split"
            if not isinstance(split, Split):
                yield Check(f"{label} identity", name, None, note=split.reason)
                continue
            c, *draws = self.private(f"{kind}_{name}", generator(self.seed, 3), self.samples // 4)
            parts = [self.private(f"cdf_of_{s}_{kind}_{name}", self.x) for s in ("plus", "minus")]
            size = np.abs(flow).max() + 1e-6 * c + 1e-14 * self.unit_per(name)
            yield relative(f"{label} identity", name, c * (parts[0] - parts[1]), flow, size)
            if not split.c.expr.has(Routine):
                yield relative(f"{label} identity", name, evaluate(split.c.expr, self.point), c)
            for drawn, levels in zip(draws, parts, strict=True) if c else ():
                yield self.fit(f"{label} sampler fit", name, drawn, levels)

    def estimators(self, name: str, derivatives: Derivatives) -> Iterator[Check]:
        x, middle = self.x, (len(self.x) - 1) // 2
        start, stop = x[max(middle - 2, 0)], x[min(middle + 2, len(x) - 1)]
        width = stop - start or 1.0

        def ramp(y: Any) -> Any:
            t = np.clip((y - start) / width, 0, 1)
            return t * t * (3 - 2 * t)

        def ramp_slope(y: Array) -> Array:
            t = np.clip((y - start) / width, 0, 1)
            return 6 * t * (1 - t) / width

        smooth = self.derivative(lambda law: law.expectation(ramp))
        cases: Mapping[str, tuple[Any, Any, Any]] = {
            "smooth": (ramp, ramp_slope, smooth),
            "step": (lambda y: y > x[middle], None, -self.cdf_derivative()[middle]),
        }
        for method in ("ipa", "score", "mvd"):
            for payoff, (h, dh, expected) in cases.items():
                if method != "ipa" or dh:
                    label = f"{method}, {payoff} payoff"
                    checks = self.estimate(label, name, method, h, dh, expected)
                    yield from self.guarded(label, name, checks)

    def estimate(
        self, label: str, name: str, method: str, h: Any, dh: Any, expected: Any
    ) -> Iterator[Check]:
        options = {"method": method, "samples": self.samples, "seed": self.seed}
        found = self.module.gradient(h, self.keywords, dh=dh, wrt=name, **options)[name]
        # Where all terms are equal the error bar is 0, yet one draw in as many may differ.
        spread = found["stderr"] + abs(found["value"]) / self.samples + 1e-13 * self.unit_per(name)
        check = statistical(label, name, found["value"], expected, spread)
        level = self.call("cdf", self.x[(len(self.x) - 1) // 2])
        if not check.passed and min(level, 1 - level) * self.samples < FEW:
            check = undecided(label, name, "too few draws fall where the payoff changes")
        yield check

    def point_mass(self) -> Iterator[Check]:
        place = self.family.declaration.forms["quantile"]
        x = float(evaluate(place, self.point))
        yield relative("sampler fit", "", self.call("sample", generator(self.seed), 4), x)
        steps = self.call("cdf", x + np.array([-1e-9, 1e-9]) * (abs(x) or 1))
        yield relative("cdf", "", steps, [0, 1], 1.0)
        for name, derivatives in self.derivation.by_name.items():
            symbol = derivatives.symbol
            slope = mp.diff(
                lambda v, s=symbol: evaluate(place, {**self.point, s: v}), self.point[symbol]
            )
            found = self.call(f"pathwise_{name}", self.call("quantile", 0.5))
            yield relative("pathwise", name, found, slope)
