"""Lower a density to the kernels that the numerical route integrates or sums."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from symgrad.families.complete.landmarks import span
from symgrad.families.declare.declaration import U, X
from symgrad.families.family import Family, Shape
from symgrad.families.lower.singularities import with_bridges
from symgrad.formula.algebra.calculus import cases, derivative, is_closed, subexpressions
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.switches import Comparison, Less, Where
from symgrad.formula.syntax.text import as_text
from symgrad.program.definitions import Binding, Body, Definition, Function
from symgrad.program.loading import load_definitions
from symgrad.runtime.base import Formula

GAP = sp.Symbol("_gap", real=True)
_TAIL = sp.Symbol("_tail", positive=True)


class Lender(NamedTuple):
    """The family that computes a routine: a row of its normalizer, or with None its CDF."""

    tag: str
    family: Family
    row: int | None


class KernelFormulas(NamedTuple):
    """A log-density in `variable`, and its derivative in each parameter."""

    name: str
    variable: sp.Symbol
    formulas: tuple[sp.Expr, ...]
    region: Region
    doc: str

    def function(self, shape: Shape, prefix: str) -> Function:
        arguments = (self.variable, *shape.declaration.symbols)
        return formula_function(
            self.name, arguments, self.formulas, self.region, prefix, self.doc, as_list=True
        )


def formula_function(
    name: str,
    arguments: Sequence[sp.Symbol],
    formulas: Sequence[sp.Expr],
    region: Region,
    prefix: str,
    doc: str = "",
    *,
    as_list: bool = False,
) -> Function:
    body = Body(arguments, region, prefix)
    names = tuple(body.names.values())
    lines = body.returning(*formulas)
    if len(formulas) == 1 and as_list:
        lines = (*lines[:-1], f"return [{lines[-1].removeprefix('return ')}]")
    function = Function(prefix + name, names, lines, (doc,) if doc else ())
    has_variable = bool(arguments) and arguments[0].name in ("x", "u", "_gap", "_tail")
    return with_bridges(function, arguments, formulas, region) if has_variable else function


def engine_definitions(shape: Shape, prefix: str = "_") -> list[Definition]:
    """Defines `support`, and `engine`: a Density or a Lattice."""
    symbols = shape.declaration.symbols
    support = formula_function("support", symbols, [shape.low, shape.high], shape.domain, prefix)
    kernel, *kernels = (formulas.function(shape, prefix) for formulas in kernels_of(shape))
    borrowed = borrowed_definitions([shape.log_kernel], prefix)
    if shape.declaration.discrete:
        lattice = f"Lattice({kernel.name}, {support.name}, normalized={shape.normalized})"
        return [*borrowed, support, kernel, Binding(prefix + "engine", lattice)]
    anchors = anchors_function(shape, prefix)
    density = (
        f"Density({kernel.name}, {support.name}, {anchors.name}, normalized={shape.normalized})"
    )
    return [*borrowed, support, kernel, *kernels, anchors, Binding(prefix + "engine", density)]


def implicit_definitions(family: Family, prefix: str) -> list[Definition]:
    """Defines `support`, and `engine`: the root search of a family that has only a quantile."""
    shape, quantile = family.shape, family.quantile.expr
    functions = [
        formula_function("support", family.symbols, [shape.low, shape.high], shape.domain, prefix)
    ]
    for name, level, variable in (("lower", U, U), ("upper", 1 - _TAIL, _TAIL)):
        region = span(sp.S.Zero, sp.S.One, shape.domain, symbol=variable)
        arguments, formula = (variable, *family.symbols), quantile.xreplace({U: level})
        functions.append(formula_function(f"{name}_quantile", arguments, [formula], region, prefix))
    search = f"ImplicitCdf({prefix}lower_quantile, {prefix}upper_quantile)"
    return [
        *borrowed_definitions([quantile], prefix),
        *functions,
        Binding(prefix + "engine", search),
    ]


def borrowed_definitions(formulas: Sequence[sp.Expr], prefix: str) -> list[Definition]:
    """The routines in the `formulas` that other families compute, and their derivatives."""
    nodes = (node for node in subexpressions(sp.Tuple(*formulas)) if isinstance(node, Routine))
    definitions: list[Definition] = []
    for tag, family, row in {n.lender.tag: n.lender for n in nodes if n.lender}.values():
        own = f"{prefix}part_{tag}_"
        if row is None:
            definitions += implicit_definitions(family, own)
            definitions.append(Binding(f"{prefix}level_{tag}", f"remembered({own}engine.cdf)"))
            continue
        assert family.oracle is not None
        definitions += engine_definitions(family.oracle.shape, own)
        for k in range(len(family.shape.differentiable) + 1):
            name = f"{prefix}log_mass_{tag}" + (f"_{k}" if k else "")
            definitions.append(Binding(name, f"partial({own}engine.normalizer, {k})"))
    return definitions


def compiled(expr: sp.Expr, symbols: Sequence[sp.Symbol], region: Region) -> Formula:
    """The formula as a NumPy function, with the routines that it borrows."""
    body = Body(symbols, region)
    function = Function("_formula", tuple(body.names.values()), body.returning(expr))
    return load_definitions([*borrowed_definitions([expr], "_"), function])["_formula"]


def load_engine(shape: Shape) -> Any:
    """An engine that normalizes whatever it is given, for checks to compare with."""
    return load_definitions(engine_definitions(replace(shape, normalized=False)))["_engine"]


def _rationals_joined(score: sp.Expr) -> sp.Expr:
    """Add up the rational terms by algebra, where that shortens them: they cancel."""
    terms = [term for term in sp.Add.make_args(score) if term.is_rational_function()]
    if len(terms) < 2 or not any(term.has(X, GAP) for term in terms):
        return score
    total = sp.Add(*terms)
    joined = tidy(total)
    return score - total + joined if length(joined) < length(total) else score


def differenced(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The derivative, by an eighth-order central difference where it has no formula."""
    exact = derivative(expr, symbol)
    if is_closed(exact):
        return exact
    step = symbol / 200 if symbol.is_positive else sp.Rational(1, 100)
    weights = [sp.Rational(*w) for w in ((4, 5), (-1, 5), (4, 105), (-1, 280))]
    fixed, varying = expr.as_independent(*_without_derivative(expr, symbol), as_Add=True)
    differences = (
        weight
        * (
            varying.xreplace({symbol: symbol + k * step})
            - varying.xreplace({symbol: symbol - k * step})
        )
        for k, weight in enumerate(weights, start=1)
    )
    return derivative(fixed, symbol) + sp.Add(*differences) / step


