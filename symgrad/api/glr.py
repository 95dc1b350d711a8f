"""`glr_weights`: the GLR weights of a map, from SymPy expressions or text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symgrad.errors import InputError, located, unknown
from symgrad.families.complete.completion import SYMBOLIC_SECONDS
from symgrad.families.declare.parameters import Parameter, probe, read_parameters
from symgrad.families.derive.glr_weights import derive_weights, end_limits
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.evaluate.region import Region
from symgrad.formula.switches import Absolute, Less
from symgrad.formula.syntax.build import Builder
from symgrad.formula.syntax.convert import own_symbols, to_sympy
from symgrad.formula.syntax.names import canonical_name, declared_name
from symgrad.formula.syntax.vocabulary import CONSTANTS

_MAX_SYMBOLS = 200


@dataclass(frozen=True)
class GlrWeights:
    """`limits[i]` is r[i] as over[i] goes to 0 and to 1, with None for a limit not found."""

    J: sp.ImmutableMatrix
    r: tuple[sp.Expr, ...]
    d: sp.Expr
    limits: tuple[tuple[sp.Expr | None, sp.Expr | None], ...]


class _OpenBuilder(Builder):
    """Takes any new name for a real symbol."""

    names: dict[str, sp.Symbol]

    def name(self, name: str) -> sp.Expr:
        if name not in self.names and name not in CONSTANTS:
            self.names[name] = sp.Symbol(declared_name(name), real=True)
        return super().name(name)


@exclusive()
def glr_weights(
    g: Any, over: Any, wrt: str | sp.Symbol, *, domains: Mapping[Any, Any] | None = None
) -> GlrWeights:
    """J = dg/du, r = inverse(J) dg/dwrt and d = -div r, for the uniforms `over`.

    `domains` are as for a distribution's parameters. The limits take a symbol that has neither a
    domain nor a sign of its own to be positive.
    """
    rows, inputs = _listed(g), _listed(over)
    if len(rows) != len(inputs) or not rows:
        raise InputError(
            f"g has {len(rows)} components and over has {len(inputs)} inputs. Give as many of each."
        )
    given = own_symbols(*rows, *inputs, wrt)
    input_names = [declared_name(u) for u in inputs]
    with located("domains"):
        declared = {**dict.fromkeys(input_names, "unit"), **(domains or {})}
        known = read_parameters(declared, (), _MAX_SYMBOLS)
    builder = _OpenBuilder({parameter.name: parameter.symbol for parameter in known})
    with located("g"):
        formulas = [builder.read(row) for row in rows]
    name = canonical_name(str(wrt))
    if name not in builder.names and not isinstance(wrt, sp.Symbol):
        raise unknown("parameter", name, builder.names)
    symbol, uniforms = builder.name(name), [builder.names[u] for u in input_names]
    free = [s for s in builder.names.values() if s not in [p.symbol for p in known]]

    with time_limit(SYMBOLIC_SECONDS, "deriving the GLR weights"):
        real = sp.Mul(*(Less(Absolute(formula), sp.oo) for formula in formulas))
        anywhere, positive = (
            probe([*known, *(_assumed_domain(s, given.get(s.name), floor) for s in free)], real)
            for floor in (-sp.oo, sp.S.Zero)
        )
        region = Region(anywhere.points + positive.points)
        weights = derive_weights(formulas, uniforms, symbol, region)
        limits = [end_limits(r, u, positive) for r, u in zip(weights.r, uniforms, strict=True)]

    def public(expr: sp.Expr | None) -> Any:
        return None if expr is None else to_sympy(expr, given)

    return GlrWeights(
        sp.ImmutableMatrix([[public(entry) for entry in row] for row in weights.jacobian]),
        tuple(map(public, weights.r)),
        public(weights.d),
        tuple((public(low), public(high)) for low, high in limits),
    )


def _listed(value: Any) -> list[Any]:
    many = isinstance(value, Sequence | sp.MatrixBase | sp.Tuple) and not isinstance(value, str)
    return list(value) if many else [value]


def _assumed_domain(symbol: sp.Symbol, own: sp.Symbol | None, floor: sp.Expr) -> Parameter:
    """The sign of the caller's `own` symbol if it has one, and else all above `floor`."""
    if own is not None and own.is_nonpositive:
        return Parameter(symbol, -sp.oo, sp.S.Zero)
    return Parameter(symbol, sp.S.Zero if own is not None and own.is_nonnegative else floor, sp.oo)
