"""Derivatives of a law with atoms, from those of the law without them.

An atom that moves has a pathwise derivative and no score. One whose mass changes has a score, and
a pathwise derivative only if the mass comes from right beside it. See Glynn, "Construction of
Process-Differentiable Representations for Parametric Families of Distributions", 1987.
"""

from functools import cached_property
from itertools import pairwise

import sympy as sp

from symgrad.families.combine.log_shares import log_shares
from symgrad.families.complete.with_atoms import on_spread, routed
from symgrad.families.declare.declaration import X, spread_weight
from symgrad.families.derive.family import Derivatives, derive_family, derived_once
from symgrad.families.derive.hahn_jordan import numerical_split, weak_objection
from symgrad.families.derive.pathwise import empty_points
from symgrad.families.derive.records import Atom, Pathwise, Refusal, Split
from symgrad.families.family import Formula
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.switches import Equal, LessEqual, Where
from symgrad.formula.syntax.text import as_text


class AtomDerivatives(Derivatives):
    @cached_property
    def inner(self) -> Derivatives | None:
        """The derivations of the law without its atoms, unless it has nothing else."""
        spread = self.family.spread
        return derive_family(spread.declaration).by_name[self.symbol.name] if spread else None

    @cached_property
    def changes(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Each atom's speed, and the derivative of its mass."""
        masses = self.family.masses
        return [(derivative(p, self.symbol), derivative(m, self.symbol)) for p, m in masses]

    @property
    def places(self) -> list[sp.Expr]:
        return [place for place, _ in self.family.masses]

    @property
    def speeds(self) -> list[sp.Expr]:
        return [speed for speed, _ in self.changes]

    @property
    def rates(self) -> list[sp.Expr]:
        return [rate for _, rate in self.changes]

    @cached_property
    def share_scores(self) -> list[sp.Expr | None]:
        """The derivative of each log-mass, and last of the log-weight. None if that is constant."""
        rates = [*self.rates, sp.Add(*self.rates)]
        pairs = zip(log_shares(self.family.declaration), rates, strict=True)
        return [None if rate == 0 else derivative(log, self.symbol) for log, rate in pairs]

    @property
    def weight(self) -> sp.Expr:
        return spread_weight(self.family.masses)

    @property
    def moving_atom_objection(self) -> Refusal | None:
        for place, speed in zip(self.places, self.speeds, strict=True):
            if speed != 0:
                return Refusal(
                    f"the atom at x = {as_text(place)} moves with {self.symbol}, so the laws at "
                    "two values of it are not comparable. Use ipa."
                )
        return None

    def at_atoms(self, values: list[sp.Expr], elsewhere: sp.Expr) -> Formula:
        """The formula that takes one of the `values` at each atom."""
        for place, value in reversed(list(zip(self.places, values, strict=True))):
            elsewhere = Where(Equal(X, place), value, elsewhere)
        return routed(elsewhere)

    def of_inner(self, name: str, formula: Formula) -> sp.Expr:
        assert self.family.spread is not None
        return on_spread(self.family.spread, f"{name}_{self.symbol}", formula, 0, 0)

    @cached_property
    def smooth_score(self) -> sp.Expr:
        """The score away from the atoms."""
        if self.inner is None:
            return sp.S.Zero
        assert isinstance(self.inner.score, Formula)
        own = derivative(self.weight, self.symbol) / self.weight
        return own + self.of_inner("score", self.inner.score)

    @derived_once
    def score(self) -> Formula | Refusal:
        rows = zip(self.family.masses, self.rates, strict=True)
        scores = [rate / mass for (_, mass), rate in rows]
        return self.moving_atom_objection or self.at_atoms(scores, self.smooth_score)

    @derived_once
    def atoms(self) -> tuple[Atom, ...]:
        edges = self.inner.atoms if self.inner else ()
        return tuple(Atom(a.place, None if a.mass is None else self.weight * a.mass) for a in edges)

    @derived_once
    def pathwise(self) -> Pathwise | Refusal:
        inner = self.inner and self.inner.pathwise
        if isinstance(inner, Refusal):
            return inner
        if self.crosses_gap():
            return Refusal(
                f"{self.symbol} moves probability to or from an atom across a gap, so draws jump "
                "and have no pathwise derivative. Use score or mvd."
            )
        velocity = sp.S.Zero
        if inner:
            exchange = self.exchange()
            velocity = self.of_inner("pathwise", inner.in_x)
            velocity -= exchange / self.family.pdf.expr if exchange != 0 else 0
        return Pathwise(self.at_atoms(self.speeds, velocity))

    def exchange(self) -> sp.Expr:
        """The part of dF/dtheta that is due to the atoms' masses."""
        spread, below, above = self.family.spread, sp.S.Zero, sp.S.One
        if spread:
            below = on_spread(spread, "cdf", spread.cdf, 0, 1)
            above = on_spread(spread, "sf", spread.sf, 1, 0)
        rows = zip(self.places, self.rates, strict=True)
        return sp.Add(*(rate * Where(LessEqual(place, X), above, -below) for place, rate in rows))

    def crosses_gap(self) -> bool:
        """Whether, as the masses change, probability flows across a gap in the support."""
        spread, places, rates = self.family.spread, self.places, self.rates
        if all(rate == 0 for rate in rates):
            return False
        if spread and empty_points(spread).points:
            return True
        ends = [spread.shape.low, spread.shape.high] if spread else []
        for point in self.family.shape.domain.points:
            at, gains, held = ([evaluate(e, point) for e in row] for row in (places, rates, ends))
            for left, right in pairwise(sorted({*at, *held})):
                if not held or right <= held[0] or left >= held[1]:
                    beyond = bool(held) and left >= held[1]
                    flow = sum(g * ((p <= left) - beyond) for p, g in zip(at, gains, strict=True))
                    if abs(flow) > 1e-12:
                        return True
        return False

    @derived_once
    def transport(self) -> Formula | Refusal:
        if isinstance(self.pathwise, Refusal):
            return self.pathwise
        return Refusal("the draws at an atom may go different ways.")

    @derived_once
    def flow(self) -> Formula:
        inner = self.of_inner("flow", self.inner.flow) if self.inner else 0
        return routed(self.weight * inner + self.exchange())

    @derived_once
    def hahn_jordan(self) -> Split | Refusal:
        rows = zip(self.places, self.rates, strict=True)
        jumps = (*(Atom(place, rate) for place, rate in rows if rate != 0), *self.atoms)
        objection = self.moving_atom_objection or weak_objection(self.family, self.atoms)
        return objection or numerical_split(
            self.family, self.symbol, routed(self.smooth_score), jumps
        )

    @derived_once
    def weak(self) -> Split | Refusal:
        return self.hahn_jordan
