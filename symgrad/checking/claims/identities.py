"""What a claim asserts, as equations between formulas and the definitions that they must meet."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.checking.claims.moments import true_moment
from symgrad.checking.claims.reading.table import MOMENT_KINDS, Claim
from symgrad.checking.reference.arithmetic import Numerical, Whichever, difference
from symgrad.checking.reference.chart import Chart
from symgrad.checking.reference.landmarks import Landmarks, landmarks, solved
from symgrad.checking.reference.laws import measure_of
from symgrad.checking.reference.measure import ONE, ZERO, Measure, at, support_of
from symgrad.families.declare.declaration import U, X
from symgrad.formula.switches import Equal, Less, Switch

Slope = Callable[[sp.Expr, sp.Symbol], sp.Expr]  # A difference for trials, a derivative for proofs.
Change = Callable[[sp.Expr], sp.Expr]  # A slope in the claim's own parameter.

# How far u lies into the levels that an atom takes up.
FRACTION = sp.Symbol("_fraction", positive=True)


@dataclass(frozen=True)
class Identity:
    """`claimed = true` wherever `where` holds.

    x runs over the integers of `lattice`, or between the `ends` as the `laws` spread it.
    """

    claimed: sp.Expr
    true: sp.Expr
    subject: str
    found: Landmarks = Landmarks()  # noqa: RUF009 (immutable)
    where: sp.Expr = ONE
    laws: tuple[Measure, ...] = ()
    ends: tuple[sp.Expr, sp.Expr] = (-sp.oo, sp.oo)
    lattice: Chart | None = None
    shown: tuple[tuple[str, sp.Expr], ...] = ()  # The variables of a counterexample.
    obstacle: str = ""  # If this fails then no formula is right, for this reason.
    fault: str = ""  # If this fails, the diagnosis.
    # Whether a few parameter values suffice, because its slope in x is tried at all of them.
    anchor: bool = False


def law_identities(claim: Claim, slope: Slope) -> list[Identity]:
    assert claim.law is not None
    law = measure_of(claim.law, claim.symbols)
    return list(_BY_KIND[claim.kind](claim, law, lambda expr: slope(expr, claim.wrt)))


def cdf_derivative(law: Measure, change: Change) -> sp.Expr:
    """The derivative of the CDF, from the tail that is smaller."""
    return Whichever(Less(law.cdf, sp.S.Half), change(law.cdf), -change(law.sf))


def _on_density(law: Measure, formula: sp.Expr, true: sp.Expr, subject: str) -> Iterator[Identity]:
    """`formula = true` wherever the law has a density. There u stands for the CDF at x."""
    if law.spreads:
        yield Identity(
            formula.xreplace({U: law.cdf}),
            true,
            subject,
            _landmarks_in_x(formula, law.cdf),
            support_of(law.density),
            (law,),
            (law.low, law.high),
            shown=_variables(formula, subject, X, law.cdf),
        )


def _on_atoms(
    law: Measure, formula: sp.Expr, true: Callable[[sp.Expr], sp.Expr], subject: str
) -> Iterator[Identity]:
    """`formula = true(place)` at the place of each atom."""
    level = law.cdf - (1 - FRACTION) * law.mass
    for chart in law.lattices:
        found = _landmarks_in_x(formula, level)
        yield Identity(
            at(formula.xreplace({U: level}), chart.place),
            true(chart.place),
            subject,
            Landmarks(*(tuple(at(expr, chart.place) for expr in group) for group in found)),
            Less(0, at(law.mass, chart.place)),
            lattice=chart,
            shown=_variables(formula, subject, chart.place, at(level, chart.place)),
        )


def _variables(
    formula: sp.Expr, subject: str, x: sp.Expr, u: sp.Expr
) -> tuple[tuple[str, sp.Expr], ...]:
    if subject == "quantile":
        return (("u", u),)
    return (("x", x), ("u", u)) if formula.has(U) else (("x", x),)


def _landmarks_in_x(formula: sp.Expr, level: sp.Expr) -> Landmarks:
    found = landmarks(formula)
    in_u = [expr for expr in (*found.kinks, *found.centres) if expr.has(U) and not expr.has(X)]
    levels = [root for expr in in_u if expr.is_polynomial(U) for root in solved(expr, U) or ()]
    inner = [U - root for root in levels if not (root.is_nonpositive or (root - 1).is_nonnegative)]
    kinks = dict.fromkeys(kink.xreplace({U: level}) for kink in (*found.kinks, *inner))
    return Landmarks(tuple(kinks), *(tuple(e for e in g if not e.has(U)) for g in found[1:]))


def _atoms_do_not_move(claim: Claim, law: Measure, change: Change) -> Iterator[Identity]:
    names = {"weak": "weak derivative", "fisher": "Fisher information"}
    missing = names.get(claim.kind, claim.kind_in_words)
    for identity in _on_atoms(law, ZERO, change, "speed of the atom at x"):
        if identity.lattice and identity.lattice.place.has(claim.wrt):
            reason = f"an atom moves with {claim.wrt}, so the law has no {missing}"
            yield replace(identity, obstacle=reason)


def _quantile(claim: Claim, law: Measure, _: Change) -> Iterator[Identity]:
    yield from _on_density(law, claim.formulas[0], X, "quantile")
    yield from _on_atoms(law, claim.formulas[0], lambda place: place, "quantile")


def _pdf(claim: Claim, law: Measure, _: Change) -> Iterator[Identity]:
    yield from _on_density(law, claim.formulas[0], law.density, "density")
    yield from _on_atoms(law, claim.formulas[0], lambda place: at(law.mass, place), "probability")


def _cdf(claim: Claim, law: Measure, _: Change) -> Iterator[Identity]:
    formula = claim.formulas[0]
    for whole in _on_density(law, formula, law.cdf, "CDF"):
        yield from _anchored(whole, law, difference(formula, X), lambda f: f, "density")
    yield from _on_atoms(law, formula, lambda place: at(law.cdf, place), "CDF")


def _moment(claim: Claim, law: Measure, change: Change) -> Iterator[Identity]:
    """A moment is compared where it exists. `missing_moments` lists the other points."""
    assert claim.law is not None
    wrt = claim.fisher_pair
    if wrt:
        yield from _atoms_do_not_move(claim, law, change)
    (formula,) = claim.formulas
    true, size = true_moment(claim.kind, claim.law, claim.symbols, wrt)
    subject, infinite = "Fisher information" if wrt else claim.kind, Equal(size, sp.oo)
    if formula == sp.oo:
        yield Identity(ZERO, 1 / true, f"reciprocal of the {subject}")
    else:
        yield Identity(formula, true, subject, landmarks(formula), where=1 - infinite)


def _of_density(claim: Claim, law: Measure, change: Change) -> Iterator[Identity]:
    def true(weight: sp.Expr) -> sp.Expr:
        return change(weight) / weight if claim.kind == "score" else change(weight)

    formula, subject = claim.formulas[0], claim.kind_in_words
    yield from _atoms_do_not_move(claim, law, change)
    yield from _on_density(law, formula, true(law.density), subject)
    yield from _on_atoms(law, formula, lambda place: at(true(law.mass), place), subject)


def _pathwise(claim: Claim, law: Measure, change: Change) -> Iterator[Identity]:
    if law.lattices or law.charts[1:] or law.charts[0].kernel.has(Switch):
        yield Identity(
            ZERO,
            cdf_derivative(law, change),
            "derivative of the CDF at an x that is never drawn",
            where=1 - support_of(law.density),
            laws=(law,),
            ends=(law.low, law.high),
            shown=(("x", X),),
            obstacle=f"{claim.wrt} moves probability across a gap, so draws jump and have no "
            "pathwise derivative",
        )
    formula, subject = claim.formulas[0], "pathwise derivative"
    velocity = -cdf_derivative(law, change) / law.density if law.spreads else ZERO
    for whole in _on_density(law, formula, velocity, subject):
        yield from _anchored(whole, law, -difference(formula * law.density, X), change)
    yield from _on_atoms(law, formula, change, subject)


def _anchored(
    whole: Identity,
    law: Measure,
    slope: sp.Expr,
    change: Change,
    subject: str = "derivative of the density",
) -> Iterator[Identity]:
    """Quadrature is slow. An identity of CDFs holds if its slope does and its constants are 0."""
    local = replace(whole, claimed=slope, true=change(law.density), subject=subject)
    costly = whole.claimed.has(Numerical) or whole.true.has(Numerical)
    if costly and not (slope.has(U, Numerical) or law.density.has(Numerical)):
        yield from (replace(whole, anchor=True), local)
    else:
        yield whole


def _weak(claim: Claim, law: Measure, change: Change) -> Iterator[Identity]:
    plus, minus = (measure_of(part, claim.symbols) for part in claim.parts)
    yield from _atoms_do_not_move(claim, law, change)
    for name, part in (("plus", plus), ("minus", minus)):
        if part.valid != 1:
            fault = f"{name} is not a law everywhere: an argument or a weight leaves its domain"
            yield Identity(
                part.valid, ONE, f"validity of {name}", landmarks(part.valid), fault=fault
            )
    yield from split_identities(law, claim.formulas[0], plus, minus, change)


def split_identities(
    law: Measure, c: sp.Expr, plus: Measure, minus: Measure, change: Change
) -> Iterator[Identity]:
    """Equal CDFs make equal measures, atoms included. If all is atoms, their masses will do."""
    laws = (law, plus, minus)
    kernels = (chart.kernel for part in laws for chart in part.charts)
    found = landmarks(c, *kernels, *(edge for part in laws for edge in part.edges))
    found = Landmarks(*(tuple(e for e in group if not e.has(X)) for group in found))
    if any(part.spreads for part in laws):
        gap = Whichever(Less(law.cdf, sp.S.Half), plus.cdf - minus.cdf, minus.sf - plus.sf)
        subject = "derivative of the CDF"
        whole = Identity(
            c * gap, cdf_derivative(law, change), subject, found, laws=laws, shown=(("x", X),)
        )
        yield from _anchored(whole, law, c * (plus.density - minus.density), change)
        return
    for chart in dict.fromkeys(chart for part in laws for chart in part.charts):
        claimed, true = (
            at(e, chart.place) for e in (c * (plus.mass - minus.mass), change(law.mass))
        )
        subject = "derivative of the probability"
        yield Identity(claimed, true, subject, found, lattice=chart, shown=(("x", chart.place),))


_BY_KIND = {
    "pdf": _pdf,
    "cdf": _cdf,
    **dict.fromkeys(MOMENT_KINDS, _moment),
    "quantile": _quantile,
    "score": _of_density,
    "density_derivative": _of_density,
    "pathwise": _pathwise,
    "weak": _weak,
}
