"""The rows that `derive` shows for a family."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, islice

import sympy as sp

from symgrad.families.declare.declaration import FORMS, Declaration
from symgrad.families.derive.family import Derivation, Derivatives
from symgrad.families.derive.information import fisher_information
from symgrad.families.derive.records import Part, Refusal, Split
from symgrad.families.derive.second_order import second_order
from symgrad.families.family import Family, Formula, Kind, Noise, merged_noises
from symgrad.formula.special import Routine
from symgrad.formula.syntax.latex.tokens import is_latex
from symgrad.formula.syntax.latex.translate import as_plain
from symgrad.formula.syntax.pasted import is_respelled
from symgrad.formula.syntax.text import as_text
from symgrad.sheets.in_level import in_level
from symgrad.sheets.sheet import Row, Section, Sheet

_NOISES = {
    "random": "uniform on (0, 1)",
    "standard_normal": "standard normal",
    "standard_exponential": "standard exponential",
    "standard_gamma": "gamma({}, rate=1)",
}


def family_sheet(derivation: Derivation, *, brief: bool = False, order: int = 1) -> Sheet:
    """`brief` keeps to what a generated module holds."""
    family = derivation.family
    sections = [
        _section("The law", [*_pasted_rows(family.declaration), *_law_rows(family)], family)
    ]
    for name, derivatives in derivation.by_name.items():
        sections.append(_section(f"Derivatives in {name}", _rows(derivatives, brief), family))
    for p, q in combinations_with_replacement(derivation.by_name, 2) if order == 2 else ():
        rows = _second_rows(derivation, p, q)
        sections.append(_section(f"Second derivatives in {p} and {q}", rows, family))
    return Sheet(family.name, tuple(sections))


def _second_rows(derivation: Derivation, p: str, q: str) -> Iterator[Row]:
    at, derived = ("second_derivatives", p, q), second_order(derivation)
    yield _row((*at, "hessian"), "hessian", derived.hessian(p, q))
    yield _row((*at, "second_pathwise"), "second pathwise", derived.second_pathwise(p, q))
    yield _row((*at, "fisher"), "Fisher information", fisher_information(derivation, p, q))


def pathwise_sections(derivation: Derivation) -> list[Section]:
    """What a module for PyTorch or JAX holds, which has no weak derivatives."""
    sections = [_section("The law", _law_rows(derivation.family), derivation.family)]
    for name, derivatives in derivation.by_name.items():
        rows = islice(_rows(derivatives, brief=True), 2)
        sections.append(_section(f"Derivatives in {name}", rows, derivation.family))
    return sections


def _section(title: str, rows: Iterable[Row], family: Family) -> Section:
    return Section(title, tuple(in_level(row, family) for row in rows))


def _row(key: tuple[str, ...], label: str, value: Formula | Refusal, note: str = "") -> Row:
    if isinstance(value, Refusal):
        return Row(key, label, note=value.reason, applies=False)
    return Row(key, label, value.expr, value.route, "; ".join(filter(None, (value.note, note))))


def _pasted_rows(declaration: Declaration) -> Iterator[Row]:
    """How LaTeX or another language was read, before anything is rewritten."""
    fields = declaration.written.fields if declaration.written else {}
    names = [symbol.name for symbol in declaration.symbols]
    for form in (form for form in FORMS if isinstance(fields.get(form), str)):
        variable = "u" if form == "quantile" else "x"
        if is_latex(fields[form]):
            reading = as_plain(fields[form], [*names, variable], variable)
            yield Row(("read", form), f"{form} read as", note=reading)
        elif is_respelled(fields[form], [*names, variable]):
            yield Row(("read", form), f"{form} read as", note=as_text(declaration.forms[form]))


def _law_rows(family: Family) -> Iterator[Row]:
    for parameter in family.declaration.parameters:
        yield Row(("parameters", parameter.name), parameter.name, note=parameter.description)
    discrete = family.kind == Kind.DISCRETE
    yield Row(("support",), "support", note=_range(family.shape.low, family.shape.high, discrete))
    for number, (place, mass) in enumerate(family.masses, start=1):
        yield Row(("atoms", str(number)), f"mass at x = {as_text(place)}", mass)
    density = "pmf" if discrete else "pdf"
    formulas = (family.pdf, family.logpdf, family.cdf, family.sf, family.quantile)
    for name, formula in zip(
        (density, f"log{density}", "cdf", "sf", "quantile"), formulas, strict=True
    ):
        yield _row((name,), name, formula)
    route = "numerical" if family.draw.expr.has(Routine) else "closed form"
    note = describe_noises(family.draw.noises)
    if "inverse(" in str(family.draw.expr):
        note += "; inverse is a table of the quantile function"
    yield Row(("sample",), "sample", family.draw.expr, route, note)


def _range(low: sp.Expr, high: sp.Expr, discrete: bool) -> str:
    if low == high:
        return f"x = {as_text(low)}"
    return f"{'integers' if discrete else 'x'} from {as_text(low)} to {as_text(high)}"


def describe_noises(noises: Sequence[Noise]) -> str:
    def law(noise: Noise) -> str:
        return _NOISES.get(noise.method, noise.method + "({})").format(
            ", ".join(map(as_text, noise.args))
        )

    return ", ".join(f"{noise.symbol} is {law(noise)}" for noise in noises)


def _rows(derivatives: Derivatives, brief: bool) -> Iterator[Row]:
    at = ("derivatives", derivatives.symbol.name)
    yield _row((*at, "score"), "score", derivatives.score, derivatives.score_objection)
    pathwise = derivatives.pathwise
    if isinstance(pathwise, Refusal):
        yield _row((*at, "pathwise"), "pathwise", pathwise)
    else:
        role = f"a {pathwise.role} parameter" if pathwise.role else ""
        yield _row((*at, "pathwise"), "pathwise", pathwise.in_x, role)
        if pathwise.in_u and not brief:
            yield _row((*at, "pathwise_u"), "pathwise in u", pathwise.in_u)
        if not brief:
            note = f"where a draw x at {derivatives.start} goes"
            yield _row((*at, "transport"), "transport", derivatives.transport, note)
    discrete = derivatives.family.kind == Kind.DISCRETE
    weak = derivatives.weak
    if not brief:
        split = derivatives.hahn_jordan
        constant = _numerical_constant(split, derivatives.family)
        rows = _split_rows((*at, "hahn_jordan"), "Hahn-Jordan", split, discrete)
        yield from (replace(row, constant=constant) for row in rows)
        if isinstance(weak, Split) and weak.is_hahn_jordan:
            yield Row((*at, "weak"), "weak", note="the Hahn-Jordan split, coupled by inversion")
            return
    yield from _split_rows((*at, "weak"), "weak", weak, discrete)


def _numerical_constant(split: Split | Refusal, family: Family) -> sp.Expr | None:
    """None also where a parameter has the name c."""
    if isinstance(split, Refusal) or any(symbol.name == "c" for symbol in family.symbols):
        return None
    return split.c.expr if isinstance(split.c.expr, Routine) else None


def _split_rows(
    key: tuple[str, ...], label: str, split: Split | Refusal, discrete: bool
) -> Iterator[Row]:
    if isinstance(split, Refusal):
        yield _row(key, label, split)
        return
    changes = ", ".join(map(as_text, split.sign_changes or ()))
    yield _row(
        (*key, "c"), f"{label} c", split.c, changes and f"the score changes sign at {changes}"
    )
    for side, part in (("plus", split.plus), ("minus", split.minus)):
        if split.is_hahn_jordan:
            yield Row((*key, side), f"{label} {side}", part.density, note=_describe(part, discrete))
        else:
            yield Row((*key, side), f"{label} {side}", part.draw.expr, note=_law_of(part, discrete))
    noises = merged_noises([split.plus.draw, split.minus.draw])
    if noises and not split.is_hahn_jordan:
        yield Row((*key, "coupling"), f"{label} coupling", note=describe_noises(noises))


def _describe(part: Part, discrete: bool) -> str:
    spread = [f"{'pmf' if discrete else 'density'} for {_range(part.low, part.high, discrete)}"]
    atoms = [f"an atom of mass {as_text(sp.S(a.mass))} at {as_text(a.place)}" for a in part.atoms]
    return " and ".join([*spread * (part.density != 0), *atoms])


def _law_of(part: Part, discrete: bool) -> str:
    return "a draw with " + _describe(part, discrete).replace(
        " for ", f" {as_text(part.density)} for ", 1
    )
