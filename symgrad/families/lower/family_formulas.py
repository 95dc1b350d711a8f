"""Lower a family's derivation to the private functions of a module.

All take the variable, then the parameters in order, and check nothing. `prefix` starts each name,
so that one module can hold several families.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symgrad.families.complete.landmarks import span
from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.family import Derivatives, derive_family
from symgrad.families.derive.hahn_jordan import SIDES
from symgrad.families.derive.pathwise import empty_points
from symgrad.families.derive.records import Pathwise, Split
from symgrad.families.family import (
    Draw,
    Family,
    Formula,
    Kind,
    Noises,
    Route,
    merged_noises,
)
from symgrad.families.lower.batches import batch_definitions
from symgrad.families.lower.engines import (
    differenced,
    engine_definitions,
    formula_function,
    implicit_definitions,
)
from symgrad.families.lower.shape_tables import shape_table_definitions
from symgrad.families.lower.singularities import is_bridged
from symgrad.families.lower.symmetry import fixed_centre
from symgrad.formula.special import Routine, betaincinv, gammaincinv, routine
from symgrad.formula.switches import Equal, Floor, LessEqual, Where
from symgrad.program.definitions import Binding, Body, Definition, Function, local_names
from symgrad.program.lowered import lowered
from symgrad.program.numpy_printer import draw_call


def _takes_root_of_inverse(quantile: sp.Expr) -> bool:
    roots = (power for power in quantile.atoms(sp.Pow) if not power.exp.is_Integer)
    return any(root.base.has(gammaincinv, betaincinv) for root in roots)


class FamilyFormulas:
    def __init__(self, family: Family, prefix: str = "_", *, for_numba: bool = False) -> None:
        self.family, self.prefix, self.shape = family, prefix, family.shape
        self.table_class = "CompiledTabulatedPathwise" if for_numba else "TabulatedPathwise"
        self.parameters = tuple(local_names([X, U, *family.symbols]).values())[2:]
        self.listed = ", ".join(self.parameters)
        # By name, the functions so far that are one formula, and those that need a bridge too.
        self.plain: dict[str, sp.Expr] = {}
        self.bridged: set[str] = set()

    def formula(self, name: str, expr: sp.Expr, variable: sp.Symbol = X) -> Function:
        region = self.shape.region
        if variable != X:
            region = span(sp.S.Zero, sp.S.One, self.shape.domain, symbol=variable)
        found = formula_function(
            name, (variable, *self.family.symbols), [expr], region, self.prefix
        )
        if is_bridged(found):
            self.bridged.add(name)
        else:
            self.plain[name] = expr
        return found

    def call(self, name: str, target: str, *leading: object, variable: str = "x") -> Function:
        arguments = tuple(filter(None, (variable, *self.parameters)))
        line = f"return {self.prefix}{target}({', '.join([*map(str, leading), *arguments])})"
        return Function(self.prefix + name, arguments, (line,))

    def binding(self, name: str, maker: str, *arguments: str) -> Binding:
        return Binding(
            self.prefix + name, f"{maker}({', '.join(self.prefix + a for a in arguments)})"
        )

    @cached_property
    def batches(self) -> list[Definition]:
        return batch_definitions(self.shape, self.prefix) if self.family.oracle else []

    def numerical(
        self, name: str, method: str, *leading: object, variable: str = "x"
    ) -> Iterator[Definition]:
        """A call of the numerical route, through the rule for batches if the family can take it."""
        yield from self.batches
        owner = "batches" if self.batches else "engine"
        yield self.call(name, f"{owner}.{method}", *leading, variable=variable)

    def law(self) -> Iterator[Definition]:
        family = self.family
        yield from self.engine()
        yield self.formula("logpdf", self.safe_at_zero(family.logpdf.expr))
        logs = f"{self.prefix}logpdf({', '.join(['x', *self.parameters])})"
        yield Function(self.prefix + "pdf", ("x", *self.parameters), (f"return np.exp({logs})",))
        for name, formula in (("cdf", family.cdf), ("sf", family.sf)):
            yield from self.probability(name, formula)
        yield from self.quantile()
        draw = family.draw
        if "quantile" in self.bridged:
            uniform = Noises(family.symbols)("U", "random")
            draw = Draw(routine("quantile")(uniform.expr, *family.symbols), uniform.noises)
        yield self.sampler("sample", [draw])

    def engine(self) -> Iterator[Definition]:
        family, shape = self.family, self.shape
        if family.oracle:
            yield from engine_definitions(shape, self.prefix)
            names = ["log_normalizer", *(f"mean_score_{s}" for s in shape.differentiable)]
            for row, name in enumerate([] if shape.normalized else names):
                yield from self.numerical(name, "normalizer", row, variable="")
            return
        yield from implicit_definitions(family, self.prefix)

    def safe_at_zero(self, log_density: sp.Expr) -> sp.Expr:
        """Read a*log(z) as 0 where both a and z are: a gamma density of shape 1, at x = 0."""
        terms = []
        for term in sp.Add.make_args(log_density):
            logs = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.log) and f.has(X)]
            coefficient = term / logs[0] if len(logs) == 1 else sp.S.One
            if coefficient.is_Add and not coefficient.has(X) and not coefficient.is_nonzero:
                term = Where(Equal(coefficient, 0), 0, term)
            terms.append(term)
        return sp.Add(*terms)

    def zero_in_gaps(self, expr: sp.Expr) -> sp.Expr:
        has_gaps = empty_points(self.family).points
        return Where(Equal(self.shape.log_kernel, -sp.oo), 0, expr) if has_gaps else expr

    def probability(self, name: str, formula: Formula) -> Iterator[Definition]:
        oracle = self.family.oracle
        if formula.route == Route.NUMERICAL:
            yield from self.numerical(name, name)
        elif oracle and oracle.loses_digits(formula.expr):
            yield self.formula(f"closed_{name}", formula.expr)
            arguments = ", ".join(["x", *self.parameters])
            lines = (
                f"_value = {self.prefix}closed_{name}({arguments})",
                f"return repair(_value, ~(_value > 1e-3), {self.prefix}engine.{name}, {arguments})",
            )
            doc = "The closed form loses digits in the tail, where quadrature takes over."
            yield Function(self.prefix + name, ("x", *self.parameters), lines, (doc,))
        else:
            yield self.formula(name, formula.expr)

    def quantile(self) -> Iterator[Definition]:
        family, p = self.family, self.prefix
        if family.oracle and _takes_root_of_inverse(family.quantile.expr):
            arguments = ", ".join(["u", *self.parameters])
            lines = (
                f"_x = {p}closed_quantile({arguments})",
                f"return repair(_x, (_x == 0) | np.isinf(_x), {p}inversion.quantile, {arguments})",
            )
            doc = "A root search takes over where the inverse underflows and its root does not."
            yield Function(p + "quantile", ("u", *self.parameters), lines, (doc,))
            yield self.formula("closed_quantile", family.quantile.expr, U)
        elif family.quantile.route != Route.NUMERICAL:
            yield self.formula("quantile", family.quantile.expr, U)
        elif family.kind == Kind.DISCRETE and family.cdf.route != Route.NUMERICAL:
            search = (
                f"integer_quantile({p}cdf, {p}sf, u, {p}support({self.listed}), [{self.listed}])"
            )
            yield Function(p + "quantile", ("u", *self.parameters), (f"return {search}",))
        elif family.kind == Kind.DISCRETE:
            yield self.call("quantile", "engine.quantile", variable="u")
        else:
            yield self.call("quantile", "inversion.quantile", variable="u")
        if family.kind == Kind.DISCRETE:
            yield self.call("inverse", "engine.draw", variable="u")
            return
        yield self.call("inverse", "inversion.draw", variable="u")
        if family.cdf.route == Route.NUMERICAL:
            yield self.call("log_odds", "engine.log_odds")
        else:
            arguments = ", ".join(["x", *self.parameters])
            line = f"return np.log({p}cdf({arguments})) - np.log({p}sf({arguments}))"
            yield Function(p + "log_odds", ("x", *self.parameters), (line,))
        batches = self.batches if family.quantile.route == Route.NUMERICAL else []
        yield from batches
        needs = ("log_odds", "support", "batches") if batches else ("log_odds", "support")
        yield self.binding("inversion", "Inversion", *needs)

    def sampler(self, name: str, draws: Sequence[Draw], c: sp.Expr | None = None) -> Function:
        noises = merged_noises(draws)
        symbols = [*self.family.symbols, *(noise.symbol for noise in noises)]
        body = Body(symbols, self.shape.domain, self.prefix)
        for noise in noises:
            call = draw_call("rng", noise.method, [*body.codes(*noise.args), "size"])
            body.lines.append(f"{body.names[noise.symbol]} = {call}")
        size = sp.Symbol("_size")
        body.names[size] = "size"
        full = [d.expr if d.noises else lowered("filled")(size, d.expr) for d in draws]
        arguments = ("rng", "size", *(body.names[symbol] for symbol in self.family.symbols))
        return Function(
            self.prefix + name, arguments, body.returning(*([] if c is None else [c]), *full)
        )

    def score(self, derivatives: Derivatives) -> Iterator[Definition]:
        name, score = derivatives.symbol.name, derivatives.score
        if isinstance(score, Formula):
            expr, raw = score.expr, differenced(self.family.logpdf.expr, derivatives.symbol)
            oracle = self.family.oracle
            if isinstance(expr, Routine) and expr.has(X):
                expr = raw
            elif oracle and not expr.has(Routine) and oracle.loses_digits(expr):
                expr = expr if oracle.loses_digits(raw) else raw  # Tidying can bring cancellation.
            yield self.formula(f"score_{name}", self.zero_in_gaps(expr))
            yield from self.weight(derivatives, expr)
        body = Body(self.family.symbols, self.shape.domain, self.prefix)
        arguments = tuple(body.names.values())
        pairs = [
            body.codes(a.place, sp.nan if a.mass is None else a.mass) for a in derivatives.atoms
        ]
        listed = ", ".join(f"({place}, {mass})" for place, mass in pairs)
        yield Function(f"{self.prefix}atoms_{name}", arguments, (*body.lines, f"return [{listed}]"))

    def weight(self, derivatives: Derivatives, score: sp.Expr) -> Iterator[Definition]:
        """The score as estimators use it: on draws, which may have rounded onto an end."""
        name, ends = derivatives.symbol.name, (self.shape.low, self.shape.high)
        delicate = [end.is_finite and not end.has(derivatives.symbol) for end in ends]
        if self.family.kind != Kind.CONTINUOUS or score.is_polynomial(X) or not any(delicate):
            yield Binding(f"{self.prefix}weight_{name}", f"{self.prefix}score_{name}")
            return
        needs = [self.prefix + need for need in (f"score_{name}", f"flow_{name}", "support")]
        needs += [
            self.prefix + t if d else "None" for t, d in zip(("cdf", "sf"), delicate, strict=True)
        ]
        yield from self.flow(derivatives)
        yield Binding(f"{self.prefix}weight_{name}", f"ScoreOfDraws({', '.join(needs)})")

    def flow(self, derivatives: Derivatives) -> Iterator[Definition]:
        name, flow = f"flow_{derivatives.symbol}", derivatives.flow.expr
        if isinstance(flow, Routine) or self.tabulates(derivatives):
            row = self.shape.differentiable.index(derivatives.symbol)
            yield from self.numerical(name, "cdf_derivative", row)
        else:
            yield self.formula(name, flow)

    def pathwise(self, derivatives: Derivatives) -> Iterator[Definition]:
        pathwise = derivatives.pathwise
        if not isinstance(pathwise, Pathwise):
            return
        name, expr = f"pathwise_{derivatives.symbol}", pathwise.in_x.expr
        if not self.tabulates(derivatives):
            yield self.formula(name, self.zero_in_gaps(expr))
            return
        table = self.call(name, "tables", self.shape.differentiable.index(derivatives.symbol))
        doc = "The closed form loses digits in floating point, so quadrature takes its place."
        yield table if pathwise.in_x.route == Route.NUMERICAL else replace(table, doc=(doc,))
        shape_table = self.batches and shape_table_definitions(
            self.family, derivatives.symbol, self.prefix
        )
        yield from (*self.batches, *shape_table)
        quadrature = "batches.pathwise" if self.batches else "engine.pathwise"
        direct = "shape_table" if shape_table else quadrature
        yield from self.centred
        needs = ("engine", "quantile", direct, *(["centred"] if self.centred else []))
        yield self.binding("tables", self.table_class, *needs)

    @cached_property
    def centred(self) -> list[Definition]:
        """For a symmetric law. Its location, whose derivative is 1, may move the centre."""
        by_name = derive_family(self.family.declaration).by_name
        shapes = [own.symbol for own in by_name.values() if self.tabulates(own)]
        if (centre := fixed_centre(self.shape, shapes)) is None:
            return []
        body = Body([X, *self.family.symbols], self.shape.domain, self.prefix)
        fields = [f"{self.prefix}engine, row, _value, x", *body.codes(centre), *self.parameters]
        lines = (*body.lines, f"return from_centre({', '.join(fields)})")
        return [Function(self.prefix + "centred", ("row", "_value", "x", *self.parameters), lines)]

    def tabulates(self, derivatives: Derivatives) -> bool:
        pathwise, oracle = derivatives.pathwise, self.family.oracle
        if oracle is None or not isinstance(pathwise, Pathwise) or pathwise.role:
            return False
        return pathwise.in_x.route == Route.NUMERICAL or oracle.loses_digits(pathwise.in_x.expr)

    def parts(self, derivatives: Derivatives) -> Iterator[Definition]:
        """The object that finds and samples the Hahn-Jordan parts at run time."""
        name, row = derivatives.symbol.name, self.shape.differentiable.index(derivatives.symbol)
        parts = f"parts_{name}"
        if self.family.kind == Kind.DISCRETE:
            yield Binding(self.prefix + parts, f"discrete_split({self.prefix}engine, {row})")
        else:
            yield from self.flow(derivatives)
            needs = (f"flow_{name}", f"score_{name}", "quantile", "support", f"atoms_{name}")
            yield self.binding(parts, "continuous_split", *needs)

    def hahn_jordan(self, derivatives: Derivatives) -> Iterator[Definition]:
        name, parts = derivatives.symbol.name, f"parts_{derivatives.symbol}"
        yield from self.parts(derivatives)
        yield self.call(f"hahn_jordan_c_{name}", f"{parts}.constant", variable="")
        for sign, side in SIDES.items():
            yield self.call(f"{side}_cdf_{name}", f"{parts}.cdf", sign)
            yield self.call(f"{side}_quantile_{name}", f"{parts}.quantile", sign, variable="u")

    def split(self, name: str, split: Split, derivatives: Derivatives) -> Iterator[Definition]:
        """The sampler `name`, and the formulas that describe its two parts."""
        c = split.c.expr
        if split.is_hahn_jordan:  # The sampler's own constant holds beyond the probes too.
            c = lowered(f"{self.prefix}hahn_jordan_c_{derivatives.symbol}")(*self.family.symbols)
        yield self.sampler(name, [split.plus.draw, split.minus.draw], c)
        for side, part in (("plus", split.plus), ("minus", split.minus)):
            cdf = (
                part.cdf.xreplace({X: Floor(X)}) if self.family.kind == Kind.DISCRETE else part.cdf
            )
            yield self.formula(f"cdf_of_{side}_{name}", cdf)
            within = LessEqual(part.low, X) * LessEqual(X, part.high)
            yield self.formula(f"pdf_of_{side}_{name}", Where(within, part.density, 0))

    def weak(self, derivatives: Derivatives) -> Iterator[Definition]:
        if isinstance(derivatives.weak, Split):
            yield from self.hahn_jordan(derivatives)
            yield from self.split(f"weak_{derivatives.symbol}", derivatives.weak, derivatives)
