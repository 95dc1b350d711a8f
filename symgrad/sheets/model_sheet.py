"""The rows that `derive` shows for a model."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.records import Refusal
from symgrad.formula.algebra.dag import Substitution, holds, symbols_of_all, written_size
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.arrays.notation import with_indices
from symgrad.formula.arrays.shapes import Shape, array_symbol, described, shape_of
from symgrad.formula.special import Routine, Special
from symgrad.formula.switches import Less, Where
from symgrad.models.adjoints import gradient_of
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import Knowledge
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.analysis.undefined import has_undefined
from symgrad.models.draws import at_arguments, call, support
from symgrad.models.entries import Entry
from symgrad.models.estimators import Branch, Change, GlrInversion, GradientFormula
from symgrad.models.methods.spa.crossings import FAR
from symgrad.models.nodes import FamilyCall
from symgrad.models.records import ModelDeclaration, Variable, mean
from symgrad.sheets.sheet import Row, Section, Sheet

_LONGEST, _LONGEST_CONDITION, _LONGEST_ROOT = 400, 100, 12
_MOST_BRANCHES = 12
Key = tuple[str, ...]
Derived = Iterable[tuple[str, sp.Symbol, Iterable[tuple[str, Entry | Refusal]]]]


def model_sheet(knowledge: Knowledge, derived: Derived) -> Sheet:
    writer = _Rows(knowledge)
    sections = [Section("The model", tuple(writer.declaration(knowledge.model)))]
    for output, wrt, entries in derived:
        rows = writer.methods(("outputs", output, "gradient", wrt.name), entries)
        sections.append(Section(f"Gradient of {output} in {wrt}", tuple(rows)))
    return Sheet(knowledge.model.name, tuple(sections))


def second_section(output: str, pair: Sequence[sp.Symbol], entry: Entry) -> Section:
    """The first derivative as a model, and then that model's estimator."""
    writer, key = _Rows(Knowledge(entry.model)), _second_key(output, pair)
    own = (
        row
        for row in writer.declaration(entry.model)
        if row.key[0] in ("process", "until", "outputs")
    )
    rows = [replace(row, key=(*key, "as_model", *row.key)) for row in own]
    rows += writer.methods(key, [(entry.method, entry)])
    return Section(_second_title(output, pair), tuple(rows))


def refused_second_section(output: str, pair: Sequence[sp.Symbol], reason: str) -> Section:
    row = Row((*_second_key(output, pair), "auto"), "auto", note=reason, applies=False)
    return Section(_second_title(output, pair), (row,))


def _second_key(output: str, pair: Sequence[sp.Symbol]) -> Key:
    return ("outputs", output, "hessian", *(symbol.name for symbol in pair))


def _second_title(output: str, pair: Sequence[sp.Symbol]) -> str:
    return f"Second derivative of {output} in {pair[0]} and {pair[1]}"


