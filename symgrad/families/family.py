"""A family with everything that its declaration left out."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

import sympy as sp

from symgrad.families.declare.declaration import Atoms, Declaration
from symgrad.families.declare.parameters import TYPICAL_PROBES
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.runtime.random.counts import COUNT_SAMPLERS

if TYPE_CHECKING:
    from symgrad.families.complete.counting import Counting
    from symgrad.families.complete.oracle import Oracle


class Route(StrEnum):
    DECLARED = "declared"
    DERIVED = "closed form"
    NUMERICAL = "numerical"


class Kind(StrEnum):
    CONTINUOUS = "continuous"
    DISCRETE = "discrete"
    POINT = "point mass"
    MIXED = "with atoms"


@dataclass(frozen=True)
class Formula:
    """On the numerical route `expr` calls a routine, and `note` says what that computes."""

    expr: sp.Expr
    route: Route
    note: str = ""

    @classmethod
    def derived(cls, expr: sp.Expr, note: str = "") -> "Formula":
        """A closed form, unless it calls a routine. Only then does it carry the `note`."""
        return cls(expr, Route.NUMERICAL, note) if expr.has(Routine) else cls(expr, Route.DERIVED)


@dataclass(frozen=True)
class Noise:
    """A call of a method of NumPy's Generator."""

    symbol: sp.Symbol
    method: str
    args: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class Draw:
    """A variate as a formula in independent noises."""

    expr: sp.Expr
    noises: tuple[Noise, ...] = ()


def merged_noises(draws: Iterable[Draw]) -> tuple[Noise, ...]:
    return tuple(dict.fromkeys(noise for draw in draws for noise in draw.noises))


class Noises:
    """Names noises. Equal requests get the same noise, which is what couples two draws."""

    def __init__(self, taken: Iterable[sp.Symbol]) -> None:
        self._taken = {symbol.name for symbol in taken}
        self._made: dict[tuple[object, ...], Noise] = {}

    def __len__(self) -> int:
        return len(self._made)

    def __call__(self, letter: str, method: str, *args: sp.Expr) -> Draw:
        key = (letter, method, args)
        if key not in self._made:
            names = (letter, *(f"{letter}{k}" for k in range(2, len(self._taken) + 3)))
            name = next(name for name in names if name not in self._taken)
            self._taken.add(name)
            signed = method in ("standard_normal", *COUNT_SAMPLERS)
            symbol = sp.Symbol(name, **({"real": True} if signed else {"positive": True}))
            self._made[key] = Noise(symbol, method, args)
        return Draw(self._made[key].symbol, (self._made[key],))


@dataclass(frozen=True)
class Edge:
    """An end of the support or a break inside it. `drop` is f(left) - f(right), if known."""

    place: sp.Expr
    drop: sp.Expr | None


@dataclass(frozen=True)
class Shape:
    """A log-density, up to a constant unless `normalized`, and where it may be irregular."""

    declaration: Declaration
    low: sp.Expr
    high: sp.Expr
    log_kernel: sp.Expr
    normalized: bool
    breaks: tuple[sp.Expr, ...]
    centres: tuple[sp.Expr, ...]
    domain: Region  # Probes of the parameters.
    region: Region  # Probes of the parameters and x.

    @property
    def differentiable(self) -> tuple[sp.Symbol, ...]:
        return tuple(p.symbol for p in self.declaration.parameters if not p.count)

    @property
    def typical(self) -> Region:
        """The probes of the parameters, less the extreme ones."""
        return Region(self.domain.points[:TYPICAL_PROBES])


@dataclass(frozen=True)
class Family:
    """For a discrete family `pdf` is the pmf. A point mass has probability 1 at its place."""

    shape: Shape
    kind: Kind
    pdf: Formula
    logpdf: Formula
    cdf: Formula
    sf: Formula
    quantile: Formula
    draw: Draw
    edges: tuple[Edge, ...] = ()
    counting: "Counting | None" = None
    oracle: "Oracle | None" = None  # None where there is no density formula to integrate.
    masses: Atoms = ()
    spread: "Family | None" = None  # The law given that the draw is no atom.

    @property
    def declaration(self) -> Declaration:
        return self.shape.declaration

    @property
    def name(self) -> str:
        return self.declaration.name

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return self.declaration.symbols