def _without_derivative(expr: sp.Expr, symbol: sp.Symbol) -> list[sp.Expr]:
    return [node for node in expr.atoms(sp.Function) if not is_closed(derivative(node, symbol))]


def exact_anchors(shape: Shape) -> list[sp.Expr]:
    ends = [v for end in (shape.low, shape.high) for _, v in cases(end) if not v.is_infinite]
    return list(dict.fromkeys([*ends, *shape.breaks]))


def kernels_of(shape: Shape) -> list[KernelFormulas]:
    """The plain one, and then one in the distance from each end and break but 0."""

    def kernel(name: str, variable: sp.Symbol, log: sp.Expr, region: Region, doc: str) -> None:
        scores = [_rationals_joined(differenced(log, symbol)) for symbol in shape.differentiable]
        found.append(KernelFormulas(name, variable, (log, *scores), region, doc))

    found: list[KernelFormulas] = []
    doc = "The log-density and its derivative in each parameter."
    kernel("kernel", X, shape.log_kernel, shape.region, doc)
    for number, place in enumerate([] if shape.declaration.discrete else exact_anchors(shape)):
        if place != 0:
            region = shape.region.defining(GAP, X - place)
            doc = f"The same at x = {as_text(place)} + gap, with the gap held fixed."
            kernel(f"kernel_{number}", GAP, at_gap(shape.log_kernel, place, region), region, doc)
    return found


def anchors_function(shape: Shape, prefix: str, *, moving: bool = True) -> Function:
    exact = exact_anchors(shape)
    around_zero = not (shape.low.is_nonnegative or shape.high.is_nonpositive)
    centres = [*shape.centres, sp.S.Zero] if around_zero else shape.centres
    plain = [place for place in dict.fromkeys(centres) if place not in exact]
    body = Body(shape.declaration.symbols, shape.domain, prefix)
    arguments, anchors = tuple(body.names.values()), []
    for number, place in enumerate(exact):
        fields = body.codes(place)
        if place != 0:
            fields.append(f"{prefix}kernel_{number}")
        speeds = [derivative(place, symbol) for symbol in shape.differentiable]
        if moving and any(speed != 0 for speed in speeds):
            fields.append(f"[{', '.join(body.codes(*speeds))}]")
        anchors.append(f"Anchor({', '.join(fields)})")
    anchors += [f"Anchor({code})" for code in body.codes(*plain)]
    return Function(prefix + "anchors", arguments, (*body.lines, f"return [{', '.join(anchors)}]"))


def at_gap(expr: sp.Expr, place: sp.Expr, region: Region) -> sp.Expr:
    """Put x = place + gap, and cancel by algebra what would otherwise cancel in floating point."""
    if expr == X:
        return place + GAP
    if not expr.has(X):
        return expr
    node = expr.func(*(at_gap(arg, place, region) for arg in expr.args))
    if isinstance(node, Comparison):
        return node.func(0, _cancelled(node.args[1] - node.args[0], region))
    real_power = node.is_Pow and not node.exp.is_Integer
    if (real_power or isinstance(node, sp.log)) and _is(node.args[0], 1, region):
        excess = _cancelled(node.args[0] - 1, region)
        near = node.func(1 + excess, *node.args[1:])
        return near if excess.is_polynomial(GAP) else Where(Less(-sp.S.Half, excess), near, node)
    if isinstance(node, sp.sin | sp.cos | sp.tan):
        return node.func(sp.expand_mul(node.args[0]))
    return _cancelled(node, region) if node.is_Add else node


def _is(expr: sp.Expr, value: int, region: Region) -> bool:
    """Whether `expr` takes this value at the anchor."""
    return region.sign(expr.xreplace({GAP: sp.S.Zero}) - value) == 0


def _cancelled(expr: sp.Expr, region: Region) -> sp.Expr:
    masks = Masks()
    rational = masks.hide(expr)
    if not (_is(expr, 0, region) and rational.has(GAP) and is_small(rational)):
        return expr
    return tidy(masks.reveal(sp.factor(rational)))