class _Rows:
    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge, self.region = knowledge, Facts(knowledge).region

    def row(
        self, key: Key, label: str, formula: sp.Expr, note: str = "", *, short: bool = True
    ) -> Row:
        formula = self.knowledge.abbreviate(formula) if short else formula
        formula = _spelled_out(formula) if written_size(formula) < 10 * _LONGEST else formula
        if written_size(formula) > _LONGEST:
            return Row(key, label, note="too long to show: `symgrad generate` writes it out")
        hidden = [symbol for symbol in symbols_of_all([formula]) if symbol.name[0] == "_"]
        spelled = Substitution(
            {s: array_symbol(s.name.strip("_"), shape_of(s), **s.assumptions0) for s in hidden}
        )
        return Row(key, label, with_indices(spelled(formula)), note=note)

    def declaration(self, model: ModelDeclaration) -> Iterator[Row]:
        for symbol, value in model.parameters.items():
            yield Row(("parameters", symbol.name), symbol.name, note=_summary(value))
        for node in model.data:
            yield Row(("data", node.label), node.label, note=_summary(node.values))
        for variable in model.variables:
            pairs = zip(variable.family.symbols, variable.args, strict=True)
            law = ", ".join(f"{name}={self.knowledge.describe(arg)}" for name, arg in pairs)
            yield Row(
                ("inputs", variable.symbol.name),
                variable.symbol.name,
                note=f"{variable.family.name}({law})"
                + (f", {_sized(variable.shape)}" if variable.shape else ""),
            )
        for name, value in model.named.items():
            if value.args and value.free_symbols:
                yield self.row(
                    ("define", name),
                    name,
                    value.func(*self.knowledge.abbreviate.of_all(value.args)),
                    short=False,
                )
        for state in model.process.states if model.process else ():
            if state.next != state.symbol:
                note = f"starts at {self.knowledge.describe(state.start)}"
                yield self.row(
                    ("process", state.symbol.name), f"next {state.symbol}", state.next, note
                )
        if model.process and model.process.until is not None:
            yield self.row(("until",), "until", model.process.until)
        for name, output in model.outputs.items():
            means = {
                mean(k): sp.Function("expect")(self.knowledge.abbreviate(q))
                for k, q in enumerate(output.quantities)
            }
            formula = output.quantities[0] if output.plain else Substitution(means)(output.formula)
            yield self.row(("outputs", name), name, formula)

    def methods(self, key: Key, entries: Iterable[tuple[str, Entry | Refusal]]) -> Iterator[Row]:
        shown: list[Entry] = []
        for method, entry in entries:
            place = (*key, method)
            if isinstance(entry, Refusal):
                yield Row(place, method, note=entry.reason, applies=False)
                continue
            same = next((other for other in shown if other.content == entry.content), None)
            notes = (
                [f"the same as {same.method} here"]
                if same
                else [*entry.details.values(), *(caution.text for caution in entry.cautions)]
            )
            yield Row(
                place, method, note="; ".join(notes if method == "fd" else ["applies", *notes])
            )
            shown.append(entry)
            for number, estimator in enumerate(
                entry.estimators if not same and method != "fd" else (), 1
            ):
                part = [f"mean{number}"] if len(entry.estimators) > 1 else []
                yield from self.estimator(
                    (*place, *part), " ".join([method, *part]), estimator, entry
                )

    def estimator(
        self, key: Key, label: str, estimator: GradientFormula, entry: Entry
    ) -> Iterator[Row]:
        direction = estimator.direction
        if direction is not None:
            note = (
                f"the speeds of {entry.wrt}. The gradient is their coefficients, found in reverse"
            )
            yield Row((*key, "direction"), f"{label} d{entry.wrt}", note=note)
        if entry.model.process is None:
            first, *others = estimator.changes
            if direction is not None and not first.branches:
                first = _by_component(first, direction, entry.model)
            yield from self.static(key, label, first)
            for number, change in enumerate(others, start=2):
                yield from self.static(
                    (*key, "choices", str(number)), f"{label} choice {number}", change
                )
            return
        yield self.row(
            (*key, "term"),
            f"{label} term",
            estimator.term,
            "at the final state, with the branches added",
        )
        for state in estimator.carried:
            name = state.symbol.name.strip("_")
            if not name.startswith("control") or state.symbol in symbols_of_all([estimator.term]):
                yield self.row(
                    (*key, "carried", name),
                    f"{label} next {name}",
                    state.next,
                    f"starts at {self.knowledge.describe(state.start)}",
                )
        for stage, change in zip(("start", "step"), estimator.changes, strict=True):
            yield from self.parts(
                (*key, stage) if stage == "start" else key, f"{label} {stage}", change
            )

    def static(self, key: Key, label: str, change: Change) -> Iterator[Row]:
        if change.tangents[0] != 0 or (change.weight == 0 and not change.branches):
            yield self.row(
                (*key, "derivative"), f"{label} derivative", change.tangents[0], "along the path"
            )
        if change.weight != 0:
            yield self.row(
                (*key, "weight"),
                f"{label} weight",
                change.weight,
                "multiplies the output less a baseline",
            )
        yield from self.parts(key, label, change)

    def parts(self, key: Key, label: str, change: Change) -> Iterator[Row]:
        if change.inversion:
            yield from self.inversion(key, label, change.inversion)
        for number, branch in enumerate(change.branches[:_MOST_BRANCHES], start=1):
            yield self.branch((*key, "branches", str(number)), f"{label} branch {number}", branch)
        if len(change.branches) > _MOST_BRANCHES:
            yield Row(
                (*key, "branches"), f"{label} branches", note=f"{len(change.branches)} in all"
            )

    def branch(self, key: Key, label: str, branch: Branch) -> Row:
        condition, taken = _where_taken(branch.weight)
        weight, note = taken(branch.weight), f"times the {branch.text}"
        if holds(weight, Where) or (branch.flux and written_size(condition) > _LONGEST_CONDITION):
            return self.flux(key, label, branch)
        if self.knowledge.model.process is None and branch.flux:
            jump = taken(branch.plus[0] - branch.minus[0])
            note += "" if holds(jump, Where) else f", which is {self.knowledge.describe(jump)}"
        if condition != 1:
            note += f"; 0 unless {self.knowledge.describe(condition)}"
        return self.row(key, label, weight, note)

    def flux(self, key: Key, label: str, branch: Branch) -> Row:
        if (flux := branch.flux) is None:
            return Row(key, label, note=branch.text)
        symbol = flux.variable.symbol
        weight = call(flux.variable, "pdf", symbol) * flux.speed / flux.slope
        if flux.root is not None and written_size(flux.root) <= _LONGEST_ROOT:
            weight = Substitution({symbol: flux.root})(weight)
        note = f"times the {branch.text}: above less below, at each such {symbol} in its support"
        return self.row(key, label, weight, note)

    def inversion(self, key: Key, label: str, inversion: GlrInversion) -> Iterator[Row]:
        """In the uniforms behind those inputs that have a simple quantile function."""
        changes = [_in_uniform(variable) for variable in inversion.over]
        to_uniforms = Substitution(
            {v.symbol: x for v, (_, x) in zip(inversion.over, changes, strict=True)}
        )
        stretches = [slope_in(x, u) for u, x in changes]
        names = [u.name for u, _ in changes]
        spelled = [
            name if x == u else f"{name}, where {variable.symbol} = {self.knowledge.describe(x)}"
            for name, variable, (u, x) in zip(names, inversion.over, changes, strict=True)
        ]
        yield Row((*key, "over"), f"{label} over", note="; ".join(spelled))

        def shown(place: Key, name: str, formula: sp.Expr) -> Row:
            formula = tidy(formula, self.region) if written_size(formula) < _LONGEST else formula
            return self.row((*key, *place), f"{label} {name}", formula, short=False)

        for i, (g, row) in enumerate(zip(inversion.g, inversion.jacobian, strict=True), start=1):
            yield shown(("g", str(i)), f"g_{i}", to_uniforms(g))
            for name, entry, stretch in zip(names, row, stretches, strict=True):
                if entry != 0:
                    yield shown(
                        ("J", str(i), name), f"J[{i}, {name}]", to_uniforms(entry) * stretch
                    )
        for name, speed, stretch in zip(names, inversion.rho, stretches, strict=True):
            yield shown(("r", name), f"r[{name}]", to_uniforms(speed) / stretch)
        yield shown(("d",), "d", to_uniforms(inversion.d))


