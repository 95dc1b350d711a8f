"""One side of a weak derivative, as a distribution."""

from contextlib import suppress
from functools import cached_property
from types import ModuleType
from typing import Any

import sympy as sp

from symgrad.api.distribution import Distribution
from symgrad.emit.part_module import part_module
from symgrad.errors import InputError, NotApplicableError
from symgrad.families.declare.declaration import Declaration
from symgrad.families.derive.family import Derivation, derive_family
from symgrad.families.derive.records import Part
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.special import Routine
from symgrad.report.family_latex import aligned


class SplitPart(Distribution):
    """Has the parameters of its parent. `pdf` is the part's density, and `atoms` the rest."""

    def __init__(
        self, parent: Distribution, parameter: str, kind: str, side: str, part: Part
    ) -> None:
        self._parent, self._parameter, self._kind = parent, parameter, kind
        self._side, self._part = side, part
        self._symbols = parent._symbols
        whole = parent._declaration
        formula = ("pmf" if whole.discrete else "pdf", part.density)
        support: Any = (part.low, part.high)
        if part.density == 0 and len(part.atoms) == 1:
            formula, support = ("quantile", part.atoms[0].place), None
        self._declaration = Declaration(
            f"{whole.name}_{side}", whole.parameters, support, (formula,)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _part_of, (self._parent, self._parameter, self._kind, self._side)

    @cached_property
    def _derivation(self) -> Derivation:
        formulas = sp.Tuple(*self._declaration.forms.values(), self._part.low, self._part.high)
        is_lone_atom = self._declaration.support is None
        if not formulas.has(Routine) and (is_lone_atom or not self._part.atoms):
            with suppress(InputError):
                return derive_family(self._declaration)
        raise NotApplicableError(
            f"{self.name} has atoms or numerical constants, so nothing further is derived from it. "
            "Its lambdify() has the distribution function and a sampler."
        )

    @property
    @exclusive()
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """The ends of the density's range, or the place of a lone atom."""
        ends = self._declaration.support or (self._part.atoms[0].place,) * 2
        return self._public(ends[0]), self._public(ends[1])

    @property
    @exclusive()
    def pdf(self) -> sp.Expr:
        return self._public(self._part.density)

    @property
    @exclusive()
    def cdf(self) -> sp.Expr:
        return self._public(self._part.cdf)

    @property
    @exclusive()
    def atoms(self) -> dict[sp.Expr, sp.Expr]:
        """The probability at each place that has some of its own."""
        return {self._public(atom.place): self._public(atom.mass) for atom in self._part.atoms}

    def _repr_latex_(self) -> str:
        rows = {"f(x)": self.pdf} | {f"P(X = {sp.latex(p)})": m for p, m in self.atoms.items()}
        return aligned(f"{left} &= {sp.latex(right)}" for left, right in rows.items())

    @exclusive()
    def to_scipy(self) -> type:
        return Distribution._declared(self._derivation.family.declaration).to_scipy()

    @exclusive()
    def lambdify(self, *, order: int = 1) -> ModuleType:
        """`pdf` or `pmf`, `cdf`, `sf`, `quantile` and `sample`, from the parent's own code."""
        if order != 1:
            return super().lambdify(order=order)
        return part_module(self._parent._derivation, f"{self._kind}_{self._parameter}", self._side)

    def _implement(self, name: str, order: int = 1) -> type:
        own = "_derivation" in vars(self) and self._part.cdf.func.__name__ != name
        return super()._implement(name, order) if own else self._parent._implement(name, order)


def _part_of(parent: Distribution, parameter: str, kind: str, side: str) -> Distribution:
    return getattr(parent._split(parameter, kind), side)
