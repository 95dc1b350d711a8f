"""Lower a family with atoms: the law without them under a prefix of its own, then the whole."""

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from symgrad.families.combine.log_shares import log_shares
from symgrad.families.derive.family import Derivatives
from symgrad.families.derive.records import Pathwise
from symgrad.families.derive.with_atoms import AtomDerivatives
from symgrad.families.family import Family, Kind
from symgrad.families.lower.engines import borrowed_definitions
from symgrad.families.lower.family_formulas import FamilyFormulas
from symgrad.program.definitions import Binding, Body, Definition, Function


def formulas_of(family: Family, prefix: str = "_") -> FamilyFormulas:
    return (AtomFormulas if family.kind == Kind.MIXED else FamilyFormulas)(family, prefix)


class AtomFormulas(FamilyFormulas):
    def __init__(self, family: Family, prefix: str = "_") -> None:
        super().__init__(family, prefix)
        self.inner = family.spread and FamilyFormulas(family.spread, prefix + "spread_")

    def pairs(self, name: str, rows: Iterable[tuple[sp.Expr, sp.Expr]]) -> Function:
        body = Body(self.family.symbols, self.shape.domain, self.prefix)
        arguments = tuple(body.names.values())
        listed = ", ".join(f"({', '.join(body.codes(*row))})" for row in rows)
        return Function(self.prefix + name, arguments, (*body.lines, f"return [{listed}]"))

    def listing(self, name: str, formulas: Sequence[sp.Expr | None]) -> Function:
        body = Body(self.family.symbols, self.shape.domain, self.prefix)
        arguments = tuple(body.names.values())
        codes = iter(body.codes(*(formula for formula in formulas if formula is not None)))
        listed = ", ".join("None" if formula is None else next(codes) for formula in formulas)
        return Function(self.prefix + name, arguments, (*body.lines, f"return [{listed}]"))

    def law(self) -> Iterator[Definition]:
        p, spread, logs = self.prefix, "", log_shares(self.family.declaration)
        yield from borrowed_definitions([*(mass for _, mass in self.family.masses), *logs], p)
        yield Binding(p + "log_sum", "np.logaddexp")
        yield Binding(p + "share_of_sum", "share_of_log_sum")
        yield self.pairs("masses", self.family.masses)
        yield self.listing("log_shares", logs)
        if self.inner:
            yield from self.inner.law()
            names = ["support", "logpdf", "cdf", "sf", "quantile", "sample"]
            names += ["engine.log_odds"] if self.inner.family.oracle else []
            spread = f", SpreadLaw({', '.join(self.inner.prefix + name for name in names)})"
        yield Binding(p + "whole", f"WithAtoms({p}masses, {p}log_shares{spread})")
        yield self.call("support", "whole.support", variable="")
        for name in ("pmf", "logpmf", "logpdf", "cdf", "sf", "quantile"):
            yield self.call(name, f"whole.{name}", variable="u" if name == "quantile" else "x")
        arguments = ("x", *self.parameters)
        yield Function(p + "pdf", arguments, (f"return np.exp({p}logpdf({', '.join(arguments)}))",))
        arguments = ("rng", "size", *self.parameters)
        yield Function(
            p + "sample", arguments, (f"return {p}whole.sample({', '.join(arguments)})",)
        )

    def score(self, derivatives: Derivatives) -> Iterator[Definition]:
        assert isinstance(derivatives, AtomDerivatives)
        name, inner = derivatives.symbol.name, derivatives.inner
        yield self.pairs(f"changes_{name}", derivatives.changes)
        yield self.listing(f"share_scores_{name}", derivatives.share_scores)
        needs = [
            self.prefix + need for need in ("whole", f"changes_{name}", f"share_scores_{name}")
        ]
        if self.inner and inner:
            yield from self.inner.score(inner)
            yield from self.inner.pathwise(inner)
            yield from self.inner.flow(inner)
            kinds = ("weight", "pathwise", "flow", "atoms")
            needs += [f"{self.inner.prefix}{kind}_{name}" for kind in kinds]
            if not isinstance(inner.pathwise, Pathwise):
                needs[4] = "None"
        yield Binding(f"{self.prefix}rules_{name}", f"AtomRules({', '.join(needs)})")
        for kind in ("score", "smooth_score", "pathwise", "flow"):
            yield self.call(f"{kind}_{name}", f"rules_{name}.{kind}")
        yield self.call(f"weight_{name}", f"rules_{name}.score")
        yield self.call(f"atoms_{name}", f"rules_{name}.edges", variable="")
        yield self.call(f"jumps_{name}", f"rules_{name}.jumps", variable="")

    def pathwise(self, derivatives: Derivatives) -> Iterator[Definition]:
        return iter(())

    def parts(self, derivatives: Derivatives) -> Iterator[Definition]:
        name = derivatives.symbol.name
        scan = "spread_quantile" if self.inner else "quantile"
        needs = (f"flow_{name}", f"smooth_score_{name}", scan, "support", f"jumps_{name}")
        yield self.binding(f"parts_{name}", "continuous_split", *needs)