def _by_component(change: Change, direction: sp.Symbol, model: ModelDeclaration) -> Change:
    parts = (gradient_of(e, direction, model.parameters) for e in (*change.tangents, change.weight))
    *tangents, weight = parts
    return replace(change, tangents=tuple(tangents), weight=weight)


def _sized(shape: Shape) -> str:
    return f"an array of the shape {described(shape)}"


def _summary(value: Any) -> str:
    if not np.ndim(value):
        return f"{value:g}"
    return f"{_sized(value.shape)}, from {value.min():g} to {value.max():g}"


def _in_uniform(variable: Variable) -> tuple[sp.Symbol, sp.Expr]:
    quantile = variable.family.quantile.expr
    u = array_symbol(f"u_{variable.symbol}", variable.shape, positive=True)
    forms: Sequence[sp.Expr] = [
        at_arguments(variable, quantile, others={U: level}) for level in (u, 1 - u)
    ]
    if quantile.has(Routine) or quantile.atoms(Special) or forms[0] == u:
        return variable.symbol, variable.symbol
    return u, min(forms, key=length)


def _where_taken(weight: sp.Expr) -> tuple[sp.Expr, Substitution]:
    """The condition under which a weight is not 0, and what drops the tests of that condition."""
    if not (isinstance(weight, Where) and weight.args[2] == 0):
        return sp.S.One, Substitution({})
    condition = weight.args[0]
    factors = sp.Mul.make_args(condition)
    finite = (f for f in factors if not (isinstance(f, Less) and {sp.oo, -sp.oo} & {*f.args}))
    return sp.Mul(*finite), Substitution({condition: sp.S.One})


def _spelled_out(formula: sp.Expr) -> sp.Expr:
    """Write ends of supports and simple densities in place of the calls that compute them."""

    def spelled(node: FamilyCall) -> sp.Expr:
        variable = Variable(X, node.declaration, node.args[1:], "")
        density = variable.family.pdf.expr
        if node.function == "quantile" and node.args[0] in (FAR, 1 - FAR):
            return support(variable)[node.args[0] != FAR]
        if node.function == "pdf" and not density.has(Routine):
            value = at_arguments(variable, density, others={X: node.args[0]})
            return node if has_undefined(value) else value
        return node

    found = formula.replace(lambda node: isinstance(node, FamilyCall), spelled)
    return formula if found.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else found
