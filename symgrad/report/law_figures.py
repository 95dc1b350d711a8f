"""What a page plots of a law: its density, and the two parts of its derivative.

The numbers come from the generated module, so the plots show what the estimators use.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from symgrad.emit.family_module import family_module
from symgrad.families.declare.parameters import describe_point
from symgrad.families.derive.family import Derivation
from symgrad.families.derive.records import Refusal
from symgrad.families.family import Kind
from symgrad.formula.algebra.dag import symbols_in, symbols_of_all
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.models.records import ModelDeclaration
from symgrad.runtime.base import Array
from symgrad.runtime.doubts import Collecting

MOST_INPUTS = 6
_MOST_STEMS = 80
_TITLES = {Kind.CONTINUOUS: "The density", Kind.DISCRETE: "The probabilities"}
_LEVELS = np.linspace(0.004, 0.996, 125)
_TAIL = 24  # How many of the levels lie in each outer fifth of the law.


@dataclass(frozen=True)
class Figure:
    """A curve through `x` and `y`, and point `masses` by place. With neither, `note` says why."""

    title: str
    note: str = ""
    span: tuple[float, float] = (0.0, 1.0)
    x: Array = ()
    y: Array = ()
    masses: Mapping[float, float] = field(default_factory=dict)
    ceiling: float = np.inf  # Where a curve that has a pole is cut off.
    signed: bool = False
    lattice: bool = False


@dataclass(frozen=True)
class Gallery:
    title: str
    figures: tuple[Figure, ...]


def law_gallery(
    derivation: Derivation,
    point: Point | None = None,
    wrt: Collection[str] | None = None,
    subject: str = "Plots",
) -> Gallery:
    """At `point`, or else at typical parameters."""
    family = derivation.family
    point = point or family.shape.domain.points[0]
    plotter = _Plotter(derivation, [np.float64(point[symbol]) for symbol in family.symbols])
    figures = [_attempt(_TITLES.get(family.kind, "The law"), plotter.law)]
    for name in (name for name in derivation.by_name if wrt is None or name in wrt):
        figures.append(_attempt(f"Its derivative in {name}", plotter.derivative, name))
    return Gallery(f"{subject} at {describe_point(point)}" if point else subject, tuple(figures))


def input_galleries(model: ModelDeclaration) -> Iterator[Gallery]:
    """The first few distinct laws that depend on the parameters and on nothing random."""
    seen: set[object] = set()
    for variable in model.variables:
        held, law = symbols_of_all(variable.args), (variable.declaration, variable.args)
        if held and held <= set(model.parameters) and law not in seen and len(seen) < MOST_INPUTS:
            seen.add(law)
            pairs = list(zip(variable.family.symbols, map(sp.S, variable.args), strict=True))
            yield law_gallery(
                variable.derivation,
                {symbol: evaluate(arg, model.parameters) for symbol, arg in pairs},
                [symbol.name for symbol, arg in pairs if symbols_in(arg)],
                f"The input {variable.symbol}: {variable.family.name}",
            )


def _attempt(title: str, draw: Callable[..., Figure], *arguments: str) -> Figure:
    """A plot that fails or warns says so in its place, and leaves the command's result alone."""
    with Collecting() as caught, np.errstate(all="ignore"):
        try:
            figure = draw(title, *arguments)
        except (ValueError, ArithmeticError) as error:
            return Figure(title, f"Not plotted: {error}")
    cautions = [f"Warning: {message}" for message in caught]
    return replace(figure, note=" ".join([figure.note, *cautions]).strip())


