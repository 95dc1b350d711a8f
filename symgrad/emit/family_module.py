"""The module generated for a family: its public functions, around the derived formulas."""

import json
from collections.abc import Iterator, Sequence
from functools import lru_cache
from types import ModuleType

import sympy as sp

from symgrad.emit.family_matrices import matrix_functions
from symgrad.families.complete.completion import SYMBOLIC_SECONDS
from symgrad.families.derive.family import Derivation, Derivatives
from symgrad.families.derive.records import Pathwise, Refusal, Split
from symgrad.families.family import Family, Formula, Kind
from symgrad.families.lower.atom_formulas import formulas_of
from symgrad.families.lower.second_order import second_order_definitions
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.syntax.names import python_name
from symgrad.formula.syntax.text import as_text
from symgrad.program.definitions import Binding, Body, Definition, Function
from symgrad.program.loading import load_module
from symgrad.program.render import render_module
from symgrad.sheets.family_sheet import family_sheet

_GRADIENT_DOC = (
    "Estimate the gradient of E[h(X)] at `params`, a mapping from names to numbers.",
    "",
    (
        "`h` is vectorized. `method` is ipa (which needs `dh`, the derivative of a "
        "continuous h), score "
        "or mvd. `wrt` names some of the parameters, and defaults to all. A method that "
        "would be biased "
        "raises ValueError and says why."
    ),
    "",
    "Returns {parameter: {'value': ..., 'stderr': ..., 'method': ...}}.",
)


def family_source(
    derivation: Derivation,
    source: str,
    *,
    complete: bool = False,
    order: int = 1,
    shared_runtime: str = "",
) -> str:
    """With `complete`, the module also keeps the private functions that nothing public calls."""
    family = derivation.family
    with time_limit(2 * SYMBOLIC_SECONDS, "writing the module"):
        private, public = list(_private(derivation, complete)), list(_public(derivation))
        if order == 2:
            private += second_order_definitions(derivation, formulas_of(family))
            for matrix, function in matrix_functions(derivation):
                private.append(matrix)
                public.append(function)
        return render_module(
            "family.py.j2",
            public,
            private,
            keep=[definition.name for definition in private] if complete else [],
            shared_runtime=shared_runtime,
            source=source,
            name=family.name,
            sections=family_sheet(derivation, brief=True, order=order).sections,
        )


@lru_cache(maxsize=128)
def family_module(derivation: Derivation, *, complete: bool = False, order: int = 1) -> ModuleType:
    source = family_source(derivation, "Python", complete=complete, order=order)
    return load_module(derivation.family.name, source)


def law_definitions(family: Family, prefix: str) -> Iterator[Definition]:
    body = Body(family.symbols, family.shape.domain, prefix)
    arguments, bounds = tuple(body.names.values()), []
    for parameter in family.declaration.parameters:
        low, high = body.codes(parameter.low, parameter.high)
        fields = [json.dumps(parameter.name), low, high, json.dumps(parameter.description)]
        if parameter.count:
            fields.append("integer=True")
        bounds.append(f"Bound({', '.join(fields)})")
    yield Function(prefix + "bounds", arguments, (*body.lines, f"return [{', '.join(bounds)}]"))
    discrete = family.kind == Kind.DISCRETE
    fields = [
        json.dumps(family.name),
        prefix + "bounds",
        prefix + "support",
        f"discrete={discrete}",
    ]
    if family.kind == Kind.MIXED:
        fields.append("has_atoms=True")
    if family.declaration.conditions:
        body = Body(family.symbols, Region(()), prefix)
        tests = [
            f"({body.codes(c.holds)[0]}, {json.dumps(c.complaint)})"
            for c in family.declaration.conditions
        ]
        yield Function(
            prefix + "conditions", arguments, (*body.lines, f"return [{', '.join(tests)}]")
        )
        fields.append(f"conditions={prefix}conditions")
    yield Binding(prefix + "law", f"Law({', '.join(fields)})")


def _private(derivation: Derivation, complete: bool) -> Iterator[Definition]:
    family = derivation.family
    formulas = formulas_of(family)
    yield from law_definitions(family, "_")
    yield from formulas.law()
    for name, derivatives in derivation.by_name.items():
        yield from formulas.score(derivatives)
        yield from formulas.pathwise(derivatives)
        yield from formulas.weak(derivatives)
        if complete and isinstance(derivatives.hahn_jordan, Split):
            yield from formulas.split(f"hahn_jordan_{name}", derivatives.hahn_jordan, derivatives)
    rules = ", ".join(f'"{name}": {_estimators(d)}' for name, d in derivation.by_name.items())
    yield Binding("_estimators", f"{{{rules}}}")
    names = json.dumps([symbol.name for symbol in family.symbols])
    yield Binding("_gradient", f"Gradient(_law, {names}, _sample, _estimators, (_cdf, _sf))")


