"""What is derived for one parameter of a family."""

from dataclasses import dataclass
from typing import Literal

import sympy as sp

from symgrad.errors import NotApplicableError
from symgrad.families.family import Draw, Formula


@dataclass(frozen=True)
class Refusal:
    """Why a method does not apply, and what to use instead."""

    reason: str
    # If the derivation `failed`, nothing is known about the method. It is `beyond arrays` if it may
    # apply once they are written out.
    kind: Literal["inapplicable", "failed", "beyond arrays"] = "inapplicable"

    @property
    def failed(self) -> bool:
        return self.kind == "failed"

    def error(self, subject: str) -> NotApplicableError:
        return NotApplicableError(f"{subject}: {self.reason}")


@dataclass(frozen=True)
class Atom:
    """A point mass in the derivative of a law. `mass` is None if it could not be found."""

    place: sp.Expr
    mass: sp.Expr | None


@dataclass(frozen=True)
class Pathwise:
    in_x: Formula
    in_u: Formula | None = None
    role: str = ""  # "location", "scale", or "" for neither.
    invariant: sp.Expr | None = None  # A function of x whose law the parameter does not change.


@dataclass(frozen=True)
class Part:
    """One side of a split: a density (or pmf) between `low` and `high`, and atoms."""

    density: sp.Expr
    low: sp.Expr
    high: sp.Expr
    atoms: tuple[Atom, ...]
    cdf: sp.Expr
    draw: Draw


@dataclass(frozen=True)
class Split:
    """The derivative of the law is c * (plus - minus). Shared noises couple the two."""

    c: Formula
    plus: Part
    minus: Part
    is_hahn_jordan: bool = False
    sign_changes: tuple[sp.Expr, ...] | None = None