class _Plotter:
    def __init__(self, derivation: Derivation, values: list[np.float64]) -> None:
        self.derivation, self.family, self.values = derivation, derivation.family, values
        self.kind = self.family.kind

    def call(self, name: str, *leading: Array) -> Any:
        """A private function of the module, which takes the parameters by position."""
        module = family_module(self.derivation, complete=True)
        module._law.checked(self.values)
        return getattr(module, "_" + name)(*leading, *self.values)

    def at(self, name: str, x: Array) -> Array:
        """A function of x that is zero outside the support."""
        module = family_module(self.derivation, complete=True)
        return module._law.inside(getattr(module, "_" + name), x, self.values)

    def law(self, title: str) -> Figure:
        if self.kind == Kind.POINT:
            atoms = [(self.call("support")[0], 1.0)]
        else:
            atoms = self.call("masses") if self.kind == Kind.MIXED else []
        return self.figure(title, lambda x: self.at("pdf", x), atoms)

    def derivative(self, title: str, name: str) -> Figure:
        split = self.derivation.by_name[name].hahn_jordan
        if isinstance(split, Refusal):
            return Figure(title, f"It has no two parts: {split.reason}")
        mixed = self.kind == Kind.MIXED
        score = f"smooth_score_{name}" if mixed else f"score_{name}"

        def slope(x: Array) -> Array:
            density = self.at("pdf", x)
            return np.where(density > 0, density * self.at(score, x), 0.0)

        figure = self.figure(title, slope, self.call(f"jumps_{name}" if mixed else f"atoms_{name}"))
        c = float(self.call(f"hahn_jordan_c_{name}"))
        return replace(figure, signed=True, note=f"Each part has mass c = {c:.4g}. {figure.note}")

    def figure(self, title: str, height: Callable[[Array], Array], atoms: Iterable[Any]) -> Figure:
        quantiles = np.broadcast_to(self.call("quantile", _LEVELS), _LEVELS.shape)
        masses: dict[float, float] = {}
        for place, mass in atoms:
            masses[float(place)] = masses.get(float(place), 0.0) + float(mass)
        masses = {p: m for p, m in masses.items() if m and np.isfinite(p)}
        low, high = self.span(quantiles, masses)
        if self.kind == Kind.DISCRETE:
            stride = np.ceil((high - low + 1) / _MOST_STEMS)
            places = np.arange(np.ceil(low), high + 0.5, stride)
            note = f"One integer in {stride:.0f} is shown." if stride > 1 else ""
            masses = dict(zip(places.tolist(), height(places).tolist(), strict=True))
            return Figure(title, note, (low, high), masses=masses, lattice=True)
        if self.kind == Kind.POINT or (self.kind == Kind.MIXED and not self.family.spread):
            return Figure(title, "", (low, high), masses=masses)
        x = self.grid(low, high, quantiles)
        y = height(x)
        bulk = np.abs(height(np.append(np.linspace(low, high, 60)[1:-1], quantiles[_TAIL:-_TAIL])))
        usual = bulk[np.isfinite(bulk)].max(initial=0)
        ceiling = 1.5 * usual if usual and np.any(np.abs(y) > 5 * usual) else np.inf
        notes = ["Point masses are labelled, and have a scale of their own."] if masses else []
        if np.any(np.abs(y) > ceiling):
            notes.append("The curve goes on beyond the frame.")
        known = ~np.isnan(y)
        return Figure(title, " ".join(notes), (low, high), x[known], y[known], masses, ceiling)

    def span(self, quantiles: Array, masses: Collection[float]) -> tuple[float, float]:
        """Most of the law, less the far part of a heavy tail, with the ends that are near it."""
        lower, upper = quantiles[[_TAIL, -_TAIL - 1]]
        reach = 3 * (upper - lower) or np.inf
        low, high = max(quantiles[0], lower - reach), min(quantiles[-1], upper + reach)
        near = max((high - low) / 3, 1.0 * (self.kind == Kind.DISCRETE))
        ends = [float(end) for end in self.call("support") if low - near <= end <= high + near]
        places = [float(low), float(high), *ends, *masses]
        if not np.isfinite(max(places) - min(places)):
            raise ValueError("the law reaches beyond the range of floating point here.")
        return min(places), max(places)

    def grid(self, low: float, high: float, quantiles: Array) -> Array:
        """Even in x and in probability, and on both sides of each place where a jump may be."""
        point = dict(zip(self.family.symbols, self.values, strict=True))
        shape = (self.family.spread or self.family).shape
        edges = [float(evaluate(e, point)) for e in (shape.low, shape.high, *shape.breaks)]
        beside = np.add.outer(edges, np.array([-1e-7, 1e-7]) * (high - low)).ravel()
        x = np.unique(np.concatenate([np.linspace(low, high, 241), quantiles, beside]))
        return x[(x >= low) & (x <= high) & ~np.isin(x, edges)]
