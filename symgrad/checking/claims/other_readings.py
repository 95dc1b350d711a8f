"""Other ways to read a claim, as books differ on what a parameter means."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from symgrad.checking.claims.moments import closed_moment
from symgrad.checking.claims.reading.table import MOMENT_KINDS, Claim
from symgrad.checking.reference.laws import families_in, law_text, measure_of, with_families
from symgrad.checking.reference.points import spanning_points
from symgrad.families.combine.laws import VARIATE, LawExpression, Named, Transformed
from symgrad.families.declare.declaration import U, X
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.evaluate.region import Region

Reading = tuple[str, Claim]

_RECIPROCALS = {"rate": "the rate is read as a scale", "scale": "the scale is read as a rate"}


def other_readings(claim: Claim) -> Iterator[Reading]:
    if claim.law is not None:
        readings = _of_parameters(claim, (claim.law, *claim.parts))
        yield from (reading for reading in readings if _is_worth_a_trial(reading[1]))
    if claim.law is not None and claim.formulas[0].has(U):
        mirrored = replace(claim, formulas=(claim.formulas[0].xreplace({U: 1 - U}),))
        yield "right with 1 - u for u: it inverts the survival function, not the CDF", mirrored
    if claim.needs_wrt:
        held = sp.Tuple(*claim.g, *claim.formulas).free_symbols
        for family in families_in(claim.law) if claim.law is not None else ():
            held = held.union(*(arg.free_symbols for arg in family.args))
        for other in (p.symbol for p in claim.symbols if not p.count):
            if other in held - {claim.wrt, *claim.over} and any(f != 0 for f in claim.formulas):
                yield f"right for the derivative in {other}", replace(claim, wrt=other)


def _is_worth_a_trial(claim: Claim) -> bool:
    """The trial of a moment takes quadratures, so a closed form has to suggest it first."""
    if claim.kind not in MOMENT_KINDS or claim.law is None:
        return True
    closed = closed_moment(claim.kind, claim.law, claim.fisher_pair)
    points = spanning_points(claim.symbols, measure_of(claim.law, claim.symbols).valid, 1)
    return closed is not None and Region(points).agree(claim.formulas[0], closed.value)


def confusions(claim: Claim) -> Iterator[Reading]:
    """Quantities that tables print in one another's place."""
    formula = claim.formulas[0]
    others = {
        "cdf": [("it is the survival function", 1 - formula)],
        "variance": [("it is the standard deviation", formula**2)],
        "fisher": [("it is the reciprocal, as in the Cramer-Rao bound", 1 / formula)],
    }
    for diagnosis, mended in others.get(claim.kind, ()):
        yield diagnosis, replace(claim, formulas=(mended,))


def _of_parameters(claim: Claim, laws: Sequence[LawExpression]) -> Iterator[Reading]:
    """One reading for all families that share the parameter's name, or for one family, or part."""
    families = list(dict.fromkeys(family for law in laws for family in families_in(law)))
    changes: dict[str, dict[Named, LawExpression]] = {}
    for family in families:
        for meaning, law in _rereadings(family):
            changes.setdefault(meaning, {})[family] = law
    tried = {claim}
    for meaning, changed in changes.items():
        declarations = dict.fromkeys(family.declaration for family in changed)
        by_family = [
            {f: new for f, new in changed.items() if f.declaration == d} for d in declarations
        ]
        for group in (changed, *by_family):
            new = [with_families(law, group) for law in laws]
            for chosen in (new, [new[0], *laws[1:]], [laws[0], *new[1:]]):
                reread = replace(claim, law=chosen[0], parts=tuple(chosen[1:]))
                if reread not in tried:
                    tried.add(reread)
                    example = next(b for a, b in zip(laws, chosen, strict=True) if a != b)
                    text = f"right under the other parametrization, where {meaning}"
                    yield f"{text}: {law_text(example)}", reread


def _rereadings(family: Named) -> Iterator[tuple[str, LawExpression]]:
    for index, parameter in enumerate(family.declaration.parameters):
        for meaning, value in _meanings(parameter, family.args[index], family):
            args = (*family.args[:index], value, *family.args[index + 1 :])
            if args != family.args:
                yield meaning, replace(family, args=args)
    support = family.declaration.support
    if family.declaration.discrete and support and support[0] in (0, 1) and support[1] == sp.oo:
        start = 1 - support[0]
        yield f"counting starts at {start}", Transformed(family, VARIATE + start - support[0])


def _meanings(parameter: Parameter, value: sp.Expr, family: Named) -> Iterator[tuple[str, sp.Expr]]:
    name = parameter.name
    if (parameter.low, parameter.high) == (0, 1):
        yield f"{name} is read as 1 - {name}", 1 - value
    if (parameter.low, parameter.high) != (0, sp.oo) or (not value.is_positive and value.is_number):
        return
    yield _RECIPROCALS.get(name, f"{name} is read as 1/{name}"), 1 / value
    # In exp(-(x/scale)^shape) some books leave the parameter outside the power.
    formulas = sp.Tuple(*family.declaration.forms.values())
    powers = [p for p in formulas.atoms(sp.Pow) if p.base.has(X) and p.base.has(parameter.symbol)]
    for exponent, arg in zip(family.declaration.symbols, family.args, strict=True):
        if any(power.exp == exponent for power in powers):
            yield f"{name} is read as the rate of x^{exponent}", value ** (-1 / arg)
            yield f"{name} is read as the scale of x^{exponent}", value ** (1 / arg)
    yield f"{name} is read as its square, as a variance is", sp.sqrt(value)
    yield f"{name} is read as its square root, as a standard deviation is", value**2
