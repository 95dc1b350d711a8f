"""Families built from other families: truncations, mixtures and monotone transforms."""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.combine.laws import (
    VARIATE,
    LawExpression,
    Mixture,
    Named,
    Transformed,
    Truncated,
    built_in_law,
    read_law,
)
from symgrad.families.combine.mixtures import check_weights, mixed_pieces
from symgrad.families.combine.pieces import LawContext, Pieces
from symgrad.families.combine.transforms import transformed_pieces
from symgrad.families.combine.truncation import truncated_pieces
from symgrad.families.complete.completion import SYMBOLIC_SECONDS, complete
from symgrad.families.declare.declaration import Declaration
from symgrad.families.declare.parameters import MAX_PARAMETERS, Parameter, symbols_of
from symgrad.families.family import Kind
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.switches import Floor


def declare_law(
    name: str, parameters: tuple[Parameter, ...], text: object, declared: Mapping[str, Declaration]
) -> Declaration:
    """The family that a `law` key declares. It may be built from those already `declared`."""
    law = read_law(text, symbols_of(parameters), declared)
    if isinstance(law, list):
        raise InputError("a distribution is the law of one scalar. Remove the size or the vector.")
    return declare(name, parameters, law)


@lru_cache(maxsize=256)
def declare(name: str, parameters: tuple[Parameter, ...], law: LawExpression) -> Declaration:
    """`law` has formulas in the `parameters` for its arguments."""
    context = LawContext(name, parameters)
    with time_limit(SYMBOLIC_SECONDS, "combining the laws"):
        return context.declared(_pieces(law, context))


def _pieces(law: LawExpression, context: LawContext) -> Pieces:
    match law:
        case Named():
            return context.named(law.declaration, law.args)
        case Truncated():
            return truncated_pieces(_pieces(law.law, context), law.low, law.high, context)
        case Mixture():
            return mixed_pieces(law.weights, [_pieces(part, context) for part in law.laws], context)
        case Transformed():
            return transformed_pieces(_pieces(law.law, context), law.formula, context)
    raise InputError("a distribution is the law of one scalar. Give this one as a model's input.")


def as_named(law: LawExpression) -> Named:
    """One family, with arguments, that has this law. It may have atoms: see `as_mixture`."""
    if isinstance(law, Named):
        return law
    lifted = _Lifted()
    general = lifted.law(law)
    if len(lifted.parameters) > MAX_PARAMETERS:
        raise InputError(f"the law has more than {MAX_PARAMETERS} arguments, which is the limit.")
    declaration = declare(_name_of(law)[:64], tuple(lifted.parameters), general)
    return Named(declaration, tuple(lifted.args))


def as_mixture(law: Named) -> LawExpression | None:
    """For a family with atoms, the same law as a mixture of point masses and the rest."""
    family = complete(law.declaration)
    if family.kind != Kind.MIXED:
        return None
    values = dict(zip(law.declaration.symbols, law.args, strict=True))
    weights = [mass.xreplace(values) for _, mass in family.masses]
    laws: list[LawExpression] = [
        built_in_law("dirac", place.xreplace(values)) for place, _ in family.masses
    ]
    if family.spread:
        weights.append(1 - sp.Add(*weights))
        laws.append(Named(family.spread.declaration, law.args))
    return Mixture(tuple(weights), tuple(laws))


def _name_of(law: LawExpression) -> str:
    if isinstance(law, Truncated | Transformed):
        return f"{type(law).__name__.lower()}_{_name_of(law.law)}"
    return law.declaration.name if isinstance(law, Named) else "mixture"


class _Lifted:
    """Turns each argument of a law into a parameter, so that like laws share one derivation."""

    def __init__(self) -> None:
        self.parameters: list[Parameter] = []
        self.args: list[sp.Expr] = []

    def lift(
        self, like: sp.Symbol, arg: sp.Expr, low: sp.Expr = -sp.oo, high: sp.Expr = sp.oo
    ) -> sp.Symbol:
        """A new parameter that stands for `arg`, with the name and assumptions of `like`."""
        taken, name = {"x", "u", *symbols_of(self.parameters)}, like.name
        while name in taken:
            name = f"{like.name}_{len(taken)}" if name == like.name else name + "_"
        symbol = sp.Symbol(name, **like.assumptions0)
        self.parameters.append(Parameter(symbol, low, high, count=bool(like.is_integer)))
        self.args.append(arg)
        return symbol

    def law(self, law: LawExpression) -> LawExpression:
        match law:
            case Named():
                return self.named(law)
            case Truncated():
                return self.truncated(law)
            case Mixture():
                return self.mixture(law)
            case Transformed():
                inner = self.law(law.law)
                held = sp.ordered(law.formula.free_symbols - {VARIATE})
                names = {s: self.lift(sp.Symbol("coefficient", real=True), s) for s in held}
                return Transformed(inner, law.formula.xreplace(names))
        return law

    def named(self, law: Named) -> Named:
        if complete(law.declaration).kind == Kind.POINT and all(a.is_number for a in law.args):
            return law  # Atoms on the integers stay there.
        names: dict[sp.Symbol, sp.Symbol] = {}
        for parameter, arg in zip(law.declaration.parameters, law.args, strict=True):
            low, high = parameter.low.xreplace(names), parameter.high.xreplace(names)
            names[parameter.symbol] = self.lift(parameter.symbol, arg, low, high)
        return Named(law.declaration, tuple(names.values()))

    def truncated(self, law: Truncated) -> Truncated:
        inner = self.law(law.law)
        spread = _pieces(inner, LawContext("inner", tuple(self.parameters))).spread
        discrete = spread is not None and spread.discrete
        facts = {"integer": True} if discrete else {"real": True}
        low, high = law.low, law.high
        if not (low.is_infinite or low == 0):
            low = self.lift(sp.Symbol("lower_cut", **facts), -Floor(-low) if discrete else low)
        if not (high.is_infinite or high == 0):
            floor = low - 1 if discrete else low
            high = self.lift(
                sp.Symbol("upper_cut", **facts), Floor(high) if discrete else high, floor
            )
        return Truncated(inner, low, high)

    def mixture(self, law: Mixture) -> Mixture:
        check_weights(law.weights)
        weights: list[sp.Expr] = []
        for weight in law.weights[:-1]:
            like, left = sp.Symbol("weight", positive=True), 1 - sp.Add(*weights)
            weights.append(weight if weight.is_number else self.lift(like, weight, sp.S.Zero, left))
        return Mixture((*weights, 1 - sp.Add(*weights)), tuple(map(self.law, law.laws)))
