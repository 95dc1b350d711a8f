"""Lower a family's scores to the kernels whose products the Fisher information integrates."""

from dataclasses import replace

import sympy as sp

from symgrad.families.complete.landmarks import find_breaks, span
from symgrad.families.declare.declaration import U, X
from symgrad.families.family import Family, Shape
from symgrad.families.lower.engines import (
    GAP,
    KernelFormulas,
    anchors_function,
    at_gap,
    borrowed_definitions,
    differenced,
    engine_definitions,
    exact_anchors,
    formula_function,
    kernels_of,
)
from symgrad.program.definitions import Binding, Definition

_DOC = "The log-density and the scores, with x held fixed."


def information_definitions(
    family: Family, prefix: str, *, alone: bool = False
) -> list[Definition]:
    """Defines `information`. Unless it is `alone`, the family's engine is there already."""
    own, shape = prefix + "information_", family.shape
    found = engine_definitions(shape, prefix) if alone and family.oracle else []
    if shape.declaration.discrete:
        line = f"DiscreteInformation({prefix}engine)"
        return [*found, Binding(prefix + "information", line)]
    if family.oracle:
        kernels, engine = _in_x(shape), "" if shape.normalized else f", {prefix}engine.normalizer"
    else:
        (shape, kernels), engine = _in_level(family), ""
    found += borrowed_definitions([f for kernel in kernels for f in kernel.formulas], own)
    found += [kernel.function(shape, own) for kernel in kernels]
    ends = [shape.low, shape.high]
    found.append(formula_function("support", family.symbols, ends, shape.domain, own))
    found.append(anchors_function(shape, own, moving=False))
    line = f"Information({own}kernel, {own}support, {own}anchors{engine})"
    return [*found, Binding(prefix + "information", line)]


def _in_x(shape: Shape) -> list[KernelFormulas]:
    """The engine's kernels move with their anchors, and a score does not."""
    plain, *near = kernels_of(shape)
    found = [plain._replace(doc=_DOC)]
    for kernel, place in zip(near, (p for p in exact_anchors(shape) if p != 0), strict=True):
        log, *rows = kernel.formulas
        slope = differenced(log, GAP) if place.free_symbols else sp.S.Zero
        pairs = zip(rows, shape.differentiable, strict=True)
        scores = (row - differenced(place, symbol) * slope for row, symbol in pairs)
        found.append(kernel._replace(formulas=(log, *scores), doc=_DOC))
    return found


def _in_level(family: Family) -> tuple[Shape, list[KernelFormulas]]:
    """A family known by its quantile is integrated over the level, which here is x."""
    ends, domain, level = (sp.S.Zero, sp.S.One), family.shape.domain, family.cdf.expr
    kinks = find_breaks(family.quantile.expr, U, *ends, domain)
    region = span(*ends, domain, kinks)
    shape = replace(family.shape, low=ends[0], high=ends[1], breaks=kinks, region=region)
    slopes = (differenced(family.logpdf.expr, symbol) for symbol in shape.differentiable)
    rows = (sp.S.Zero, *(slope.xreplace({level: X}) for slope in slopes))
    kernels = [KernelFormulas("kernel", X, rows, region, _DOC)]
    for number, place in enumerate(exact_anchors(shape)):
        if place != 0:
            near = region.defining(GAP, X - place)
            shifted = tuple(at_gap(row, place, near) for row in rows)
            kernels.append(KernelFormulas(f"kernel_{number}", GAP, shifted, near, _DOC))
    return shape, kernels
