"""Lower a density for the rule that integrates a batch of points, each with its own parameters."""

from collections.abc import Iterator, Mapping

import sympy as sp

from symgrad.families.family import Shape
from symgrad.families.lower.engines import KernelFormulas, kernels_of
from symgrad.families.lower.singularities import is_bridged
from symgrad.families.lower.unimodal import has_one_peak, is_unimodal
from symgrad.formula.special import Routine
from symgrad.formula.switches import Switch, Where
from symgrad.program.definitions import Binding, Body, Definition, Function, local_names
from symgrad.program.lowered import lowered
from symgrad.program.rewrites.stable import stabilize

_WAVES = {sp.sin: lowered("sine_by_tangent"), sp.cos: lowered("cosine_by_tangent")}


def batch_definitions(shape: Shape, prefix: str) -> list[Definition]:
    """Defines `batches`, unless the density has breaks or needs more than a plain formula."""
    if shape.declaration.discrete or shape.breaks or shape.log_kernel.has(Switch, Routine):
        return []
    definitions: list[Definition] = []
    pairs = []
    for kernel in kernels_of(shape):
        if is_bridged(whole := kernel.function(shape, prefix)):
            return []
        constants, integrand = _split(kernel, shape, prefix)
        definitions += [constants, integrand]
        pairs.append(f"{whole.name}: ({constants.name}, {integrand.name})")
    unimodal = is_unimodal(shape)
    one_peak = unimodal or (not shape.normalized and has_one_peak(shape))
    modes = f"Modes(unimodal={unimodal}, one_peak={one_peak})"
    value = f"Batches({prefix}engine, {{{', '.join(pairs)}}}, {modes})"
    return [*definitions, Binding(prefix + "batches", value)]


def _split(kernel: KernelFormulas, shape: Shape, prefix: str) -> tuple[Function, Function]:
    """What holds parameters alone is computed once for each point, and not at each node."""
    hoisted: dict[sp.Expr, sp.Symbol] = {}

    def hoist(expr: sp.Expr) -> sp.Expr:
        if expr.is_number or expr == kernel.variable:
            return expr
        if not expr.has(kernel.variable):
            return hoisted.setdefault(expr, sp.Symbol(f"_c{len(hoisted)}", real=True))
        if expr.is_Add or expr.is_Mul:
            fixed, varying = expr.as_independent(kernel.variable, as_Add=expr.is_Add)
            return expr.func(hoist(fixed), *map(hoist, expr.func.make_args(varying)))
        return _WAVES.get(expr.func, expr.func)(*map(hoist, expr.args), evaluate=False)

    log, *scores = (hoist(stabilize(formula, kernel.region)) for formula in kernel.formulas)
    symbols, lines = [kernel.variable, *hoisted.values()], []
    chosen = {str(row): [score] for row, score in enumerate(scores)}
    for row, wanted in (chosen | {"EVERY_SCORE": scores} if len(scores) > 1 else chosen).items():
        for test, formulas in _regimes([log, *wanted], local_names(symbols)):
            branch = Body(symbols, kernel.region, prefix, stable=True).returning(*formulas)
            lines += [f"if row == {row}{test}:", *(f"    {line}" for line in branch)]
    body = Body(symbols, kernel.region, prefix, stable=True)
    arguments = ("row", *body.names.values())
    doc = "The log-density, and its derivative in the parameter of that row."
    (code,) = body.codes(log)
    lines += [*body.lines, f"return [{code}]"]
    integrand = Function(f"{prefix}lean_{kernel.name}", arguments, tuple(lines), (doc,))
    body = Body(shape.declaration.symbols, shape.domain, prefix, stable=True)
    arguments, listed = tuple(body.names.values()), ", ".join(body.codes(*hoisted))
    name = f"{prefix}constants_of_{kernel.name}"
    return Function(name, arguments, (*body.lines, f"return [{listed}]")), integrand


def _regimes(
    formulas: list[sp.Expr], names: Mapping[sp.Symbol, str]
) -> Iterator[tuple[str, list[sp.Expr]]]:
    """A form for extreme parameters is computed only in a batch that has some."""
    conditions = {node.args[0] for node in sp.Tuple(*formulas).atoms(Where)}
    if flags := [symbol for symbol in names if symbol in conditions]:
        test = "".join(f" and not np.any({names[flag]})" for flag in flags)
        yield test, [formula.xreplace(dict.fromkeys(flags, sp.S.Zero)) for formula in formulas]
    yield "", formulas
