"""Every derivation for a family, each made once and only when asked for."""

from collections.abc import Callable
from functools import cached_property, lru_cache, wraps
from typing import Any, TypeVar

import sympy as sp

from symgrad.families.complete.completion import SYMBOLIC_SECONDS, complete
from symgrad.families.declare.declaration import Declaration
from symgrad.families.derive.convenient import derive_convenient
from symgrad.families.derive.counting_split import derive_counting_split
from symgrad.families.derive.hahn_jordan import derive_flow, derive_hahn_jordan, weak_objection
from symgrad.families.derive.pathwise import derive_pathwise, derive_transport
from symgrad.families.derive.records import Atom, Pathwise, Refusal, Split
from symgrad.families.derive.score import derive_atoms, derive_score, score_objection
from symgrad.families.family import Family, Formula, Kind
from symgrad.formula.algebra.budget import time_limit

T = TypeVar("T")


def derived_once(method: Callable[[Any], T]) -> "cached_property[T]":
    """A cached property that is computed under the time limit on symbolic work."""

    @wraps(method)
    def bounded(self: "Derivatives") -> T:
        with time_limit(SYMBOLIC_SECONDS, f"deriving {method.__name__} in {self.symbol}"):
            return method(self)

    return cached_property(bounded)


class Derivatives:
    """The derivations in one parameter."""

    def __init__(self, family: Family, symbol: sp.Symbol) -> None:
        self.family, self.symbol = family, symbol

    @derived_once
    def score(self) -> Formula | Refusal:
        return derive_score(self.family, self.symbol)

    @derived_once
    def atoms(self) -> tuple[Atom, ...]:
        return derive_atoms(self.family, self.symbol)

    @property
    def score_objection(self) -> str:
        return score_objection(self.atoms, self.symbol)

    @derived_once
    def pathwise(self) -> Pathwise | Refusal:
        return derive_pathwise(self.family, self.symbol)

    @cached_property
    def start(self) -> sp.Symbol:
        """The parameter's value before transport."""
        name = f"{self.symbol}0"
        while name in map(str, self.family.symbols):
            name += "0"
        return sp.Symbol(name, **self.symbol.assumptions0)

    @derived_once
    def transport(self) -> Formula | Refusal:
        if isinstance(self.pathwise, Refusal):
            return self.pathwise
        return derive_transport(self.family, self.symbol, self.pathwise, self.start)

    @derived_once
    def flow(self) -> Formula:
        return derive_flow(self.family, self.symbol, self.pathwise)

    @derived_once
    def hahn_jordan(self) -> Split | Refusal:
        objection = weak_objection(self.family, self.atoms)
        if objection:
            return objection
        assert isinstance(self.score, Formula)
        return derive_hahn_jordan(self.family, self.symbol, self.score, self.flow, self.atoms)

    @derived_once
    def weak(self) -> Split | Refusal:
        if weak_objection(self.family, self.atoms) or isinstance(self.score, Refusal):
            split = None
        elif self.family.kind == Kind.DISCRETE:
            split = derive_counting_split(self.family, self.symbol)
        else:
            split = derive_convenient(self.family, self.symbol, self.score, self.atoms)
        return split or self.hahn_jordan


class Derivation:
    """A family, with its derivations in each parameter by that parameter's name."""

    def __init__(self, family: Family) -> None:
        from symgrad.families.derive.with_atoms import AtomDerivatives  # It builds on this module.

        self.family = family
        kind = AtomDerivatives if family.kind == Kind.MIXED else Derivatives
        self.by_name = {s.name: kind(family, s) for s in family.shape.differentiable}


@lru_cache(maxsize=256)
def derive_family(declaration: Declaration) -> Derivation:
    return Derivation(complete(declaration))