def _estimators(derivatives: Derivatives) -> str:
    name = derivatives.symbol.name
    methods = {
        "pathwise": derivatives.pathwise,
        "weight": derivatives.score,
        "weak": derivatives.weak,
    }
    fields = [
        json.dumps(found.reason) if isinstance(found, Refusal) else f"_{method}_{name}"
        for method, found in methods.items()
    ]
    if derivatives.atoms:
        fields.append(f"_atoms_{name}")
    return f"Estimators({', '.join(fields)})"


def _public(derivation: Derivation) -> Iterator[Function]:
    family = derivation.family
    formulas = formulas_of(family)
    names = [python_name(symbol.name) for symbol in family.symbols]
    keywords, values = ("*", *names) if names else (), f"[{', '.join(names)}]"

    def function(name: str, call: str, doc: Sequence[str], variable: str = "x") -> Function:
        return Function(name, (variable, *keywords), (f"return _law.{call}",), tuple(doc))

    def sampler(name: str, *doc: str) -> Function:
        rng, size = (
            n + "_" * (1 + max(map(len, names))) if n in names else n for n in ("rng", "size")
        )
        line = f"return _law.draw(_{name}, {rng}, {size}, {values})"
        return Function(name, (rng, size, "/", *keywords), (line,), doc)

    def derivative(name: str, formula: Formula, doc: Sequence[str]) -> Function:
        """Quadrature reports its own error, and a formula with no sum has nothing to cancel."""
        if formula.expr.has(Routine) or not formula.expr.has(sp.Add) or family.masses:
            return function(name, f"inside(_{name}, x, {values})", doc)
        return function(name, f'watched("{name}", _{name}, _quantile, x, {values})', doc)

    has_density = family.kind in (Kind.CONTINUOUS, Kind.MIXED)
    density, noun = ("pdf", "density") if has_density else ("pmf", "probability")
    if family.kind == Kind.MIXED:
        yield function("pmf", f"inside(_pmf, x, {values})", ["The mass of the atom at x, or 0."])
        yield function("logpmf", f"log_inside(_logpmf, x, {values})", ["The log of that mass."])
    yield function(density, f"inside(_pdf, x, {values})", _doc(f"The {noun} at x", family.pdf))
    call = f"log_inside(_logpdf, x, {values})"
    yield function(f"log{density}", call, _doc(f"The log of the {noun} at x", family.logpdf))
    yield function("cdf", f"cumulative(_cdf, x, {values})", _doc("P(X <= x)", family.cdf))
    yield function("sf", f"cumulative(_sf, x, {values}, below=1.0)", _doc("P(X > x)", family.sf))
    doc = _doc("The quantile at level u", family.quantile)
    yield function("quantile", f"inverse(_quantile, u, {values})", doc, "u")
    yield sampler("sample", "An array of draws of shape `size`, from the NumPy Generator `rng`.")
    for name, derivatives in derivation.by_name.items():
        if isinstance(derivatives.score, Formula):
            doc = _doc(f"d log f / d {name} inside the support, and 0 outside", derivatives.score)
            if derivatives.atoms:
                doc += ["", "Caution: " + derivatives.score_objection]
            yield derivative(f"score_{name}", derivatives.score, doc)
        if isinstance(derivatives.pathwise, Pathwise):
            doc = _doc(
                f"dX / d {name} at X = x, and 0 outside the support", derivatives.pathwise.in_x
            )
            if formulas.tabulates(derivatives):
                table = f"partial(_tables, {list(derivation.by_name).index(name)}, strict=True)"
                yield function(f"pathwise_{name}", f"inside({table}, x, {values})", doc)
            else:
                yield derivative(f"pathwise_{name}", derivatives.pathwise.in_x, doc)
        if isinstance(derivatives.weak, Split):
            summary = f"Coupled (c, plus, minus), with d E[h] / d {name} = c E[h(plus) - h(minus)]."
            yield sampler(f"weak_{name}", summary)
    arguments = ("h", "params", "*", "method", "samples", "seed", "dh=None", "wrt=None")
    line = "return _gradient(h, params, method, samples, seed, dh, wrt)"
    yield Function("gradient", arguments, (line,), _GRADIENT_DOC)


def _doc(summary: str, formula: Formula) -> list[str]:
    route = f"{formula.route}: {formula.note}" if formula.note else formula.route
    return [f"{summary}.", "", f"{as_text(formula.expr)}  [{route}]"]
